//! The public Rust API against that of the release, by `cargo-semver-checks`.

use std::process::{Command, ExitCode};

use crate::{Result, shell};

/// The commit of the latest release.
const RELEASE: &str = "bdd6525";

pub(crate) fn run() -> Result<ExitCode> {
    let checker = || {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.arg("semver-checks");
        cargo
    };
    shell::output(checker().arg("--version")).map_err(
        |_| "this needs cargo-semver-checks; run `cargo install --locked cargo-semver-checks`",
    )?;
    let folder = format!("{RELEASE}:crates");
    let crates = shell::output(Command::new("git").args(["ls-tree", "--name-only", &folder]))?;
    let published = crates.lines().filter(|&name| name != "smc-testkit");
    shell::forward(
        checker()
            // Only additions are allowed, whatever the version numbers say.
            .args(["--baseline-rev", RELEASE, "--release-type", "minor"])
            // The feature `mpi` needs a system library.
            .arg("--default-features")
            .args(published.flat_map(|name| ["--package", name])),
    )
}
