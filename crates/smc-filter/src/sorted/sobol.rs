//! Scrambled Sobol points, as standard normals.
//!
//! Point n goes to the n-th offspring of a systematic resampling, which supplies the coordinate
//! (n + U) / N that comes before these.

use std::cell::RefCell;

use smc_core::Stream;
use smc_core::math::{ln, vectorised};

/// From the second coordinate on: the inner bits of its primitive polynomial, and its first direction
/// numbers (Joe and Kuo, 2008).
const DIRECTIONS: [(u32, &[u32]); 15] = [
    (0, &[1]),
    (1, &[1, 3]),
    (1, &[1, 3, 1]),
    (2, &[1, 1, 1]),
    (1, &[1, 1, 3, 3]),
    (4, &[1, 3, 5, 13]),
    (2, &[1, 1, 5, 5, 17]),
    (4, &[1, 1, 5, 5, 5]),
    (7, &[1, 1, 7, 11, 19]),
    (11, &[1, 1, 5, 1, 1]),
    (13, &[1, 1, 1, 3, 11]),
    (14, &[1, 3, 5, 5, 31]),
    (1, &[1, 3, 3, 9, 7, 49]),
    (13, &[1, 1, 1, 15, 21, 21]),
    (16, &[1, 3, 1, 13, 27, 49]),
];

/// Further inputs of a particle are left random, since even points gain nothing there.
pub(crate) const MOST_INPUTS: usize = DIRECTIONS.len() + 1;

/// One coordinate of the first `count` points, as binary fractions with their bits reversed.
fn sequence(coordinate: usize, count: usize) -> Vec<u32> {
    let mut directions: Vec<u32> = (0..32).map(|bit| 1 << bit).collect();
    if let Some(&(inner, first)) = coordinate.checked_sub(1).map(|index| &DIRECTIONS[index]) {
        let degree = first.len();
        for bit in 0..32 {
            directions[bit] = if bit < degree {
                (first[bit] << (31 - bit)).reverse_bits()
            } else {
                let taps = (1..degree).filter(|back| inner >> (degree - 1 - back) & 1 == 1);
                let oldest = directions[bit - degree];
                taps.fold(oldest ^ oldest << degree, |sum, back| sum ^ directions[bit - back])
            };
        }
    }
    let mut points = vec![0; count];
    for index in 1..count {
        points[index] = points[index & (index - 1)] ^ directions[index.trailing_zeros() as usize];
    }
    points
}

/// Owen's scrambling by a hash in which a bit changes only the higher ones (Laine and Karras, 2011;
/// Burley, 2020). Adding the key makes each point exactly uniform, and the rest is one to one.
#[inline(always)]
fn scrambled(mut bits: u32, [offset, factor]: [u32; 2]) -> u32 {
    bits ^= bits.wrapping_mul(0x3d20_adea);
    bits = bits.wrapping_add(offset).wrapping_mul(factor | 1);
    bits ^= bits.wrapping_mul(0x0552_6c56);
    bits ^= bits.wrapping_mul(0x53a2_2864);
    bits.reverse_bits()
}

#[inline(always)]
fn polynomial<const N: usize>(x: f64, highest_first: [f64; N]) -> f64 {
    highest_first[1..].iter().fold(highest_first[0], |sum, term| sum * x + term)
}

/// How far from a half the central formula holds.
const CENTRE: f64 = 0.475_75;

/// The normal quantile of ½ + `offset`, by Acklam's rational function, good to 10⁻⁹. Beyond [`CENTRE`] it
/// is the offset plus 100, for [`tail_quantile`] to finish.
#[inline(always)]
fn central_quantile(offset: f64) -> f64 {
    let square = offset * offset;
    let above = [
        -39.69683028665376,
        220.9460984245205,
        -275.9285104469687,
        138.357751867269,
        -30.66479806614716,
        2.506628277459239,
    ];
    let below = [
        -54.47609879822406,
        161.5858368580409,
        -155.6989798598866,
        66.80131188771972,
        -13.28068155288572,
        1.0,
    ];
    let quantile = offset * polynomial(square, above) / polynomial(square, below);
    if offset.abs() <= CENTRE { quantile } else { offset + 100.0 }
}

