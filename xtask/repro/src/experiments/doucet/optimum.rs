//! The highest of many peaks, by ever higher powers of the density.

use std::f64::consts::TAU;

use smc_core::plugin::Sampler;
use smc_laws::posterior::Posterior;
use smc_samplers::Annealing;
use smc_testkit::Simple;

use super::{PAPER, sized};
use crate::{Estimate, Result, Run, Test};

experiment!("global-optimum", PAPER, "Global optimisation", run);

const PEAK: f64 = 2.0;

/// Rastrigin's function, negated, with its peak moved off the centre of the prior.
fn ridges(point: &[f64]) -> f64 {
    point.iter().map(|x| 10.0 * (TAU * (x - PEAK)).cos() - (x - PEAK).powi(2)).sum()
}

fn run(run: &mut Run) -> Result<()> {
    let (runs, particles) = run.size((2, 300), (100, 5_000));
    run.note(format!(
        "The lecture gives the method and no example. {runs} runs of `annealing` with {particles} particles, \
         on Rastrigin's function in five dimensions, which has 11⁵ peaks in the box. The next highest is at a distance of 1."
    ));
    let target = Simple(&["uniform(-5.5, 5.5)"; 5], ridges).into_target();
    let distances = run.replicates("runs", runs, |seed| {
        let outcome = Annealing::default().run(&target, &sized(seed, particles))?;
        let gaps = outcome.parameters.iter().map(|estimate| estimate.marginal.mean - PEAK);
        Ok(gaps.fold(0.0, f64::hypot))
    })?;
    let found = Estimate::share(distances.iter().map(|&distance| distance < 0.5));
    run.extension("Share of runs that end on the highest peak", found, Test::Above(0.9));
    run.claim(
        "Mean distance from its top",
        "tends to 0",
        Estimate::mean(distances),
        Test::Below(1e-3),
    );
    Ok(())
}
