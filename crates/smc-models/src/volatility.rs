//! Stochastic volatility.

use smc_core::{Law, Parameter, StateSpaceModel, Step, register_model};
use smc_laws::Normal;

/// Returns whose log-variance follows a stationary AR(1) process (Taylor, 1982).
#[derive(Debug, Clone, Copy)]
pub struct StochasticVolatility {
    /// The mean of the log-variance, μ.
    pub mu: f64,
    /// Its persistence, ρ.
    pub rho: f64,
    /// The standard deviation of its shocks, σ.
    pub sigma: f64,
}

impl StateSpaceModel for StochasticVolatility {
    type State = f64;
    type Observation = f64;

    fn initial(&self) -> impl Law<f64> {
        Normal::new(self.mu, self.sigma / (1.0 - self.rho.powi(2)).sqrt())
    }

    fn transition(&self, _: &Step, x: &f64) -> impl Law<f64> {
        Normal::new(self.mu + self.rho * (x - self.mu), self.sigma)
    }

    fn observation(&self, _: &Step, x: &f64) -> impl Law<f64> {
        Normal::with_log_sd(0.0, x / 2.0)
    }

    fn state_names(&self) -> &[&str] {
        &["log_variance"]
    }
}

register_model! {
    /// Returns whose log-variance follows an AR(1) process.
    ///
    /// x[1] is stationary; x[t] = mu + rho (x[t-1] - mu) + N(0, sigma^2); y[t] ~ N(0, exp x[t]).
    /// The defaults suit daily returns in percent: give prices with ‹transform› log-returns.
    "stochastic-volatility" => StochasticVolatility {
        /// The mean of the log-variance.
        mu: Parameter::real(-1.0).prior("normal(0, 5)"),
        /// The persistence of the log-variance.
        rho: Parameter::between(-1.0, 1.0, 0.97).prior("uniform(-1, 1)"),
        /// The standard deviation of its shocks.
        sigma: Parameter::positive(0.18).prior("half-normal(1)"),
    }
}
