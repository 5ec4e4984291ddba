//! Cappé, Douc, Guillin, Marin and Robert's mixture population Monte Carlo.

mod outcomes;
mod pima;
mod proposals;

use smc_adapt::{Component, FittedMixture};
use smc_core::Stream;
use smc_core::engine::Rows;
use smc_core::plugin::Options;

use crate::Result;

const PAPER: &str = "Cappé, Douc, Guillin, Marin and Robert, Adaptive importance sampling in general mixture classes";
const SIZE: usize = 10;

/// Equally weighted normal laws at multiples of u = (1, …, 1), with covariance a I + b u uᵀ.
fn normals(means: &[f64], a: f64, b: f64) -> Result<FittedMixture> {
    let scale: Vec<f64> =
        (0..SIZE * SIZE).map(|at| b + a * f64::from(at % (SIZE + 1) == 0)).collect();
    let parts =
        means.iter().map(|&mean| Ok((1.0, Component::new(vec![mean; SIZE], scale.clone(), None)?)));
    FittedMixture::new(parts.collect::<Result<Vec<_>>>()?)
}

/// Exact draws of the bimodal target, by which any proposal can be judged.
struct Judge {
    draws: Rows,
    log_densities: Vec<f64>,
}

impl Judge {
    fn new(count: usize, seed: u64) -> Result<Self> {
        let target = normals(&[-2.0, 2.0], 1.0, 0.0)?;
        let draws = target.sample(count, &mut Stream::new(seed)).0;
        Ok(Self { log_densities: target.log_densities(draws.values()), draws })
    }

    /// The log of the target's density over the proposal's, at each draw.
    fn log_ratios(&self, proposal: &FittedMixture) -> Vec<f64> {
        let others = proposal.log_densities(self.draws.values());
        self.log_densities.iter().zip(others).map(|(own, other)| own - other).collect()
    }
}

fn sized(seed: u64, particles: usize, rounds: usize) -> Options<'static> {
    let mut options = Options::new(seed);
    (options.particles, options.iterations) = (Some(particles), Some(rounds));
    options
}
