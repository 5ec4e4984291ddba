//! Impossible parameters are reported, and extreme ones never panic.

use std::fmt::Debug;

use smc_core::Value;
use smc_laws::*;

const NAN: f64 = f64::NAN;
const INFINITY: f64 = f64::INFINITY;

/// The density at `value` is NaN, and a draw is not finite or stops the run.
#[track_caller]
fn assert_reported<T: Value>(law: impl Law<T> + Debug, value: T) {
    assert!(law.log_density(&value).is_nan(), "{law:?} has a density");
    let rng = &mut Stream::new(1);
    let draw = law.sample(rng).coordinate(0);
    assert!(!draw.is_finite() || rng.status(0).is_err(), "{law:?} drew {draw}");
}

#[test]
fn negative_and_nan_parameters_are_reported() {
    for bad in [-1.0, -INFINITY, NAN] {
        assert_reported(Normal::new(0.0, bad), 0.5);
        assert_reported(LogNormal::new(0.0, bad), 0.5);
        assert_reported(WrappedNormal::new(0.0, bad), 0.5);
        assert_reported(Uniform::new(0.0, bad), 0.5);
        assert_reported(Poisson::new(bad), 0);
        assert_reported(Categorical::new([2.0, bad]), 0);
        assert_reported(Mixture::new([2.0, bad], [Normal::new(0.0, 1.0); 2]), 0.5);
        for (first, second) in [(bad, 2.0), (2.0, bad), (bad, bad)] {
            assert_reported(Gamma::new(first, second), 0.5);
            assert_reported(Beta::new(first, second), 0.5);
            assert_reported(StudentT::new(first, 0.0, second), 0.5);
            assert_reported(NegativeBinomial::new(first, second), 0);
        }
    }
    for bad in [-0.1, 1.1, NAN] {
        assert_reported(Bernoulli::new(bad), true);
        assert_reported(Binomial::new(3, bad), 0);
    }
    assert_reported(Categorical::new([0.0; 2]), 0);
    assert_reported(Categorical::new([0.0; 0]), 0);
    assert_reported(Gamma::new(0.0, 1.0), 0.5);
    assert_reported(Gamma::new(1.0, 0.0), 0.5);
}

#[test]
fn a_location_that_is_nan_is_reported() {
    assert_reported(Normal::new(NAN, 1.0), 0.5);
    assert_reported(StudentT::new(3.0, NAN, 1.0), 0.5);
    for sd in [0.1, 1.0, 20.0] {
        assert_reported(WrappedNormal::new(NAN, sd), 0.5);
    }
    for value in [0.5, 0.0] {
        assert_reported(LogNormal::new(NAN, 1.0), value);
    }
}

/// No draw panics, and a finite one that passes without a fault lies between the bounds.
#[track_caller]
fn assert_draws_between<T: Value>(law: impl Law<T> + Debug, low: f64, high: f64) {
    let rng = &mut Stream::new(1);
    for _ in 0..200 {
        let draw = law.sample(rng);
        std::hint::black_box(law.log_density(&draw));
        let draw = draw.coordinate(0);
        let reported = !draw.is_finite() || rng.status(0).is_err();
        assert!(reported || (low..=high).contains(&draw), "{law:?} drew {draw}");
    }
}

#[test]
fn extreme_parameters_never_panic_or_leave_the_support() {
    let almost_one = 1f64.next_down();
    let extremes = [
        NAN, -INFINITY, -0.0, 0.0, 5e-324, 1e-300, 1e-17, 0.5, almost_one, 1.0, 1e15, 1e19, 1e308,
        INFINITY,
    ];
    for first in extremes {
        assert_draws_between(Poisson::new(first), 0.0, INFINITY);
        for trials in [0, 1, 1000, 1 << 31, 1 << 40, (1 << 53) - 1, u64::MAX] {
            assert_draws_between(Binomial::new(trials, first), 0.0, trials as f64);
        }
        for second in extremes {
            assert_draws_between(Uniform::new(first, second), first, second);
            assert_draws_between(Gamma::new(first, second), 0.0, INFINITY);
            assert_draws_between(Beta::new(first, second), 0.0, 1.0);
            assert_draws_between(LogNormal::new(first, second), 0.0, INFINITY);
            assert_draws_between(StudentT::new(first, 0.0, second), -INFINITY, INFINITY);
            assert_draws_between(NegativeBinomial::new(first, second), 0.0, INFINITY);
            assert_draws_between(Categorical::new([first, second]), 0.0, 1.0);
        }
    }
}

#[test]
fn laws_and_values_of_different_sizes_are_reported() {
    let covariance = Covariance::new([1.0]).unwrap();
    assert_reported(MultivariateNormal::new([0.0; 2], &covariance), [0.0; 2]);
    let law = vec![Normal::new(0.0, 1.0); 2];
    assert!(law.log_density(&vec![0.0; 3]).is_nan());
    assert!(law.partial_log_density(&vec![0.0; 3], &[true, false, true]).unwrap().is_nan());
}

#[test]
fn matrices_that_are_no_covariance_are_refused() {
    let cases: [&[f64]; 9] = [
        &[],
        &[1.0, 0.0],
        &[-1.0],
        &[NAN],
        &[INFINITY],
        &[1.0, 0.5, 0.4, 1.0],
        &[1.0, 2.0, 2.0, 1.0],
        &[1.0, -0.9, -0.9, -0.9, 1.0, -0.9, -0.9, -0.9, 1.0],
        // The first two coordinates are one variable, yet differ in how they follow the third.
        &[1.0, 1.0, 0.0, 1.0, 1.0, 0.5, 0.0, 0.5, 1.0],
    ];
    for entries in cases {
        assert!(Covariance::new(entries).is_err_and(|error| error.is_usage()), "{entries:?}");
    }
}
