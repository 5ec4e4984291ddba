//! Sums and maxima of slices. Each uses a fixed number of accumulators, so the order of the
//! additions does not depend on the instruction set.

use super::simd::{dispatch, vectorised};
use super::{exp_each, exp_nonpositive, ln};

const LANES: usize = 16;

/// Folds `term(a[i], b[i])` over the common length of two slices.
#[inline(always)]
fn fold(
    a: &[f64],
    b: &[f64],
    start: f64,
    term: impl Fn(f64, f64) -> f64,
    join: impl Fn(f64, f64) -> f64,
) -> f64 {
    let length = a.len().min(b.len());
    let (a_chunks, a_rest) = a[..length].as_chunks::<LANES>();
    let (b_chunks, b_rest) = b[..length].as_chunks::<LANES>();
    let mut total = start;
    if !a_chunks.is_empty() {
        let mut lanes = [start; LANES];
        for (a, b) in a_chunks.iter().zip(b_chunks) {
            for lane in 0..LANES {
                lanes[lane] = join(lanes[lane], term(a[lane], b[lane]));
            }
        }
        // Seeing the tree below, the compiler would use narrow vectors for the loop above too.
        let lanes = std::hint::black_box(lanes);
        let four: [f64; 4] = std::array::from_fn(|i| {
            join(join(lanes[i], lanes[i + 8]), join(lanes[i + 4], lanes[i + 12]))
        });
        total = join(join(four[0], four[2]), join(four[1], four[3]));
    }
    a_rest.iter().zip(b_rest).fold(total, |total, (&a, &b)| join(total, term(a, b)))
}

/// Σ term(aᵢ, bᵢ), for use inside a dispatched kernel.
#[inline(always)]
pub(crate) fn sum_pairs(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    fold(a, b, 0.0, term, |total, x| total + x)
}

#[inline(always)]
fn largest(values: &[f64]) -> f64 {
    fold(values, values, f64::NEG_INFINITY, |x, _| x, |peak, x| if x > peak { x } else { peak })
}

/// The sum of the values.
pub fn sum(values: &[f64]) -> f64 {
    vectorised(
        &mut (),
        #[inline(always)]
        |_| sum_pairs(values, values, |x, _| x),
    )
}

/// Σ aᵢbᵢ over the common length.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    vectorised(
        &mut (),
        #[inline(always)]
        |_| sum_pairs(a, b, |a, b| a * b),
    )
}

/// The largest value that is not NaN; −∞ if there is none.
pub fn max(values: &[f64]) -> f64 {
    vectorised(
        &mut (),
        #[inline(always)]
        |_| largest(values),
    )
}

/// ln Σ exp xᵢ, without overflow or underflow; −∞ for an empty slice.
pub fn log_sum_exp(values: &[f64]) -> f64 {
    dispatch(
        &mut (),
        #[inline(always)]
        |_, fusion| {
            let peak = largest(values);
            if peak.is_infinite() {
                return if values.iter().any(|x| x.is_nan()) { f64::NAN } else { peak };
            }
            peak + ln(sum_pairs(
                values,
                values,
                #[inline(always)]
                |x, _| exp_nonpositive(x - peak, fusion),
            ))
        },
    )
}

/// The log of the mean of exp xᵢ: the way to pool estimates of a log evidence.
pub fn log_mean_exp(values: &[f64]) -> f64 {
    log_sum_exp(values) - ln(values.len() as f64)
}

/// Turns log-weights into weights that add up to one, and returns the log of their former sum. If
/// that is not finite, they mean nothing.
pub fn normalise(log_weights: &mut [f64]) -> f64 {
    dispatch(
        log_weights,
        #[inline(always)]
        |weights, fusion| {
            let peak = largest(weights).max(f64::MIN);
            for weight in weights.iter_mut() {
                *weight = exp_nonpositive(*weight - peak, fusion);
            }
            let total = sum_pairs(weights, weights, |w, _| w);
            for weight in weights.iter_mut() {
                *weight *= 1.0 / total;
            }
            peak + ln(total)
        },
    )
}

/// Writes exp(log_weight − peak) and returns (peak, Σw, Σw²). A NaN or +∞ makes the sums NaN.
pub(crate) fn exponentiate(log_weights: &[f64], weights: &mut [f64]) -> (f64, f64, f64) {
    dispatch(
        weights,
        #[inline(always)]
        |weights, fusion| {
            let peak = largest(log_weights);
            let shift = if peak == f64::NEG_INFINITY { 0.0 } else { peak };
            exp_each(log_weights, shift, fusion, weights);
            (peak, sum_pairs(weights, weights, |w, _| w), sum_pairs(weights, weights, |w, _| w * w))
        },
    )
}
