//! Inversion, rejection and importance sampling against closed forms.

use smc_laws::sampling::{WeightedSample, inverse_cdf, rejection};
use smc_laws::{Gamma, Stream, Uniform};
use smc_testkit::assert_mean;

/// x²(1 − x) on (0, 1): a Beta(3, 2) law with mean 0.6, a constant of 1/12 and a peak of 4/27.
fn skewed(x: &f64) -> f64 {
    (x * x * (1.0 - x)).ln()
}

#[test]
fn inversion_and_rejection_draw_from_their_laws() {
    let rng = &mut Stream::new(1);
    let cdf = |x: f64| 4.0 * x.powi(3) - 3.0 * x.powi(4);
    assert_mean("inversion", (0..20_000).map(|_| inverse_cdf(cdf, [0.0, 1.0], rng).unwrap()), 0.6);
    let flat = Uniform::new(0.0, 1.0);
    let bound = (4.0f64 / 27.0).ln();
    let draws: Vec<_> =
        (0..20_000).map(|_| rejection(skewed, &flat, bound, rng).unwrap()).collect();
    assert_mean("rejection", draws.iter().map(|draw| draw.0), 0.6);
    assert_mean("tries", draws.iter().map(|draw| draw.1 as f64), 12.0 * 4.0 / 27.0);
    assert!((0..100).any(|_| rejection(skewed, &flat, bound - 1.0, rng).is_err()));
}

#[test]
fn importance_estimates_and_their_variances_are_right() {
    let rng = &mut Stream::new(2);
    let mut draw =
        |count| WeightedSample::draw(skewed, &Uniform::new(0.0, 1.0), count, rng).unwrap();
    let plain: Vec<_> = (0..50_000).map(|_| draw(2).plain(|x| *x)).collect();
    assert_mean("integral", plain.iter().map(|run| run.0), 0.05);
    assert_mean(
        "its variance",
        plain.iter().map(|(value, error)| error * error - (value - 0.05).powi(2)),
        0.0,
    );
    let scores: Vec<_> = (0..2_000)
        .map(|_| draw(1_000))
        .map(|sample| {
            let (mean, error) = sample.self_normalised(|x| *x);
            let (log_evidence, log_error) = sample.log_evidence();
            [(mean - 0.6) / error, (log_evidence + 12f64.ln()) / log_error]
        })
        .collect();
    (0..2).for_each(|kind| {
        assert_mean("squared score", scores.iter().map(|score| score[kind].powi(2)), 1.0)
    });
    assert!(
        WeightedSample::draw(|_| f64::NEG_INFINITY, &Gamma::new(1.0, 1.0), 9, &mut Stream::new(0))
            .is_err()
    );
}
