//! Following the particles of one step through later resamplings.

use smc_core::engine::{Population, Rows};
use smc_resample::Lines;

/// Each particle's ancestor at the step when these were founded.
pub(crate) struct Lineages(Vec<usize>);

impl Lineages {
    pub fn found(population: &Population<Rows>) -> Self {
        Self((0..population.len()).collect())
    }

    /// Call after each later step.
    pub fn follow(&mut self, population: &Population<Rows>) {
        if population.resampled() {
            self.0 = population.ancestors().iter().map(|&parent| self.0[parent as usize]).collect();
        }
    }

    pub fn surviving(&self, population: &Population<Rows>) -> Lines {
        Lines::of(self.0.iter().copied(), &population.weights())
    }
}
