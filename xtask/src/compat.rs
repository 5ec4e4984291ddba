//! The public Rust API against that of the release, by `cargo-semver-checks`.
//!
//! Left to itself the checker builds each crate's dependencies apart. Here one `cargo doc` for each
//! side describes all the crates.

use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use crate::{Result, shell};

/// The commit of the latest release.
const RELEASE: &str = "bdd6525";

/// Items that are now re-exported from another crate, where the checker does not follow them. Their
/// first crates' tests use them by these paths.
const MOVED: [&str; 5] = [
    "smc_graphical::Chain,",
    "smc_pmcmc::diagnostics::bulk_ess,",
    "smc_pmcmc::diagnostics::ess,",
    "smc_pmcmc::diagnostics::rhat,",
    "smc_pmcmc::diagnostics::tail_ess,",
];

fn cargo(task: &str) -> Command {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.arg(task);
    cargo
}

/// Describes these crates of a workspace as JSON, and returns the folder of the files.
fn describe(workspace: &Path, crates: &[&str], target: &Path) -> Result<PathBuf> {
    let flags = "-Z unstable-options --output-format json --document-private-items \
                 --document-hidden-items --cap-lints allow";
    shell::output(
        cargo("doc")
            .envs([("RUSTC_BOOTSTRAP", "1"), ("RUSTDOCFLAGS", flags)])
            .args(["--locked", "--lib", "--no-deps", "--manifest-path"])
            .arg(workspace.join("Cargo.toml"))
            .arg("--target-dir")
            .arg(target)
            .args(crates.iter().flat_map(|name| ["--package", name])),
    )?;
    Ok(target.join("doc"))
}

/// Whether a failed check's report lists breaks, and each is only an item that moved.
fn has_only_moved(report: &str) -> bool {
    let lists = report.split("Failed in:\n").skip(1);
    let mut breaks =
        lists.flat_map(|list| list.lines().take_while(|line| !line.is_empty())).peekable();
    breaks.peek().is_some() && breaks.all(|line| MOVED.iter().any(|path| line.contains(path)))
}

/// Unpacks the release, and returns its folder.
pub(crate) fn released_source() -> Result<PathBuf> {
    let release = shell::root().join("target/compat").join(RELEASE);
    let archive = release.with_extension("tar");
    std::fs::create_dir_all(&release)?;
    shell::output(Command::new("git").args(["archive", RELEASE, "--output"]).arg(&archive))?;
    shell::output(Command::new("tar").arg("-xf").arg(&archive).arg("-C").arg(&release))?;
    Ok(release)
}

pub(crate) fn run() -> Result<ExitCode> {
    shell::output(cargo("semver-checks").arg("--version")).map_err(
        |_| "this needs cargo-semver-checks; run `cargo install --locked cargo-semver-checks`",
    )?;
    let work = shell::root().join("target/compat");
    let release = released_source()?;

    let folder = format!("{RELEASE}:crates");
    let names = shell::output(Command::new("git").args(["ls-tree", "--name-only", &folder]))?;
    let crates: Vec<_> = names.lines().filter(|&name| name != "smc-testkit").collect();
    let then = describe(&release, &crates, &release.join("target"))?;
    let now = describe(shell::root(), &crates, &work.join("current"))?;

    let mut status = ExitCode::SUCCESS;
    for name in crates {
        let file = format!("{}.json", name.replace('-', "_"));
        let check = cargo("semver-checks")
            // Only additions are allowed, whatever the version numbers say.
            .args(["--release-type", "minor", "--color", "never", "--baseline-rustdoc"])
            .arg(then.join(&file))
            .arg("--current-rustdoc")
            .arg(now.join(&file))
            .output()?;
        let report = String::from_utf8_lossy(&check.stdout);
        if check.status.success() || has_only_moved(&report) {
            println!("{name}: compatible");
        } else {
            println!("{name}: FAILED\n{report}{}", String::from_utf8_lossy(&check.stderr));
            status = ExitCode::FAILURE;
        }
    }
    Ok(status)
}
