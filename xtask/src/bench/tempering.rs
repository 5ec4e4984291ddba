//! Tempering against `particles`, by the variance of the log evidence times the seconds of a run.

use std::num::NonZeroUsize;

use super::peers;
use super::program::Program;
use super::report::{Row, Target};
use crate::Result;

const PEER: &str = "tempering --data examples/data/pima.csv --variant waste-free \
                    --kernel independent --moves 9 --particles 5000";

/// A variance needs many seeds, so each side has one turn, with ten seeds for each round.
pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let seeds = 10 * rounds.get();
    let repeats = format!("--repeats {seeds}");
    let ours = Program::ours()?.with("tempering --particles 20000").with(&repeats).run()?;
    let peer = peers::script("particles_bench.py")?.with(PEER).with(&repeats).run()?;
    let case = format!("variance × time, {seeds} seeds");
    Ok(vec![Row::by_variance(case, Target::Speedup(10.0), [ours, peer])?])
}

/// The default sampler on two modes, in 50 dimensions against 5. Variance × seconds is the time at equal error.
pub(super) fn compare_dimensions(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let ours = Program::ours()?.with("two-modes --particles 20000");
    let run = |dimension: usize, seeds: usize| {
        ours.with(&format!("--sites {dimension} --repeats {}", seeds * rounds.get())).run()
    };
    let runs = [run(50, 6)?, run(5, 40)?];
    Ok(vec![Row::by_variance(
        "variance × time, 50 dimensions against 5".into(),
        Target::Cost(40.0),
        runs,
    )?])
}
