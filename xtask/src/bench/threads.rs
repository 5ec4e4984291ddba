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
    let mut rows = [100_000, 1_000_000].into_iter().map(measure).collect::<Result<Vec<_>>>()?;
    let mut rival = ours.with("spin").start()?;
    let busy: Result<Vec<_>> = [3_000, 10_000, 100_000]
        .into_iter()
        .map(|particles| beside_rival(&ours, particles, rounds))
        .collect();
    rival.kill().and_then(|()| rival.wait())?;
    rows.extend(busy?);
    Ok(rows)
}

/// A stall is what counts here, so each turn gives its mean time and not its best.
fn beside_rival(ours: &Program, particles: usize, rounds: NonZeroUsize) -> Result<Row> {
    let size = Size::new(particles);
    let workload = ours.with(&format!("filter {}", size.options()));
    let mut seconds = [0.0; 2];
    for _ in 0..rounds.get() {
        for (total, threads) in seconds.iter_mut().zip([2, 1]) {
            *total +=
                workload.with(&format!("--threads {threads}")).run()?.number("mean_seconds")?;
        }
    }
    let [ours, baseline] = seconds.map(|total| 1e3 * total / rounds.get() as f64);
    let case = format!("N = {particles}, while another process keeps a core busy");
    Ok(Row { case, unit: "ms", ours, baseline, target: Target::Cost(1.1), runs: Vec::new() })
}
