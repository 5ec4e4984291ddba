//! Probability laws that can be sampled and scored.
//!
//! Constructors never fail, so that a model reads like its equations. A law with impossible
//! parameters scores NaN, which a run reports with its step and state.
//!
//! ```
//! use smc_laws::{Law, Normal, Poisson, Stream};
//!
//! // Pairs, arrays and vectors of laws are laws with independent parts.
//! let law = (Normal::new(0.0, 2.0), Poisson::new(3.0));
//! let draw: (f64, u64) = law.sample(&mut Stream::new(1));
//! assert!(law.log_density(&draw).is_finite());
//! ```

mod belief;
mod block;
mod chain;
mod combinators;
mod continuous;
mod discrete;
mod factored;
mod flows;
mod limited;
pub mod linear;
pub mod matrix;
mod multivariate;
mod normal;
pub mod posterior;
mod prior;
pub mod sampling;
mod stirling;
pub mod switching;
#[doc(hidden)]
pub mod tails;
mod unknowns;
mod vague;

pub use block::BlockSampler;
pub use chain::Chain;
pub use combinators::{Mixture, Simulator};
pub use continuous::{Beta, Gamma, StudentT, Uniform};
pub use discrete::{Bernoulli, Binomial, Categorical, NegativeBinomial, Poisson};
pub use flows::{Flow, Flows, substeps};
pub use limited::{Censored, Truncated};
pub use multivariate::{Covariance, MultivariateNormal};
pub use normal::{BivariateNormal, Fixed, LogNormal, Normal, WrappedNormal};
pub use prior::{Bounds, Prior};
pub use smc_core::{Law, Stream};
pub use unknowns::choose_unknowns;
#[doc(hidden)]
pub use unknowns::{Start, is_initial_only, sets_first_state};

use smc_core::law::Abilities;

/// A law over real numbers with a density and moments.
const SMOOTH: Abilities = Abilities::CONTINUOUS.with(Abilities::MOMENTS);
/// A law over counts with probabilities and moments.
const COUNTING: Abilities = Abilities::DENSITY.with(Abilities::MOMENTS);

/// NaN if the parameters are not `valid`, −∞ outside the support, and otherwise the value.
#[inline(always)]
fn guarded(valid: bool, supported: bool, log_density: f64) -> f64 {
    let value = if supported { log_density } else { f64::NEG_INFINITY };
    if valid { value } else { f64::NAN }
}

/// x ln y, with 0 ln 0 = 0.
#[inline(always)]
fn x_ln_y(x: f64, y: f64) -> f64 {
    if x == 0.0 { 0.0 } else { x * smc_core::math::ln(y) }
}
