//! The whole `smc filter` command, from start to exit, against the bare filter.

use std::num::NonZeroUsize;

use serde_json::json;

use super::filter::{DATA, Size};
use super::program::{Measurement, Program, in_turns};
use super::report::{Row, Target};
use crate::{Result, shell};

/// The command on the volatility model, on one thread.
pub(super) fn volatility() -> Result<Program> {
    Ok(Program::new(shell::build("smc-runner")?).with(&format!(
        "filter stochastic-volatility {DATA} --transform log-returns \
         -p mu=-1.02 -p rho=0.9702 -p sigma=0.178 --threads 1 --seed 1 --json"
    )))
}

pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let ours = Program::ours()?;
    let smc = volatility()?;
    let measure = |(particles, flags): (usize, &str)| {
        let size = Size::whole_series(particles);
        let command = smc.with(&format!("--particles {particles} {flags}"));
        let bare = ours.with("filter").with(&size.options());
        let runs = in_turns(rounds, [&|| time(&command, size.repeats()), &|| bare.run()])?;
        let row = size.row(Target::Cost(if flags.is_empty() { 1.25 } else { 1.6 }), runs)?;
        Ok(Row { case: format!("{} {flags}", row.case), ..row })
    };
    let out = "--out target/bench/out";
    [(1_000, ""), (10_000, ""), (100_000, ""), (10_000, out), (100_000, out)]
        .into_iter()
        .map(measure)
        .collect()
}

/// Times a command from outside, as often as the bare filter repeats itself.
pub(super) fn time(command: &Program, repeats: usize) -> Result<Measurement> {
    let mut seconds = f64::INFINITY;
    let mut log_evidence = f64::NAN;
    for _ in 0..repeats {
        let (printed, latest) = command.run_timed()?;
        seconds = seconds.min(latest);
        log_evidence = printed.number("log_evidence")?;
    }
    Ok(Measurement(json!({ "seconds": seconds, "log_evidence": log_evidence })))
}
