//! Learning proposals and models by gradient ascent.
//!
//! - [`Vsmc`] is variational SMC (Naesseth, Linderman, Ranganath and Blei, 2018) on any
//!   [`Differentiable`] model. [`Variational`] is the proposal that it learns for a registered one.
//! - [`MeanField`] is variational inference with gradients through rejection samplers (Naesseth,
//!   Ruiz, Linderman and Blei, 2017) on any [`Joint`] density.
//!
//! ```
//! use smc_core::proposal::ProposalPlugin;
//! use smc_core::{Model, Series};
//! use smc_filter::{KalmanFilter, ParticleFilter, settings};
//! use smc_models::LocalLevel;
//! use smc_variational::Variational;
//!
//! let model = Model::from(LocalLevel { initial_mean: 0.0, initial_sd: 1.0, level_sd: 1.0, observation_sd: 0.05 });
//! let data = Series::new([0.3, 1.9, 1.2, -0.4]);
//! let proposal = Variational::default().build(&model, Some(&data), 1)?;
//! let estimate = ParticleFilter::new(&model, settings(8))?.with_proposal(proposal).run(&data)?;
//! assert!((estimate - KalmanFilter::new(&model)?.run(&data)?).abs() < 0.5);
//! # Ok::<(), smc_core::Error>(())
//! ```

mod ascent;
mod gradient;
mod mean_field;
mod models;
mod pieces;
mod registered;
mod sampler;
mod sequential;

pub use ascent::{Rule, Training};
pub use gradient::{Diagonal, Tensor, Var};
pub use mean_field::{Estimator, Joint, Latents, MeanField, RejectionSampler, rejection_gradient};
pub use models::{DeepMarkov, MultivariateVolatility, SparseGamma};
pub use registered::{Gradients, Guided, Variational, VariationalEm};
pub use sequential::{Differentiable, Gradient, Vsmc};
