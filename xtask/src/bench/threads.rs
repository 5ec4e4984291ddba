//! The volatility filter on two threads against one.

use std::num::NonZeroUsize;

use super::filter::Size;
use super::program::{Program, in_turns};
use super::report::{Row, Target};
use crate::Result;

pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let ours = Program::ours()?;
    let measure = |particles| {
        let size = Size::new(particles);
        let [two, one] = [2, 1]
            .map(|threads| ours.with(&format!("filter {} --threads {threads}", size.options())));
        size.row(Target::Speedup(1.7), in_turns(rounds, [&|| two.run(), &|| one.run()])?)
    };
    [100_000, 1_000_000].into_iter().map(measure).collect()
}
