//! Proposals for particle filters, derived from the model's own laws.
//!
//! ```
//! use smc_core::plugin::ProposalEntry;
//! use smc_proposals as _;
//!
//! let bootstrap = ProposalEntry::find("proposal", "bootstrap")?;
//! println!("{}", bootstrap.headline());
//! # Ok::<(), smc_core::Error>(())
//! ```

mod bootstrap;
mod gaussian;
pub mod linearity;

pub use bootstrap::Bootstrap;
pub use gaussian::{Extended, Fits, Fitter, Gaussian, Laplace, Normals, Optimal, Unscented};
