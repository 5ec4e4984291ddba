use super::PAPER;
use crate::{Estimate, Result, Run, Test};

experiment!("normal-mean", PAPER, "§1: a mean", run);

fn run(run: &mut Run) -> Result<()> {
    let count = run.size(10, 1_000, 100_000); // quick, default, full
    let draws = run.replicates("draws", count, |seed| Ok(smc_core::Stream::new(seed).normal()))?;
    run.note(format!("{count} draws; the paper has 100000."));
    run.claim("Mean of the draws", "0", Estimate::mean(draws), Test::Equals(0.0));
    Ok(())
}
