//! The filters and smoothers as plugins, which answer a [`Task`](smc_core::plugin::Task).

// Other crates of the toolkit build their filters on these two; they are no part of its API.
mod checked;
mod choice;
#[doc(hidden)]
pub mod draws;
#[doc(hidden)]
pub mod driver;
mod kalman;
mod marginalised;
mod particle;
mod prediction;
mod smoothed;
mod smoothers;
mod surprise;

pub use choice::likelihoods;
pub use kalman::Kalman;
pub use marginalised::RaoBlackwellised;
pub use particle::{Auxiliary, Particle};
pub use smoothed::Smoothed;
pub use smoothers::{Backward, FixedLag, Genealogy};
