//! The nested filter at N = M = 100 on two threads: a step in 1024 dimensions, and ten times the sites.

use std::num::NonZeroUsize;

use super::memory::peak_bytes;
use super::program::{Program, in_turns};
use super::report::{Row, Target};
use crate::Result;

const STEPS: usize = 10;

pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let ours = Program::ours()?.with(&format!("--particles 100 --steps {STEPS} --threads 2"));
    let mixture = ours.with(&format!("nested-mixture --sites 1024 --repeats {rounds}")).run()?;
    let [large, small] =
        [1000, 100].map(|sites| ours.with(&format!("nested-field --sites {sites} --repeats 1")));
    let runs = in_turns(rounds, [&|| large.run(), &|| small.run()])?;
    let step = Row {
        case: "a step of the mixture, 1024 sites".into(),
        unit: "s",
        ours: mixture.number("seconds")? / STEPS as f64,
        baseline: 0.5,
        target: Target::Cost(1.0),
        runs: vec![mixture],
    };
    let memory = Row {
        case: "memory, 1000 sites against 100".into(),
        unit: "MB",
        ours: peak_bytes(&runs[0])? / 1e6,
        baseline: peak_bytes(&runs[1])? / 1e6,
        target: Target::Cost(12.0),
        runs: Vec::new(),
    };
    // For each outer and inner particle, and step.
    let time = Row::timed(
        "time, 1000 sites against 100".into(),
        100 * 100 * STEPS,
        Target::Cost(12.0),
        runs,
    )?;
    Ok(vec![step, time, memory])
}
