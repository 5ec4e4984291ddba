//! Leaving out of a covariance the correlations that are only the noise of its sample.
//!
//! In d dimensions that noise costs a proposal about d² / n nats, which is what stops a fitted mixture from
//! serving in many of them.

use smc_core::Stream;
use smc_core::math::dot;

/// With fewer coordinates the noise costs little, and is hard to tell from structure.
const FEWEST: usize = 12;
/// Points that come in chains are worth this many times fewer than they seem, at the most.
const MOST_REDUNDANCY: f64 = 8.0;

/// The eigenvalue of largest size of a symmetric matrix, and its vector.
fn leading(matrix: &[f64], size: usize) -> (f64, Vec<f64>) {
    let mut vector: Vec<f64> =
        (0..size).map(|axis| Stream::uniform_at(1, axis as u64) - 0.3).collect();
    let mut value = 0.0;
    for _ in 0..40 {
        let next: Vec<f64> = matrix.chunks(size).map(|row| dot(row, &vector)).collect();
        value = dot(&next, &next).sqrt().copysign(dot(&next, &vector));
        vector = next.iter().map(|entry| entry / value).collect();
    }
    (value, vector)
}

/// Keeps the variances and the one strongest direction of correlation, if what is left is no more than the
/// noise of `ess` points. Noise has no eigenvalue beyond the edge of Wigner's semicircle.
pub(super) fn denoise(covariance: &mut [f64], size: usize, ess: f64) {
    if size < FEWEST {
        return;
    }
    let sds: Vec<f64> =
        covariance.iter().step_by(size + 1).map(|variance| variance.sqrt()).collect();
    let off_diagonal = |entry: &dyn Fn(usize, usize) -> f64| -> Vec<f64> {
        let at = |index: usize| {
            if index.is_multiple_of(size + 1) { 0.0 } else { entry(index / size, index % size) }
        };
        (0..size * size).map(at).collect()
    };
    let edge = |matrix: &[f64]| 2.5 * (dot(matrix, matrix) / size as f64).sqrt();
    let correlations =
        off_diagonal(&|row, column| covariance[row * size + column] / (sds[row] * sds[column]));
    let (value, vector) = leading(&correlations, size);
    // The vector's own part of the diagonal was left out with the rest of it.
    let strength =
        if value > edge(&correlations) { value * size as f64 / (size - 1) as f64 } else { 0.0 };
    let kept = off_diagonal(&|row, column| strength * vector[row] * vector[column]);
    let rest: Vec<f64> = correlations.iter().zip(&kept).map(|(all, kept)| all - kept).collect();
    let is_small = dot(&rest, &rest) * ess < MOST_REDUNDANCY * (size * size) as f64;
    let is_shapeless = leading(&rest, size).0.abs() < edge(&rest).min(0.7);
    // A direction that holds nearly all of a coordinate's variance needs every digit.
    let is_mild = vector.iter().all(|entry| strength * entry * entry < 0.8);
    if is_small && is_shapeless && is_mild {
        for (index, entry) in
            covariance.iter_mut().enumerate().filter(|(index, _)| !index.is_multiple_of(size + 1))
        {
            *entry = kept[index] * sds[index / size] * sds[index % size];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Scatter;

    fn denoised(tie: impl Fn(&mut [f64])) -> (Vec<f64>, Vec<f64>) {
        let mut rows = vec![0.0; 30 * 5_000];
        Stream::new(1).fill_normal(&mut rows);
        rows.chunks_mut(30).for_each(tie);
        let mut scatter = Scatter::about(&[0.0; 30]);
        scatter.add(&crate::component::transposed(&rows, 30), &[1.0; 5_000]);
        let mut covariance = scatter.covariance();
        denoise(&mut covariance, 30, 5_000.0);
        (covariance, scatter.covariance())
    }

    #[test]
    fn noise_goes_and_structure_stays() {
        assert_eq!(denoised(|_| ()).0.iter().filter(|entry| **entry != 0.0).count(), 30);
        let (pair, sample) = denoised(|row| row[1] = row[0] + 1e-3 * row[1]);
        assert_eq!(pair, sample);
        let (constrained, sample) = denoised(|row| {
            let mean = row.iter().sum::<f64>() / 30.0;
            row.iter_mut().for_each(|x| *x -= 0.999 * mean);
        });
        assert_eq!(constrained, sample);
    }
}
