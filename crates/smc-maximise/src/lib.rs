//! The parameters of highest likelihood, and profile intervals, for one series or a panel.
//!
//! An exact likelihood is climbed by L-BFGS. Any other is climbed by iterated filtering (IF2;
//! Ionides, Nguyen, Atchadé, Stoev and King, 2015).
//!
//! ```
//! use smc_core::plugin::{Command, Family, Method, ModelEntry, Options, Task};
//! use smc_models as _;
//!
//! let data = smc_testkit::nile();
//! let family = Family::new(ModelEntry::find("model", "local-level")?, [], &data)?;
//! let model = family.with([])?;
//! let kalman = smc_filter::methods::Kalman::default();
//! let mut task = Task::new(Command::Maximise, &model, &data, Options::new(1));
//! task.family = Some(&family);
//! task.likelihood = Some(&kalman);
//! let outcome = smc_maximise::Multistart::default().run(&task)?;
//! assert!((outcome.parameters[1].marginal.mean - 123.0).abs() < 1.0);
//! # Ok::<(), smc_core::Error>(())
//! ```

mod adjusted;
mod ascent;
mod doubts;
mod gradient;
mod interval;
mod iterated;
mod journal;
mod method;
mod newton;
mod profile;
mod report;
mod score;
mod search;
mod simplex;
mod space;
mod swarm;

pub use method::Multistart;
