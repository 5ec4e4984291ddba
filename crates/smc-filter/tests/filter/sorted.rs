//! Sequential quasi-Monte Carlo, and correlated estimates.

use rayon::prelude::*;
use smc_core::plugin::{Command, MethodEntry, ModelEntry, Options, Task};
use smc_core::{Model, Series, Stream};
use smc_filter::{Correlated, KalmanFilter, sequential_quasi_monte_carlo};
use smc_testkit::{
    TwoState, UnitWalk, assert_mean, assert_precise, mean_and_error, nile, on_threads,
};

use crate::{Case, NILE};

fn estimate(model: &Model, data: &Series, particles: usize, seed: u64) -> f64 {
    sequential_quasi_monte_carlo(model, particles, seed).unwrap().run(data).unwrap()
}

fn variance(values: Vec<f64>) -> f64 {
    values.len() as f64 * mean_and_error(values).1.powi(2)
}

#[test]
fn sqmc_is_unbiased_with_a_few_particles() {
    let room = ModelEntry::find("model", "heated-room").unwrap().with_defaults().unwrap();
    let design = Series::from_rows(room.width(), vec![f64::NAN; 3 * room.width()]).unwrap();
    let design = design.with_covariates(vec![1.0; 3 * room.shape().covariate_names.len()]).unwrap();
    let heat = room.simulate_like(&design, 1).unwrap().1;
    for (model, data, sizes) in [
        (UnitWalk::<1>.into(), Series::new([0.5, -1.0, 1.5, 1.0]), [1, 2, 3]),
        (room, heat, [7, 16, 130]),
    ] {
        let exact = KalmanFilter::new(&model).unwrap().run(&data).unwrap();
        for particles in sizes {
            let ratio = |seed| (estimate(&model, &data, particles, seed) - exact).exp();
            let (mean, error) = mean_and_error(
                (0..200_000 / particles as u64).into_par_iter().map(ratio).collect::<Vec<_>>(),
            );
            assert_precise(&format!("N = {particles}"), mean, error, 1.0, 0.03);
        }
    }
}

#[test]
fn sqmc_s_error_falls_faster_than_monte_carlo_s() {
    let model = Model::from(NILE);
    let [few, many] = [64, 4096].map(|particles| {
        variance(
            (0..100)
                .into_par_iter()
                .map(|seed| estimate(&model, &nile(), particles, seed))
                .collect(),
        )
    });
    // Plain Monte Carlo would give 64, within a factor of two.
    assert!(few / many > 4.0 * 64.0, "{few} and {many}");
}

#[test]
fn sqmc_s_errors_cover_and_the_threads_leave_no_trace() {
    let [case, _] = Case::real();
    let method = MethodEntry::find("method", "sqmc").unwrap().with_defaults();
    let run = |seed| {
        let mut task = Task::new(Command::Filter, &case.model, &case.data, Options::new(seed));
        task.options.particles = Some(128);
        method.run(&task).unwrap()
    };
    let covers = |seed| {
        let outcome = run(seed);
        f64::from(
            (outcome.log_evidence.unwrap() - case.log_evidence).abs()
                <= 2.0 * outcome.log_evidence_se.unwrap(),
        )
    };
    assert_mean("coverage", (0..400).into_par_iter().map(covers).collect::<Vec<_>>(), 0.954);
    assert_eq!(on_threads(1, || run(1)), on_threads(3, || run(1)));
    assert!(sequential_quasi_monte_carlo(TwoState, 10, 1).is_err());
}

#[test]
fn correlated_estimates_stay_unbiased_and_close_together() {
    let model = Model::from(UnitWalk::<1>);
    let data = model.simulate(4, 1).unwrap().1;
    let exact = KalmanFilter::new(&model).unwrap().run(&data).unwrap();
    let pairs = |correlation| {
        let filter = Correlated::new(&model, correlation).unwrap();
        let pair = |seed| {
            let rng = &mut Stream::new(seed);
            let first = filter.moved(&[], 4, 3, rng);
            [&first, &filter.moved(&first, 4, 3, rng)]
                .map(|numbers| filter.estimate(&model, &data, 3, numbers).unwrap())
        };
        (0..40_000).into_par_iter().map(pair).collect::<Vec<_>>()
    };
    let [apart, close] = [0.0, 0.99].map(|correlation| {
        let pairs = pairs(correlation);
        let (mean, error) = mean_and_error(pairs.iter().map(|pair| (pair[1] - exact).exp()));
        assert_precise("after a move", mean, error, 1.0, 0.02);
        variance(pairs.iter().map(|pair| pair[1] - pair[0]).collect())
    });
    assert!(close < 0.1 * apart, "{close} and {apart}");
}
