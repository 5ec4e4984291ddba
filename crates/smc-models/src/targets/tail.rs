//! A rare event with a known probability.

use std::ops::Range;

use smc_core::{Parameter, Result, register_target};
use smc_laws::Prior;
use smc_laws::posterior::Posterior;

/// The event that independent standard normals add up to over `threshold` standard deviations.
#[derive(Debug, Clone, Copy)]
pub struct GaussianTail {
    /// The number of normals.
    pub dimension: usize,
    /// The event has probability Φ(−`threshold`).
    pub threshold: f64,
}

impl Posterior for GaussianTail {
    fn priors(&self) -> Result<Vec<(String, Prior)>> {
        super::numbered("x", self.dimension, "normal", &[0.0, 1.0])
    }

    fn log_likelihood(&self, point: &[f64], _: Range<usize>) -> f64 {
        if self.margin(point) > Some(0.0) { 0.0 } else { f64::NEG_INFINITY }
    }

    fn margin(&self, point: &[f64]) -> Option<f64> {
        Some(point.iter().sum::<f64>() / (self.dimension as f64).sqrt() - self.threshold)
    }
}

register_target! {
    /// The rare event that a sum of standard normals is far above zero. It takes no data.
    "gaussian-tail" => GaussianTail {
        /// The number of normals.
        dimension: Parameter::whole(1, 1_000, 2),
        /// How many standard deviations the sum must exceed.
        threshold: Parameter::real(8.0),
    } then |target, _| Ok(target.into_target())
}
