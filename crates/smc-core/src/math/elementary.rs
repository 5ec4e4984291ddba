//! Branch-free elementary functions. The polynomials are Chebyshev fits, evaluated by Estrin's
//! scheme because its short dependency chains keep the vector units busy.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2, FRAC_PI_4, LOG2_E, PI, SQRT_2, TAU};

use super::simd::Fusion;

/// Adding this rounds a small number to an integer and leaves that integer in the low bits.
pub(super) const ROUNDER: f64 = 1.5 * TWO_TO_52;
const TWO_TO_52: f64 = (1u64 << 52) as f64;
/// ln 2 in two parts; the first ends in zero bits, so its product with an exponent is exact.
pub(super) const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
pub(super) const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;

/// eˣ within two units in the last place, with the standard results for NaN, ±∞ and underflow.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    exp_with(x, Fusion::BASELINE)
}

#[inline(always)]
pub(super) fn exp_with(x: f64, fusion: Fusion) -> f64 {
    // Past these bounds the scaling below gives exactly 0 and ∞. NaN fails both comparisons.
    let x = if x < -750.0 { -750.0 } else { x };
    let x = if x > 710.0 { 710.0 } else { x };
    let (fraction, rounded) = exp_parts(x, fusion);
    // The exponent is applied in two halves, so that subnormal results are reached.
    let biased = rounded.to_bits().wrapping_sub(ROUNDER.to_bits() - 2 * 1023);
    let half = biased >> 1;
    fraction * f64::from_bits(half << 52) * f64::from_bits(biased.wrapping_sub(half) << 52)
}

/// eˣ with x held between −700 and 700, so that the result is neither 0 nor ∞. It is quicker than
/// [`exp`], and its relative error is 10⁻¹⁵, or 2 × 10⁻¹⁶ |x| if that is more.
#[inline(always)]
pub fn finite_exp(x: f64) -> f64 {
    let x = if x < -700.0 { -700.0 } else { x };
    let x = if x > 700.0 { 700.0 } else { x };
    // One product with ln 2 loses no more than rounding has already taken from x.
    let rounded = x * LOG2_E + ROUNDER;
    let r = x - (rounded - ROUNDER) * std::f64::consts::LN_2;
    let z = r * r;
    let scale = power_of_two(rounded);
    // Padé's approximant of degree five is good to 10⁻¹⁵.
    let odd = r * ((0.5 + z * (1.0 / 72.0)) + (z * z) * (1.0 / 30_240.0));
    let even = (1.0 + z * (1.0 / 9.0)) + (z * z) * (1.0 / 1008.0);
    (even + odd) / (even - odd) * scale
}

#[inline(always)]
fn power_of_two(rounded: f64) -> f64 {
    f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52)
}

/// Writes [`exp_nonpositive`] of each value less `shift`. Two short loops overlap better than one long one.
#[inline(always)]
pub(crate) fn exp_each(values: &[f64], shift: f64, fusion: Fusion, output: &mut [f64]) {
    let mut scales = [0.0; 128];
    for (values, output) in values.chunks(scales.len()).zip(output.chunks_mut(scales.len())) {
        for ((rest, scale), value) in output.iter_mut().zip(&mut scales).zip(values) {
            // The power of two is then exactly zero.
            let x = if value - shift < -709.0 { -709.0 } else { value - shift };
            let rounded;
            (*rest, rounded) = exp_reduced(x, fusion);
            *scale = power_of_two(rounded);
        }
        for (rest, scale) in output.iter_mut().zip(&scales) {
            *rest = exp_of_rest(*rest, fusion) * scale;
        }
    }
}

/// eˣ for x ≤ 0 or NaN, giving 0 where the result would be subnormal.
#[inline(always)]
pub(crate) fn exp_nonpositive(x: f64, fusion: Fusion) -> f64 {
    let (fraction, rounded) = exp_parts(x, fusion);
    let value = fraction * power_of_two(rounded);
    if x < -708.0 { 0.0 } else { value }
}

/// Splits eˣ as eʳ·2ᵏ and returns (eʳ, k + `ROUNDER`).
#[inline(always)]
fn exp_parts(x: f64, f: Fusion) -> (f64, f64) {
    let (r, rounded) = exp_reduced(x, f);
    (exp_of_rest(r, f), rounded)
}

