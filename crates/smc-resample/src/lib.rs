//! Multinomial, residual, stratified and systematic resampling, in time linear in N.
//!
//! Each scheme gives a particle N × its normalised weight offspring on average, and never gives
//! any to a particle of weight zero. [`Systematic`] is the fastest and usually adds the least
//! noise (Douc, Cappé and Moulines, 2005).
//!
//! ```
//! use smc_resample::{Systematic, resample};
//!
//! let mut ancestors = [0; 4];
//! resample(&Systematic {}, &[0.25, 0.75, 0.0, 0.0], 42, &mut ancestors)?;
//! assert_eq!(ancestors, [0, 1, 1, 1]);
//! # Ok::<(), smc_resample::Error>(())
//! ```

mod independent;
mod lines;
mod report;
mod strata;
mod sums;

pub use independent::{Multinomial, Residual};
#[doc(hidden)]
pub use lines::Lines;
pub use report::describe_sample;
pub use smc_core::Error;
pub use smc_core::resampling::{Resampler, resample};
pub use strata::{Stratified, Systematic};

/// The usual settings of a run with this many particles: systematic resampling when the effective
/// sample size is below half their number.
pub fn settings(particles: usize) -> smc_core::engine::Settings {
    smc_core::engine::Settings::new(particles, std::sync::Arc::new(Systematic {}))
}
