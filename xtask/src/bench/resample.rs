//! Each resampling scheme against its counterpart in `particles`.

use std::num::NonZeroUsize;

use super::peers;
use super::program::{Program, in_turns};
use super::report::{Row, Target};
use crate::Result;

const PARTICLES: usize = 1_000_000;

pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let ours = Program::ours()?;
    let peer = peers::script("particles_bench.py")?;
    let measure = |(scheme, least)| {
        let workload = format!("resample --scheme {scheme} --particles {PARTICLES} --repeats 10");
        let ours = ours.with(&workload);
        let peer = peer.with(&workload);
        let runs = in_turns(rounds, [&|| ours.run(), &|| peer.run()])?;
        Row::timed(format!("{scheme}, N = {PARTICLES}"), PARTICLES, Target::Speedup(least), runs)
    };
    [("multinomial", 6.0), ("residual", 4.0), ("stratified", 4.0), ("systematic", 8.0)]
        .into_iter()
        .map(measure)
        .collect()
}
