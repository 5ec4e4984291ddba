//! `cargo package` for the published crates. Left to itself it tries the others too, which need
//! the unpublished test kit.

use std::process::{Command, ExitCode};

use serde_json::Value;

use crate::{Result, shell};

pub(crate) fn run(arguments: &[String]) -> Result<ExitCode> {
    let cargo = || Command::new(env!("CARGO"));
    let metadata = shell::output(cargo().args(["metadata", "--no-deps", "--format-version=1"]))?;
    let metadata: Value = serde_json::from_str(&metadata)?;
    let members = metadata["packages"].as_array().ok_or("cargo lists no packages")?;
    let unpublished = members
        .iter()
        .filter(|member| member["publish"].as_array().is_some_and(Vec::is_empty))
        .filter_map(|member| member["name"].as_str());
    shell::forward(
        cargo()
            .args(["package", "--workspace"])
            .args(unpublished.flat_map(|name| ["--exclude", name]))
            .args(arguments),
    )
}
