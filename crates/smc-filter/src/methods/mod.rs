//! The filters and smoothers as plugins, which answer a [`Task`](smc_core::plugin::Task).

mod checked;
mod choice;
mod derived;
pub mod draws;
pub mod driver;
mod futures;
mod held;
mod kalman;
mod marginalised;
mod particle;
mod prediction;
mod recursion;
mod replicated;
mod sqmc;
mod sums;

mod smoothed;
mod smoothers;
mod surprise;

pub use choice::{likelihoods, quasi_random_wins};
pub use kalman::Kalman;
pub use marginalised::RaoBlackwellised;
pub(crate) use particle::cost;
pub use particle::{Auxiliary, Particle};
pub use smoothed::Smoothed;
pub use smoothers::{Backward, FixedLag, Genealogy};
