//! The engine, driven by Feynman–Kac models whose weights are written out.

mod genealogy;
mod saving;
mod weights;

use smc_core::Result;
use smc_core::engine::{Block, FeynmanKac};

/// One step of particles that start at 0, 1, 2, … and stay there; particle value i gains the
/// log-weight at index i.
struct Still<'a>(&'a [f64]);

impl FeynmanKac for Still<'_> {
    type Particles = Vec<usize>;

    fn advance(&self, parents: Option<&Vec<usize>>, block: &mut Block<Vec<usize>>) -> Result<()> {
        let places = block.first..block.first + block.log_weights.len();
        *block.particles = parents.cloned().unwrap_or_else(|| places.collect());
        for (log_weight, &value) in block.log_weights.iter_mut().zip(&*block.particles) {
            *log_weight += self.0[value];
        }
        Ok(())
    }
}