/// (r, k + `ROUNDER`).
#[inline(always)]
fn exp_reduced(x: f64, f: Fusion) -> (f64, f64) {
    let rounded = f.mul_add(x, LOG2_E, ROUNDER);
    let k = rounded - ROUNDER;
    (f.mul_add(k, -LN_2_LOW, f.mul_add(k, -LN_2_HIGH, x)), rounded)
}

/// eʳ for |r| ≤ ½ ln 2.
#[inline(always)]
fn exp_of_rest(r: f64, f: Fusion) -> f64 {
    let z = r * r;
    if !f.is_fused() {
        // Padé's approximant takes a division, but two thirds of the other operations.
        let odd = r + (r * z) * (1.0 / 33.0 + z * (1.0 / 7920.0));
        let even = (1.0 + z * (5.0 / 44.0)) + (z * z) * (1.0 / 792.0 + z * (1.0 / 665_280.0));
        return 1.0 + odd / ((even - 0.5 * r) - (r * z) * (1.0 / 66.0 + z * (1.0 / 15_840.0)));
    }
    let r4 = z * z;
    let low = cubic(
        [0.5000000000000001, 0.16666666666666669, 0.04166666666662413, 0.008333333333330062],
        r,
        f,
    );
    let middle = cubic(
        [
            0.0013888888917213717,
            0.00019841269863053618,
            2.4801521295954376e-5,
            2.7557268459997064e-6,
        ],
        r,
        f,
    );
    let high = f.mul_add(r, 2.510038549551032e-8, 2.7620088445409746e-7);
    1.0 + f.mul_add(z, f.mul_add(r4, f.mul_add(r4, high, middle), low), r)
}

#[inline(always)]
fn cubic(c: [f64; 4], x: f64, f: Fusion) -> f64 {
    f.mul_add(x * x, f.mul_add(x, c[3], c[2]), f.mul_add(x, c[1], c[0]))
}

#[inline(always)]
fn quadratic(c: [f64; 3], x: f64, f: Fusion) -> f64 {
    f.mul_add(x * x, c[2], f.mul_add(x, c[1], c[0]))
}

/// ln x within two units in the last place, with the standard results for 0, ∞, subnormal,
/// negative and NaN arguments.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    let (scaled, shift) = if x < f64::MIN_POSITIVE { (x * TWO_TO_52, 52.0) } else { (x, 0.0) };
    let value = ln_shifted(scaled, shift, Fusion::BASELINE);
    let value = if x == f64::INFINITY { x } else { value };
    let outside = if x == 0.0 { f64::NEG_INFINITY } else { f64::NAN };
    if x > 0.0 { value } else { outside }
}

/// ln x − shift·ln 2, from x = m·2ᵏ with m within a factor √2 of one.
#[inline(always)]
fn ln_shifted(x: f64, shift: f64, f: Fusion) -> f64 {
    let bits = x.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let k = f64::from_bits((bits >> 52) | TWO_TO_52.to_bits()) - (TWO_TO_52 + 1023.0 + shift);
    let excess = f64::from_bits((bits & ((1 << 52) - 1)) + FRAC_1_SQRT_2.to_bits()) - 1.0;
    let s = excess / (2.0 + excess);
    let z = s * s;
    let low = cubic(
        [0.666666666666667, 0.3999999999989889, 0.28571428626253836, 0.22222211089379496],
        z,
        f,
    );
    let high = quadratic([0.1818289243253687, 0.15331611722055008, 0.14617807153417325], z, f);
    let series = f.mul_add((z * z) * (z * z), high, low);
    // ln m = 2s + s·z·series, and 2s = excess − s·excess keeps the leading term exact.
    let ln_m = f.mul_add(s, f.mul_add(z, series, -excess), excess);
    f.mul_add(k, LN_2_HIGH, f.mul_add(k, LN_2_LOW, ln_m))
}

/// ln(1 + x), with the digits of a small x.
#[inline(always)]
pub fn ln_1p(x: f64) -> f64 {
    let sum = 1.0 + x;
    ln(sum) + if x.abs() < 0.5 { (x - (sum - 1.0)) * (1.0 - x) } else { 0.0 }
}

