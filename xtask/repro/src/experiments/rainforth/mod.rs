//! Interacting particle MCMC, against chains that do not interact.

mod invariance;
mod linear;
mod nonlinear;
mod samples;
mod switching;

use std::sync::Arc;

use smc_core::engine::Settings;
use smc_core::{Model, Series};
use smc_pmcmc::{PathChains, Scheme, Sweeper};
use smc_resample::Multinomial;

use crate::{Estimate, Result, Run, Test};

const PAPER: &str = "Rainforth and others, Interacting Particle Markov Chain Monte Carlo";
const NODES: usize = 32;
/// Each sampler, and the passes that a node makes in one of its iterations.
const SAMPLERS: [(&str, Scheme, usize); 4] = [
    ("iPMCMC", Scheme::Interacting(NODES / 2), 1),
    ("mPG", Scheme::Gibbs, 1),
    ("mPIMH", Scheme::Independent, 1),
    ("mAPG", Scheme::Alternate, 2),
];

/// Chains as the paper runs them: the bootstrap proposal, and multinomial resampling at every step.
fn start<'a>(
    model: &'a Model,
    data: &'a Series,
    scheme: Scheme,
    (nodes, particles): (usize, usize),
    seed: u64,
) -> Result<PathChains<'a>> {
    let settings = Settings::new(particles, Arc::new(Multinomial {})).ess_threshold(1.0).seed(seed);
    PathChains::new(Sweeper::new(model, data, settings)?, scheme, nodes)
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The log of the ratio of two samplers' figures, paired by series.
fn log_ratio<T>(above: &[T], below: &[T], figure: impl Fn(&T) -> f64) -> Estimate {
    Estimate::mean(
        above.iter().zip(below).map(|(above, below)| (figure(above) / figure(below)).ln()),
    )
}

/// Claims that iPMCMC's `figure`, which is called `what`, beats that of each other sampler.
fn claim_ratios<T>(
    run: &mut Run,
    all: &[Vec<T>],
    (what, paper, test): (&str, &str, Test),
    figure: impl Fn(&T) -> f64,
) {
    for ((name, ..), other) in SAMPLERS.iter().zip(all).skip(1) {
        let ratio = log_ratio(&all[0], other, &figure);
        run.claim(format!("Log of iPMCMC's {what} over {name}'s"), paper, ratio, test);
    }
}

/// The median over the series of each point of a curve.
fn medians<T>(runs: &[T], curve: impl Fn(&T) -> &[f64]) -> Vec<f64> {
    let median = |point: usize| {
        let mut values: Vec<f64> = runs.iter().map(|run| curve(run)[point]).collect();
        values.sort_by(f64::total_cmp);
        values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
    };
    (0..curve(&runs[0]).len()).map(median).collect()
}
