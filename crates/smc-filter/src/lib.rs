//! Particle and Kalman filtering, smoothing and forecasting.
//!
//! ```
//! use smc_filter::{KalmanFilter, ParticleFilter, settings};
//! use smc_models::LocalLevel;
//!
//! let model = LocalLevel { initial_mean: 0.0, initial_sd: 1.0, level_sd: 1.0, observation_sd: 1.0 };
//! let mut particles = ParticleFilter::new(model, settings(10_000).seed(1))?;
//! let mut exact = KalmanFilter::new(model)?;
//! for observation in [1.0, f64::NAN, 2.0] {
//!     particles.step(&observation)?;
//!     exact.step(&observation)?;
//! }
//! let error = particles.log_evidence_se().unwrap();
//! assert!((particles.log_evidence() - exact.log_evidence()).abs() < 4.0 * error);
//! # Ok::<(), smc_core::Error>(())
//! ```

pub mod check;
mod history;
mod innovations;
mod kalman;
mod marginalised;
pub mod methods;
mod paris;
mod particle;
mod sorted;

pub use history::{History, require_transition_density};
pub use kalman::{KalmanFilter, kalman_smoother};
pub use marginalised::RaoBlackwellisedFilter;
pub use paris::Paris;
pub use particle::ParticleFilter;
pub use smc_resample::settings;
#[doc(hidden)]
pub use sorted::Correlated;
pub use sorted::sequential_quasi_monte_carlo;

/// Sequential importance sampling: the filter that never resamples, so that each particle is one
/// independent weighted path.
pub fn sequential_importance_sampling(
    model: impl Into<smc_core::Model>,
    particles: usize,
    seed: u64,
) -> smc_core::Result<ParticleFilter> {
    ParticleFilter::new(model, settings(particles).seed(seed).ess_threshold(0.0))
}
