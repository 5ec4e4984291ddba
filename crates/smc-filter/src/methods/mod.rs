//! The filters and smoothers as plugins, which answer a [`Task`](smc_core::plugin::Task).

mod backtest;
mod checked;
mod choice;
mod derived;
pub mod draws;
pub mod driver;
mod ensemble;
mod forecast;
mod futures;
mod held;
mod kalman;
mod marginalised;
mod particle;
mod paths;
mod prediction;
mod recursion;
mod replicated;
mod scores;
mod sqmc;
mod sums;

mod smoothed;
mod smoothers;
mod surprise;

#[doc(hidden)]
pub use choice::{likelihoods, quasi_random_wins};
#[doc(hidden)]
pub use ensemble::{Ensemble, Member};
pub use kalman::Kalman;
pub use marginalised::RaoBlackwellised;
pub(crate) use particle::cost;
pub use particle::{Auxiliary, Particle};
pub use smoothed::Smoothed;
pub use smoothers::{Backward, FixedLag, Genealogy};
