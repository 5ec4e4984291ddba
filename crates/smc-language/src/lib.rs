//! Model files: a model in a few plain lines, which needs no compiler.
//!
//! The text becomes a graph of operations. Its densities, moments, linear structure and derivatives
//! are worked out from that graph, and an interpreter runs it on blocks of particles.
//!
//! ```
//! use smc_core::plugin::{Layout, ModelFactory};
//! use smc_core::Series;
//! use smc_language::ModelFile;
//!
//! let text = "
//!     parameter noise = 1 in (0, inf)
//!     initial { x ~ normal(0, 1) }
//!     transition { x ~ normal(x, 1) }
//!     observation { y ~ normal(x, noise) }
//! ";
//! let model = ModelFile::parse("walk.smc", text)?.family(&[], &Layout::default())?.with([])?;
//! let exact = smc_filter::KalmanFilter::new(model)?.run(&Series::new([1.0, f64::NAN, 2.0]))?;
//! assert!((exact + 3.382261).abs() < 1e-6);
//! # Ok::<(), smc_core::Error>(())
//! ```

#![allow(
    clippy::manual_range_contains,
    reason = "a range's test branches, which stops a loop from being vectorised"
)]

mod compiled;
mod diagnosis;
mod file;
mod findings;
mod graph;
mod law;
mod lower;
mod machine;
mod model;
mod posterior;
mod rows;
mod source;
mod structure;
mod syntax;

pub use file::ModelFile;
