//! An iteration of the sparse gamma model on 320 faces, on two threads.

use std::num::NonZeroUsize;

use super::program::Program;
use super::report::{Row, Target};
use crate::Result;

const ITERATIONS: usize = 10;

pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let workload = format!("sparse-gamma --iterations {ITERATIONS} --threads 2 --repeats {rounds}");
    let run = Program::ours()?.with(&workload).run()?;
    Ok(vec![Row {
        case: "an iteration on 320 faces".into(),
        unit: "s",
        ours: run.number("seconds")? / ITERATIONS as f64,
        baseline: 0.15,
        target: Target::Cost(1.0),
        runs: vec![run],
    }])
}
