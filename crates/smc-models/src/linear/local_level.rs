//! A random walk seen through noise.

use std::sync::Arc;

use smc_core::{Extensions, Law, Parameter, StateSpaceModel, Step, TimeInvariant, register_model};
use smc_laws::Normal;

/// A level that follows a random walk and is observed with noise.
#[derive(Debug, Clone, Copy)]
pub struct LocalLevel {
    /// The mean of the first level.
    pub initial_mean: f64,
    /// Its standard deviation.
    pub initial_sd: f64,
    /// The standard deviation of the level's steps.
    pub level_sd: f64,
    /// The standard deviation of the observation noise.
    pub observation_sd: f64,
}

impl StateSpaceModel for LocalLevel {
    type State = f64;
    type Observation = f64;

    fn initial(&self) -> impl Law<f64> {
        Normal::new(self.initial_mean, self.initial_sd)
    }

    fn transition(&self, _: &Step, level: &f64) -> impl Law<f64> {
        Normal::new(*level, self.level_sd)
    }

    fn observation(&self, _: &Step, level: &f64) -> impl Law<f64> {
        Normal::new(*level, self.observation_sd)
    }

    fn state_names(&self) -> &[&str] {
        &["level"]
    }

    fn extend(self: &Arc<Self>, extensions: &mut Extensions) {
        extensions.provide::<dyn TimeInvariant>(self.clone());
    }
}

impl TimeInvariant for LocalLevel {}

register_model! {
    /// A level that follows a random walk and is observed with noise.
    ///
    /// x[1] ~ N(initial_mean, initial_sd^2); x[t] = x[t-1] + N(0, level_sd^2);
    /// y[t] ~ N(x[t], observation_sd^2).
    "local-level" => LocalLevel {
        /// The mean of the first level.
        initial_mean: Parameter::real(0.0).centred_on_data(),
        /// The standard deviation of the first level.
        initial_sd: Parameter::positive(3.0).scaled_to_data(),
        /// The standard deviation of the level's steps.
        level_sd: Parameter::positive(0.25).prior("half-normal(1)").scaled_to_data(),
        /// The standard deviation of the observation noise.
        observation_sd: Parameter::positive(0.75).prior("half-normal(1)").scaled_to_data(),
    }
}
