//! One stage as the engine sees it: reweigh, resample, and run the chains.

use std::collections::BTreeMap;
use std::sync::Mutex;

use smc_core::Result;
use smc_core::engine::{Block, FeynmanKac, Particles, Rows};
use smc_core::math::log_product;

use super::kernels::Walker;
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
        let mut point = Vec::new();
        block.particles.resize(block.log_weights.len());
        for (particle, index) in block.particles.iter_mut().zip(block.first..) {
            let (free, rest) = particle.split_at_mut(particle.len() - EXTRA);
            self.0.problem.sample_prior(block.rng, free);
            rest[..2].copy_from_slice(&self.0.evaluate(free, &mut point));
            rest[2..].fill(index as f64);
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
        block.particles.clear();
        for first in (0..parents.len()).step_by(self.length) {
            let length = self.length.min(parents.len() - first);
            let parent = parents.row(first + block.rng.index(length));
            let ancestors = &parent[size + 2..];
            let alive = block.log_weights[first] > f64::NEG_INFINITY;
            walker.start(&parent[..size], scores(parent));
            for kept in 0..length {
                if alive && (kept > 0 || length == 1) {
                    let before = probe(self.target, walker.scores);
                    (0..self.moves).try_for_each(|_| walker.step(block.rng))?;
                    changes = (
                        changes.0 + (probe(self.target, walker.scores) - before).powi(2),
                        changes.1 + 1.0,
                    );
                }
                let labels =
                    std::iter::once((block.first + first) as f64).chain(ancestors.iter().copied());
                block
                    .particles
                    .push(walker.free.iter().copied().chain(walker.scores).chain(labels));
            }
        }
        if let Ok(mut logs) = self.logs.lock() {
            logs.insert(block.first, Log { records: walker.records, changes });
        }
        Ok(())
    }
}
