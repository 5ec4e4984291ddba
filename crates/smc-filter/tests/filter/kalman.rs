//! The Kalman filter and smoother against answers found another way.

use smc_core::plugin::{Command, Method, Options, Task};
use smc_core::{Error, Law, Model, Series};
use smc_filter::methods::Kalman;
use smc_filter::{KalmanFilter, kalman_smoother, settings};
use smc_laws::linear::{Affine, Belief};
use smc_laws::{Covariance, MultivariateNormal, Normal};
use smc_models::{LinearGaussian, LocalLevel};
use smc_testkit::{Scalar, assert_close, nile};

use crate::{Case, NILE, POUND};

/// The Nile's figures come from a separate implementation of the same recursions.
#[test]
fn the_nile_is_filtered_and_smoothed() {
    let (model, data) = (Model::from(NILE), nile());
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
    let (model, observations) = (Model::from(model.unwrap()), [1.0, 0.0, 3.0]);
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
