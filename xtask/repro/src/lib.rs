//! The papers' experiments, with their claims as checks.
//!
//! An experiment is a module under `experiments` that submits an [`Experiment`] to `inventory`.
//! Its function fills a [`Run`] with claims, numbers and figures.

mod claim;
mod command;
mod estimate;
mod experiments;
mod index;
#[cfg(test)]
mod manual;
mod record;
mod run;

pub use claim::{Claim, Test};
pub use command::Arguments;
pub use estimate::Estimate;
pub use run::{Experiment, Run};
pub use smc_core::Result;
