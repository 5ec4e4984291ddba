//! Laws of one number, by quadrature or enumeration.

use std::f64::consts::PI;

use smc_core::Value;
use smc_core::law::Abilities;
use smc_laws::*;
use smc_testkit::{assert_close, assert_mean, assert_within};

use crate::{draws, stated_moments};

/// Checks a law against `cells`, each a value and the measure around it, in increasing order.
/// Returns the mean and variance of its density.
#[track_caller]
fn agree<T: Value>(
    law: &(impl Law<T> + Clone),
    cells: Vec<(T, f64)>,
    continuous: bool,
) -> (f64, f64) {
    let masses: Vec<(f64, f64)> =
        cells.iter().map(|(x, size)| (x.coordinate(0), size * law.log_density(x).exp())).collect();
    let expect = |f: &dyn Fn(f64) -> f64| masses.iter().map(|&(x, mass)| mass * f(x)).sum::<f64>();
    assert_close(expect(&|_| 1.0), 1.0, 1e-6);
    for draws in draws(law) {
        let mut reached = 0.0;
        let mut levels = vec![0.99, 0.9, 0.7, 0.5, 0.3, 0.1, 0.01];
        for (&(x, mass), (_, size)) in masses.iter().zip(&cells) {
            reached += mass;
            if levels.pop_if(|level| reached >= *level).is_some() {
                let edge = if continuous { x + size / 2.0 } else { x };
                let count = draws.len() as f64;
                let below = draws.iter().filter(|draw| draw.coordinate(0) <= edge).count() as f64;
                let error = ((reached * (1.0 - reached)).abs() / count).sqrt();
                assert_within(&format!("the share up to {edge}"), below / count, error, reached);
            }
        }
    }
    let mean = expect(&|x| x);
    (mean, expect(&|x| (x - mean).powi(2)))
}

#[track_caller]
fn check_moments<T, L: Law<T>>(law: &L, (mean, variance): (f64, f64)) {
    if L::ABILITIES.has(Abilities::MOMENTS) {
        let stated = stated_moments(law, 1);
        assert_close(stated.0[0], mean, 1e-5 * (1.0 + mean.abs()));
        assert_close(stated.1[0], variance, 1e-5 * (1.0 + variance));
    }
}

/// The midpoint rule after the substitution x = low + (high − low) sin²θ, which tames the ends.
fn grid(low: f64, high: f64) -> Vec<(f64, f64)> {
    const CELLS: usize = 100_000;
    let stride = PI / 2.0 / CELLS as f64;
    let cell = |angle: f64| {
        (low + (high - low) * angle.sin().powi(2), (high - low) * (2.0 * angle).sin() * stride)
    };
    (0..CELLS).map(|index| cell((index as f64 + 0.5) * stride)).collect()
}

#[track_caller]
fn check_real(law: impl Law<f64> + Clone, low: f64, high: f64) -> (f64, f64) {
    let moments = agree(&law, grid(low, high), true);
    check_moments(&law, moments);
    moments
}

#[track_caller]
fn check_count(law: impl Law<u64> + Clone) -> (f64, f64) {
    let moments = agree(&law, (0..3000).map(|count| (count, 1.0)).collect(), false);
    check_moments(&law, moments);
    moments
}

/// The parameters mean what their documentation says.
#[track_caller]
fn assert_moments(found: (f64, f64), mean: f64, variance: f64) {
    assert_close(found.0, mean, 1e-4);
    assert_close(found.1, variance, 1e-4);
}

#[test]
fn normal_and_log_normal() {
    assert_moments(check_real(Normal::new(1.0, 2.0), -20.0, 20.0), 1.0, 4.0);
    assert_moments(check_real(Normal::with_log_sd(-1.0, 0.5f64.ln()), -9.0, 9.0), -1.0, 0.25);
    assert_close(check_real(LogNormal::new(0.3, 0.5), 0.0, 80.0).0, 0.425f64.exp(), 1e-6);
}

#[test]
fn wrapped_normal() {
    for sd in [0.1, 0.3, 0.31, 1.5, 4.0, 10.0] {
        let law = WrappedNormal::new(3.0, sd);
        agree(&law, grid(-PI, PI), true);
        let cosines = draws(&law).concat().into_iter().map(|angle| (angle - 3.0).cos());
        assert_mean("the mean resultant", cosines, (-sd * sd / 2.0).exp());
    }
}

