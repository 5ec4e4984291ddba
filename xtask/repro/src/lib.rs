//! The papers' experiments, with their claims as checks.
//!
//! An experiment is a module under `experiments` that registers an [`Experiment`] with `experiment!`.
//! Its function fills a [`Run`] with claims, numbers and figures.

// The unit tests leave out the experiments, which are slow to compile.
#![cfg_attr(test, allow(dead_code))]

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
#[cfg(not(test))]
mod experiments;
mod index;
#[cfg(test)]
mod manual;
mod misses;
mod record;
mod run;

pub use claim::Test;
pub use command::Arguments;
pub use estimate::Estimate;
pub use run::{Experiment, Run};
pub use smc_core::Result;

/// The workspace's folder.
fn root() -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}
