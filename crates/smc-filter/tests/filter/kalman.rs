//! The Kalman filter and smoother against answers found another way.

use smc_core::plugin::{Command, Method, Options, Task};
use smc_core::{Error, Law, Model, Series, Step};
use smc_filter::methods::Kalman;
use smc_filter::{KalmanFilter, RaoBlackwellisedFilter, kalman_smoother, settings};
use smc_laws::linear::{Affine, Belief};
use smc_laws::switching::{ConditionallyLinear, Switching};
use smc_laws::{Bernoulli, Covariance, MultivariateNormal, Normal};
use smc_models::{LinearGaussian, LocalLevel};
use smc_testkit::{Scalar, assert_close, nile};

use crate::{Case, NILE, POUND};

/// The Nile's figures come from a separate implementation of the same recursions.
#[test]
fn the_nile_is_filtered_and_smoothed() {
    let model = Model::from(NILE);
    let data = nile();
    let in_1898 = 27;
    for (command, step, mean, variance) in
        [(Command::Filter, 99, 798.369, 4032.34), (Command::Smooth, in_1898, 999.585, 2326.86)]
    {
        let outcome =
            Kalman::default().run(&Task::new(command, &model, &data, Options::new(0))).unwrap();
        assert_close(outcome.log_evidence.unwrap(), -639.711716, 1e-6);
        let level = outcome.states[0].marginals[step];
        assert_close(level.mean, mean, 1e-3);
        assert_close(level.sd.powi(2), variance, 1e-2);
    }
}

#[test]
fn sharp_observations_lose_no_precision() {
    let model = LocalLevel { level_sd: 150.0, observation_sd: 5.0, ..NILE };
    assert_close(KalmanFilter::new(model).unwrap().run(&nile()).unwrap(), -655.703517, 1e-6);
}

#[test]
fn a_trend_matches_the_joint_law_of_its_observations() {
    // A position and a constant speed, both N(0, 1) at first: yₜ = a + b t + N(0, 1) from t = 0.
    let model = LinearGaussian::new(
        Belief { mean: vec![0.0; 2], covariance: vec![1.0, 0.0, 0.0, 1.0] },
        Affine { matrix: vec![1.0, 1.0, 0.0, 1.0], offset: vec![0.0; 2], noise: vec![0.0; 4] },
        Affine { matrix: vec![1.0, 0.0], offset: vec![0.0], noise: vec![1.0] },
    );
    let model = Model::from(model.unwrap());
    let observations = [1.0, 0.0, 3.0];
    let joint = Covariance::new([2.0, 1.0, 1.0, 1.0, 3.0, 3.0, 1.0, 3.0, 6.0]).unwrap();
    let exact = MultivariateNormal::new([0.0; 3], &joint).log_density(&observations);
    let data = Series::new(observations);
    let (beliefs, log_evidence) = kalman_smoother(&model, &data).unwrap();
    assert_close(log_evidence, exact, 1e-10);
    // Regression gives (a, b) the precision [[4, 3], [3, 6]] and the information (4, 6).
    let first = beliefs[0].mean.iter().chain(&beliefs[0].covariance);
    for (&found, fifteenths) in first.zip([6.0, 12.0, 6.0, -3.0, -3.0, 4.0]) {
        assert_close(found, fifteenths / 15.0, 1e-10);
    }
    let case = Case { name: "a trend", model, data, log_evidence: exact, last_mean: 2.0 };
    case.assert_unbiased("four particles", &settings(4), 20_000);
}

#[test]
fn a_model_that_is_not_linear_gaussian_is_refused_with_the_reason() {
    let bent = Scalar::new(
        Normal::new(0.0, 1.0),
        |_, x| Normal::new(x.sin(), 1.0),
        |_, x| Normal::new(x, 1.0),
    );
    for (model, reason) in
        [(Model::from(bent), "not linear"), (POUND.into(), "depends on the state")]
    {
        let error = KalmanFilter::new(model).unwrap_err();
        assert!(matches!(&error, Error::Unsupported(text) if text.contains(reason)), "{error}");
    }
}

