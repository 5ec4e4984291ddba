//! Static targets, for `smc sample`.

mod bimodal;
mod regression;

pub use bimodal::Bimodal;
pub use regression::{Link, Regression};
