//! Powers over gamma functions, for densities whose arguments may be huge.
//!
//! In k ln m − m − ln k!, terms of size k ln k cancel. As in Loader's saddle-point form of the
//! binomial law, Stirling's series takes them out beforehand, and what is left is a function of
//! m / k. Nothing here branches, so that a block's loop is vectorised.

use smc_core::math::{LN_SQRT_TWO_PI, ln};

use crate::x_ln_y;

/// Below this, a textbook formula is good to 10⁻¹⁰, and it is quicker. The laws choose by a count or
/// shape that a whole block usually shares, so the choice is made outside its loop.
pub const ORDINARY: f64 = 1e4;

/// Stirling's series is good to 10⁻¹⁵ from here on.
const LARGE: f64 = 8.0;

/// A point z near `shape`, and the log of z^(shape − 1) e⁻ᶻ / Γ(shape).
#[inline(always)]
fn anchor(shape: f64) -> (f64, f64) {
    let z = if shape < LARGE { shape + LARGE } else { shape };
    let inverse = 1.0 / z;
    let w = inverse * inverse;
    let pair = |from: f64| (shape + from) * (shape + (from + 1.0)) * w;
    let rising = (pair(0.0) * pair(2.0)) * (pair(4.0) * pair(6.0));
    let low = (1.0 / 12.0 - w * (1.0 / 360.0)) + (w * w) * (1.0 / 1260.0 - w * (1.0 / 1680.0));
    let high = (1.0 / 1188.0 - w * (691.0 / 360_360.0)) + (w * w) * (1.0 / 156.0);
    let series = inverse * (low + (w * w) * (w * w) * high);
    (z, ln(if shape < LARGE { rising } else { 1.0 } * inverse.sqrt()) - LN_SQRT_TWO_PI - series)
}

/// A ratio that is kept finite, and is one if only rounding says otherwise: a huge power would
/// magnify that error.
#[inline(always)]
fn settled(ratio: f64) -> f64 {
    let ratio = if ratio > f64::MAX { f64::MAX } else { ratio };
    if (ratio - 1.0).abs() < 4.0 * f64::EPSILON { 1.0 } else { ratio }
}

/// ln (mᵏ e⁻ᵐ / k!), for any real k from zero.
#[inline(always)]
pub fn poisson_term(count: f64, mean: f64) -> f64 {
    let (z, constant) = anchor(count + 1.0);
    let ratio = settled(mean * (1.0 / z));
    x_ln_y(count, ratio) - z * (ratio - 1.0) + constant
}

/// ln (mᵃ⁻¹ e⁻ᵐ / Γ(a)) for m = `rate` × `value`, which may underflow if the shape is small.
#[inline(always)]
pub fn gamma_term(shape: f64, rate: f64, value: f64) -> f64 {
    let (z, constant) = anchor(shape);
    let ratio = settled(value * (rate / z));
    let (base, factor) = if shape < LARGE { (value, rate / z) } else { (ratio, 1.0) };
    x_ln_y(shape - 1.0, base) - z * (ratio - 1.0) + (constant + (shape - 1.0) * ln(factor))
}

/// A parameter whose law has a limit at infinity, as a number that gives that limit.
#[inline(always)]
pub fn short_of_infinity(parameter: f64) -> f64 {
    if parameter > 1e100 { 1e100 } else { parameter }
}
