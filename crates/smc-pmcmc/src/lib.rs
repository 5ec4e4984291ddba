//! Conditional SMC, particle MCMC and SMC²: a state-space model's paths and its parameters.
//!
//! ```
//! use smc_core::plugin::{Command, Family, Method, ModelEntry, Options, Task};
//! use smc_core::Series;
//! use smc_models as _;
//!
//! let data = Series::new([1.0, 1.2, 0.7, 1.9, 2.3, 2.1]);
//! let family = Family::new(ModelEntry::find("model", "local-level")?, [], &data)?;
//! let model = family.with([])?;
//! let mut task = Task::new(Command::Fit, &model, &data, Options::new(1));
//! task.family = Some(&family);
//! let outcome = smc_pmcmc::Pmmh::default().run(&task)?;
//! assert_eq!(outcome.parameters[0].name, "level_sd");
//! # Ok::<(), smc_core::Error>(())
//! ```

mod conditional;
pub mod diagnostics;
mod fit;
mod methods;
mod paths;
mod smoothing;

pub use conditional::{Sweep, Sweeper};
pub use methods::{Alternate, Ipmcmc, ParticleGibbs, Pgas, Pimh, Pmmh, Smc2};
pub use paths::{PathChains, Scheme};
