//! Logarithms of distribution functions, which model files share with the laws here.
//!
//! A censored value may lie so far out that its probability underflows. The continued fractions are
//! those of Abramowitz and Stegun, 6.5.31 and 26.5.8.

use std::f64::consts::LN_2;

use smc_core::Law;
use smc_core::math::{exp, exp_m1, ln, ln_gamma};

const NEVER: f64 = f64::NEG_INFINITY;

/// ln(1 − eˣ).
pub fn complement(log: f64) -> f64 {
    if log > -LN_2 { ln(-exp_m1(log.min(0.0))) } else { (-exp(log)).ln_1p() }
}

/// b₀ + a₁ / (b₁ + a₂ / (b₂ + …)) by Lentz's method; `term` gives each a and b.
fn fraction(start: f64, term: impl Fn(f64) -> (f64, f64)) -> f64 {
    let nonzero = |x: f64| if x.abs() < 1e-300 { 1e-300 } else { x };
    let mut value = nonzero(start);
    let mut upper = value;
    let mut lower = 0.0;
    // It takes about as many terms as the root of the largest argument.
    for index in 1..1_000_000 {
        let (a, b) = term(f64::from(index));
        lower = nonzero(b + a * lower).recip();
        upper = nonzero(b + a / upper);
        value *= upper * lower;
        if (upper * lower - 1.0).abs() < 1e-15 || value.is_nan() {
            break;
        }
    }
    value
}

/// A tail of the gamma law with rate 1.
pub fn gamma(shape: f64, x: f64, above: bool) -> f64 {
    if x <= 0.0 || x == f64::INFINITY {
        return if (x > 0.0) == above { NEVER } else { 0.0 };
    }
    let front = crate::Gamma::new(shape, 1.0).log_density(&x) + ln(x);
    let is_right = x > shape + 1.0;
    let divisor = if is_right {
        fraction(x + 1.0 - shape, |n| (n * (shape - n), x + 2.0 * n + 1.0 - shape))
    } else {
        fraction(shape, |n| {
            let half = (n / 2.0).floor();
            (if n % 2.0 == 0.0 { half * x } else { -(shape + half) * x }, shape + n)
        })
    };
    let near = front - ln(divisor);
    if is_right == above { near } else { complement(near) }
}

/// A tail of the beta law at x. `rest` is 1 − x, with its own digits.
pub fn beta([a, b]: [f64; 2], x: f64, rest: f64, above: bool) -> f64 {
    if x <= 0.0 || rest <= 0.0 {
        return if (x > 0.0) == above { NEVER } else { 0.0 };
    }
    let is_right = x * (b + 1.0) > rest * (a + 1.0);
    let [a, b, x, rest] = if is_right { [b, a, rest, x] } else { [a, b, x, rest] };
    let divisor = fraction(1.0, |n| {
        let m = (n / 2.0).floor();
        let top = if n % 2.0 == 0.0 { m * (b - m) } else { -(a + m) * (a + b + m) };
        (top * x / ((a + n - 1.0) * (a + n)), 1.0)
    });
    let front = a * ln(x) + b * ln(rest) + ln_gamma(a + b) - ln_gamma(a) - ln_gamma(b);
    let near = front - ln(a * divisor);
    if is_right == above { near } else { complement(near) }
}

/// A tail of Student's law, at a point in units of its scale.
pub fn student(freedom: f64, x: f64, above: bool) -> f64 {
    let ratio = x * x / freedom;
    let [near, far] = [ratio, ratio.recip()].map(|ratio| (1.0 + ratio).recip());
    let further = beta([freedom / 2.0, 0.5], near, far, false) - LN_2;
    if (x > 0.0) == above { further } else { complement(further) }
}

/// The tail strictly beyond `bound` of a law of counts, from `tail`, which gives that above a count or
/// else that up to and including it.
pub(crate) fn of_counts(bound: f64, above: bool, tail: impl FnOnce(f64) -> f64) -> f64 {
    match if above { bound.floor() } else { bound.ceil() - 1.0 } {
        count if count < 0.0 || count == f64::INFINITY => {
            if (count < 0.0) == above {
                0.0
            } else {
                NEVER
            }
        }
        count => tail(count),
    }
}

/// The point within the `ends` at which a monotone test first holds. Halving the range of the bits finds
/// any number in 64 steps.
pub fn first_where(ends: [f64; 2], holds: impl Fn(f64) -> bool) -> f64 {
    let flip = |bits: i64| bits ^ (bits >> 63 & i64::MAX);
    let number = |rank: i64| f64::from_bits(flip(rank) as u64);
    let [mut under, mut reached] = ends.map(|x| flip(x.to_bits() as i64));
    while reached.abs_diff(under) > 1 {
        let middle = under.midpoint(reached);
        *(if holds(number(middle)) { &mut reached } else { &mut under }) = middle;
    }
    number(reached) + 0.0
}
