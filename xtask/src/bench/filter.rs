//! The volatility filter, through the registry, against a hand-written Numba loop.

use std::num::NonZeroUsize;

use super::peers;
use super::program::{Measurement, Program, in_turns};
use super::report::{Row, Target};
use crate::Result;

pub(super) const DATA: &str = "examples/data/gbp_usd.csv";
/// The number of returns in [`DATA`].
pub(super) const STEPS: usize = 750;

/// The size of a timed filter: large ones see fewer steps, and small ones run many times.
pub(super) struct Size {
    particles: usize,
    steps: usize,
}

impl Size {
    pub(super) fn new(particles: usize) -> Self {
        Self { particles, steps: STEPS.min(100_000_000 / particles) }
    }

    pub(super) fn whole_series(particles: usize) -> Self {
        Self { particles, steps: STEPS }
    }

    fn work(&self) -> usize {
        self.particles * self.steps
    }

    pub(super) fn repeats(&self) -> usize {
        (25_000_000 / self.work()).clamp(1, 50)
    }

    pub(super) fn options(&self) -> String {
        let Self { particles, steps } = self;
        format!("--particles {particles} --steps {steps} --repeats {}", self.repeats())
    }

    /// Compares two filters' times, provided that they found the same likelihood.
    pub(super) fn row(&self, target: Target, runs: [Measurement; 2]) -> Result<Row> {
        let case = format!("N = {}, T = {}", self.particles, self.steps);
        let ours = runs[0].number("log_evidence")?;
        let baseline = runs[1].number("log_evidence")?;
        // One run's standard deviation is about 10 / √N, so this is five of the difference's.
        if (ours - baseline).abs() > 70.0 / (self.particles as f64).sqrt() {
            return Err(format!(
                "at {case} the log-likelihoods are {ours} and {baseline}, so the two programs \
                 do different work; check their models and data"
            )
            .into());
        }
        Row::timed(case, self.work(), target, runs)
    }
}

pub(super) fn compare(rounds: NonZeroUsize) -> Result<Vec<Row>> {
    let ours = Program::ours()?;
    let numba = peers::script("numba_bench.py")?;
    let measure = |particles| {
        let size = Size::new(particles);
        let workload = format!("filter {}", size.options());
        let ours = ours.with(&workload);
        let numba = numba.with(&format!("{workload} --data {DATA}"));
        let target = Target::Speedup(if particles < 1_000 { 3.0 } else { 4.0 });
        size.row(target, in_turns(rounds, [&|| ours.run(), &|| numba.run()])?)
    };
    [100, 1_000, 10_000, 100_000, 1_000_000].into_iter().map(measure).collect()
}
