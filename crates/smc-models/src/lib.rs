//! Ready-made models. Each is written with only what a user's own plugin can use, and each
//! family is behind a feature; all are on by default.
//!
//! The models that are stated through one method's own traits are in that method's crate: factor
//! graphs and topic models in `smc-graphical`, change points in `smc-samplers`, and the models with
//! gradients in `smc-variational`. All are registered, so `smc list` shows every one.
//!
//! ```
//! use smc_core::Model;
//! use smc_models::StochasticVolatility;
//!
//! let model = Model::from(StochasticVolatility { mu: -1.0, rho: 0.97, sigma: 0.2 });
//! let (_log_variances, returns) = model.simulate(250, 1)?;
//! assert_eq!(returns.len(), 250);
//! # Ok::<(), smc_core::Error>(())
//! ```

#[cfg(feature = "epidemic")]
mod epidemic;
#[cfg(feature = "linear")]
mod linear;
#[cfg(feature = "spatial")]
mod spatial;
#[cfg(feature = "targets")]
mod targets;
#[cfg(feature = "textbook")]
mod textbook;
#[cfg(feature = "tracking")]
mod tracking;
#[cfg(feature = "volatility")]
mod volatility;

#[cfg(feature = "epidemic")]
pub use epidemic::Sir;
#[cfg(feature = "linear")]
pub use linear::*;
#[cfg(feature = "spatial")]
pub use spatial::*;
#[cfg(feature = "targets")]
pub use targets::*;
#[cfg(feature = "textbook")]
pub use textbook::*;
#[cfg(feature = "tracking")]
pub use tracking::RadarTracking;
#[cfg(feature = "volatility")]
pub use volatility::StochasticVolatility;
