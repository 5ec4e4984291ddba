//! Following the particles of one step through later resamplings.

use smc_core::engine::{Population, Rows};
use smc_resample::Lines;

/// Each particle's ancestor at the step when these were founded.
pub(crate) struct Lineages(Vec<usize>);

impl Lineages {
    /// Call after each step. The first call founds them.
    pub fn follow(lineages: &mut Option<Self>, population: &Population<Rows>) {
        match lineages {
            None => *lineages = Some(Self((0..population.len()).collect())),
            Some(Self(founders)) if population.resampled() => {
                let parents = population.ancestors();
                *founders = parents.iter().map(|&parent| founders[parent as usize]).collect();
            }
            Some(_) => {}
        }
    }

    pub fn surviving(&self, population: &Population<Rows>) -> Lines {
        Lines::of(self.0.iter().copied(), &population.weights())
    }
}
