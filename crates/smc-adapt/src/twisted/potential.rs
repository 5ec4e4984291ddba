//! A twisting function whose logarithm is a concave quadratic of the state.

use smc_core::math::{dot, wrap_angle};
use smc_laws::matrix::{self, View};
use smc_proposals::{Fits, Normals};

use super::regression::{Regression, flattened, heaviest};
use crate::Scatter;

/// ψ̄(x) = exp(c + ιᵀδ − δᵀΛδ / 2), where δ is x less a centre among the particles.
#[derive(Debug, Clone)]
pub(super) struct Potential {
    centre: Vec<f64>,
    slope: Vec<f64>,
    curvature: Vec<f64>,
    pub log_scale: f64,
}

#[inline]
fn gap(value: f64, centre: f64, angle: bool) -> f64 {
    if angle { wrap_angle(value - centre) } else { value - centre }
}

/// A dot product of a few terms, too short for the vector kernels.
#[inline(always)]
fn inner(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

impl Potential {
    /// The constant 1, which twists nothing.
    pub fn flat(size: usize) -> Self {
        Self {
            centre: vec![0.0; size],
            slope: vec![0.0; size],
            curvature: vec![0.0; size * size],
            log_scale: 0.0,
        }
    }

    /// Fits ln ψ̄ to `targets` at states given as rows, up to a constant, and returns the variance
    /// of what it misses. On the log scale (Heng et al., 2020, Controlled sequential Monte Carlo)
    /// the least squares of Elements' (74) are linear.
    pub fn fit(
        rows: &[f64],
        angles: &[bool],
        targets: &[f64],
        log_weights: &[f64],
    ) -> Option<(Self, f64)> {
        let size = angles.len();
        let count = targets.len();
        // Cross terms are left out where there are too few particles to fit them.
        let crossed = 5 * size * (size + 3) / 2 <= count;
        let pairs: Vec<_> = (0..size)
            .flat_map(|row| (if crossed { 0 } else { row }..=row).map(move |column| (row, column)))
            .collect();
        let terms = size + pairs.len();
        let usable = log_weights
            .iter()
            .zip(targets)
            .map(|(&log, target)| if target.is_finite() { log } else { f64::NAN });
        let (weights, _) =
            flattened(&usable.collect::<Vec<_>>(), (4 * terms).max(count / 10) as f64);
        let best = heaviest(&weights);
        let mut centre = rows[best * size..][..size].to_vec();
        let mut columns = vec![0.0; (terms + 1) * count];
        for point in (0..count).filter(|&point| weights[point] > 0.0) {
            for axis in 0..size {
                columns[axis * count + point] =
                    gap(rows[point * size + axis], centre[axis], angles[axis]);
            }
            columns[terms * count + point] = targets[point] - targets[best];
        }

        // In whitened coordinates the fit is as well conditioned on any scale.
        let (white, products) = columns.split_at_mut(size * count);
        let mut spread = Scatter::about(&vec![0.0; size]);
        spread.add(white, &weights);
        let mut lower = spread.covariance();
        lower.iter_mut().step_by(size + 1).for_each(|entry| *entry *= 1.0 + 1e-11);
        matrix::cholesky(&mut lower, size)?;
        for ((column, centre), mean) in white.chunks_mut(count).zip(&mut centre).zip(spread.mean())
        {
            column.iter_mut().for_each(|value| *value -= mean);
            *centre += mean;
        }
        matrix::solve_lower(&lower, size, white);
        for (product, (row, column)) in products.chunks_mut(count).zip(&pairs) {
            let factors = white[row * count..].iter().zip(&white[column * count..]);
            product.iter_mut().zip(factors).for_each(|(product, (a, b))| *product = a * b);
        }
        let mut scatter = Scatter::about(&vec![0.0; terms + 1]);
        scatter.add(&columns, &weights);
        let Regression { slopes, residual, .. } = Regression::new(&scatter, terms)?;

        let mut slope = slopes[..size].to_vec();
        let mut curvature = vec![0.0; size * size];
        for (&(row, column), coefficient) in pairs.iter().zip(&slopes[size..]) {
            curvature[row * size + column] -= coefficient;
            curvature[column * size + row] -= coefficient;
        }
        let removed = drop_negative_part(&mut curvature, size);
        matrix::solve_upper(&lower, size, &mut slope);
        matrix::solve_upper(&lower, size, &mut curvature);
        curvature = crate::component::transposed(&curvature, size);
        matrix::solve_upper(&lower, size, &mut curvature);
        let finite = slope.iter().chain(&curvature).all(|value| value.is_finite());
        finite.then_some((
            Self { centre, slope, curvature, log_scale: 0.0 },
            residual[0] + removed / 2.0,
        ))
    }

    /// For each predicted law f: the twisted law f ψ̄ / ψ, and ln ψ, where ψ = ∫ f ψ̄ (Example 9).
    /// Working on the noise needs no inverse of the transition's covariance, which may be singular.
    pub fn twist(&self, predicted: &Normals, angles: &[bool]) -> Fits {
        let size = self.centre.len();
        let mut fits = Fits::none(predicted);
        let [mut offset, mut gradient, mut pull, mut mean] = [(); 4].map(|()| vec![0.0; size]);
        let mut latest: &[f64] = &[];
        let mut shape = None;
        for (parent, (centre, lower)) in predicted.iter().enumerate() {
            // Most models give every parent the same covariance.
            if lower != latest {
                (latest, shape) = (lower, self.noise_covariance(lower));
            }
            let Some((covariance, factor, log_volume)) = &shape else { continue };
            for axis in 0..size {
                offset[axis] = gap(centre[axis], self.centre[axis], angles[axis]);
            }
            let mut log_integral = self.log_scale + log_volume;
            for axis in 0..size {
                gradient[axis] = self.slope[axis] - inner(&self.curvature[axis * size..], &offset);
                log_integral += 0.5 * offset[axis] * (self.slope[axis] + gradient[axis]);
            }
            for (axis, pull) in pull.iter_mut().enumerate() {
                *pull = (axis..size).map(|row| lower[row * size + axis] * gradient[row]).sum();
            }
            for (axis, mean) in mean.iter_mut().enumerate() {
                *mean = inner(&covariance[axis * size..], &pull);
            }
            log_integral += 0.5 * inner(&mean, &pull);
            if log_integral.is_finite() {
                fits.set(parent, &mean, factor, log_integral);
            }
        }
        fits
    }

    /// (I + LᵀΛL)⁻¹, its Cholesky factor, and the log determinant of that.
    fn noise_covariance(&self, lower: &[f64]) -> Option<(Vec<f64>, Vec<f64>, f64)> {
        let size = self.centre.len();
        let mut half = Vec::new();
        let lower = View::new(lower, size);
        let mut covariance = matrix::diagonal(&vec![1.0; size]);
        let mut factor = covariance.clone();
        matrix::multiply(&mut half, View::new(&self.curvature, size), lower);
        matrix::add_product(&mut factor, 1.0, lower.transpose(), View::new(&half, size));
        matrix::cholesky(&mut factor, size).filter(|&rank| rank == size)?;
        matrix::solve(&factor, size, &mut covariance);
        factor.copy_from_slice(&covariance);
        matrix::cholesky(&mut factor, size).filter(|&rank| rank == size)?;
        let log_volume = matrix::log_determinant(&factor, size);
        Some((covariance, factor, log_volume))
    }
}

/// Sets a symmetric matrix's negative eigenvalues to zero, so that every twisted law is proper, and
/// returns the sum of their squares. The part is A (I − sign A) / 2, by Newton–Schulz iteration.
fn drop_negative_part(symmetric: &mut [f64], size: usize) -> f64 {
    let norm = dot(symmetric, symmetric).sqrt();
    if norm == 0.0 || matrix::cholesky(&mut symmetric.to_vec(), size) == Some(size) {
        return 0.0;
    }
    let mut sign: Vec<f64> = symmetric.iter().map(|entry| entry / norm).collect();
    let mut square = Vec::new();
    for _ in 0..70 {
        let previous = sign.clone();
        let view = View::new(&previous, size);
        matrix::multiply(&mut square, view, view.transpose());
        sign.iter_mut().for_each(|entry| *entry *= 1.5);
        matrix::add_product(&mut sign, -0.5, View::new(&square, size), view);
    }
    let mut negative: Vec<f64> = symmetric.iter().map(|entry| entry / 2.0).collect();
    matrix::add_product(&mut negative, -0.5, View::new(symmetric, size), View::new(&sign, size));
    symmetric.iter_mut().zip(&negative).for_each(|(entry, part)| *entry -= part);
    dot(&negative, &negative)
}
