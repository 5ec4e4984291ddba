//! The deep Markov model on trials of spike counts.

use std::f64::consts::TAU;
use std::path::PathBuf;

use rayon::prelude::*;
use smc_core::outcome::Figure;
use smc_core::{Error, Law, Series, Stream};
use smc_laws::Poisson;
use smc_variational::{DeepMarkov, Training, Vsmc};

use super::{SEQUENTIAL, iwae, published, read, untimed};
use crate::{Estimate, Result, Run, Test};

experiment!("vsmc-deep-markov", SEQUENTIAL, "Figure 5: spike counts", run);

const PARTICLES: usize = 8;
const HIDDEN_UNITS: usize = 24;
const BATCH: usize = 4;
/// This leaves three trials to test on; one alone has no standard error.
const FEWEST_TRIALS: usize = 20;

/// 105 neurons driven for 21 steps by a noisy rotation, which starts at one of 14 targets, and by a
/// drifting gain.
fn simulate(trials: usize, seed: u64) -> Result<Vec<Series>> {
    let rng = &mut Stream::new(seed);
    let tunings: Vec<[f64; 4]> = (0..105).map(|_| [0; 4].map(|_| 0.4 * rng.normal())).collect();
    let trial = |index: usize| {
        let (sine, cosine) = (TAU * (index % 14) as f64 / 14.0).sin_cos();
        let [mut u, mut v, mut gain] = [1.5 * cosine, 1.5 * sine, 0.0];
        let mut counts = Vec::new();
        for _ in 0..21 {
            [u, v, gain] = [0.95 * u - 0.2 * v, 0.2 * u + 0.95 * v, 0.9 * gain]
                .map(|mean| mean + 0.2 * rng.normal());
            let rate = |&[a, b, c, base]: &[f64; 4]| (a * u + b * v + c * gain + base - 1.0).exp();
            counts.extend(tunings.iter().map(|own| Poisson::new(rate(own)).sample(rng) as f64));
        }
        Series::from_rows(tunings.len(), counts)
    };
    (0..trials).map(trial).collect()
}

fn recorded(path: PathBuf) -> Result<Vec<Series>> {
    let table = read(path, &untimed())?;
    let trial = table.columns.iter().position(|name| name == "trial").ok_or_else(|| {
        Error::input("give a table with a column `trial`, and a column of counts for each neuron")
    })?;
    let neurons: Vec<usize> = (0..table.columns.len())
        .filter(|&column| !["trial", "target", "step"].contains(&&*table.columns[column]))
        .collect();
    let rows: Vec<&[f64]> = table.series.rows().map(|(_, row)| row).collect();
    let series = |rows: &[&[f64]]| {
        let counts = rows.iter().flat_map(|row| neurons.iter().map(|&column| row[column]));
        Series::from_rows(neurons.len(), counts.collect::<Vec<_>>())
    };
    rows.chunk_by(|a, b| a[trial] == b[trial]).map(series).collect()
}

/// The log-likelihood of each test trial if every neuron keeps its mean rate.
fn constant_rates(training: &[Series], tests: &[Series]) -> Vec<f64> {
    let counts =
        |data: &Series, neuron| data.column(neuron).filter(|y| !y.is_nan()).collect::<Vec<_>>();
    let law = |neuron: usize| {
        let seen: Vec<f64> = training.iter().flat_map(|data| counts(data, neuron)).collect();
        // Half a spike keeps a silent neuron's rate above zero.
        Poisson::new((seen.iter().sum::<f64>() + 0.5) / seen.len() as f64)
    };
    let laws: Vec<Poisson> = (0..training[0].width()).map(law).collect();
    let score = |data: &Series| {
        let own = |(neuron, law): (usize, &Poisson)| -> f64 {
            counts(data, neuron).into_iter().map(|y| law.log_density(&(y as u64))).sum()
        };
        laws.iter().enumerate().map(own).sum()
    };
    tests.iter().map(score).collect()
}

fn run(run: &mut Run) -> Result<()> {
    let (simulated, stages, length) = run.size((FEWEST_TRIALS, 2, 2), (784, 10, 500));
    let trials = match run.files.spikes {
        Some(_) => recorded(run.file(|files| &files.spikes, ""))?,
        None => simulate(simulated, run.seed("spikes"))?,
    };
    if trials.len() < FEWEST_TRIALS {
        let count = trials.len();
        return Err(Error::input(format!(
            "the table has {count} trials; give at least {FEWEST_TRIALS}"
        )));
    }
    let mut training = Vec::new();
    let mut tests = Vec::new();
    for (index, trial) in trials.into_iter().enumerate() {
        // The paper's share, spread over all the targets.
        if index * 3 % 28 < 3 { &mut tests } else { &mut training }.push(trial);
    }

    run.note(format!(
        "The paper's recording is not public; `--spikes FILE` takes another. {} trials train and {} test, with N = {PARTICLES}, {HIDDEN_UNITS} hidden units and {BATCH} trials a batch. \
         The test ELBO is taken after each of {stages} stages of {length} steps of Adam. Errors are over the test trials, for one training of each.",
        training.len(),
        tests.len()
    ));
    let constant = constant_rates(&training, &tests);
    let seed = run.seed("training");
    let difference = |a: &[f64], b: &[f64]| Estimate::mean(a.iter().zip(b).map(|(a, b)| a - b));
    for size in [3, 5, 10] {
        let course = |settings| -> Result<Vec<Vec<f64>>> {
            let model = DeepMarkov::new(size, training[0].width(), HIDDEN_UNITS, seed);
            let mut vsmc = Vsmc::new(model, settings)?.batch(BATCH);
            let stage = |_| {
                vsmc.train(&training, &Training::new(length, 0.01))?;
                tests.iter().map(|data| Ok(vsmc.elbo(data, PARTICLES, 2)?.0)).collect()
            };
            (0..stages).map(stage).collect()
        };
        let settings = [published(PARTICLES, seed), iwae(PARTICLES, seed)];
        let courses = settings.into_par_iter().map(course).collect::<Result<Vec<_>>>()?;
        let mut figure =
            Figure::new(format!("{size} hidden coordinates"), "iteration", "test ELBO a trial")
                .small();
        for (method, course) in ["VSMC", "IWAE"].into_iter().zip(&courses) {
            let means: Vec<_> = course.iter().map(|stage| Estimate::mean(stage.clone())).collect();
            let points = means.iter().zip(1..).map(|(mean, at)| ((at * length) as f64, mean.value));
            figure = figure.line(method, points);
            run.numbers(format!("Test ELBO a trial of {method} by stage, d = {size}"), means);
        }
        run.figure(&format!("training-{size}"), figure);
        let first = &courses[0][0];
        let last = &courses[0][stages - 1];
        let statement =
            format!("Test ELBO a trial, VSMC less IWAE after the first stage, d = {size}");
        run.claim(statement, "faster", difference(first, &courses[1][0]), Test::Above(0.0));
        let lead = difference(last, &courses[1][stages - 1]);
        run.numbers(format!("VSMC less IWAE at the end, d = {size}"), [lead]);
        let statement = format!("VSMC at the end less constant rates, d = {size}");
        run.extension(statement, difference(last, &constant), Test::Above(0.0));
    }
    Ok(())
}
