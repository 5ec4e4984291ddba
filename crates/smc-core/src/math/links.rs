//! The log-probabilities of probit and logistic regression, accurate in both tails.

use super::simd::{Fusion, dispatch};
use super::{exp_nonpositive, ln};

/// Φ(−t) = exp(−t²/2) u Q(2u − 1) with u = 1 / (1 + t/4). Q is a Chebyshev fit, good to 3 parts in
/// 10¹⁵ for every t from 0; these are its coefficients from the constant up.
const TAIL: [f64; 20] = [
    0.18882128260393422,
    0.1519741604929725,
    0.09678435018628588,
    0.04663046449002336,
    0.015099143698407409,
    0.0018850472381105419,
    -0.0008699227765041075,
    -0.00040770456935176566,
    3.3333987099470746e-05,
    5.7773448176931985e-05,
    -4.6902215295763493e-07,
    -8.785148642345194e-06,
    1.600593348041303e-07,
    1.4778822430851951e-06,
    -1.28660480541702e-07,
    -2.527526371954989e-07,
    4.065453282126561e-08,
    3.716478350859919e-08,
    -5.680280757511325e-09,
    -3.2958583058737972e-09,
];

/// A probability, as exp(`log_part`) × `factor`, where the factor does not underflow.
#[derive(Clone, Copy)]
struct Split {
    log_part: f64,
    factor: f64,
    /// What rounding took from the factor.
    lost: f64,
}

#[inline(always)]
fn split_normal_cdf(x: f64, fusion: Fusion) -> Split {
    let u = 1.0 / (1.0 + 0.25 * x.abs());
    let log_bell = -0.5 * x * x;
    let s = 2.0 * u - 1.0;
    let mut even = 0.0;
    let mut odd = 0.0;
    let square = s * s;
    for pair in TAIL.as_chunks::<2>().0.iter().rev() {
        (even, odd) = (fusion.mul_add(even, square, pair[0]), fusion.mul_add(odd, square, pair[1]));
    }
    let ratio = u * fusion.mul_add(odd, s, even);
    let tail = ratio * exp_nonpositive(log_bell, fusion);
    if x < 0.0 {
        Split { log_part: log_bell, factor: ratio, lost: 0.0 }
    } else {
        Split { log_part: 0.0, factor: 1.0 - tail, lost: (1.0 - (1.0 - tail)) - tail }
    }
}

#[inline(always)]
fn sigmoid(x: f64, fusion: Fusion) -> Split {
    let odds = exp_nonpositive(-x.abs(), fusion);
    let tail = odds / (1.0 + odds);
    Split {
        log_part: if x < 0.0 { x } else { 0.0 },
        factor: 1.0 - tail,
        lost: (1.0 - (1.0 - tail)) - tail,
    }
}

/// The standard normal distribution function, Φ(x).
#[inline(always)]
pub fn normal_cdf(x: f64) -> f64 {
    let Split { log_part, factor, .. } = split_normal_cdf(x, Fusion::BASELINE);
    factor * exp_nonpositive(log_part, Fusion::BASELINE)
}

/// ln Φ(x).
#[inline(always)]
pub fn log_normal_cdf(x: f64) -> f64 {
    let Split { log_part, factor, lost } = split_normal_cdf(x, Fusion::BASELINE);
    log_part + ln(factor) + lost
}

/// The x at which the standard normal distribution function Φ reaches `probability`.
pub fn normal_quantile(probability: f64) -> f64 {
    let log_tail = ln(probability.min(1.0 - probability));
    let t = (-2.0 * log_tail).sqrt();
    // The start is within 0.0005 (Abramowitz and Stegun, 26.2.23), and Newton's steps square that.
    let above = 2.515_517 + t * (0.802_853 + t * 0.010_328);
    let below = 1.0 + t * (1.432_788 + t * (0.189_269 + t * 0.001_308));
    let mut x = if t.is_finite() { above / below - t } else { -t };
    for _ in 0..if x.is_finite() { 2 } else { 0 } {
        let log_cdf = log_normal_cdf(x);
        x += (log_tail - log_cdf) * super::exp(log_cdf + 0.5 * x * x + super::LN_SQRT_TWO_PI);
    }
    if probability < 0.5 { x } else { -x }
}

/// −ln(1 + e⁻ˣ).
#[inline(always)]
pub fn log_sigmoid(x: f64) -> f64 {
    let Split { log_part, factor, lost } = sigmoid(x, Fusion::BASELINE);
    log_part + ln(factor) + lost
}

