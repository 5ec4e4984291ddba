//! The papers' models. They use only what a user's own model can use.

mod deep_markov;
mod deep_markov_laws;
mod sparse_gamma;
mod volatility;

pub use deep_markov::DeepMarkov;
pub use sparse_gamma::SparseGamma;
pub use volatility::MultivariateVolatility;

use smc_core::math::exp;
use smc_core::{Error, Result};

use crate::Var;

/// Σ ln y! over counts, of which NaN marks a missing one.
fn log_factorials(counts: &[f64]) -> Result<f64> {
    let term = |&count: &f64| match count {
        _ if count.is_nan() => Ok(0.0),
        _ if count >= 0.0 && count.fract() == 0.0 => Ok(smc_core::math::ln_gamma(count + 1.0)),
        _ => Err(Error::input(format!("{count} is not a count; give whole numbers from 0"))),
    };
    counts.iter().map(term).sum()
}

/// A column with the Poisson log density of the counts at each row of log rates, less Σ ln y!.
fn log_poisson<'t>(log_rates: Var<'t>, counts: &[f64]) -> Var<'t> {
    let terms = log_rates.map_with(
        counts,
        #[inline(always)]
        |log_rate, count| {
            let rate = exp(log_rate);
            if count.is_nan() { (0.0, 0.0) } else { (count * log_rate - rate, count - rate) }
        },
    );
    terms.row_sums()
}
