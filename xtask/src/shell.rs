//! Building and running other programs.

use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use serde_json::Value;

use crate::Result;

/// The top folder of the workspace.
pub(crate) fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask is inside the workspace")
}

/// Runs a command from the top folder and returns what it printed. Its standard error is shown only
/// if it fails.
pub(crate) fn output(command: &mut Command) -> Result<String> {
    Ok(outputs(command)?.0)
}

/// The same, with its standard error.
pub(crate) fn outputs(command: &mut Command) -> Result<(String, String)> {
    let finished = command
        .current_dir(root())
        .output()
        .map_err(|error| format!("cannot start {}: {error}", command.get_program().display()))?;
    let said = String::from_utf8_lossy(&finished.stderr);
    if !finished.status.success() {
        return Err(format!("{command:?} failed ({})\n{}", finished.status, said.trim_end()).into());
    }
    Ok((String::from_utf8(finished.stdout)?, said.into_owned()))
}

/// Runs a command from the top folder, on this terminal.
pub(crate) fn forward(command: &mut Command) -> Result<ExitCode> {
    let status = command.current_dir(root()).status()?;
    Ok(if status.success() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Builds a package's binary in release mode and returns its path.
pub(crate) fn build(package: &str) -> Result<PathBuf> {
    build_with(package, "")
}

/// The same, with these features.
pub(crate) fn build_with(package: &str, features: &str) -> Result<PathBuf> {
    let messages = output(Command::new(env!("CARGO")).args([
        "build",
        "--quiet",
        "--release",
        "--message-format=json-render-diagnostics",
        "--features",
        features,
        "--package",
        package,
    ]))?;
    messages
        .lines()
        .filter_map(|line| serde_json::from_str::<Value>(line).ok())
        .find_map(|message| message["executable"].as_str().map(PathBuf::from))
        .ok_or_else(|| format!("the package {package} has no binary").into())
}