#[test]
fn uniform_gamma_and_beta() {
    assert_moments(check_real(Uniform::new(-1.0, 5.0), -1.0, 5.0), 2.0, 3.0);
    for shape in [0.5, 1.0, 7.5] {
        assert_moments(check_real(Gamma::new(shape, 2.0), 0.0, 40.0), shape / 2.0, shape / 4.0);
    }
    for (alpha, beta) in [(0.5, 0.5), (1.0, 1.0), (2.0, 5.0), (3.0, 0.5)] {
        assert_close(check_real(Beta::new(alpha, beta), 0.0, 1.0).0, alpha / (alpha + beta), 1e-6);
    }
}

#[test]
fn student_t() {
    assert_moments(check_real(StudentT::new(6.0, 1.0, 2.0), -400.0, 400.0), 1.0, 6.0);
    let cauchy = StudentT::new(1.0, 1.0, 2.0);
    assert_close(cauchy.log_density(&3.0), -(4.0 * PI).ln(), 1e-12);
    assert_mean("a quartile", draws(&cauchy).concat().iter().map(|&x| f64::from(x < 3.0)), 0.75);
}

#[test]
fn counts() {
    for mean in [0.0, 0.3, 11.0, 400.0] {
        assert_moments(check_count(Poisson::new(mean)), mean, mean);
        let spread = mean / 10.0;
        let variance = spread + spread * spread / 0.7;
        assert_moments(check_count(NegativeBinomial::new(spread, 0.7)), spread, variance);
    }
    for (trials, chance) in [(0, 0.5), (9, 0.0), (9, 1.0), (9, 0.3), (1000, 0.85)] {
        let mean = trials as f64 * chance;
        assert_moments(check_count(Binomial::new(trials, chance)), mean, mean * (1.0 - chance));
    }
    for (trials, chance) in [(1, 0.12f64), (3, 0.1), (320, 0.124), (100_000, 9e-6), (9, 0.6)] {
        assert_close(check_count(Binomial::new(trials, chance)).0, trials as f64 * chance, 1e-6);
        assert_close(
            check_count(Binomial::with_hazard(trials, -(-chance).ln_1p())).0,
            trials as f64 * chance,
            1e-6,
        );
    }
}

#[test]
fn a_negative_hazard_is_reported_however_small() {
    for hazard in [-1e-300, -1e-17, -0.01, -1.0, f64::NAN] {
        let rng = &mut smc_core::Stream::new(1);
        Binomial::with_hazard(10, hazard).sample(rng);
        assert!(rng.status(0).is_err(), "{hazard}");
    }
}

#[test]
fn choices() {
    for chance in [0.0, 0.3, 1.0] {
        let law = Bernoulli::new(chance);
        let moments = agree(&law, vec![(false, 1.0), (true, 1.0)], false);
        check_moments(&law, moments);
        assert_close(moments.0, chance, 1e-12);
    }
    let law = Categorical::new([0.0, 1.0, 0.0, 3.0, 0.0]);
    assert_moments(agree(&law, (0..7usize).map(|index| (index, 1.0)).collect(), false), 2.5, 0.75);
}

#[test]
fn mixture() {
    let law = Mixture::new([1.0, 3.0], [Normal::new(-2.0, 0.5), Normal::new(2.0, 1.0)]);
    assert_moments(check_real(law, -15.0, 15.0), 1.0, 3.8125);
    assert_close(law.log_density(&102.0), (0.75 / (2.0 * PI).sqrt()).ln() - 5000.0, 1e-9);
}

#[test]
fn a_simulator_draws_and_has_no_density() {
    let law = Simulator::new(|rng: &mut Stream| rng.uniform().powi(2));
    assert_mean("the mean", draws(&law).concat(), 1.0 / 3.0);
    assert!(law.log_density(&0.5).is_nan());
}

#[test]
fn values_outside_the_support_have_no_density() {
    let densities = |x: f64| {
        let unit = Uniform::new(0.0, 1.0);
        [
            unit.log_density(&x),
            Beta::new(2.0, 0.5).log_density(&x),
            Mixture::new([1.0, 1.0], [unit; 2]).log_density(&x),
            Gamma::new(2.0, 1.0).log_density(&x),
            LogNormal::new(0.0, 1.0).log_density(&x),
        ]
    };
    for x in [-0.1, f64::NEG_INFINITY, f64::INFINITY] {
        assert_eq!(densities(x), [f64::NEG_INFINITY; 5], "{x}");
    }
}
