//! Posteriors in a line or two.

use std::ops::Range;

use smc_core::Result;
use smc_laws::Prior;
use smc_laws::posterior::Posterior;

/// Unknowns `x1`, `x2`, … with these priors, and one observation with this log-likelihood.
pub struct Simple<F>(pub &'static [&'static str], pub F);

impl<F: Fn(&[f64]) -> f64 + Send + Sync + 'static> Posterior for Simple<F> {
    fn priors(&self) -> Result<Vec<(String, Prior)>> {
        self.0
            .iter()
            .zip(1..)
            .map(|(prior, number)| Ok((format!("x{number}"), prior.parse()?)))
            .collect()
    }

    fn log_likelihood(&self, point: &[f64], _: Range<usize>) -> f64 {
        self.1(point)
    }
}