/// Multiplies the factors of several values before it takes their logarithm.
#[inline(always)]
fn sum_logs(values: &[f64], split: impl Fn(f64, Fusion) -> Split) -> f64 {
    const LANES: usize = 32;
    /// So many factors cannot underflow until a value is beyond 10³⁸.
    const DEPTH: usize = 8;
    dispatch(
        &mut (),
        #[inline(always)]
        |_, fusion| {
            let mut sums = [0.0; LANES];
            for batch in values.chunks(LANES * DEPTH) {
                let mut products = [1.0; LANES];
                let (whole, rest) = batch.as_chunks::<LANES>();
                // An infinite value has probability one.
                let mut padded = [f64::INFINITY; LANES];
                padded[..rest.len()].copy_from_slice(rest);
                for index in 0..batch.len().div_ceil(LANES) {
                    let row = whole.get(index).unwrap_or(&padded);
                    for lane in 0..LANES {
                        let Split { log_part, factor, .. } = split(row[lane], fusion);
                        sums[lane] += log_part;
                        products[lane] *= factor;
                    }
                }
                sums.iter_mut().zip(products).for_each(|(sum, product)| *sum += ln(product));
            }
            super::sum_pairs(&sums, &sums, |sum, _| sum)
        },
    )
}

/// Σ ln Φ(xᵢ), several times faster than term by term.
#[allow(clippy::redundant_closure, reason = "only a closure can be forced inline here")]
pub fn sum_log_normal_cdf(values: &[f64]) -> f64 {
    sum_logs(
        values,
        #[inline(always)]
        |x, fusion| split_normal_cdf(x, fusion),
    )
}

/// Σ −ln(1 + exp(−xᵢ)), several times faster than term by term.
#[allow(clippy::redundant_closure, reason = "only a closure can be forced inline here")]
pub fn sum_log_sigmoid(values: &[f64]) -> f64 {
    sum_logs(
        values,
        #[inline(always)]
        |x, fusion| sigmoid(x, fusion),
    )
}

#[cfg(test)]
mod tests {
    use std::f64::consts::FRAC_1_SQRT_2;

    use super::*;

    #[test]
    fn both_tails_keep_their_relative_accuracy() {
        for x in (-370..370).map(|tenth| f64::from(tenth) / 10.0) {
            let tail = 0.5 * libm::erfc(x.abs() * FRAC_1_SQRT_2);
            let exact = if x < 0.0 { tail.ln() } else { (-tail).ln_1p() };
            assert!((log_normal_cdf(x) / exact - 1.0).abs() < 1e-12, "{x}");
            assert!((log_sigmoid(x) / -(-x).exp().ln_1p() - 1.0).abs() < 1e-14, "{x}");
        }
        // Far out, Φ(−t) is φ(t) / t × (1 − 1/t²).
        let far = -5e5 - 1e3f64.ln() - super::super::LN_SQRT_TWO_PI - 1e-6;
        assert!((log_normal_cdf(-1e3) - far).abs() < 1e-9);
        for function in [log_normal_cdf, log_sigmoid] {
            assert_eq!(
                [function(f64::NEG_INFINITY), function(f64::INFINITY)],
                [f64::NEG_INFINITY, 0.0]
            );
            assert!(function(f64::NAN).is_nan());
        }
    }

    #[test]
    fn the_quantile_inverts_the_distribution_function() {
        for x in (-370..50).map(|tenth| f64::from(tenth) / 10.0) {
            let found = normal_quantile(0.5 * libm::erfc(-x * FRAC_1_SQRT_2));
            assert!((found - x).abs() < 1e-9, "{x}: {found}");
        }
        assert_eq!([0.0, 1.0].map(normal_quantile), [f64::NEG_INFINITY, f64::INFINITY]);
        assert!(normal_quantile(f64::NAN).is_nan());
    }

    #[test]
    fn the_sums_match_their_terms_at_every_length() {
        let values: Vec<f64> =
            (0..600).map(|index| 60.0 * f64::from(index).sin().powi(3)).collect();
        for part in (0..600).map(|length| &values[..length]) {
            let close = |sum: f64, term: fn(f64) -> f64| {
                (sum - part.iter().map(|&x| term(x)).sum::<f64>()).abs() < 1e-9
            };
            assert!(
                close(sum_log_normal_cdf(part), log_normal_cdf)
                    && close(sum_log_sigmoid(part), log_sigmoid)
            );
        }
    }
}
