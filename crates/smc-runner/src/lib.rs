//! The `smc` command. It parses, calls `smc-job` and prints.
//!
//! A crate that registers its own models or proposals gets every command with one call:
//!
//! ```no_run
//! use smc_runner::prelude::*;
//!
//! struct Drift { step_sd: f64 }
//!
//! impl StateSpaceModel for Drift {
//!     type State = f64;
//!     type Observation = u64;
//!
//!     fn initial(&self) -> impl Law<f64> {
//!         Normal::new(0.0, 3.0)
//!     }
//!     fn transition(&self, _: &Step, log_rate: &f64) -> impl Law<f64> {
//!         Normal::new(*log_rate, self.step_sd)
//!     }
//!     fn observation(&self, _: &Step, log_rate: &f64) -> impl Law<u64> {
//!         Poisson::new(exp(*log_rate))
//!     }
//! }
//!
//! register_model! {
//!     /// Counts whose rate drifts.
//!     "drift" => Drift {
//!         /// The size of a step in the log rate.
//!         step_sd: Parameter::positive(0.1).prior("half-normal(1)"),
//!     }
//! }
//!
//! fn main() -> std::process::ExitCode {
//!     smc_runner::main()
//! }
//! ```

mod cli;
mod cluster;
mod dispatch;
mod monitor;
pub mod prelude;
mod stream;
mod terminal;

use std::process::ExitCode;

use clap::Parser;
use smc_job::ErrorKind;

// The linker drops a crate that no source file names, and its plugins with it.
#[cfg(feature = "adapt")]
use smc_adapt as _;
#[cfg(feature = "graphical")]
use smc_graphical as _;
#[cfg(feature = "maximise")]
use smc_maximise as _;
#[cfg(feature = "models")]
use smc_models as _;
#[cfg(feature = "nested")]
use smc_nested as _;
#[cfg(feature = "pmcmc")]
use smc_pmcmc as _;
#[cfg(feature = "samplers")]
use smc_samplers as _;
#[cfg(feature = "variational")]
use smc_variational as _;

/// Runs the command that the process was given. The status is 0 when it is done, 1 when the
/// inference failed, 2 for bad usage or bad input, and 130 or 143 when it saved a checkpoint on
/// Ctrl-C or SIGTERM.
pub fn main() -> ExitCode {
    ExitCode::from(run(std::env::args_os().collect()))
}

/// The same for these arguments, of which the first is the program's name. It is for a program that
/// is the command and nothing else: it may catch signals, and exit.
pub fn run(arguments: Vec<std::ffi::OsString>) -> u8 {
    cluster::run(terminal::report, &|| {
        let request = match cli::Cli::try_parse_from(&arguments) {
            Ok(cli) => cli.command,
            Err(error) if cluster::team().is_alone() => error.exit(),
            Err(error) if error.use_stderr() => {
                return Err((2, error.to_string().trim_start_matches("error: ").trim_end().into()));
            }
            Err(help) => return terminal::print(help).map_err(|error| (1, error.to_string())),
        };
        let has = |word: &str| arguments.iter().any(|own| own.to_string_lossy().starts_with(word));
        let only_tells = arguments.get(1).is_some_and(|verb| verb == "list" || verb == "describe");
        cluster::guard_against_copies(only_tells || has("--replicate"))?;
        dispatch::dispatch(request).map_err(|error| {
            let status =
                if matches!(error.kind, ErrorKind::Input | ErrorKind::Unsupported) { 2 } else { 1 };
            (monitor::interrupted_status().unwrap_or(status), error.to_string())
        })
    })
}
