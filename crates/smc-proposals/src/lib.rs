//! Proposals for particle filters, derived from the model's own laws.
//!
//! ```
//! use smc_core::proposal::ProposalPlugin;
//! use smc_core::{Model, Series};
//! use smc_filter::{KalmanFilter, ParticleFilter, settings};
//! use smc_models::LocalLevel;
//! use smc_proposals::Optimal;
//!
//! // Observations this sharp defeat the bootstrap filter.
//! let model = Model::from(LocalLevel { initial_mean: 0.0, initial_sd: 1.0, level_sd: 1.0, observation_sd: 0.001 });
//! let data = Series::new([0.3, 1.9, 1.2]);
//! let proposal = Optimal::default().build(&model, Some(&data), 1)?;
//! let estimate = ParticleFilter::new(&model, settings(10))?.with_proposal(proposal).run(&data)?;
//! assert!((estimate - KalmanFilter::new(&model)?.run(&data)?).abs() < 0.01);
//! # Ok::<(), smc_core::Error>(())
//! ```

mod bootstrap;
mod gaussian;
pub mod linearity;

pub use bootstrap::Bootstrap;
pub use gaussian::{Extended, Laplace, Optimal, Unscented};
pub use gaussian::{Fits, Fitter, Gaussian, Normals};
