//! Sequential quasi-Monte Carlo, by the variance of the log-likelihood times the seconds of a run.

use std::num::NonZeroUsize;

use super::filter::DATA;
use super::peers;
use super::program::{Measurement, Program};
use super::report::{Row, Target};
use crate::Result;

/// A variance needs many seeds, so each side has one turn.
pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let size = |seeds: usize| format!("--particles 16384 --repeats {}", seeds * rounds.get());
    let program = Program::ours()?;
    let ours = program.with("sqmc").with(&size(20)).run()?;
    let peer = peers::script("particles_bench.py")?.with(&format!("sqmc --data {DATA}"));
    let others = [
        ("the SQMC of particles", peer.with(&size(5))),
        ("our bootstrap filter", program.with("filter").with(&size(20))),
    ];
    let row = |(name, other): (&str, Program)| {
        Row::by_variance(
            format!("against {name}"),
            Target::Speedup(10.0),
            [Measurement(ours.0.clone()), other.run()?],
        )
    };
    others.into_iter().map(row).collect()
}
