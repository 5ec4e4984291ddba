use super::PAPER;
use crate::{Estimate, Result, Run, Test};

experiment!("normal-mean", PAPER, "§1: a mean", run);

fn run(run: &mut Run) -> Result<()> {
    let count = run.size(10, 10_000); // for `--quick`, and the paper's
    let draws = run.replicates("draws", count, |seed| Ok(smc_core::Stream::new(seed).normal()))?;
    run.claim("Mean of the draws", "0", Estimate::mean(draws), Test::within(0.0, 0.1));
    Ok(())
}