const TREND: [f64; 12] = [
    0.9988, 1.0189, 1.0407, 1.0577, 1.0799, 1.0977, 1.1211, 1.1402, 1.1614, 1.1795, 1.2004, 1.2197,
];

fn trend(initial: f64, noise: f64) -> (Belief, Affine, Affine) {
    (
        Belief { mean: vec![0.0; 2], covariance: vec![initial, 0.0, 0.0, initial] },
        Affine {
            matrix: vec![1.0, 1.0, 0.0, 1.0],
            offset: vec![0.0; 2],
            noise: vec![noise, 0.0, 0.0, noise],
        },
        Affine { matrix: vec![1.0, 0.0], offset: vec![0.0], noise: vec![1e-6] },
    )
}

/// The log-likelihood, and the first slope's mean and standard deviation, come from the joint law
/// of the observations in rational arithmetic.
#[test]
fn a_nearly_diffuse_start_loses_no_digits() {
    for (initial, noise, exact, slope, sd) in [
        (1e8, 1e-8, 28.956170462, 0.020139587779, 1.914410087e-04),
        (1e10, 1e-8, 24.351000281, 0.020139587779, 1.914410087e-04),
        (1e20, 1e-8, 1.325149351, 0.020139587779, 1.914410087e-04),
        (1e14, 0.0, 15.285876130, 0.020132167832, 8.362420100e-05),
    ] {
        let (initial, transition, observation) = trend(initial, noise);
        let model = LinearGaussian::new(initial, transition, observation).unwrap();
        let (beliefs, log_evidence) = kalman_smoother(model, &Series::new(TREND)).unwrap();
        assert_close(log_evidence, exact, 1e-8);
        assert_close(beliefs[0].mean[1], slope, 1e-11);
        assert_close(beliefs[0].covariance[3].sqrt() / sd, 1.0, 1e-8);
    }
}

#[test]
fn a_coordinate_that_copies_another_changes_nothing() {
    // The second coordinate is always 0.3 times the first, so every covariance is singular.
    let tied = |variance: f64| vec![variance, 0.3 * variance, 0.3 * variance, 0.09 * variance];
    let model = LinearGaussian::new(
        Belief { mean: vec![1000.0, 300.0], covariance: tied(250_000.0) },
        Affine { matrix: vec![0.7, 1.0, 0.21, 0.3], offset: vec![0.0; 2], noise: tied(1444.0) },
        Affine { matrix: vec![0.4, 2.0], offset: vec![0.0], noise: vec![15_129.0] },
    );
    let alone = LocalLevel {
        initial_mean: 1000.0,
        initial_sd: 500.0,
        level_sd: 38.0,
        observation_sd: 123.0,
    };
    let (pairs, found) = kalman_smoother(model.unwrap(), &nile()).unwrap();
    let (levels, exact) = kalman_smoother(alone, &nile()).unwrap();
    assert_close(found, exact, 1e-8);
    for (pair, level) in pairs.iter().zip(levels) {
        assert_close(pair.mean[0], level.mean[0], 1e-6);
        assert_close(pair.covariance[3], 0.09 * level.covariance[0], 1e-6);
    }
}

/// A nearly diffuse trend, whatever the regime.
struct Trend;

impl ConditionallyLinear for Trend {
    type Regime = bool;

    fn initial_regime(&self) -> impl Law<bool> {
        Bernoulli::new(0.5)
    }

    fn next_regime(&self, _: &Step, _: &bool) -> impl Law<bool> {
        Bernoulli::new(0.5)
    }

    fn initial(&self, _: &bool) -> Belief {
        trend(1e10, 1e-8).0
    }

    fn transition(&self, _: &Step, _: &bool) -> Affine {
        trend(1e10, 1e-8).1
    }

    fn observation(&self, _: &Step, _: &bool) -> Affine {
        trend(1e10, 1e-8).2
    }
}

#[test]
fn the_rao_blackwellised_filter_loses_no_digits_either() {
    let mut filter = RaoBlackwellisedFilter::new(Switching(Trend), settings(5)).unwrap();
    assert_close(filter.run(&Series::new(TREND)).unwrap(), 24.351000281, 1e-8);
}
