//! The `smc` command. It parses, looks plugins up by name, runs them and prints.
//!
//! A crate that registers its own models or proposals gets every command with one call:
//!
//! ```no_run
//! fn main() -> std::process::ExitCode {
//!     smc_runner::main()
//! }
//! ```

mod checkpoint;
mod choose;
mod cli;
mod commands;
mod job;
mod output;
mod setup;
mod terminal;

use std::process::ExitCode;

use clap::Parser;
// The linker drops a crate that no source file names, and its plugins with it.
use smc_adapt as _;
use smc_graphical as _;
use smc_models as _;
use smc_nested as _;
use smc_pmcmc as _;
use smc_proposals as _;
use smc_resample as _;
use smc_samplers as _;
use smc_variational as _;

/// Runs the command that the process was given. The status is 0 when it is done, 1 when the
/// inference failed, 2 for bad usage or bad input, and 130 or 143 when it saved a checkpoint on
/// Ctrl-C or SIGTERM.
pub fn main() -> ExitCode {
    match commands::dispatch(cli::Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::tell(format_args!("error: {error}"));
            let status = if error.is_usage() { 2 } else { 1 };
            ExitCode::from(checkpoint::interrupted_status().unwrap_or(status))
        }
    }
}
