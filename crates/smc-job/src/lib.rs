//! A job as a library call: a registry, a [`Job`] and its [`Data`] go in, and an [`Answer`] or an
//! [`Error`] comes out. The `smc` command does all its work through this crate, which itself prints
//! nothing, catches no signal and keeps no global state.
//!
//! Start from [`Context`]. The filters and smoothers are always there; a program names the crate of
//! any other method that it wants, as in `use smc_pmcmc as _;`. A job runs on the current rayon pool.

mod calls;
mod catalogue;
mod checkpoint;
mod choose;
mod clock;
mod commands;
mod compare;
mod context;
mod data;
mod earlier;
mod error;
mod gaps;
mod job;
mod likelihood;
mod lock;
mod merge;
mod model_file;
mod moved;
mod observer;
mod output;
mod panel;
mod parameters;
mod plugins;
mod setup;
mod spelling;
mod spread;

pub use commands::live::Live;
pub use commands::stream::Line;
pub use compare::Comparison;
pub use context::Context;
pub use data::Data;
pub use error::{Error, ErrorKind, Place};
pub use job::{BadRows, Choice, Job, Verb};
pub use observer::Observer;
pub use output::Answer;
// The linker drops a crate that no source file names, and its plugins with it.
use smc_proposals as _;
pub use spelling::Spelling;
