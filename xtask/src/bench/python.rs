//! The Python package: its cost beside the command's, and its samplers beside Python's own.

use std::num::NonZeroUsize;

use super::command;
use super::filter::{DATA, Size};
use super::peers;
use super::program::{Measurement, in_turns};
use super::report::{Row, Target};
use crate::Result;

pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let ours = peers::package_script("python_bench.py")?.with(&format!("filter --data {DATA}"));
    let size = Size::whole_series(10_000);
    let sized = ours.with(&size.options());
    let smc = command::volatility()?.with("--particles 10000");
    let particles = peers::script("particles_bench.py")?
        .with(&format!("filter --data {DATA} {}", size.options()));
    let functions = sized.with("--model functions");
    let named = |case: &str, row: Row| Row { case: format!("{case}, {}", row.case), ..row };
    let against_command =
        in_turns(rounds, [&|| sized.run(), &|| command::time(&smc, size.repeats())])?;
    let against_particles = in_turns(rounds, [&|| functions.run(), &|| particles.run()])?;
    let tiny = ours.with("--particles 100 --steps 10 --repeats 200").run()?;
    Ok(vec![
        named("against the command", size.row(Target::Cost(1.1), against_command)?),
        named(
            "NumPy functions against particles",
            size.row(Target::Speedup(1.5), against_particles)?,
        ),
        Row {
            case: "a call on ten rows with 100 particles".into(),
            unit: "ms",
            ours: 1e3 * tiny.number("seconds")?,
            baseline: 2.0,
            target: Target::Cost(1.0),
            runs: vec![tiny],
        },
    ])
}

/// The mean squared error of the log evidence, times the likelihood's calls in one run.
fn cost(runs: &Measurement) -> Result<f64> {
    Ok(runs.number("squared_error")? * runs.number("calls")?)
}

/// Each round is one seed of a slow peer, and ten of a quick side.
pub(super) fn compare_evidence(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let script =
        peers::package_script("evidence_bench.py")?.with("tempering --data examples/data/pima.csv");
    let mut rows = Vec::new();
    for target in ["pima", "two-modes"] {
        let run = |sampler: &str, seeds: usize| {
            script.with(&format!("--target {target} --sampler {sampler} --repeats {seeds}")).run()
        };
        let ours = run("smc", 10 * rounds.get())?;
        for (peer, each) in [("particles", 10), ("nautilus", 1), ("dynesty", 1)] {
            let seeds = each * rounds.get();
            let theirs = run(peer, seeds)?;
            rows.push(Row {
                case: format!("{target}: squared error × calls against {peer}, {seeds} seeds"),
                unit: "",
                ours: cost(&ours)?,
                baseline: cost(&theirs)?,
                target: Target::Speedup(3.0),
                runs: vec![Measurement(ours.0.clone()), theirs],
            });
        }
    }
    Ok(rows)
}
