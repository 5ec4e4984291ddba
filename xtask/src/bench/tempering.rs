//! Tempering against `particles`, by the variance of the log evidence times the seconds of a run.

use std::num::NonZeroUsize;

use super::peers;
use super::program::{Measurement, Program};
use super::report::{Row, Target};
use crate::Result;

const PEER: &str = "tempering --data examples/data/pima.csv --variant waste-free \
                    --kernel independent --moves 9 --particles 5000";

fn variance(runs: &Measurement) -> Result<f64> {
    Ok(runs.number("log_evidence_sd")?.powi(2))
}

/// A variance needs many seeds, so each side has one turn, with ten seeds for each round.
pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let seeds = 10 * rounds.get();
    let repeats = format!("--repeats {seeds}");
    let ours = Program::ours()?.with("tempering --particles 20000").with(&repeats).run()?;
    let peer = peers::script("particles_bench.py")?.with(PEER).with(&repeats).run()?;
    let own = ours.number("log_evidence")?;
    let other = peer.number("log_evidence")?;
    // One run's spread, and not that of the mean, leaves room for the bias of a log evidence.
    if (own - other).abs() > 3.0 * (variance(&ours)? + variance(&peer)?).sqrt() {
        return Err(format!(
            "the log evidences are {own} and {other}, so the two programs do different work; \
             check their models and data"
        )
        .into());
    }
    let cost =
        |runs: &Measurement| -> Result<f64> { Ok(1e6 * variance(runs)? * runs.number("seconds")?) };
    Ok(vec![Row {
        case: format!("variance × time, {seeds} seeds"),
        unit: "µs",
        ours: cost(&ours)?,
        baseline: cost(&peer)?,
        target: Target::Speedup(10.0),
        runs: vec![ours, peer],
    }])
}
