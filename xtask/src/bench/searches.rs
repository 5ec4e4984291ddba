//! Maximum likelihood on cholera in Dacca, against pypomp's IF2 and against a plain filter.

use std::num::NonZeroUsize;

use super::model_files::{DACCA, MOST_PYPOMP_ROUNDS};
use super::peers;
use super::program::{Program, in_turns};
use super::report::{Row, Target};
use crate::{Result, shell};

const GOAL: f64 = -3760.0;
const STARTS: usize = 2;

/// The starting box of Ionides, Nguyen, Atchadé, Stoev and King (2015).
fn sides() -> Vec<(String, f64, f64)> {
    let single = [
        ("gamma", 10.0, 40.0),
        ("eps", 0.2, 30.0),
        ("m", 0.03, 0.6),
        ("sigma", 1.0, 5.0),
        ("tau", 0.1, 0.5),
        ("b_trend", -0.01, 0.0),
    ];
    let transmission = |k| (format!("b[{k}]"), if k == 1 || k == 3 { -4.0 } else { 0.0 });
    let single = single.into_iter().map(|(name, low, high)| (name.into(), low, high));
    single
        .chain((1..=6).map(transmission).map(|(name, low)| (name, low, low + 8.0)))
        .chain((1..=6).map(|k| (format!("w[{k}]"), -10.0, 0.0)))
        .chain((1..=5).map(|k| (format!("start[{k}]"), 0.0, 1.0)))
        .collect()
}

/// A point of the box, from the multiples of square roots, which spread evenly.
fn start(number: usize) -> Vec<String> {
    let roots = (2..).map(|whole| f64::from(whole).sqrt()).filter(|root| root.fract() > 0.0);
    let value = |((name, low, high), root): ((String, f64, f64), f64)| {
        format!("{name}={:.6}", low + (high - low) * (number as f64 * root).fract())
    };
    sides().into_iter().zip(roots).map(value).collect()
}

/// The whole command, with twice the iterations each time, until it reaches the goal. Every try counts.
fn race(smc: &Program, pypomp: &Program, number: usize) -> Result<Row> {
    let start = start(number);
    let smc = smc.with(&start.iter().map(|own| format!("--start {own} ")).collect::<String>());
    let mut iterations = 50;
    let mut total = 0.0;
    let (ours, last) = loop {
        let (run, seconds) = smc.with(&format!("--iterations {iterations}")).run_timed()?;
        total += seconds;
        if run.number("log_evidence")? >= GOAL || iterations >= 400 {
            break (run, seconds);
        }
        iterations *= 2;
    };
    let peer = pypomp.with(&format!("pypomp-search --start {}", start.join(","))).run()?;
    let heights = [ours.number("log_evidence")?, peer.number("log_evidence")?];
    Ok(Row {
        case: format!(
            "start {number} to {GOAL}: ours ends at {:.1} in a last run of {last:.0} s, pypomp at {:.1}",
            heights[0], heights[1]
        ),
        unit: "s",
        ours: total,
        baseline: peer.number("seconds")?,
        target: Target::Speedup(1.0),
        runs: vec![peer],
    })
}

pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    const WORK: usize = 2_000 * 600;
    let ours = Program::ours()?.with(&DACCA.files()).with("--particles 2000");
    let pypomp = peers::jax_script("pypomp_search.py")?;
    let iteration = || ours.with("file-iteration").run();
    let filter = || ours.with("file").run();
    let peer = || pypomp.with("pypomp-iteration --repeats 1").run();
    let mut rows = vec![
        Row::timed(
            "an iteration of IF2 against pypomp's, N = 2000".into(),
            WORK,
            Target::Speedup(4.0),
            in_turns(rounds.min(MOST_PYPOMP_ROUNDS), [&iteration, &peer])?,
        )?,
        Row::timed(
            "the same against a plain filter".into(),
            WORK,
            Target::Cost(1.6),
            in_turns(rounds, [&iteration, &filter])?,
        )?,
    ];
    let smc = Program::new(shell::build("smc-runner")?).with(
        "maximise examples/models/dacca.smc examples/data/dacca.csv \
         --covariate-file examples/data/dacca_covariates.csv.gz \
         -o searches=1 --particles 1000 --threads 1 --seed 1 --json --quiet",
    );
    for number in 1..=STARTS {
        rows.push(race(&smc, &pypomp, number)?);
    }
    Ok(rows)
}
