//! PMMH against `particles`, by the time of an iteration.

use std::num::NonZeroUsize;

use super::peers;
use super::program::{Program, in_turns};
use super::report::{Row, Target};
use crate::Result;

/// Ours and the peer's, which take a few seconds each.
const ITERATIONS: [usize; 2] = [20_000, 100];

pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let [own, other] = ITERATIONS
        .map(|count| format!("pmmh --particles 100 --steps 200 --repeats 1 --iterations {count}"));
    let ours = Program::ours()?.with(&own);
    let peer =
        peers::script("particles_bench.py")?.with(&other).with("--data examples/data/gbp_usd.csv");
    let runs = in_turns(rounds, [&|| ours.run(), &|| peer.run()])?;
    Ok(vec![Row {
        case: "an iteration, N = 100, T = 200".into(),
        unit: "µs",
        ours: runs[0].nanoseconds_per(ITERATIONS[0])? / 1e3,
        baseline: runs[1].nanoseconds_per(ITERATIONS[1])? / 1e3,
        target: Target::Speedup(200.0),
        runs: runs.into(),
    }])
}
