//! The nonlinear growth model.

use smc_core::{Law, Parameter, StateSpaceModel, Step, register_model};
use smc_laws::Normal;

/// The usual hard case for filters, whose sign the data hardly shows (Gordon, Salmond and Smith, 1993).
#[derive(Debug, Clone, Copy)]
pub struct NonlinearGrowth {
    /// The standard deviation of the first state.
    pub initial_sd: f64,
    /// That of the state's noise.
    pub state_sd: f64,
    /// That of the observation noise.
    pub observation_sd: f64,
}

impl StateSpaceModel for NonlinearGrowth {
    type State = f64;
    type Observation = f64;

    fn initial(&self) -> impl Law<f64> {
        Normal::new(0.0, self.initial_sd)
    }

    fn transition(&self, step: &Step, x: &f64) -> impl Law<f64> {
        let season = 8.0 * (1.2 * (step.index + 1) as f64).cos();
        Normal::new(x / 2.0 + 25.0 * x / (1.0 + x * x) + season, self.state_sd)
    }

    fn observation(&self, _: &Step, x: &f64) -> impl Law<f64> {
        Normal::new(x * x / 20.0, self.observation_sd)
    }
}

register_model! {
    /// A nonlinear state seen through its square, so that its law often has two modes.
    ///
    /// x[t] = x[t-1]/2 + 25 x[t-1]/(1 + x[t-1]^2) + 8 cos(1.2 t) + N(0, state_sd^2);
    /// y[t] ~ N(x[t]^2 / 20, observation_sd^2).
    "nonlinear-growth" => NonlinearGrowth {
        /// The standard deviation of the first state.
        initial_sd: Parameter::positive(5f64.sqrt()),
        /// That of the state's noise.
        state_sd: Parameter::positive(10f64.sqrt()).prior("half-normal(10)"),
        /// That of the observation noise.
        observation_sd: Parameter::positive(1.0).prior("half-normal(10)"),
    }
}
