//! What a plugin crate needs to state and register a model or a proposal.
//!
//! It also brings [`smc_core`] and [`smc_laws`] into scope, so the crate need not depend on them.

pub use smc_core::math::{atan2, exp, ln};
pub use smc_core::{Guide, Law, Parameter, StateSpaceModel, Step, Stream, Value};
pub use smc_core::{register_model, register_proposal, register_target};
pub use smc_laws::{
    Bernoulli, Beta, Binomial, BivariateNormal, Categorical, Censored, Covariance, Fixed, Gamma,
    LogNormal, Mixture, MultivariateNormal, NegativeBinomial, Normal, Poisson, Simulator, StudentT,
    Truncated, Uniform, WrappedNormal,
};
pub use {smc_core, smc_laws};
