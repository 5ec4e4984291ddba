//! The project's tasks, run as `cargo xtask TASK`.

mod bench;
mod calibrate;
mod compat;
mod package;
mod repro;
mod shell;

use std::process::ExitCode;

use clap::Parser;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// The project's tasks.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Times this project and its peers in turns, and prints the ratios beside their targets.
    Bench(bench::Arguments),
    /// Counts the runs that are wrong in silence, and the sound runs that warn.
    #[command(disable_help_flag = true)]
    Calibrate {
        /// What `cargo xtask calibrate --help` lists.
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<String>,
    },
    /// Checks that the public Rust API still has everything that the release had.
    Compat,
    /// Packages every published crate, and builds each from its package.
    Package {
        /// Further flags for `cargo package`.
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<String>,
    },
    /// Reruns the papers' experiments and checks their claims.
    #[command(disable_help_flag = true)]
    Repro {
        /// What `cargo xtask repro --help` lists.
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<String>,
    },
}

fn main() -> ExitCode {
    let outcome = match Task::parse() {
        Task::Bench(arguments) => bench::run(&arguments).map(|()| ExitCode::SUCCESS),
        Task::Calibrate { arguments } => calibrate::run(&arguments),
        Task::Compat => compat::run(),
        Task::Package { arguments } => package::run(&arguments),
        Task::Repro { arguments } => repro::run(&arguments),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("error: {error}");
        ExitCode::FAILURE
    })
}
