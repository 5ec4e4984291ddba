//! The filters and smoothers as plugins, which answer a [`Task`](smc_core::plugin::Task).

mod checked;
mod choice;
mod derived;
pub mod draws;
pub mod driver;
mod futures;
mod kalman;
mod marginalised;
mod particle;
mod prediction;
mod recursion;

mod smoothed;
mod smoothers;
mod surprise;

pub use choice::likelihoods;
pub use kalman::Kalman;
pub use marginalised::RaoBlackwellised;
pub use particle::{Auxiliary, Particle};
pub use smoothed::Smoothed;
pub use smoothers::{Backward, FixedLag, Genealogy};
