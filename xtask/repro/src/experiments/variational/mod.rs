//! Variational SMC (2018), and gradients through rejection samplers (2017).

mod bias;
mod deep_markov;
mod gamma;
mod linear;
mod sparse_gamma;
mod toys;
mod volatility;

use std::path::PathBuf;
use std::sync::Arc;

use rayon::prelude::*;
use smc_core::Series;
use smc_core::engine::Settings;
use smc_io::{Dataset, Needs, ReadOptions, Source};
use smc_resample::Multinomial;
use smc_variational::{Differentiable, Training, Vsmc};

use crate::{Estimate, Result};

const SEQUENTIAL: &str =
    "Naesseth, Linderman, Ranganath and Blei, Variational Sequential Monte Carlo";
const REJECTION: &str = "Naesseth, Ruiz, Linderman and Blei, Reparameterization Gradients through \
                         Acceptance-Rejection Sampling Algorithms";

/// The paper's Algorithm 1: multinomial resampling at every step.
fn published(particles: usize, seed: u64) -> Settings {
    Settings::new(particles, Arc::new(Multinomial {})).seed(seed).ess_threshold(1.0)
}

/// No resampling, which makes the bound that of IWAE.
fn iwae(particles: usize, seed: u64) -> Settings {
    published(particles, seed).ess_threshold(0.0)
}

fn trained<M: Differentiable>(
    model: M,
    settings: Settings,
    data: &Series,
    training: &Training,
) -> Result<Vsmc<M>> {
    let mut vsmc = Vsmc::new(model, settings)?;
    vsmc.train(std::slice::from_ref(data), training)?;
    Ok(vsmc)
}

fn elbo<M: Differentiable>(
    vsmc: &Vsmc<M>,
    data: &Series,
    particles: usize,
    runs: usize,
) -> Result<Estimate> {
    vsmc.elbo(data, particles, runs).map(|(value, error)| Estimate::new(value, error))
}

/// The one with the greatest `key`.
fn greatest(estimates: impl IntoIterator<Item = Estimate>, key: fn(Estimate) -> f64) -> Estimate {
    estimates.into_iter().max_by(|a, b| key(*a).total_cmp(&key(*b))).unwrap_or(f64::NAN.into())
}

/// The one that may be highest, for a claim that all are low. A precise one cannot hide a noisy one.
fn highest(estimates: impl IntoIterator<Item = Estimate>) -> Estimate {
    greatest(estimates, |own| own.interval().1)
}

fn lowest(estimates: impl IntoIterator<Item = Estimate>) -> Estimate {
    greatest(estimates, |own| -own.interval().0)
}

fn median(mut values: Vec<f64>) -> f64 {
    let middle = values.len() / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}

/// The sample variance of each entry over some draws.
fn variances(draws: &[Vec<f64>]) -> Vec<f64> {
    let variance = |entry: usize| {
        let error = smc_testkit::mean_and_error(draws.iter().map(|draw| draw[entry])).1;
        error * error * draws.len() as f64
    };
    (0..draws[0].len()).map(variance).collect()
}

/// The midpoint rule.
fn integral(low: f64, high: f64, function: impl Fn(f64) -> f64) -> f64 {
    const PARTS: u32 = 20_000;
    let width = (high - low) / f64::from(PARTS);
    (0..PARTS).map(|part| width * function(low + (f64::from(part) + 0.5) * width)).sum()
}

/// Every column of a table.
fn read(path: PathBuf, options: &ReadOptions) -> Result<Dataset> {
    smc_io::read(&Source::Path(path), options, &Needs::columns(&|_| true))
}

fn untimed() -> ReadOptions {
    let mut options = ReadOptions::default();
    options.time = Some("none".into());
    options
}

/// Does the work for as many items at a time as there are threads. Work that waits on a pool of its
/// own would otherwise take up more items meanwhile, which spoils their times.
fn in_turns<A: Sync, T: Send>(
    items: &[A],
    work: impl Fn(&A) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let turns = items.chunks(rayon::current_num_threads());
    turns.flat_map(|turn| turn.par_iter().map(&work).collect::<Vec<_>>()).collect()
}
