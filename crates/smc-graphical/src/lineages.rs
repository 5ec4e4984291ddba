//! Following the particles of one step through later resamplings.

use smc_core::engine::{Population, Rows};
use smc_core::resampling::trace_back;
use smc_resample::Lines;

/// Each particle's ancestor at the step when these were founded.
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Lineages(Vec<u32>);

impl Lineages {
    /// Call after each step. The first call founds them.
    pub fn follow(lineages: &mut Option<Self>, population: &Population<Rows>) {
        match lineages {
            None => *lineages = Some(Self((0..population.len() as u32).collect())),
            Some(Self(founders)) if population.resampled() => {
                let mut lines = population.ancestors();
                trace_back(&mut lines, founders);
                *founders = lines;
            }
            Some(_) => {}
        }
    }

    pub fn surviving(&self, population: &Population<Rows>) -> Lines {
        Lines::of(self.0.iter().map(|&founder| founder as usize), &population.weights())
    }
}