#[inline(always)]
fn tail_quantile(offset: f64) -> f64 {
    let root = (-2.0 * ln(0.5 - offset.abs())).sqrt();
    let above = [
        -7.784894002430293e-3,
        -0.3223964580411365,
        -2.400758277161838,
        -2.549732539343734,
        4.374664141464968,
        2.938163982698783,
    ];
    let below =
        [7.784695709041462e-3, 0.3224671290700398, 2.445134137142996, 3.754408661907416, 1.0];
    (polynomial(root, above) / polynomial(root, below)).copysign(offset)
}

/// Replaces `normals` with a column of `count` values for each of so many `inputs`.
pub(crate) fn fill(normals: &mut Vec<f64>, count: usize, inputs: usize, rng: &mut Stream) {
    thread_local!(static SEQUENCES: RefCell<[Vec<u32>; MOST_INPUTS]> = RefCell::default());
    normals.resize(count * inputs.min(MOST_INPUTS), 0.0);
    SEQUENCES.with_borrow_mut(|sequences| {
        for (coordinate, (column, points)) in
            normals.chunks_mut(count.max(1)).zip(sequences).enumerate()
        {
            if points.len() < count {
                *points = sequence(coordinate, count);
            }
            let word = rng.word();
            let key = [word as u32, (word >> 32) as u32];
            for (values, points) in column.chunks_mut(256).zip(points.chunks(256)) {
                vectorised(
                    values,
                    #[inline(always)]
                    |values| transform(points, key, values),
                );
            }
        }
    });
}

/// At most 256 points at a time.
#[inline(always)]
fn transform(points: &[u32], key: [u32; 2], values: &mut [f64]) {
    let mut bits = [0; 256];
    for (bits, &point) in bits.iter_mut().zip(&points[..values.len()]) {
        *bits = (scrambled(point, key) ^ 1 << 31) as i32;
    }
    for (value, &bits) in values.iter_mut().zip(&bits) {
        *value = central_quantile((f64::from(bits) + 0.5) / (1u64 << 32) as f64);
    }
    let mut places = [0u8; 256];
    let mut tails = 0;
    for (place, value) in values.iter().enumerate() {
        places[tails % 256] = place as u8;
        tails += usize::from(*value > 50.0);
    }
    for places in places[..tails].chunks(4) {
        let offset = |lane: usize| values[usize::from(places[lane.min(places.len() - 1)])] - 100.0;
        let mut four: [f64; 4] = std::array::from_fn(offset);
        for value in &mut four {
            *value = tail_quantile(*value);
        }
        places.iter().zip(four).for_each(|(&place, value)| values[usize::from(place)] = value);
    }
}

#[cfg(test)]
mod tests {
    use smc_core::math::{normal_cdf, normal_quantile};

    use super::*;

    #[test]
    fn the_quantiles_are_the_normal_law_s() {
        for level in [1e-10f64, 1e-5, 0.02, 0.024, 0.025, 0.3, 0.5, 0.9, 0.98, 1.0 - 1e-9] {
            let offset = level - 0.5;
            let quantile = if offset.abs() > CENTRE { tail_quantile } else { central_quantile };
            assert!((quantile(offset) - normal_quantile(0.5 + offset)).abs() < 2e-8, "{level}");
        }
    }

    #[test]
    fn each_coordinate_has_a_point_in_every_stratum_and_the_first_two_in_every_square() {
        let mut normals = Vec::new();
        fill(&mut normals, 1024, MOST_INPUTS, &mut Stream::new(1));
        let cell = |at: usize, cells: usize| (normal_cdf(normals[at]) * cells as f64) as usize;
        let is_even = |mut cells: Vec<usize>| {
            cells.sort_unstable();
            cells.into_iter().eq(0..1024)
        };
        for input in 0..MOST_INPUTS {
            assert!(is_even((0..1024).map(|n| cell(input * 1024 + n, 1024)).collect()), "{input}");
        }
        assert!(is_even((0..1024).map(|n| 32 * cell(n, 32) + cell(1024 + n, 32)).collect()));
    }
}
