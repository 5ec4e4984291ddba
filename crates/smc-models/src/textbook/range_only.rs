//! A walk in the plane of which only the distance is seen.

use smc_core::{Law, Parameter, StateSpaceModel, Step, register_model};
use smc_laws::Normal;

/// The Bessel process in noise of Cornebise, Moulines and Olsson (2012), Adaptive sequential Monte
/// Carlo by means of mixture of experts, §6.2. Each observation confines the state to a ring.
#[derive(Debug, Clone, Copy)]
pub struct RangeOnly {
    /// The mean of each coordinate of the first state.
    pub initial_mean: f64,
    /// Its standard deviation.
    pub initial_sd: f64,
    /// That of each coordinate's steps.
    pub state_sd: f64,
    /// That of the observation noise.
    pub observation_sd: f64,
}

impl StateSpaceModel for RangeOnly {
    type State = [f64; 2];
    type Observation = f64;

    fn initial(&self) -> impl Law<[f64; 2]> {
        [Normal::new(self.initial_mean, self.initial_sd); 2]
    }

    fn transition(&self, _: &Step, [a, b]: &[f64; 2]) -> impl Law<[f64; 2]> {
        [Normal::new(*a, self.state_sd), Normal::new(*b, self.state_sd)]
    }

    fn observation(&self, _: &Step, [a, b]: &[f64; 2]) -> impl Law<f64> {
        Normal::new((a * a + b * b).sqrt(), self.observation_sd)
    }
}

register_model! {
    /// A random walk in the plane, seen only through its distance from the origin.
    ///
    /// In each of two coordinates, x[1] ~ N(initial_mean, initial_sd^2) and
    /// x[t] ~ N(x[t-1], state_sd^2); y[t] ~ N(|x[t]|, observation_sd^2).
    "range-only" => RangeOnly {
        /// The mean of each coordinate of the first state.
        initial_mean: Parameter::real(0.7),
        /// Its standard deviation.
        initial_sd: Parameter::positive(0.5f64.sqrt()),
        /// That of each coordinate's steps.
        state_sd: Parameter::positive(1.0).prior("half-normal(5)"),
        /// That of the observation noise.
        observation_sd: Parameter::positive(0.1).prior("half-normal(1)"),
    }
}
