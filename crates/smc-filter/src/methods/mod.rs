//! The filters and smoothers as plugins, which answer a [`Task`](smc_core::plugin::Task).

mod driver;
mod kalman;
mod particle;

pub use kalman::Kalman;
pub use particle::Particle;
