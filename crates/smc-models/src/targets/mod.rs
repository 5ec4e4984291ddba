//! Static targets, for `smc sample`.

mod bimodal;
mod mixture;
mod regression;
mod tail;

pub use bimodal::Bimodal;
pub use mixture::GaussianMixture;
pub use regression::{Link, Regression};
pub use tail::GaussianTail;

use smc_core::Result;
use smc_laws::Prior;

/// Unknowns `stem1`, `stem2`, … that share a prior.
fn numbered(
    stem: &str,
    count: usize,
    law: &str,
    arguments: &[f64],
) -> Result<Vec<(String, Prior)>> {
    let prior = Prior::new(law, arguments)?;
    Ok((1..=count).map(|index| (format!("{stem}{index}"), prior.clone())).collect())
}
