//! Smoothers and forecasts against the Kalman recursions and enumeration.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;
use smc_core::outcome::Outcome;
use smc_core::plugin::{Command, Method, Options, Task};
use smc_core::{Model, Series};
use smc_filter::methods::{Backward, FixedLag, Genealogy, Particle};
use smc_filter::{History, ParticleFilter, kalman_smoother, settings};
use smc_laws::Normal;
use smc_testkit::{Scalar, TwoState, assert_mean, nile, on_threads};

use crate::{NILE, POUND};

fn smooth(
    method: &dyn Method,
    model: impl Into<Model>,
    data: &Series,
    particles: usize,
    seed: u64,
) -> Outcome {
    let mut options = Options::new(seed);
    options.particles = Some(particles);
    method.run(&Task::new(Command::Smooth, &model.into(), data, options)).unwrap()
}

/// The Nile's first 40 years, without the years from 1881 to 1890.
fn gapped() -> Vec<f64> {
    nile()
        .column(0)
        .take(40)
        .zip(0..)
        .map(|(flow, year)| if (10..20).contains(&year) { f64::NAN } else { flow })
        .collect()
}

/// Checks Z × the first two moments, which are unbiased, against the smoother of `known(step)` rows.
fn assert_smooths(name: &str, method: &dyn Method, known: fn(usize) -> usize) {
    let data = Series::new(gapped());
    let runs: Vec<_> =
        (0..200).into_par_iter().map(|seed| smooth(method, NILE, &data, 500, seed)).collect();
    for step in [0, 9, 15, 27, 39] {
        let rows = known(step).min(40);
        let (beliefs, log_evidence) =
            kalman_smoother(NILE, &Series::new(&gapped()[..rows])).unwrap();
        let mean = beliefs[step].mean[0];
        let variance = beliefs[step].covariance[0];
        let errors = runs.iter().map(|run| {
            let increments =
                &run.diagnostics.iter().find(|column| column.0 == "log_likelihood").unwrap().1;
            let ratio = (increments[..rows].iter().sum::<f64>() - log_evidence).exp();
            let own = run.states[0].marginals[step];
            (
                ratio * (own.mean - mean) / variance.sqrt(),
                ratio * ((own.sd.powi(2) + (own.mean - mean).powi(2)) / variance - 1.0),
            )
        });
        assert_mean(&format!("{name}, mean at {step}"), errors.clone().map(|error| error.0), 0.0);
        assert_mean(&format!("{name}, variance at {step}"), errors.map(|error| error.1), 0.0);
    }
}

#[test]
fn means_and_variances_match_the_kalman_smoother_through_a_gap() {
    assert_smooths("backward", &Backward::default(), |_| 40);
    assert_smooths("genealogy", &Genealogy::default(), |_| 40);
    let mut lagged = FixedLag::default();
    lagged.lag = 3;
    assert_smooths("fixed lag", &lagged, |step| step + 4);
}

#[test]
fn backward_paths_are_properly_weighted_with_three_particles() {
    let model = Model::from(TwoState);
    let data = TwoState::data();
    let run = |seed| {
        let mut history = History::default();
        let mut ones = [0.0; 3];
        let mut filter =
            ParticleFilter::new(&model, settings(3).seed(seed).ess_threshold(0.9)).unwrap();
        let ratio = filter.run_with(&data, &mut history).unwrap().exp() / TwoState::EVIDENCE;
        let visit = |step: &smc_core::Step, states: &smc_core::States, _| {
            ones[step.index] = ratio * f64::from(states.typed::<bool>()?[0]);
            Ok(())
        };
        history.walk_back(&model, &data, (2, 2), seed, visit).unwrap();
        ones
    };
    let runs: Vec<_> = (0..40_000).into_par_iter().map(run).collect();
    for (step, exact) in TwoState::SMOOTHED.into_iter().enumerate() {
        assert_mean(&format!("step {step}"), runs.iter().map(|run| run[step]), exact);
    }
}

#[test]
fn backward_simulation_keeps_the_paths_that_the_genealogy_loses() {
    let data = smc_testkit::pound_returns();
    let warned = |method: &dyn Method| {
        smooth(method, POUND, &data, 1_000, 1)
            .warnings
            .iter()
            .any(|warning| warning.code == "path-degeneracy")
    };
    assert!(warned(&Genealogy::default()) && !warned(&Backward::default()));
}

#[test]
fn backward_simulation_works_in_proportion_to_the_particles_on_any_threads() {
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    let counted = |_: &smc_core::Step, x| {
        CALLS.fetch_add(1, Relaxed);
        Normal::new(x, 1.0)
    };
    let run = |particles, threads| {
        let model = Scalar::new(Normal::new(0.0, 1.0), counted, |_, x| Normal::new(x, 1.0));
        let outcome = on_threads(threads, || {
            smooth(&Backward::default(), model, &Series::new([1.0; 10]), particles, 1)
        });
        (outcome, CALLS.swap(0, Relaxed) as f64)
    };
    // Predicting a row takes at least 200 draws, which would spoil the ratio with fewer particles.
    let few = run(8_000, 1);
    let many = run(80_000, 1);
    assert!((many.1 / few.1 - 10.0).abs() < 0.1);
    assert_eq!(many.0, run(80_000, 7).0);
}

#[test]
fn forecast_bands_cover_nine_in_ten_simulated_futures() {
    let model = Model::from(POUND);
    let future = Series::new([f64::NAN; 5]).with_times([21.0, 22.0, 23.0, 24.0, 25.0]).unwrap();
    let covered = |seed: u64| {
        let (path, whole) = model.simulate(25, seed).unwrap();
        let truth = path.typed::<f64>().unwrap();
        let returns = whole.column(0).collect::<Vec<_>>();
        let past = Series::new(&returns[..20]);
        let mut task = Task::new(Command::Forecast, &model, &past, Options::new(seed));
        (task.future, task.options.particles) = (Some(&future), Some(1_000));
        let outcome = Particle::default().run(&task).unwrap();
        [
            (&outcome.states, truth, 0),
            (&outcome.states, truth, 4),
            (&outcome.observations, &returns, 0),
            (&outcome.observations, &returns, 4),
        ]
        .map(|(tracks, values, ahead)| {
            let [low, _, high] = tracks[0].marginals[ahead].quantiles.unwrap();
            f64::from((low..=high).contains(&values[20 + ahead]))
        })
    };
    let runs: Vec<_> = (0..2_000).into_par_iter().map(covered).collect();
    for band in 0..4 {
        println!("band {band}: {}", runs.iter().map(|run| run[band]).sum::<f64>() / 2_000.0);
        assert_mean(&format!("band {band}"), runs.iter().map(|run| run[band]), 0.9);
    }
}
