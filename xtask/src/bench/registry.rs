//! The volatility filter through the registry against one compiled for that model alone.

use std::num::NonZeroUsize;

use super::filter::Size;
use super::program::{Program, in_turns};
use super::report::{Row, Target};
use crate::Result;

pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let ours = Program::ours()?;
    let measure = |particles| {
        let size = Size::new(particles);
        let [registered, compiled] =
            ["filter", "static-filter"].map(|workload| ours.with(workload).with(&size.options()));
        size.row(Target::Cost(1.1), in_turns(rounds, [&|| registered.run(), &|| compiled.run()])?)
    };
    [100, 1_000, 10_000, 100_000, 1_000_000].into_iter().map(measure).collect()
}
