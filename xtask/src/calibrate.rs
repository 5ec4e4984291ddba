//! Forwards to the `smc-calibrate` program, so that the other tasks need not build the toolkit.

use std::process::{Command, ExitCode};

use crate::{Result, shell};

pub(crate) fn run(arguments: &[String]) -> Result<ExitCode> {
    shell::forward(
        Command::new(env!("CARGO"))
            .args(["run", "--quiet", "--package", "smc-calibrate", "--"])
            .args(arguments),
    )
}
