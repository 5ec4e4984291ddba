//! The variance of the log evidence, from the genealogy of one run.
//!
//! Particles with a common ancestor form a lineage, and lineages are nearly independent, so the
//! spread of their shares of the weight measures the estimate's variance (Chan and Lai, 2013;
//! Lee and Whiteley, 2018). Two changes make that usable on long series under any scheme:
//!
//! - With Q the sum of the squared shares, only the growth of Q *between* resamplings counts.
//!   Resampling also moves weight between lineages, but leaves the total alone.
//! - Lineages die out, so they are founded afresh at intervals (the lag of Olsson and Douc,
//!   2019). Two generations overlap and the older is measured, which keeps the lag long enough
//!   to see the correlation between steps.
//!
//! The estimate errs on the low side when particles are few: by up to a tenth of the standard
//! error once that exceeds 0.5.
//!
//! Offspring keep their parents' order, so a lineage is a range of indices and costs one integer.

use super::{Particles, Population};

/// Larger populations found lineages from groups of neighbours: more would add cost, not precision.
const MOST_FAMILIES: usize = 1024;

#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub(super) struct Lineages {
    size: usize,
    /// Lineage k is the particles from `bounds[k]` up to `bounds[k + 1]`.
    older: Vec<u32>,
    younger: Vec<u32>,
    /// Q of the older lineages just after the latest resampling.
    opening: f64,
    /// Q of newly founded lineages.
    founding: f64,
    variance: f64,
    /// The same sum with each particle its own lineage, which is never negative.
    variance_without_lag: f64,
}

impl Lineages {
    pub fn new(size: usize) -> Self {
        let mut bounds = Vec::new();
        found(&mut bounds, size);
        let founding = concentration(&bounds, size);
        Self {
            size,
            older: bounds.clone(),
            younger: bounds,
            opening: founding,
            founding,
            variance: 0.0,
            variance_without_lag: 0.0,
        }
    }

    /// What the weights have added to the two variances since the latest resampling.
    fn growth<P: Particles>(&self, population: &Population<P>) -> (f64, f64) {
        let now = population.concentration(&self.older);
        let equal = 1.0 / self.size as f64;
        (
            (now - self.opening) / (1.0 - self.opening),
            (1.0 / population.ess() - equal).max(0.0) / (1.0 - equal),
        )
    }

    pub fn variance<P: Particles>(&self, population: &Population<P>) -> f64 {
        let (with_lag, without_lag) = self.growth(population);
        // Noise can take the estimate below zero when there are very few particles.
        Some(self.variance + with_lag)
            .filter(|&variance| variance > 0.0)
            .unwrap_or(self.variance_without_lag + without_lag)
    }

    /// Call before resampling. Returns the effective number of lineages, 1 / Q.
    pub fn close_interval<P: Particles>(&mut self, population: &Population<P>) -> f64 {
        let (with_lag, without_lag) = self.growth(population);
        self.variance += with_lag;
        self.variance_without_lag += without_lag;
        (self.opening + with_lag * (1.0 - self.opening)).recip()
    }

    /// Call once the offspring are counted.
    pub fn open_interval<P: Particles>(&mut self, population: &Population<P>) {
        for bounds in [&mut self.older, &mut self.younger] {
            population.descend(bounds);
            bounds.dedup();
        }
        // A generation is mature once a typical particle has about √N / 2 relatives in it: the
        // lag then grows with N, and so does the number of lineages.
        if concentration(&self.younger, self.size) - self.founding > 0.5 / (self.size as f64).sqrt()
        {
            std::mem::swap(&mut self.older, &mut self.younger);
            found(&mut self.younger, self.size);
        }
        // After a collapse one lineage holds most of the weight and has nothing to be compared with.
        if concentration(&self.older, self.size) > 0.5 {
            found(&mut self.older, self.size);
        }
        self.opening = concentration(&self.older, self.size);
    }
}

fn found(bounds: &mut Vec<u32>, size: usize) {
    bounds.clear();
    bounds.extend((0..size as u32).step_by(size.div_ceil(MOST_FAMILIES)).chain([size as u32]));
}

/// Q when the particles have equal weights.
fn concentration(bounds: &[u32], size: usize) -> f64 {
    let squares: u64 = bounds.windows(2).map(|pair| u64::from(pair[1] - pair[0]).pow(2)).sum();
    squares as f64 / (size as f64).powi(2)
}
