//! The traits, random streams, vector maths, engine and plugin registry of the `smc` toolkit.
//!
//! - A model is a [`StateSpaceModel`]: three [`Law`]s, or a [`BlockModel`] with loops of its own.
//!   [`Model`] hides its type, so that each algorithm is compiled once and calls it a block of particles at a time.
//! - Every algorithm is a [`FeynmanKac`](engine::FeynmanKac) model on the one [`engine`].
//! - Models, proposals, resamplers and methods are found by name through [`plugin`].
//!
//! To write a model, start from the example of `smc-runner`. To filter inside a program of your
//! own, start from that of `smc-filter`.
//!
//! ```
//! use smc_core::{Purpose, Stream, math};
//!
//! // A stream is a pure function of its key.
//! let draw = |block| Stream::keyed(7, Purpose::new("example"), 0, block).normal();
//! assert_eq!(draw(0), draw(0));
//! assert_ne!(draw(0), draw(1));
//!
//! // Evidence is pooled on the natural scale.
//! assert!((math::log_mean_exp(&[-1.0, -3.0]) + 1.566219).abs() < 1e-6);
//! ```

pub mod diagnostics;
pub mod engine;
mod error;
mod grid;
pub mod law;
pub mod math;
pub mod memory;
mod model;
pub mod outcome;
pub mod plugin;
pub mod proposal;
mod random;
pub mod resampling;
mod series;
pub mod sites;
mod team;
mod value;
mod window;

pub use error::{Error, Result, Warning};
pub use law::Law;
pub use model::{
    BlockModel, Extensions, Linearity, Model, Pathwise, PerParticle, Sensitivity, Shape,
    Simulation, StateColumns, StateSpaceModel, States, TimeInvariant, Varying,
};
pub use plugin::Parameter;
pub use proposal::Guide;
pub use random::{Purpose, Stream};
pub use series::fingerprint;
pub use series::{Past, Series, Step};
pub use team::{Ranks, Team};
pub use value::Value;
#[doc(hidden)]
pub use window::Window;

#[doc(hidden)]
pub mod __private {
    pub use {inventory, serde, typetag};
}
