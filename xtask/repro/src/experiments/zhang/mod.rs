//! Zhang's introduction to particle filters.

mod degeneracy;
mod filters;

use smc_core::{Law, Model, Purpose, Result, Series, StateSpaceModel, Step};
use smc_laws::Normal;

const PAPER: &str = "Zhang, Introduction to Particle Filters";

/// Equation (6), with α = 0.9 and σ = 1.
struct LinearGaussian {
    /// β: the larger it is, the more an observation tells.
    gain: f64,
}

impl StateSpaceModel for LinearGaussian {
    type State = f64;
    type Observation = f64;

    fn initial(&self) -> impl Law<f64> {
        Normal::new(0.0, 1.0)
    }

    fn transition(&self, _: &Step, x: &f64) -> impl Law<f64> {
        Normal::new(0.9 * x, 1.0)
    }

    fn observation(&self, _: &Step, x: &f64) -> impl Law<f64> {
        Normal::new(self.gain * x, 1.0)
    }
}

/// Rows for t = 0 to `steps`; the first state is not observed.
fn simulate(model: &Model, steps: usize, seed: u64) -> Result<Series> {
    let data = model.simulate(steps + 1, Purpose::new("data").seed(seed, 0))?.1;
    Ok(Series::new([f64::NAN].into_iter().chain(data.column(0).skip(1)).collect::<Vec<_>>()))
}
