//! Weighted particles, in blocks.

use std::ops::Range;

use super::Particles;
use crate::math::{self, exp, ln};
use crate::resampling::{self, Share};
use crate::{Error, Result};

/// The sums of some weights, each of which is stored divided by exp(`peak`).
#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    pub peak: f64,
    pub sum: f64,
    pub squares: f64,
}

/// Everything of one block that a worker writes.
pub(super) struct Slot<P> {
    /// Where the next generation is drawn, while other blocks may still copy from this one.
    pub next: P,
    /// Accumulated since the last resampling. They are kept as logarithms because a weight that
    /// underflows in one step can be the largest in the next.
    pub log_weights: Vec<f64>,
    /// Relative to the block's own largest, so that a block is finished in one visit.
    pub weights: Vec<f64>,
    pub sums: Totals,
    /// Takes `weights` to the population's scale.
    pub factor: f64,
    pub tally: Vec<f64>,
    pub log_guesses: Vec<f64>,
}

impl<P: Particles> Slot<P> {
    /// Exponentiates and sums a block's weights, and names the particle if one is not a number.
    pub fn weigh(
        log_weights: &[f64],
        weights: &mut [f64],
        particles: &P,
        step: usize,
    ) -> Result<Totals> {
        let (peak, sum, squares) = math::exponentiate(log_weights, weights);
        if !sum.is_nan() {
            return Ok(Totals { peak, sum, squares });
        }
        let culprit = log_weights
            .iter()
            .position(|value| value.is_nan() || *value == f64::INFINITY)
            .unwrap_or(0);
        let state: Vec<f64> = (0..particles.dimension().min(8))
            .map(|index| particles.column(index, &mut Vec::new())[culprit])
            .collect();
        let message = format!(
            "the log-weight is {} at state {state:?}; check that the model's laws have valid parameters there",
            log_weights[culprit]
        );
        Err(Error::Model { step, message })
    }
}

/// The weighted particles after a step.
pub struct Population<P> {
    pub(super) particles: Vec<P>,
    pub(super) slots: Vec<Slot<P>>,
    pub(super) totals: Totals,
    /// The latest resampling: each block's offspring, and each parent's running count within it.
    pub(super) shares: Vec<Share>,
    pub(super) ends: Vec<Vec<u32>>,
    pub(super) resampled: bool,
    /// The parent that conditional SMC gave to the last particle.
    pub(super) pinned: Option<u32>,
    /// The effective sample size of weight × look-ahead; infinite if the step had no look-ahead.
    pub(super) look_ahead_ess: f64,
    pub(super) log_evidence_at_resampling: f64,
    pub(super) steps: usize,
    pub(super) block_length: usize,
    size: usize,
}

impl<P: Particles> Population<P> {
    pub(super) fn new(example: &P, size: usize, block_length: usize) -> Self {
        let slot = |first: usize| Slot {
            next: example.empty(),
            log_weights: vec![0.0; block_length.min(size - first)],
            weights: vec![0.0; block_length.min(size - first)],
            sums: Totals::default(),
            factor: 0.0,
            tally: Vec::new(),
            log_guesses: Vec::new(),
        };
        let slots: Vec<_> = (0..size).step_by(block_length).map(slot).collect();
        let mut population = Self {
            particles: slots.iter().map(|_| example.empty()).collect(),
            ends: vec![Vec::new(); slots.len()],
            slots,
            totals: Totals::default(),
            shares: Vec::new(),
            resampled: false,
            pinned: None,
            look_ahead_ess: f64::INFINITY,
            log_evidence_at_resampling: 0.0,
            steps: 0,
            block_length,
            size,
        };
        population.restart();
        population
    }

    pub(super) fn restart(&mut self) {
        self.slots.iter_mut().for_each(|slot| slot.log_weights.fill(0.0));
        self.totals = Totals { peak: 0.0, sum: self.size as f64, squares: self.size as f64 };
        (self.resampled, self.log_evidence_at_resampling, self.steps) = (false, 0.0, 0);
    }

    /// Combines the blocks' sums, in block order.
    pub(super) fn add_up(&mut self) -> Result<()> {
        let peak = self.slots.iter().map(|slot| slot.sums.peak).fold(f64::NEG_INFINITY, f64::max);
        if peak == f64::NEG_INFINITY {
            return Err(Error::ZeroLikelihood { step: self.steps });
        }
        self.totals = Totals { peak, sum: 0.0, squares: 0.0 };
        for slot in &mut self.slots {
            slot.factor = exp(slot.sums.peak - peak);
            self.totals.sum += slot.factor * slot.sums.sum;
            self.totals.squares += slot.factor * slot.factor * slot.sums.squares;
        }
        Ok(())
    }

    /// The number of particles.
    #[allow(clippy::len_without_is_empty, reason = "a population is never empty")]
    pub fn len(&self) -> usize {
        self.size
    }

    /// The number of steps taken.
    pub fn steps(&self) -> usize {
        self.steps
    }

