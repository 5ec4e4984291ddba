//! Missing values, uneven times and covariates, in both filters.

use smc_core::{Law, Model, Series, StateSpaceModel, Step};
use smc_filter::{KalmanFilter, settings};
use smc_laws::Normal;
use smc_laws::linear::{Affine, Belief};
use smc_models::LinearGaussian;
use smc_testkit::{UnitWalk, assert_close};

use crate::Case;

const MISSING: f64 = f64::NAN;

#[track_caller]
fn check(model: impl Into<Model>, data: Series, log_evidence: f64, last_mean: f64) {
    let case = Case { name: "a walk", model: model.into(), data, log_evidence, last_mean };
    let mut exact = KalmanFilter::new(&case.model).unwrap();
    assert_close(exact.run(&case.data).unwrap(), log_evidence, 1e-6);
    assert_close(exact.belief().mean[0], last_mean, 1e-9);
    for threshold in [0.0, 1.0] {
        case.assert_unbiased("four particles", &settings(4).ess_threshold(threshold), 20_000);
    }
}

#[test]
fn the_state_moves_on_through_a_missing_observation() {
    check(UnitWalk::<1>, Series::new([MISSING, 1.0]), -1.634911, 2.0 / 3.0);
    check(UnitWalk::<1>, Series::new([1.0, MISSING, 2.0]), -3.382261, 11.0 / 7.0);
    check(UnitWalk::<1>, Series::new([MISSING; 3]), 0.0, 0.0);
}

#[test]
fn a_partly_missing_row_counts_what_is_there() {
    for row in [[1.0, MISSING], [MISSING, 1.0]] {
        let data = Series::from_rows(2, row).unwrap();
        check(UnitWalk::<2>, data.clone(), -1.515512, 0.5);
        // With the other sensor missing, their correlation makes no difference.
        let correlated = LinearGaussian::new(
            Belief { mean: vec![0.0], covariance: vec![1.0] },
            Affine { matrix: vec![1.0], offset: vec![0.0], noise: vec![1.0] },
            Affine { matrix: vec![1.0; 2], offset: vec![0.0; 2], noise: vec![1.0, 0.6, 0.6, 1.0] },
        );
        check(correlated.unwrap(), data, -1.515512, 0.5);
    }
}

/// Brownian motion, pushed by a covariate at each step.
struct Pushed;

impl StateSpaceModel for Pushed {
    type State = f64;
    type Observation = f64;

    fn initial(&self) -> impl Law<f64> {
        Normal::new(0.0, 1.0)
    }

    fn transition(&self, step: &Step, x: &f64) -> impl Law<f64> {
        Normal::new(x + step.covariates[0], step.elapsed.sqrt())
    }

    fn observation(&self, _: &Step, x: &f64) -> impl Law<f64> {
        Normal::new(*x, 1.0)
    }

    fn covariate_names(&self) -> &[&str] {
        &["push"]
    }
}

#[test]
fn a_transition_sees_its_own_rows_gap_and_covariate() {
    // The walk through (1, missing, 2), with its last state and observation both 5 higher.
    let data = Series::new([1.0, 7.0]).with_times([10.0, 12.0]).unwrap();
    check(Pushed, data.with_covariates([-9.0, 5.0]).unwrap(), -3.382261, 5.0 + 11.0 / 7.0);
}
