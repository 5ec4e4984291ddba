//! Smoothed sums by PaRIS.

use rayon::prelude::*;
use smc_core::plugin::{Command, MethodEntry, Options, Task};
use smc_core::{Model, Series, Step};
use smc_filter::{Paris, ParticleFilter, kalman_smoother, settings};
use smc_testkit::{UnitWalk, assert_precise, mean_and_error, nile};

use crate::NILE;

#[test]
fn the_sum_of_the_states_is_the_kalman_smoother_s() {
    let model = Model::from(NILE);
    let data = nile();
    let exact: f64 = kalman_smoother(NILE, &data).unwrap().0.iter().map(|law| law.mean[0]).sum();
    let method = MethodEntry::find("method", "paris").unwrap().with_defaults();
    let outcome = method.run(&Task::new(Command::Smooth, &model, &data, Options::new(1))).unwrap();
    let sum = &outcome.parameters[0];
    assert_precise("the sum", sum.marginal.mean, sum.diagnostics[0].1, exact, 60.0);
    // The data fixes the mean level as 100 independent readings would, but for the prior's 0.06%.
    assert!((sum.marginal.sd / (10.0 * NILE.observation_sd) - 1.0).abs() < 0.02, "{sum:?}");
    assert!(outcome.warnings.is_empty());
}

#[test]
fn a_function_of_two_states_has_its_exact_mean() {
    // Given y = (0, 3), the step x₂ − x₁ is N(1.2, 0.6).
    let run = |seed| {
        let filter = ParticleFilter::new(UnitWalk::<1>, settings(4_000).seed(seed)).unwrap();
        let term = |_: &Step, before: Option<&f64>, now: &f64| {
            before.map_or(0.0, |before| (now - before).powi(2))
        };
        let mut sums = Paris::new(filter, term).unwrap();
        Series::new([0.0, 3.0]).rows().try_for_each(|(step, row)| sums.update(&step, row)).unwrap();
        sums.sums()[0].mean
    };
    let (mean, error) = mean_and_error((0..100).map(run));
    assert_precise("the squared step", mean, error, 1.2f64.powi(2) + 0.6, 0.01);
}

#[test]
fn the_variance_grows_in_step_with_the_rows() {
    let model = Model::from(UnitWalk::<1>);
    let data = model.simulate(1_000, 1).unwrap().1;
    let run = |seed| {
        let filter = ParticleFilter::new(&model, settings(100).seed(seed)).unwrap();
        let mut sums = Paris::new(filter, |_, _, level: &f64| *level).unwrap();
        let means = data
            .rows()
            .map(|(step, row)| sums.update(&step, row).map(|()| sums.sums()[0].mean).unwrap());
        means.collect::<Vec<_>>()
    };
    let runs: Vec<_> = (0..200).into_par_iter().map(run).collect();
    let [early, late] =
        [99, 999].map(|step| mean_and_error(runs.iter().map(|run| run[step])).1.powi(2));
    // Ten times the rows would give a hundred times the variance along the ancestors alone.
    assert!((5.0..20.0).contains(&(late / early)), "{early} and {late}");
}
