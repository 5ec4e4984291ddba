//! Observations that are censored at zero.

use smc_core::{Law, Parameter, StateSpaceModel, Step, Stream, register_model};
use smc_laws::Normal;

/// The dynamic tobit model of Cornebise, Moulines and Olsson (2012), Adaptive sequential Monte
/// Carlo by means of mixture of experts, §6.3.
#[derive(Debug, Clone, Copy)]
pub struct Tobit {
    /// The mean of each coordinate of the first state.
    pub initial_mean: f64,
    /// Its standard deviation.
    pub initial_sd: f64,
    /// The persistence of the state.
    pub phi: f64,
    /// The standard deviation of each coordinate's noise.
    pub state_sd: f64,
    /// That of the observation noise, before censoring.
    pub observation_sd: f64,
}

/// The larger of zero and a normal number: a probability at zero, and a density above it.
struct Censored {
    mean: f64,
    sd: f64,
}

impl Law<f64> for Censored {
    fn sample(&self, rng: &mut Stream) -> f64 {
        let value = Normal::new(self.mean, self.sd).sample(rng);
        if value < 0.0 { 0.0 } else { value }
    }

    fn log_density(&self, &value: &f64) -> f64 {
        let density = Normal::new(self.mean, self.sd).log_density(&value);
        let z = self.mean / self.sd;
        if value > 0.0 || density.is_nan() {
            density
        } else if value < 0.0 {
            f64::NEG_INFINITY
        } else {
            smc_core::math::log_normal_cdf(-z)
        }
    }
}

impl StateSpaceModel for Tobit {
    type State = [f64; 2];
    type Observation = f64;

    fn initial(&self) -> impl Law<[f64; 2]> {
        [Normal::new(self.initial_mean, self.initial_sd); 2]
    }

    fn transition(&self, _: &Step, [a, b]: &[f64; 2]) -> impl Law<[f64; 2]> {
        [Normal::new(self.phi * a, self.state_sd), Normal::new(self.phi * b, self.state_sd)]
    }

    fn observation(&self, _: &Step, [a, b]: &[f64; 2]) -> impl Law<f64> {
        Censored { mean: a + b, sd: self.observation_sd }
    }
}

register_model! {
    /// Two AR(1) processes whose noisy sum is seen, or zero if that is negative.
    ///
    /// In each of two coordinates, x[1] ~ N(initial_mean, initial_sd^2) and
    /// x[t] ~ N(phi x[t-1], state_sd^2); y[t] = max(0, x1[t] + x2[t] + N(0, observation_sd^2)).
    "tobit" => Tobit {
        /// The mean of each coordinate of the first state.
        initial_mean: Parameter::real(1.0),
        /// Its standard deviation.
        initial_sd: Parameter::positive(10f64.sqrt()),
        /// The persistence of the state.
        phi: Parameter::real(0.8).prior("uniform(-1, 1)"),
        /// The standard deviation of each coordinate's noise.
        state_sd: Parameter::positive(2f64.sqrt()).prior("half-normal(5)"),
        /// That of the observation noise, before censoring.
        observation_sd: Parameter::positive(0.1f64.sqrt()).prior("half-normal(1)"),
    }
}
