//! Theorem 1: the sampler has the posterior as its law, however few its particles are.

use smc_core::Model;
use smc_filter::kalman_smoother;
use smc_models::LocalLevel;
use smc_pmcmc::Scheme;

use super::{PAPER, start};
use crate::{Estimate, Result, Run, Test};

experiment!("ipmcmc-invariance", PAPER, "Theorem 1: the right law with two particles", run);

fn run(run: &mut Run) -> Result<()> {
    run.note("20 runs of 2,000 iterations after a warm-up of 100, with 2 of 4 nodes conditional and 2 particles in each, on three steps of a local level. The answer is the Kalman smoother's.");
    let model = Model::from(LocalLevel {
        initial_mean: 0.0,
        initial_sd: 1.0,
        level_sd: 1.0,
        observation_sd: 1.0,
    });
    let data = smc_core::Series::new([1.0, 2.0, 3.0]);
    let exact = &kalman_smoother(&model, &data)?.0[0];
    let sd = exact.covariance[0].sqrt();
    let found = run.replicates("chains", 20, |seed| {
        let mut chains = start(&model, &data, Scheme::Interacting(2), (4, 2), seed)?;
        (0..100).try_for_each(|_| chains.iterate())?;
        chains.forget();
        (0..2_000).try_for_each(|_| chains.iterate())?;
        Ok(chains.marginals()[0])
    })?;
    let error = Estimate::mean(found.iter().map(|own| (own.mean - exact.mean[0]) / sd));
    run.claim(
        "Error of the first state's mean, in standard deviations",
        "0",
        error,
        Test::within(0.0, 0.05),
    );
    let ratio = Estimate::mean(found.iter().map(|own| own.sd / sd));
    run.claim("Its standard deviation over the exact one", "1", ratio, Test::UNBIASED);
    Ok(())
}
