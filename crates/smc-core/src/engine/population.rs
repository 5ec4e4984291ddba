//! Weighted particles, in blocks.

use std::ops::Range;

use super::Particles;
use crate::math::{self, exp, ln};
use crate::resampling::{self, Resampler, Share};
use crate::{Error, Result, Team};

/// The sums of some weights, each of which is stored divided by exp(`peak`).
#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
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
    pub log_look_ahead: Vec<f64>,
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
///
/// In a [`Team`], a process holds only its own blocks, and the sums of the others. Every method that
/// returns something for each particle then gathers it, so every process must call it.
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
    /// The effective number of lineages behind the standard error, if the step began by resampling.
    pub(super) lineages: f64,
    pub(super) log_evidence_at_resampling: f64,
    pub(super) steps: usize,
    pub(super) block_length: usize,
    pub(super) team: Team,
    /// The blocks of this process. The others have no particles and no weights here.
    pub(super) own: Range<usize>,
    size: usize,
}

impl<P: Particles> Population<P> {
    pub(super) fn new(example: &P, size: usize, block_length: usize, team: Team) -> Self {
        let own = team.share(size.div_ceil(block_length));
        let length = |first: usize| {
            if own.contains(&(first / block_length)) { block_length.min(size - first) } else { 0 }
        };
        let slot = |first: usize| Slot {
            next: example.empty(),
            log_weights: vec![0.0; length(first)],
            weights: vec![0.0; length(first)],
            sums: Totals::default(),
            factor: 0.0,
            tally: Vec::new(),
            log_look_ahead: Vec::new(),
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
            lineages: f64::INFINITY,
            log_evidence_at_resampling: 0.0,
            steps: 0,
            block_length,
            team,
            own,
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
        self.share_sums();
        let peak = self.slots.iter().map(|slot| slot.sums.peak).fold(f64::NEG_INFINITY, f64::max);
        if peak == f64::NEG_INFINITY {
            return Err(Error::ZeroLikelihood { step: self.steps });
        }
        self.totals = Totals { peak, sum: 0.0, squares: 0.0 };
        for slot in &mut self.slots {
            // A small filter has one block, and would wait for this exponential at every step.
            slot.factor = if slot.sums.peak == peak { 1.0 } else { exp(slot.sums.peak - peak) };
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

    /// This process's blocks of particles, in order.
    pub fn blocks(&self) -> &[P] {
        &self.particles[self.own.clone()]
    }

    pub(super) fn own_weights(&self) -> Vec<f64> {
        let mut weights = Vec::with_capacity(self.own.len() * self.block_length);
        for slot in &self.slots {
            let scale = slot.factor / self.totals.sum;
            weights.extend(slot.weights.iter().map(|weight| weight * scale));
        }
        weights
    }

    /// The weight of each particle; they add up to one.
    pub fn weights(&self) -> Vec<f64> {
        self.team.join(self.own_weights())
    }

    /// The logarithms of [`Population::weights`], which do not underflow.
    pub fn log_weights(&self) -> Vec<f64> {
        let log_total = self.totals.peak + ln(self.totals.sum);
        let mut own = Vec::with_capacity(self.own.len() * self.block_length);
        self.slots
            .iter()
            .for_each(|slot| own.extend(slot.log_weights.iter().map(|value| value - log_total)));
        self.team.join(own)
    }

    pub(super) fn own_column(&self, coordinate: usize) -> Vec<f64> {
        let mut values = Vec::with_capacity(self.own.len() * self.block_length);
        let mut buffer = Vec::new();
        self.blocks()
            .iter()
            .for_each(|block| values.extend_from_slice(block.column(coordinate, &mut buffer)));
        values
    }

    /// One coordinate of every particle.
    pub fn column(&self, coordinate: usize) -> Vec<f64> {
        self.team.join(self.own_column(coordinate))
    }

    /// A copy of all the particles, as one block.
    pub fn particles(&self) -> P {
        let indices: Vec<u32> = (0..self.block_length as u32).collect();
        let mut all = self.particles[0].empty();
        self.blocks().iter().for_each(|block| all.extend_from(block, &indices[..block.len()]));
        self.joined(all)
    }

    /// A copy of the particles at these indices, as one block. In a team they must be in order.
    pub fn select(&self, indices: &[u32]) -> P {
        let mut selected = self.particles[0].empty();
        let mut local = Vec::new();
        let length = self.block_length as u32;
        let mut rest = indices;
        while let Some(&index) = rest.first() {
            let block = (index / length) as usize;
            let first = block as u32 * length;
            let count =
                rest.iter().take_while(|&&index| index.wrapping_sub(first) < length).count();
            let run;
            (run, rest) = rest.split_at(count);
            if self.own.contains(&block) {
                local.clear();
                local.extend(run.iter().map(|index| index - first));
                selected.extend_from(&self.particles[block], &local);
            }
        }
        self.joined(selected)
    }

    /// So many equally weighted draws, in the order of their parents.
    pub fn draw(&self, scheme: &dyn Resampler, count: u32, seed: u64) -> Result<P> {
        let mut shares = Vec::new();
        let mut ends = Vec::new();
        let mut indices = Vec::new();
        self.allot(scheme, count, (seed, 0), &mut shares)?;
        let mut drawn = self.particles[0].empty();
        for block in self.own.clone() {
            ends.resize(self.slots[block].weights.len(), 0);
            resampling::count(
                scheme,
                &self.slots[block].weights,
                &shares[block],
                (seed, 0, block),
                &mut ends,
            )?;
            indices.resize(shares[block].count as usize, 0);
            resampling::expand(&ends, 0, 0, &mut indices);
            drawn.extend_from(&self.particles[block], &indices);
        }
        Ok(self.joined(drawn))
    }

    /// Splits the offspring among the blocks. `key` is the seed and the step.
    pub(super) fn allot(
        &self,
        scheme: &dyn Resampler,
        offspring: u32,
        key: (u64, usize),
        shares: &mut Vec<Share>,
    ) -> Result<()> {
        let sums = self.slots.iter().map(|slot| (slot.factor, slot.sums.sum));
        resampling::expect(sums, self.totals.sum, offspring, shares);
        for block in self.own.clone() {
            shares[block].certain = scheme.certain(&self.slots[block].weights, shares[block].scale);
        }
        if !self.team.is_alone() {
            let own = shares[self.own.clone()].iter().map(|share| share.certain).collect();
            shares
                .iter_mut()
                .zip(self.team.join(own))
                .for_each(|(share, certain)| share.certain = certain);
        }
        resampling::allot(scheme, shares, offspring, key.0, key.1)
    }

    /// Each particle's parent in the previous population; itself if the step did not resample.
    pub fn ancestors(&self) -> Vec<u32> {
        if !self.resampled {
            return (0..self.size as u32).collect();
        }
        let mut ancestors = Vec::with_capacity(self.own.len() * self.block_length);
        for block in self.own.clone() {
            let start = ancestors.len();
            ancestors.resize(start + self.shares[block].count as usize, 0);
            resampling::expand(
                &self.ends[block],
                0,
                (block * self.block_length) as u32,
                &mut ancestors[start..],
            );
        }
        ancestors.extend(self.pinned);
        self.team.join(ancestors)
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

    /// Cuts the runs of particles between `bounds` at the ends of this process's blocks, and calls
    /// `visit` with the index and the weight of each part's run.
    fn parts(&self, bounds: &[u32], mut visit: impl FnMut(usize, f64)) {
        let mut start = self.own.start * self.block_length;
        let mut run = bounds.partition_point(|&bound| bound as usize <= start).saturating_sub(1);
        for slot in &self.slots[self.own.clone()] {
            let mut rest = &slot.weights[..];
            while !rest.is_empty() {
                let end = bounds[run + 1] as usize;
                let part;
                (part, rest) = rest.split_at(rest.len().min(end - start));
                visit(
                    run,
                    slot.factor * if part.len() < 16 { part.iter().sum() } else { math::sum(part) },
                );
                start += part.len();
                run += usize::from(start == end);
            }
        }
    }

    /// The sum of the squared shares of the total weight that the runs between `bounds` hold.
    pub(super) fn concentration(&self, bounds: &[u32]) -> f64 {
        let mut latest = 0;
        let mut mass = 0.0;
        let mut squares = 0.0;
        let mut add = |run: usize, part: f64| {
            if run != latest {
                (latest, mass, squares) = (run, 0.0, squares + mass * mass);
            }
            mass += part;
        };
        if self.team.is_alone() {
            self.parts(bounds, add);
        } else {
            let mut own = Vec::new();
            self.parts(bounds, |run, part| own.push((run, part)));
            self.team.join(own).into_iter().for_each(|(run, part)| add(run, part));
        }
        (squares + mass * mass) / self.totals.sum.powi(2)
    }

    /// Replaces each of the rising `bounds` by the offspring that the latest resampling gave to so
    /// many first particles.
    pub(super) fn descend(&self, bounds: &mut Vec<u32>) {
        let length = self.block_length as u32;
        bounds.retain_mut(|bound| {
            let Some(last) = bound.checked_sub(1) else { return self.own.start == 0 };
            let block = (last / length) as usize;
            let is_own = self.own.contains(&block);
            if is_own {
                *bound = self.shares[block].first + self.ends[block][(last % length) as usize];
            }
            is_own
        });
        *bounds = self.team.join(std::mem::take(bounds));
    }
}
