//! SMC samplers (Del Moral, Doucet and Jasra, 2006): posteriors and their evidence, rare events
//! and optimisation.
//!
//! [`Tempering`], [`Sequential`], [`Splitting`] and [`Annealing`] tune themselves to any
//! [`Posterior`](smc_laws::posterior::Posterior). [`general`] takes any space, targets and kernels.
//!
//! ```
//! use smc_core::plugin::{Options, Sampler};
//! use smc_laws::posterior::Posterior;
//! use smc_samplers::Tempering;
//!
//! /// Three heads in four tosses.
//! struct Coin;
//!
//! impl Posterior for Coin {
//!     fn priors(&self) -> smc_core::Result<Vec<(String, smc_laws::Prior)>> {
//!         Ok(vec![("heads".into(), "uniform(0, 1)".parse()?)])
//!     }
//!
//!     fn log_likelihood(&self, point: &[f64], _: std::ops::Range<usize>) -> f64 {
//!         3.0 * point[0].ln() + (1.0 - point[0]).ln()
//!     }
//! }
//!
//! let outcome = Tempering::default().run(&Coin.into_target(), &Options::new(1))?;
//! let gap = outcome.log_evidence.unwrap() - 0.05f64.ln();
//! assert!(gap.abs() < 4.0 * outcome.log_evidence_se.unwrap());
//! # Ok::<(), smc_core::Error>(())
//! ```

mod annealing;
mod change_points;
mod cloud;
pub mod general;
mod sequential;
mod splitting;
mod tempering;

pub use annealing::Annealing;
pub use change_points::ChangePoints;
pub use cloud::{Kernel, Moves};
pub use sequential::{OwnSequence, Sequential, SequentialRun};
pub use smc_resample::settings;
pub use splitting::Splitting;
pub use tempering::Tempering;

/// These samplers choose their own number of stages, so a count would be silently ignored.
fn refuse_iterations(options: &smc_core::plugin::Options) -> smc_core::Result<()> {
    options.iterations.map_or(Ok(()), |_| {
        Err(smc_core::Error::input(
            "this method sets its own number of stages; leave out ‹iterations›, and raise ‹particles› for precision",
        ))
    })
}
