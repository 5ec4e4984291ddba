//! The volatility filter's peak resident memory: per particle, and against the series' length.

use std::num::NonZeroUsize;

use super::program::{Measurement, Program};
use super::report::{Row, Target};
use crate::Result;

/// Memory hardly varies between runs, so one round is enough.
pub(super) fn compare(_: NonZeroUsize) -> Result<Vec<Row>> {
    let ours = Program::ours()?.with("--repeats 1");
    Ok(vec![
        per_particle("bare filter", &ours.with("filter"))?,
        per_particle("with standard error", &ours.with("stream"))?,
        against_length(&ours.with("stream"))?,
    ])
}

pub(super) fn peak_bytes(run: &Measurement) -> Result<f64> {
    run.number("peak_bytes").map_err(|_| "peak memory is measured only on Linux".into())
}

fn per_particle(name: &str, filter: &Program) -> Result<Row> {
    const PARTICLES: usize = 10_000_000;
    const BUDGET: f64 = 48.0;
    // The run must be long enough to resample several times, or some buffers stay untouched.
    let run = filter.with(&format!("--particles {PARTICLES} --steps 100")).run()?;
    Ok(Row {
        case: format!("{name}, N = {PARTICLES}"),
        unit: "B",
        ours: peak_bytes(&run)? / PARTICLES as f64,
        baseline: BUDGET,
        target: Target::Cost(1.0),
        runs: vec![run],
    })
}

fn against_length(filter: &Program) -> Result<Row> {
    const LONG: usize = 1_000_000;
    const SHORT: usize = 1_000;
    let run = |steps| filter.with(&format!("--particles 200 --steps {steps}")).run();
    let long = run(LONG)?;
    let short = run(SHORT)?;
    Ok(Row {
        case: format!("T = {LONG} against {SHORT}"),
        unit: "MB",
        ours: peak_bytes(&long)? / 1e6,
        baseline: peak_bytes(&short)? / 1e6,
        // A tenth allows for the loader's randomness, and is less than a byte a step.
        target: Target::Cost(1.1),
        runs: vec![long, short],
    })
}
