//! Proposals that learn: mixture PMC for static targets; mixtures of experts, twisting and
//! inclusive-KL fits for filters.
//!
//! ```
//! use smc_adapt::MixturePmc;
//! use smc_core::plugin::Options;
//! use smc_laws::posterior::Problem;
//!
//! // Two modes in four dimensions, with a normalising constant of one.
//! let problem = Problem::new(smc_models::Bimodal { dimension: 4, shift: 2.0 })?;
//! let run = MixturePmc::default().adapt(&problem, None, &Options::new(1))?;
//! let (log_evidence, error) = run.draws.weighted()?.log_evidence();
//! assert!(log_evidence.abs() < 4.0 * error);
//! # Ok::<(), smc_core::Error>(())
//! ```

mod component;
mod experts;
mod importance;
mod inclusive;
mod mixture;
mod pmc;
mod twisted;
mod weights;

pub use component::Component;
use component::Scatter;
pub use experts::Experts;
pub use importance::{Draws, Importance};
pub use inclusive::InclusiveKl;
pub use mixture::FittedMixture;
pub use pmc::{Adapted, MixturePmc, Update};
pub use smc_resample::describe_sample;
pub use twisted::Twisted;
pub use weights::{pareto_shape, tempering_power};
