//! Observations that depend on the whole past.

use std::sync::Arc;

use smc_core::{Extensions, Law, Parameter, StateSpaceModel, Step, TimeInvariant, register_model};
use smc_laws::{Fixed, Normal};

/// Example 1 of Naesseth, Lindsten and Schön, Elements of Sequential Monte Carlo. The state carries
/// all that the future needs of the past: the discounted sum of the earlier values.
#[derive(Debug, Clone, Copy)]
pub struct NonMarkovGaussian {
    /// The persistence of x.
    pub phi: f64,
    /// The variance of its noise.
    pub q: f64,
    /// How much of the past each step keeps.
    pub beta: f64,
    /// The variance of the observation noise.
    pub r: f64,
}

impl StateSpaceModel for NonMarkovGaussian {
    type State = (f64, f64);
    type Observation = f64;

    fn initial(&self) -> impl Law<(f64, f64)> {
        (Normal::new(0.0, self.q.sqrt()), Fixed::new(0.0))
    }

    fn transition(&self, _: &Step, (x, past): &(f64, f64)) -> impl Law<(f64, f64)> {
        (Normal::new(self.phi * x, self.q.sqrt()), Fixed::new(self.beta * (x + past)))
    }

    fn observation(&self, _: &Step, (x, past): &(f64, f64)) -> impl Law<f64> {
        Normal::new(x + past, self.r.sqrt())
    }

    fn state_names(&self) -> &[&str] {
        &["x", "past"]
    }

    fn extend(self: &Arc<Self>, extensions: &mut Extensions) {
        extensions.provide::<dyn TimeInvariant>(self.clone());
    }
}

impl TimeInvariant for NonMarkovGaussian {}

register_model! {
    /// An AR(1) process seen through a discounted sum of its whole past.
    ///
    /// x[1] ~ N(0, q); x[t] ~ N(phi x[t-1], q); y[t] ~ N(the sum over k <= t of beta^(t-k) x[k], r).
    "non-markov-gaussian" => NonMarkovGaussian {
        /// The persistence of x.
        phi: Parameter::real(0.9).prior("uniform(-1, 1)"),
        /// The variance of its noise.
        q: Parameter::positive(1.0).prior("gamma(1, 0.2)"),
        /// How much of the past each step keeps.
        beta: Parameter::new(smc_core::plugin::Domain::Closed(0.0, 1.0), 0.5).prior("uniform(0, 1)"),
        /// The variance of the observation noise.
        r: Parameter::positive(1.0).prior("gamma(1, 0.2)"),
    }
}
