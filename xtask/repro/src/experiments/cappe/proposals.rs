//! Five fixed proposals for the bimodal target.

use super::{Judge, PAPER, normals};
use crate::{Estimate, Result, Run, Test};

experiment!("pmc-proposals", PAPER, "Table 1: five proposals for two modes", run);

fn run(run: &mut Run) -> Result<()> {
    let judge = Judge::new(run.size(2_000, 1_000_000), run.seed("draws"))?;
    run.note("Means over a million exact draws of the target. The paper's figures are estimates to two digits, so each is allowed 5%.");
    let start = normals(&[0.0], 5.0, 0.0)?;
    let gaussian = normals(&[0.0], 1.0, 4.0)?;
    let target = normals(&[-2.0, 2.0], 1.0, 0.0)?;
    for (name, proposal, papers) in [
        ("the starting law", start.clone(), [6.5e-4, 1.5e-4, 37e3]),
        ("the best Gaussian", gaussian.clone(), [0.31, 0.27, 19.0]),
        ("the target", target.clone(), [1.0, 1.0, 5.0]),
        ("the best Gaussian, defended", gaussian.mixed_with(&start, 0.1)?, [0.28, 0.23, 22.0]),
        ("the target, defended", target.mixed_with(&start, 0.1)?, [0.89, 0.87, 5.8]),
    ] {
        let ratios = judge.log_ratios(&proposal);
        let divergence = Estimate::mean(ratios.iter().copied());
        let perplexity = (-divergence.value).exp();
        let ours = [
            Estimate::new(perplexity, perplexity * divergence.error),
            Estimate::from(1.0).over(Estimate::mean(ratios.iter().map(|ratio| ratio.exp()))),
            Estimate::mean(
                ratios.iter().zip(judge.draws.iter()).map(|(ratio, x)| ratio.exp() * x[0] * x[0]),
            ),
        ];
        for ((what, ours), paper) in
            ["Perplexity", "ESS share", "Variance for x₁"].into_iter().zip(ours).zip(papers)
        {
            run.claim(
                format!("{what}, {name}"),
                paper.to_string(),
                ours,
                Test::Between(0.95 * paper, 1.05 * paper),
            );
        }
    }
    Ok(())
}
