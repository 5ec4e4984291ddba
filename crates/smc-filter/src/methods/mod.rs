//! The filters and smoothers as plugins, which answer a [`Task`](smc_core::plugin::Task).

mod draws;
mod driver;
mod kalman;
mod marginalised;
mod particle;
mod smoothed;
mod smoothers;

pub use kalman::Kalman;
pub use marginalised::RaoBlackwellised;
pub use particle::{Auxiliary, Particle};
pub use smoothed::Smoothed;
pub use smoothers::{Backward, FixedLag, Genealogy};