    /// Whether the latest step began by resampling.
    pub fn resampled(&self) -> bool {
        self.resampled
    }

    /// The effective sample size, (Σw)² / Σw².
    pub fn ess(&self) -> f64 {
        self.totals.sum * self.totals.sum / self.totals.squares
    }

    /// The lesser of [`Population::ess`] and the same for the weights by which a look-ahead chose
    /// the parents. A look-ahead can collapse that choice and still leave the new weights equal.
    pub fn least_ess(&self) -> f64 {
        self.ess().min(self.look_ahead_ess)
    }

    /// The log of the evidence estimate: the mean weight, times its value at each resampling.
    pub fn log_evidence(&self) -> f64 {
        self.log_evidence_at_resampling + self.totals.peak + ln(self.totals.sum / self.size as f64)
    }

    /// The blocks of particles, in order.
    pub fn blocks(&self) -> &[P] {
        &self.particles
    }

    /// The weight of each particle; they add up to one.
    pub fn weights(&self) -> Vec<f64> {
        let mut weights = Vec::with_capacity(self.size);
        for slot in &self.slots {
            let scale = slot.factor / self.totals.sum;
            weights.extend(slot.weights.iter().map(|weight| weight * scale));
        }
        weights
    }

    /// The logarithms of [`Population::weights`], which do not underflow.
    pub fn log_weights(&self) -> Vec<f64> {
        let log_total = self.totals.peak + ln(self.totals.sum);
        self.slots
            .iter()
            .flat_map(|slot| &slot.log_weights)
            .map(|value| value - log_total)
            .collect()
    }

    /// One coordinate of every particle.
    pub fn column(&self, coordinate: usize) -> Vec<f64> {
        let (mut values, mut buffer) = (Vec::with_capacity(self.size), Vec::new());
        self.particles
            .iter()
            .for_each(|block| values.extend_from_slice(block.column(coordinate, &mut buffer)));
        values
    }

    /// A copy of all the particles, as one block.
    pub fn particles(&self) -> P {
        let indices: Vec<u32> = (0..self.block_length as u32).collect();
        let mut all = self.particles[0].empty();
        self.particles.iter().for_each(|block| all.extend_from(block, &indices[..block.len()]));
        all
    }

    /// A copy of the particles at these indices, as one block.
    pub fn select(&self, indices: &[u32]) -> P {
        let (mut selected, mut local, length) =
            (self.particles[0].empty(), Vec::new(), self.block_length as u32);
        for run in indices.chunk_by(|a, b| a / length == b / length) {
            local.clear();
            local.extend(run.iter().map(|index| index % length));
            selected.extend_from(&self.particles[(run[0] / length) as usize], &local);
        }
        selected
    }

    /// Each particle's parent in the previous population; itself if the step did not resample.
    pub fn ancestors(&self) -> Vec<u32> {
        let mut ancestors: Vec<u32> = (0..self.size as u32).collect();
        if self.resampled {
            for (index, (share, ends)) in self.shares.iter().zip(&self.ends).enumerate() {
                let offspring = &mut ancestors[share.first as usize..][..share.count as usize];
                resampling::expand(ends, 0, (index * self.block_length) as u32, offspring);
            }
            ancestors[self.size - 1] = self.pinned.unwrap_or(ancestors[self.size - 1]);
        }
        ancestors
    }

    /// What [`Observer::tally`](super::Observer::tally) wrote for each block that has weight,
    /// with that block's share of the total weight.
    pub fn tallies(&self) -> impl Iterator<Item = (f64, &[f64])> + Clone {
        let inverse = 1.0 / self.totals.sum;
        let tallies = self
            .slots
            .iter()
            .map(move |slot| (slot.factor * slot.sums.sum * inverse, slot.tally.as_slice()));
        tallies.filter(|(share, _)| *share > 0.0)
    }

    /// The share of the total weight held by each run of particles between two `bounds`.
    pub(super) fn masses(&self, bounds: &[u32]) -> impl Iterator<Item = f64> {
        let (mut block, mut first, inverse) = (0, 0, 1.0 / self.totals.sum);
        bounds.windows(2).map(move |pair| {
            let Range { mut start, end } = pair[0] as usize..pair[1] as usize;
            let mut mass = 0.0;
            while start < end {
                let slot = &self.slots[block];
                let part = &slot.weights[start - first..slot.weights.len().min(end - first)];
                mass +=
                    slot.factor * if part.len() < 16 { part.iter().sum() } else { math::sum(part) };
                start += part.len();
                if start == first + slot.weights.len() {
                    (block, first) = (block + 1, start);
                }
            }
            mass * inverse
        })
    }

    /// The offspring that the latest resampling gave to the first `parents` particles.
    pub(super) fn offspring_of_first(&self, parents: u32) -> u32 {
        let Some(last) = parents.checked_sub(1) else { return 0 };
        let length = self.block_length as u32;
        self.shares[(last / length) as usize].first
            + self.ends[(last / length) as usize][(last % length) as usize]
    }
}
