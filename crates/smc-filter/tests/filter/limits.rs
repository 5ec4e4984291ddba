//! Rust models with limits, bounds and earlier observations.

use smc_core::math::normal_cdf;
use smc_core::plugin::{Command, MethodEntry, Options, Task};
use smc_core::{Law, Model, Series, StateSpaceModel, Step, Stream};
use smc_filter::{KalmanFilter, ParticleFilter, settings};
use smc_laws::{Censored, Normal, Poisson, Truncated};
use smc_testkit::{UnitWalk, assert_close, assert_precise, mean_and_error};

/// A unit walk whose sensor reads nothing below 0.5.
struct Floored;

impl StateSpaceModel for Floored {
    type State = f64;
    type Observation = f64;

    fn initial(&self) -> impl Law<f64> {
        Normal::new(0.0, 1.0)
    }
    fn transition(&self, _: &Step, level: &f64) -> impl Law<f64> {
        Normal::new(*level, 1.0)
    }
    fn observation(&self, _: &Step, level: &f64) -> impl Law<f64> {
        Censored::new(Normal::new(*level, 1.0), 0.5, f64::INFINITY)
    }
}

/// y is an AR(1) process with the coefficient 0.8 and the shocks' variance 2.
struct Lagged;

impl StateSpaceModel for Lagged {
    type State = f64;
    type Observation = f64;

    fn initial(&self) -> impl Law<f64> {
        Normal::new(0.0, 1.0)
    }
    fn transition(&self, step: &Step, _: &f64) -> impl Law<f64> {
        Normal::new(0.8 * step.previous(0, 1).unwrap_or(0.0), 1.0)
    }
    fn observation(&self, _: &Step, level: &f64) -> impl Law<f64> {
        Normal::new(*level, 1.0)
    }
    fn lags(&self) -> usize {
        1
    }
}

fn assert_likelihood(model: &Model, data: &Series, exact: f64) {
    let ratio = |seed| {
        (ParticleFilter::new(model, settings(50).seed(seed)).unwrap().run(data).unwrap() - exact)
            .exp()
    };
    let (mean, error) = mean_and_error((0..2_000).map(ratio));
    assert_precise("the likelihood's ratio", mean, error, 1.0, 0.01);
}

#[test]
fn a_censored_value_and_a_bound_are_scored_by_the_tail() {
    // The second value is N(0, 3), and given it the first is N(2 / 3, 5 / 3).
    let exact = Normal::new(0.0, 3f64.sqrt()).log_density(&2.0)
        + normal_cdf((0.5 - 2.0 / 3.0) / (5.0f64 / 3.0).sqrt()).ln();
    let data = Series::new([0.5, 2.0]);
    assert_likelihood(&Floored.into(), &data, exact);
    let bounded = data.with_sides(vec![-1, 0]).unwrap();
    assert_likelihood(&UnitWalk::<1>.into(), &bounded, exact);
    assert!(KalmanFilter::new(UnitWalk::<1>).unwrap().run(&bounded).is_err());
}

#[test]
fn each_path_looks_back_on_its_own_observations() {
    let model = Model::from(Lagged);
    let shock = Normal::new(0.0, 2f64.sqrt());
    let data = Series::new([1.0, 2.5, 3.0]);
    assert_likelihood(
        &model,
        &data,
        [1.0, 1.7, 1.0].iter().map(|gap| shock.log_density(gap)).sum(),
    );
    let future = Series::new([f64::NAN; 3]).with_times([4.0, 5.0, 6.0]).unwrap();
    for name in ["particle", "kalman"] {
        let mut task = Task::new(Command::Forecast, &model, &data, Options::new(1));
        task.future = Some(&future);
        let law = MethodEntry::find("method", name)
            .unwrap()
            .with_defaults()
            .run(&task)
            .unwrap()
            .observations[0]
            .marginals[2];
        assert_precise(name, law.mean, law.sd / 300.0, 3.0 * 0.512, 0.01);
        assert_close(law.sd, (2.0f64 * (1.0 + 0.64 + 0.4096)).sqrt(), 0.02);
    }
}

#[test]
fn their_own_simulations_have_uniform_transforms() {
    for model in [Model::from(Floored), Model::from(Lagged)] {
        let transforms = |seed| {
            let data = model.simulate(10, seed).unwrap().1;
            let mut options = Options::new(seed + 1_000);
            options.particles = Some(1_000);
            let method = MethodEntry::find("method", "particle").unwrap().with_defaults();
            method
                .run(&Task::new(Command::Filter, &model, &data, options))
                .unwrap()
                .predictions
                .remove(0)
                .pit
        };
        let all: Vec<f64> = (0..500).flat_map(transforms).collect();
        for level in [0.1, 0.5, 0.9] {
            let (share, error) = mean_and_error(all.iter().map(|&pit| f64::from(pit < level)));
            assert_precise("the share below", share, error, level, 0.008);
        }
    }
}

#[test]
fn a_truncated_law_keeps_its_digits_far_out() {
    let rng = &mut Stream::new(1);
    let far = Truncated::new(Normal::new(0.0, 1.0), 10.0, f64::INFINITY);
    let (mean, error) = mean_and_error((0..4_000).map(|_| far.sample(rng)));
    assert_precise("the mean", mean, error, 10.098_093, 0.002);
    assert_close(far.log_density(&10.0), 10.098_093f64.ln(), 1e-6);
    let positive = Truncated::new(Poisson::new(0.1), 1.0, f64::INFINITY);
    let chance = 0.1 / 0.1f64.exp_m1();
    assert_close(positive.log_density(&1), chance.ln(), 1e-12);
    let (share, error) = mean_and_error((0..4_000).map(|_| f64::from(positive.sample(rng) == 1)));
    assert_precise("the share of ones", share, error, chance, 0.004);
}
