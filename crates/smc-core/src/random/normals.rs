//! The Box–Muller transform, from one word to two normals.
//!
//! The radius and the angle are worked out in single precision, which doubles the lanes, and are
//! multiplied in double. A draw is then within about 10⁻⁶ of the exact transform, and the radius
//! reaches 7.4, which one pair in 10¹² should pass.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2};

use crate::math::simd::{Fusion, dispatch};

/// −2 ln u for u in (0, 1), from u = m·2ᵏ with m within a factor √2 of one.
#[inline(always)]
fn squared_radius(u: f32, fusion: Fusion) -> f32 {
    let bits = u.to_bits().wrapping_sub(FRAC_1_SQRT_2.to_bits());
    let k = (bits as i32 >> 23) as f32;
    let excess = f32::from_bits((bits & ((1 << 23) - 1)) + FRAC_1_SQRT_2.to_bits()) - 1.0;
    let s = excess / (2.0 + excess);
    let z = s * s;
    let high = fusion.mul_add_single(z, -4.0 / 9.0, -4.0 / 7.0);
    let low = fusion.mul_add_single(z, -4.0 / 5.0, -4.0 / 3.0);
    let series = fusion.mul_add_single(z, fusion.mul_add_single(z * z, high, low), -4.0);
    fusion.mul_add_single(k, -2.0 * LN_2, s * series)
}

/// (sin x, cos x) for |x| ≤ π/4, by Taylor's series.
#[inline(always)]
fn sin_cos(x: f32, fusion: Fusion) -> (f32, f32) {
    let z = x * x;
    let cubic = |[a, b, c, d]: [f32; 4]| {
        let high = fusion.mul_add_single(z, d, c);
        fusion.mul_add_single(z * z, high, fusion.mul_add_single(z, b, a))
    };
    let sin = cubic([-1.0 / 6.0, 1.0 / 120.0, -1.0 / 5040.0, 1.0 / 362_880.0]);
    let cos = cubic([-0.5, 1.0 / 24.0, -1.0 / 720.0, 1.0 / 40_320.0]);
    (fusion.mul_add_single(x * z, sin, x), fusion.mul_add_single(z, cos, 1.0))
}

/// The radius takes 39 bits of a word, and its sign one more.
#[inline(always)]
fn uniform(word: u64, fusion: Fusion) -> f32 {
    let high = (word >> 33) as i32;
    let low = word as u32;
    let fine = fusion.mul_add_single((low >> 2 & 255) as i32 as f32, 1.0 / 256.0, 1.0 / 512.0);
    let u = (high as f32 + fine) / (1u32 << 31) as f32;
    if u < 1.0 { u } else { 1.0 - f32::EPSILON / 2.0 }
}

/// The angle within a quarter turn takes 22 bits, and one more mirrors it.
#[inline(always)]
fn direction(word: u64, fusion: Fusion) -> (f32, f32) {
    let angle = ((word as i32 >> 10) as f32 + 0.5) * (FRAC_PI_2 / (1 << 22) as f32);
    let (sin, cos) = sin_cos(angle, fusion);
    if word as u32 & 2 == 0 { (cos, sin) } else { (sin, cos) }
}

/// Writes two normals for each word, of which there are at most `MOST`. Short loops overlap better than one long one.
#[inline(always)]
pub(super) fn transform<const MOST: usize>(words: &[u64], output: &mut [f64]) {
    dispatch(
        output,
        #[inline(always)]
        |output, fusion| {
            let mut radii = [0.0; MOST];
            for (own, &word) in radii.iter_mut().zip(words) {
                *own = uniform(word, fusion);
            }
            for own in &mut radii[..words.len()] {
                *own = squared_radius(*own, fusion);
            }
            let (first, second) = output.split_at_mut(words.len());
            for ((x, y), (&word, &radius)) in
                first.iter_mut().zip(second).zip(words.iter().zip(&radii))
            {
                let (across, up) = direction(word, fusion);
                let radius = f32::from_bits(radius.sqrt().to_bits() | (word as u32) << 31);
                *x = f64::from(radius) * f64::from(across);
                *y = f64::from(radius) * f64::from(up);
            }
        },
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_functions_keep_single_precision() {
        for index in 1..100_000 {
            let share = index as f32 / 100_000.0;
            for u in [share, share.powi(2) * 1e-2] {
                let exact = -2.0 * f64::from(u).ln();
                assert!(
                    (f64::from(squared_radius(u, Fusion::BASELINE)) / exact - 1.0).abs() < 4e-7
                );
            }
            let angle = (share - 0.5) * FRAC_PI_2;
            let (sin, cos) = sin_cos(angle, Fusion::BASELINE);
            assert!((sin - angle.sin()).abs() < 2e-7 && (cos - angle.cos()).abs() < 2e-7);
        }
    }

    #[test]
    fn the_extreme_words_give_the_furthest_draw_and_no_zero() {
        let radius =
            |word| squared_radius(uniform(word, Fusion::BASELINE), Fusion::BASELINE).sqrt();
        assert!((radius(0) - 7.4466).abs() < 1e-3);
        assert!(radius(u64::MAX) > 0.0);
    }
}