/// eˣ − 1, with the digits of a small x.
#[inline(always)]
pub fn exp_m1(x: f64) -> f64 {
    let f = Fusion::BASELINE;
    let low = cubic([1.0 / 2.0, 1.0 / 6.0, 1.0 / 24.0, 1.0 / 120.0], x, f);
    let high = quadratic([1.0 / 720.0, 1.0 / 5040.0, 1.0 / 40_320.0], x, f);
    let series = f.mul_add(x * x, f.mul_add((x * x) * (x * x), high, low), x);
    if x.abs() < 0.05 { series } else { exp(x) - 1.0 }
}

/// ln Γ(x) for x > 0, to 2 × 10⁻¹⁴ in absolute or relative terms, whichever is looser.
#[inline(always)]
pub fn ln_gamma(x: f64) -> f64 {
    // Stirling's series is that good from 8 on; Γ(x + 1) = x Γ(x) brings smaller values there.
    let rising = (x * (x + 1.0))
        * ((x + 2.0) * (x + 3.0))
        * ((x + 4.0) * (x + 5.0))
        * ((x + 6.0) * (x + 7.0));
    let (z, divisor) = if x < 8.0 { (x + 8.0, rising) } else { (x, 1.0) };
    let inverse = 1.0 / z;
    let f = Fusion::BASELINE;
    let w = inverse * inverse;
    let low = cubic([1.0 / 12.0, -1.0 / 360.0, 1.0 / 1260.0, -1.0 / 1680.0], w, f);
    let high = quadratic([1.0 / 1188.0, -691.0 / 360_360.0, 1.0 / 156.0], w, f);
    let series = inverse * (low + (w * w) * (w * w) * high);
    if x > 0.0 {
        (z - 0.5) * ln(z) - z + super::LN_SQRT_TWO_PI + series - ln(divisor)
    } else {
        f64::NAN
    }
}

/// The angle of the point (`x`, `y`) from the x axis, from −π to π, within four units in the last
/// place. It is NaN where both are infinite.
#[inline(always)]
pub fn atan2(y: f64, x: f64) -> f64 {
    let steep = y.abs() > x.abs();
    let f = Fusion::BASELINE;
    let (low, high) = if steep { (x.abs(), y.abs()) } else { (y.abs(), x.abs()) };
    // Past an eighth of a half turn, the angle is measured back from the diagonal.
    let near_diagonal = low > (SQRT_2 - 1.0) * high;
    let (above, below) =
        if near_diagonal { (0.5 * (low - high), 0.5 * low + 0.5 * high) } else { (low, high) };
    let t = above / if below == 0.0 { 1.0 } else { below };
    let z = t * t;
    let z4 = ((t * t) * (t * t)).powi(2);
    let first = cubic(
        [-0.3333333333333333, 0.19999999999995513, -0.1428571428466518, 0.11111111015146714],
        z,
        f,
    );
    let second = cubic(
        [-0.0909090457366906, 0.07692183087342025, -0.06664509989818035, 0.05858136251906062],
        z,
        f,
    );
    let third = quadratic([-0.050853834888423544, 0.03922974453659738, -0.01917454357200174], z, f);
    let angle = f.mul_add(t * z, f.mul_add(z4, f.mul_add(z4, third, second), first), t);
    let angle = if near_diagonal { angle + FRAC_PI_4 } else { angle };
    let angle = if steep { FRAC_PI_2 - angle } else { angle };
    (if x.is_sign_negative() { PI - angle } else { angle }).copysign(y)
}

/// The whole part of a number from 0 to 2³², and what is left over.
#[inline(always)]
pub fn floor(x: f64) -> (u32, f64) {
    let nearest = (x + ROUNDER) - ROUNDER;
    let whole = if nearest > x { nearest - 1.0 } else { nearest };
    ((whole + ROUNDER).to_bits() as u32, x - whole)
}

