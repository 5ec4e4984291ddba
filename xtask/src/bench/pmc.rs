//! Mixture PMC against `pypmc`.

use std::num::NonZeroUsize;

use super::peers;
use super::program::{Program, in_turns};
use super::report::{Row, Target};
use crate::Result;

pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let workload = "pmc --particles 20000 --steps 20 --repeats 1";
    let ours = Program::ours()?.with(workload);
    let peer = peers::script("pypmc_bench.py")?.with(workload);
    let runs = in_turns(rounds, [&|| ours.run(), &|| peer.run()])?;
    Ok(vec![Row::timed("20 rounds of 20000".into(), 400_000, Target::Speedup(35.0), runs)?])
}
