//! The Gaussian proposals on a scalar state, against the bootstrap filter.

use std::num::NonZeroUsize;

use super::program::{Program, in_turns};
use super::report::{Row, Target};
use crate::Result;

const CASES: [(&str, &[&str]); 3] = [
    ("local-level", &["optimal", "ekf", "ukf", "laplace"]),
    ("nonlinear-growth", &["ekf", "ukf", "laplace"]),
    ("stochastic-volatility", &["laplace"]),
];

pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let ours = Program::ours()?.with("guided --particles 10000 --steps 100");
    let mut rows = Vec::new();
    for (model, proposals) in CASES {
        let run = |proposal| ours.with(&format!("--name {model} --proposal {proposal}")).run();
        for &proposal in proposals {
            let runs = in_turns(rounds, [&|| run(proposal), &|| run("bootstrap")])?;
            let target = Target::Cost(if proposal == "laplace" { 8.0 } else { 4.0 });
            rows.push(Row::timed(format!("{proposal} on {model}"), 1_000_000, target, runs)?);
        }
    }
    Ok(rows)
}
