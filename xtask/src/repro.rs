//! Forwards to the `smc-repro` program, so that the other tasks need not build the toolkit.

use std::process::{Command, ExitCode};

use crate::{Result, shell};

pub(crate) fn run(arguments: &[String]) -> Result<ExitCode> {
    // A quick run is not worth a release build.
    let quick = arguments.iter().any(|argument| argument == "--quick");
    shell::forward(
        Command::new(env!("CARGO"))
            .args(["run", "--quiet", "--package", "smc-repro", "--profile"])
            .args([if quick { "dev" } else { "release" }, "--"])
            .args(arguments),
    )
}
