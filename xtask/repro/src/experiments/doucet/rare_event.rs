//! A Gaussian tail probability, through sets that shrink towards it.

use smc_core::math::log_normal_cdf;
use smc_core::plugin::Sampler;
use smc_laws::posterior::Posterior;
use smc_models::GaussianTail;
use smc_samplers::Splitting;

use super::{PAPER, log_evidence, sized};
use crate::{Estimate, Result, Run, Test};

experiment!("rare-event", PAPER, "A rare event", run);

fn run(run: &mut Run) -> Result<()> {
    let (runs, particles) = run.size((2, 1_000), (30, 100_000));
    run.note(format!(
        "The lecture gives the method and no example. {runs} runs of `splitting` with {particles} particles, \
         for the chance that a sum of two normals is 8 standard deviations above its mean: 6.22e-16."
    ));
    let target = GaussianTail { dimension: 2, threshold: 8.0 }.into_target();
    let ratios = run.replicates("runs", runs, |seed| {
        let outcome = Splitting::default().run(&target, &sized(seed, particles))?;
        Ok((log_evidence(&outcome) - log_normal_cdf(-8.0)).exp())
    })?;
    let error = Estimate::root_mean_square(ratios.iter().map(|ratio| ratio - 1.0));
    run.extension(
        "Mean estimate over the exact probability",
        Estimate::mean(ratios),
        Test::UNBIASED,
    );
    run.extension("Relative RMSE of one run", error, Test::Below(0.2));
    Ok(())
}
