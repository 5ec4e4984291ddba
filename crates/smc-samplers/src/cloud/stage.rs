//! One stage as the engine sees it: reweigh, resample, and run the chains.

use std::collections::BTreeMap;
use std::sync::Mutex;

use smc_core::Result;
use smc_core::engine::{Block, FeynmanKac, Particles, Rows};
use smc_core::math::log_product;

use super::kernels::{Chain, Walker};
use super::target::{IntermediateTarget, Shape};
use super::tuning::{Record, Tuning};
use super::variance::LABELS;

/// A particle is its free point, then the log of the base and the value, then its labels.
pub(super) const EXTRA: usize = 2 + LABELS;

pub(super) fn scores(particle: &[f64]) -> [f64; 2] {
    [particle[particle.len() - EXTRA], particle[particle.len() - EXTRA + 1]]
}

/// Draws from the prior.
pub(super) struct Start<'a>(pub &'a IntermediateTarget);

impl FeynmanKac for Start<'_> {
    type Particles = Rows;

    fn advance(&self, _: Option<&Rows>, block: &mut Block<'_, Rows>) -> Result<()> {
        let size = self.0.problem.names().len();
        block.particles.resize(block.log_weights.len());
        for (particle, index) in block.particles.iter_mut().zip(block.first..) {
            self.0.problem.sample_prior(block.rng, &mut particle[..size]);
            particle[size + 2..].fill(index as f64);
        }
        let mut scores = Vec::new();
        let free: Vec<&[f64]> = block.particles.iter().map(|row| &row[..size]).collect();
        self.0.evaluate(free.into_iter(), &mut Vec::new(), &mut scores);
        for (particle, scores) in block.particles.iter_mut().zip(scores) {
            particle[size..size + 2].copy_from_slice(&scores);
        }
        Ok(())
    }
}

/// What one block's chains did.
#[derive(serde::Serialize, serde::Deserialize)]
pub(super) struct Log {
    pub records: Vec<Record>,
    /// The squared changes of the probe from one kept point to the next, and their number.
    pub changes: (f64, f64),
}

pub(super) struct Stage<'a> {
    pub target: &'a IntermediateTarget,
    pub before: Shape,
    pub tuning: &'a Tuning,
    /// The points kept of each chain. With more than one, only one parent in so many starts a
    /// chain, and no move is thrown away: the waste-free sampler of Dau and Chopin (2022).
    pub length: usize,
    /// The moves from one kept point to the next.
    pub moves: usize,
    /// By the block's first particle, so that they can be added up in order.
    pub logs: Mutex<BTreeMap<usize, Log>>,
}

/// The number whose mixing decides how long the chains must be.
pub(super) fn probe(target: &IntermediateTarget, scores: [f64; 2]) -> f64 {
    if matches!(target.shape, Shape::Above(_)) { scores[1] } else { target.log_density(scores) }
}

impl FeynmanKac for Stage<'_> {
    type Particles = Rows;

    fn looks_ahead(&self) -> bool {
        true
    }

    fn look_ahead(&self, parents: &Rows, log_look_ahead: &mut [f64]) -> Result<()> {
        for (guess, parent) in log_look_ahead.iter_mut().zip(parents.iter()) {
            *guess = self.target.shape.log_step(self.before, scores(parent)[1]);
        }
        Ok(())
    }

    fn advance(&self, parents: Option<&Rows>, block: &mut Block<'_, Rows>) -> Result<()> {
        let Some(parents) = parents else { return Start(self.target).advance(None, block) };
        for (log_weight, parent) in block.log_weights.iter_mut().zip(parents.iter()) {
            *log_weight = log_product(
                *log_weight,
                self.target.shape.log_step(self.before, scores(parent)[1]),
            );
        }
        let size = parents.width() - EXTRA;
        let mut walker = Walker::new(self.target, self.tuning);
        let mut changes = (0.0, 0.0);
        let mut chains = Vec::new();
        block.particles.resize(parents.len());
        for first in (0..parents.len()).step_by(self.length) {
            let length = self.length.min(parents.len() - first);
            let parent = parents.row(first + block.rng.index(length));
            for place in first..first + length {
                let particle = block.particles.row_mut(place);
                particle[..size + 2].copy_from_slice(&parent[..size + 2]);
                particle[size + 2] = (block.first + first) as f64;
                particle[size + 3..].copy_from_slice(&parent[size + 2..size + 1 + LABELS]);
            }
            // A chain's first point is its parent, unless it has no other.
            let places = first + usize::from(length > 1)..first + length;
            let is_alive = block.log_weights[first] > f64::NEG_INFINITY;
            chains.extend(is_alive.then(|| Chain::new(&parent[..size], scores(parent), places)));
        }
        // The chains move in step, so that the model is asked about all their proposals at once.
        while !chains.is_empty() {
            let before: Vec<f64> =
                chains.iter().map(|own| probe(self.target, own.scores)).collect();
            (0..self.moves).try_for_each(|_| walker.step(&mut chains, block.rng))?;
            for (chain, before) in chains.iter_mut().zip(before) {
                changes.0 += (probe(self.target, chain.scores) - before).powi(2);
                changes.1 += 1.0;
                let particle = block.particles.row_mut(chain.places.start);
                particle[..size].copy_from_slice(&chain.free);
                particle[size..size + 2].copy_from_slice(&chain.scores);
                chain.places.start += 1;
            }
            chains.retain(|chain| !chain.places.is_empty());
        }
        if let Ok(mut logs) = self.logs.lock() {
            logs.insert(block.first, Log { records: walker.records, changes });
        }
        Ok(())
    }
}
