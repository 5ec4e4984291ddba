//! R-hat and effective sample sizes of several chains, from [`smc_core::diagnostics`].

pub use smc_core::diagnostics::{bulk_ess, ess, judge, rhat, tail_ess};
