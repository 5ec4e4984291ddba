//! A posterior with two modes.

use smc_core::{Law, Parameter, StateSpaceModel, Step, register_model};
use smc_laws::Normal;

/// Example 7 of Naesseth, Lindsten and Schön, Elements of Sequential Monte Carlo, afresh at each step.
#[derive(Debug, Clone, Copy)]
pub struct Cubic {
    /// The variance of the observation noise.
    pub observation_variance: f64,
}

impl StateSpaceModel for Cubic {
    type State = f64;
    type Observation = f64;

    fn initial(&self) -> impl Law<f64> {
        Normal::new(0.0, 1.0)
    }

    fn transition(&self, _: &Step, _: &f64) -> impl Law<f64> {
        self.initial()
    }

    fn observation(&self, _: &Step, x: &f64) -> impl Law<f64> {
        Normal::new((x + 1.0) * (x - 1.0) * (x - 3.0) / 6.0, self.observation_variance.sqrt())
    }
}

register_model! {
    /// Independent normal states seen through a cubic, which no Gaussian proposal fits well.
    ///
    /// x[t] ~ N(0, 1); y[t] ~ N((x[t] + 1)(x[t] - 1)(x[t] - 3) / 6, observation_variance).
    "cubic" => Cubic {
        /// The variance of the observation noise.
        observation_variance: Parameter::positive(0.5).prior("gamma(1, 0.2)"),
    }
}