/// The angle from −π to π that points the same way as `radians`.
#[inline(always)]
pub fn wrap_angle(radians: f64) -> f64 {
    radians - TAU * ((radians * (1.0 / TAU) + ROUNDER) - ROUNDER)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Stream;
    use crate::math::simd::dispatch;

    fn ulps(a: f64, b: f64) -> u64 {
        a.to_bits().abs_diff(b.to_bits())
    }

    #[test]
    fn exp_and_ln_are_within_two_ulps_over_their_whole_range() {
        let mut rng = Stream::new(1);
        for _ in 0..200_000 {
            let x = 1480.0 * rng.uniform() - 760.0;
            assert!(ulps(exp(x), x.exp()) <= 2, "exp({x})");
            for y in [x.exp(), 0.5 + rng.uniform()] {
                assert!(ulps(ln(y), y.ln()) <= 2, "ln({y})");
            }
        }
    }

    #[test]
    fn small_arguments_keep_their_digits() {
        for x in (-300..12).flat_map(|power| [1.2f64.powi(power), -0.1 * 1.2f64.powi(power)]) {
            assert!((exp_m1(x) / x.exp_m1() - 1.0).abs() < 1e-14, "exp_m1({x})");
            assert!((ln_1p(x) / x.ln_1p() - 1.0).abs() < 1e-14, "ln_1p({x})");
        }
    }

    #[test]
    fn atan2_agrees_with_the_standard_library_in_every_direction() {
        let mut rng = Stream::new(3);
        let edges = [0.0, -0.0, 1.0, -1.0, 1e-300, 1e308];
        let random = (0..200_000).map(|_| (rng.normal() * rng.normal().exp(), rng.normal()));
        for (y, x) in random.chain(edges.into_iter().flat_map(|y| edges.map(|x| (y, x)))) {
            assert!(ulps(atan2(y, x), y.atan2(x)) <= 4, "atan2({y}, {x})");
        }
        assert!(atan2(f64::NAN, 0.0).is_nan() && atan2(0.0, f64::NAN).is_nan());
    }

    #[test]
    fn special_values_survive() {
        let infinity = f64::INFINITY;
        assert_eq!(
            [exp(-infinity), exp(0.0), exp(infinity), exp(-745.0)],
            [0.0, 1.0, infinity, 5e-324]
        );
        assert_eq!(
            [ln(0.0), ln(-0.0), ln(1.0), ln(infinity)],
            [-infinity, -infinity, 0.0, infinity]
        );
        assert!([exp(f64::NAN), ln(f64::NAN), ln(-1.0), ln(-infinity)].iter().all(|x| x.is_nan()));
    }

    #[test]
    fn the_fused_kernels_agree_with_the_standard_library() {
        dispatch(&mut Stream::new(2), |rng, fusion| {
            assert_eq!(exp_nonpositive(f64::NEG_INFINITY, fusion), 0.0);
            assert!(exp_nonpositive(f64::NAN, fusion).is_nan());
            for _ in 0..50_000 {
                let u = rng.uniform();
                assert!(ulps(exp_nonpositive(-700.0 * u, fusion), (-700.0 * u).exp()) <= 2);
            }
        });
    }

    #[test]
    fn the_finite_exponential_keeps_its_digits_and_its_bounds() {
        for x in (-70_000..70_000).map(|index| f64::from(index) / 100.0) {
            assert!((finite_exp(x) / x.exp() - 1.0).abs() < 2e-15 + 2e-16 * x.abs(), "{x}");
        }
        assert!(finite_exp(f64::INFINITY).is_finite() && finite_exp(f64::NEG_INFINITY) > 0.0);
        assert!(finite_exp(f64::NAN).is_nan());
    }

    #[test]
    fn ln_gamma_agrees_with_libm() {
        for x in (-300..300).map(|power| 1.1f64.powi(power)) {
            assert!(
                (ln_gamma(x) - libm::lgamma(x)).abs() < 1e-14 * libm::lgamma(x).abs().max(2.0),
                "{x}"
            );
        }
    }

    #[test]
    fn floor_is_exact_beside_whole_numbers() {
        assert_eq!(floor(3.0), (3, 0.0));
        assert_eq!(floor(3f64.next_down()).0, 2);
        assert_eq!(floor(4e9 + 0.5), (4_000_000_000, 0.5));
    }
}
