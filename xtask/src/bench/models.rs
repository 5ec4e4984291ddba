//! A multivariate and a discrete model, each against a hand-written Numba loop.

use std::num::NonZeroUsize;

use super::peers;
use super::program::{Program, in_turns};
use super::report::{Row, Target};
use crate::Result;

const REPEATS: usize = 5;

pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let ours = Program::ours()?;
    let numba = peers::script("numba_models.py")?;
    let measure = |(name, file, steps): (&str, &str, usize)| {
        let workload = format!("{name} --particles 10000 --steps {steps} --repeats {REPEATS}");
        let ours = ours.with(&workload);
        let numba = numba.with(&format!("{workload} --data examples/data/{file}"));
        let runs = in_turns(rounds, [&|| ours.run(), &|| numba.run()])?;
        let gap = runs[0].number("log_evidence")? - runs[1].number("log_evidence")?;
        let spread = runs[0].number("log_evidence_sd")?.hypot(runs[1].number("log_evidence_sd")?);
        if gap.abs() > 6.0 * spread / (REPEATS as f64).sqrt() {
            return Err(format!(
                "the log-likelihoods of `{name}` differ by {gap}; check the two models"
            )
            .into());
        }
        Row::timed(
            format!("{name}, N = 10000, T = {steps}"),
            10_000 * steps,
            Target::Speedup(3.0),
            runs,
        )
    };
    [("radar", "radar_track.csv", 100), ("epidemic", "outbreak.csv", 14)]
        .into_iter()
        .map(measure)
        .collect()
}
