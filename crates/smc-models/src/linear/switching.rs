//! A switching linear model.

use smc_core::{Law, Parameter, Step, register_model};
use smc_laws::Bernoulli;
use smc_laws::linear::{Affine, Belief};
use smc_laws::switching::{ConditionallyLinear, Switching};

/// An AR(1) level whose noise is calm or turbulent. Wrap it in [`Switching`] to make it a model.
#[derive(Debug, Clone, Copy)]
pub struct SwitchingLevel {
    /// The chance that the regime stays as it is.
    pub stay: f64,
    /// How much of the level each step keeps.
    pub persistence: f64,
    /// The standard deviation of the level's steps when calm.
    pub calm_sd: f64,
    /// The same when turbulent.
    pub turbulent_sd: f64,
    /// That of the observation noise.
    pub observation_sd: f64,
    /// The mean of the first level.
    pub initial_mean: f64,
    /// Its standard deviation.
    pub initial_sd: f64,
}

fn scalar(slope: f64, sd: f64) -> Affine {
    Affine { matrix: vec![slope], offset: vec![0.0], noise: vec![sd * sd] }
}

impl ConditionallyLinear for SwitchingLevel {
    type Regime = bool;

    fn initial_regime(&self) -> impl Law<bool> {
        Bernoulli::new(0.5)
    }

    fn next_regime(&self, _: &Step, &turbulent: &bool) -> impl Law<bool> {
        Bernoulli::new(if turbulent { self.stay } else { 1.0 - self.stay })
    }

    fn initial(&self, _: &bool) -> Belief {
        Belief { mean: vec![self.initial_mean], covariance: vec![self.initial_sd.powi(2)] }
    }

    fn transition(&self, _: &Step, &turbulent: &bool) -> Affine {
        scalar(self.persistence, if turbulent { self.turbulent_sd } else { self.calm_sd })
    }

    fn observation(&self, _: &Step, _: &bool) -> Affine {
        scalar(1.0, self.observation_sd)
    }

    fn state_names(&self) -> &[&str] {
        &["turbulent", "level"]
    }
}

register_model! {
    /// A level whose steps switch between a calm and a turbulent regime.
    ///
    /// The regime is a Markov chain, either way at first. x[t] = persistence x[t-1] + the regime's
    /// noise; y[t] ~ N(x[t], observation_sd^2). The mean of `turbulent` is its probability.
    "switching-linear" => SwitchingLevel {
        /// The chance that the regime stays as it is.
        stay: Parameter::between(0.0, 1.0, 0.95).prior("beta(8, 1)"),
        /// How much of the level each step keeps.
        persistence: Parameter::real(1.0).fixed(),
        /// The standard deviation of the level's steps when calm.
        calm_sd: Parameter::positive(0.05).prior("half-normal(0.2)").scaled_to_data(),
        /// The same when turbulent.
        turbulent_sd: Parameter::positive(0.5).prior("half-normal(1)").scaled_to_data(),
        /// That of the observation noise.
        observation_sd: Parameter::positive(0.5).prior("half-normal(1)").scaled_to_data(),
        /// The mean of the first level.
        initial_mean: Parameter::real(0.0).centred_on_data(),
        /// Its standard deviation.
        initial_sd: Parameter::positive(3.0).scaled_to_data(),
    } then |model, _| Ok(Switching(model))
}
