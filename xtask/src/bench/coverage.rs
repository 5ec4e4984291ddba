//! How often two reported standard errors cover the exact answer.

use std::num::NonZeroUsize;

use super::program::Program;
use super::report::{Row, Target};
use crate::Result;

const CASES: [(&str, &str); 4] = [
    ("bootstrap, N = 2000", "nile --particles 2000"),
    ("optimal proposal, N = 2000", "nile --particles 2000 --proposal optimal"),
    ("sqmc, N = 256", "nile --particles 256 --name sqmc"),
    ("tempering, 5 dimensions", "two-modes --sites 5 --particles 20000"),
];

/// Each round is 200 seeds.
pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let seeds = 200 * rounds.get();
    let ours = Program::ours()?;
    let row = |(case, workload): (&str, &str)| {
        let runs = ours.with(&format!("{workload} --repeats {seeds}")).run()?;
        Ok(Row {
            case: case.into(),
            unit: "runs",
            ours: runs.number("covered")?,
            baseline: seeds as f64,
            target: Target::Share(0.93, 0.97),
            runs: vec![runs],
        })
    };
    CASES.into_iter().map(row).collect()
}
