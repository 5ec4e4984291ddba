//! Nested SMC (Naesseth, Lindsten and Schön, 2015, Nested sequential Monte Carlo methods; 2019,
//! High-dimensional filtering using nested sequential Monte Carlo).
//!
//! [`NestedFilter`] filters any [`SiteModel`](smc_core::sites::SiteModel). It is built from parts
//! that nest to any depth: whatever is [`ProperlyWeighted`] can draw a [`Stage`] of a
//! [`NestedSmc`], which is properly weighted in its turn.
//!
//! ```
//! use smc_core::{Model, sites::Field};
//! use smc_models::GaussianField;
//! use smc_nested::{Nested, NestedFilter};
//!
//! let model = Model::from(Field(GaussianField::new(40, 0.5, 1.0, 1.0, 0.25)));
//! let (_, data) = model.simulate(5, 1)?;
//! let mut filter = NestedFilter::new(&model, &Nested::default(), smc_filter::settings(100))?;
//! let estimate = filter.run(&data)?;
//! let exact = smc_filter::KalmanFilter::new(&model)?.run(&data)?;
//! assert!((estimate - exact).abs() < 3.0);
//! # Ok::<(), smc_core::Error>(())
//! ```

mod exact;
mod filter;
mod importance;
mod levels;
mod methods;
mod nest;
mod sweep;
mod target;

pub use filter::NestedFilter;
pub use importance::ImportanceSampler;
pub use methods::{InnerProposal, Nested, SpaceTime};
pub use nest::{NestedSmc, ProperlyWeighted, Stage};
