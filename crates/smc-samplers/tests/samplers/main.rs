//! The samplers against closed forms, quadrature and long reference runs.

mod change_points;
mod direct;
mod general;
mod pitfalls;
mod posteriors;

use rayon::prelude::*;
use smc_core::outcome::Outcome;
use smc_core::plugin::{Options, Sampler, Target};
use smc_samplers::Tempering;

/// Tempering that reports its stages' own evidence, whose faults the direct estimate would hide.
fn by_path() -> Tempering {
    let mut method = Tempering::default();
    method.direct = false;
    method
}

/// The stages' own log evidence and its error, if the run reports the direct one in their place.
fn path_evidence(run: &Outcome) -> Option<(f64, f64)> {
    let fact = |name| run.facts.iter().find(|fact| fact.0 == name).map(|fact| fact.1);
    fact("path_log_evidence").zip(fact("path_log_evidence_se"))
}

fn sized(seed: u64, particles: usize) -> Options<'static> {
    let mut options = Options::new(seed);
    options.particles = Some(particles);
    options
}

fn runs(method: &dyn Sampler, target: &Target, particles: usize, seeds: u64) -> Vec<Outcome> {
    (0..seeds)
        .into_par_iter()
        .map(|seed| method.run(target, &sized(seed, particles)).unwrap())
        .collect()
}

/// Checks the mean of Z, and that of Z × the first unknown's mean.
#[track_caller]
fn assert_right(what: &str, runs: &[Outcome], log_evidence: f64, mean: f64) {
    let ratio = |run: &Outcome| (run.log_evidence.unwrap() - log_evidence).exp();
    smc_testkit::assert_mean(&format!("{what}, Z"), runs.iter().map(ratio), 1.0);
    let errors = runs
        .iter()
        .map(|run| ratio(run) * (run.parameters[0].marginal.mean - mean) / mean.abs().max(1.0));
    smc_testkit::assert_mean(&format!("{what}, mean"), errors, 0.0);
}
