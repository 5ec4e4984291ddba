//! A model with a control input.

use smc_core::math::exp;
use smc_core::{Law, Parameter, StateSpaceModel, Step, register_model};
use smc_laws::Normal;

/// A temperature that relaxes towards a level set by a heater: an Ornstein–Uhlenbeck process.
/// A row's `heater` is the power since the row before.
#[derive(Debug, Clone, Copy)]
pub struct HeatedRoom {
    /// Where the temperature settles with the heater off.
    pub ambient: f64,
    /// How much higher it settles for each unit of power.
    pub gain: f64,
    /// The time in which the gap to that level shrinks by a factor e.
    pub time_constant: f64,
    /// The standard deviation of the temperature about that level, in the long run.
    pub drift_sd: f64,
    /// That of the thermometer's noise.
    pub sensor_sd: f64,
    /// That of the first temperature, about the ambient one.
    pub initial_sd: f64,
}

impl StateSpaceModel for HeatedRoom {
    type State = f64;
    type Observation = f64;

    fn initial(&self) -> impl Law<f64> {
        Normal::new(self.ambient, self.initial_sd)
    }

    fn transition(&self, step: &Step, temperature: &f64) -> impl Law<f64> {
        let level = self.ambient + self.gain * step.covariates[0];
        let kept = exp(-step.elapsed / self.time_constant);
        Normal::new(
            level + kept * (temperature - level),
            self.drift_sd * (1.0 - kept * kept).sqrt(),
        )
    }

    fn observation(&self, _: &Step, temperature: &f64) -> impl Law<f64> {
        Normal::new(*temperature, self.sensor_sd)
    }

    fn state_names(&self) -> &[&str] {
        &["temperature"]
    }

    fn observation_names(&self) -> &[&str] {
        &["reading"]
    }

    fn covariate_names(&self) -> &[&str] {
        &["heater"]
    }
}

register_model! {
    /// A room's temperature, driven by a control input and read at any times.
    ///
    /// The column `heater` is the power since the row before. The temperature relaxes towards
    /// ambient + gain x heater.
    "heated-room" => HeatedRoom {
        /// Where the temperature settles with the heater off.
        ambient: Parameter::real(15.0).prior("normal(15, 20)"),
        /// How much higher it settles for each unit of power.
        gain: Parameter::real(5.0).prior("normal(0, 20)"),
        /// The time in which the gap to that level shrinks by a factor e.
        time_constant: Parameter::positive(5.0).prior("log-normal(2, 2)"),
        /// The standard deviation of the temperature about that level, in the long run.
        drift_sd: Parameter::positive(1.0).prior("half-normal(5)"),
        /// That of the thermometer's noise.
        sensor_sd: Parameter::positive(0.5).prior("half-normal(5)"),
        /// That of the first temperature, about the ambient one.
        initial_sd: Parameter::positive(5.0),
    }
}
