//! The command on two single-threaded MPI ranks against one: time, and the memory of each rank.

use std::num::NonZeroUsize;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use serde_json::{Value, json};

use super::filter::DATA;
use super::program::{Measurement, in_turns};
use super::report::{FOLDER, Row, Target};
use crate::{Result, shell};

/// Shared memory and loopback only.
const LAUNCH: &str = "--allow-run-as-root --oversubscribe --bind-to none --mca pml ob1 \
                      --mca btl self,vader --mca oob_tcp_if_include lo";

pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    if Command::new("mpirun").arg("--version").output().is_err() {
        println!("\nranks is skipped: it needs Open MPI's mpirun; see docs/guides/clusters.md");
        return Ok(Vec::new());
    }
    let smc = shell::build_with("smc-runner", "smc-runner/mpi")?;
    let simulate = |model: &str, steps: usize| -> Result<String> {
        let line = format!("simulate {model} --steps {steps} --seed 1");
        let table = shell::output(Command::new(&smc).args(line.split_whitespace()))?;
        let path = format!("{FOLDER}/{model}.csv");
        std::fs::create_dir_all(shell::root().join(FOLDER))?;
        std::fs::write(shell::root().join(&path), table)?;
        Ok(format!("filter {model} {path}"))
    };
    let pound = format!(
        "filter stochastic-volatility {DATA} --transform log-returns \
         -p mu=-1.02 -p rho=0.9702 -p sigma=0.178"
    );
    let lattice = simulate("spatial-mixture", 10)?;
    let short = simulate("stochastic-volatility", 100)?;
    // A job with nothing to do measures what starting and stopping the ranks costs.
    let idle = |ranks| launch(&smc, ranks, &format!("{short} --particles 2 -v"));
    let idle = in_turns(rounds, [&|| idle(2), &|| idle(1)])?;
    let row = |case: &str, (key, unit), target, runs: [Measurement; 2]| -> Result<Row> {
        if runs[0].number("log_evidence")? != runs[1].number("log_evidence")? {
            return Err(format!("{case}: two ranks and one disagree").into());
        }
        let net = |side: usize| {
            Ok::<_, Box<dyn std::error::Error>>(runs[side].number(key)? - idle[side].number(key)?)
        };
        let ours = net(0)?;
        let baseline = net(1)?;
        Ok(Row { case: case.into(), unit, ours, baseline, target, runs: runs.into() })
    };
    let both = |rounds, line: String| {
        in_turns(rounds, [&|| launch(&smc, 2, &line), &|| launch(&smc, 1, &line)])
    };
    let time = ("seconds", "s");
    let faster = Target::Speedup(1.7);
    Ok(vec![
        row("filter, N = 1000000", time, faster, both(rounds, pound + " --particles 1e6")?)?,
        row("nested, 1024 sites", time, faster, both(rounds, lattice + " --particles 100")?)?,
        row(
            "memory of a rank, N = 10000000",
            ("peak_megabytes", "MB"),
            Target::Cost(0.6),
            both(NonZeroUsize::MIN, format!("{short} --particles 1e7 -v"))?,
        )?,
    ])
}

/// A job's time from start to exit, and the highest peak of memory that any rank traces with `-v`.
fn launch(smc: &Path, ranks: usize, line: &str) -> Result<Measurement> {
    let mut command = Command::new("mpirun");
    command.args(LAUNCH.split_whitespace()).args(["-np", &ranks.to_string()]).arg(smc);
    command.args(line.split_whitespace()).args(["--threads=1", "--seed=1", "--json"]);
    let start = Instant::now();
    let (printed, traced) = shell::outputs(&mut command)?;
    let seconds = start.elapsed().as_secs_f64();
    let peaks = traced.split_whitespace().filter_map(|word| word.strip_prefix("peak_kilobytes="));
    let peak = peaks.filter_map(|peak| peak.parse::<u32>().ok()).max();
    Ok(Measurement(json!({
        "seconds": seconds,
        "peak_megabytes": peak.map(|kilobytes| f64::from(kilobytes) * 1024.0 / 1e6),
        "log_evidence": serde_json::from_str::<Value>(&printed)?["log_evidence"],
    })))
}
