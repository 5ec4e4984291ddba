//! The papers' experiments, with their claims as checks.
//!
//! An experiment is a module under `experiments` that registers an [`Experiment`] with `experiment!`.
//! Its function fills a [`Run`] with claims, numbers and figures.

/// Registers an [`Experiment`] by its name, its paper, its title and its function.
macro_rules! experiment {
    ($name:expr, $paper:expr, $title:expr, $run:expr) => {
        inventory::submit!($crate::Experiment {
            name: $name,
            paper: $paper,
            title: $title,
            run: $run
        });
    };
}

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
