//! The multivariate normal law.

use std::sync::{Arc, RwLock};

use smc_core::law::{Abilities, Moments};
use smc_core::math::{LN_SQRT_TWO_PI, dot};
use smc_core::{Error, Law, Result, Stream};

use crate::matrix;

/// A covariance matrix, factored once so that each particle needs only plain loops.
#[derive(Debug)]
pub struct Covariance {
    size: usize,
    entries: Vec<f64>,
    lower: Vec<f64>,
    /// L⁻¹, so that scoring needs no buffer.
    whitening: Vec<f64>,
    /// NaN if the matrix is singular.
    log_normaliser: f64,
    /// The marginal for the latest pattern of missing values, which a whole population shares.
    partial: RwLock<Option<(Vec<usize>, Arc<Covariance>)>>,
}

impl Covariance {
    /// The matrix with these entries, row by row. It may be singular, and then a law with it can
    /// be sampled but not scored.
    pub fn new(entries: impl Into<Vec<f64>>) -> Result<Self> {
        let entries: Vec<f64> = entries.into();
        let size = entries.len().isqrt();
        let symmetric = |(row, column): (usize, usize)| {
            let scale = (entries[row * (size + 1)] * entries[column * (size + 1)]).abs().sqrt();
            let a = entries[row * size + column];
            let b = entries[column * size + row];
            (a - b).abs() <= 1e-9 * scale && a.abs() <= (1.0 + 1e-9) * scale
        };
        let mut pairs = (0..size).flat_map(|row| (0..row).map(move |column| (row, column)));
        let mut lower = entries.clone();
        let square = size > 0 && size * size == entries.len();
        let rank =
            (square && pairs.all(symmetric)).then(|| matrix::cholesky(&mut lower, size)).flatten();
        // A direction with no variance cannot covary with another, which factoring does not check.
        let reproduced = |index: usize| {
            let row = index / size;
            let column = index % size;
            let product = dot(&lower[row * size..][..size], &lower[column * size..][..size]);
            let scale = entries[row * (size + 1)].sqrt() * entries[column * (size + 1)].sqrt();
            (product - entries[index]).abs() <= 1e-6 * scale
        };
        let rank = rank.filter(|&rank| rank == size || (0..entries.len()).all(reproduced));
        let rank = rank.ok_or_else(|| {
            Error::input("a covariance matrix must be square, symmetric and positive semidefinite")
        })?;
        let mut whitening = matrix::diagonal(&vec![1.0; size]);
        matrix::solve_lower(&lower, size, &mut whitening);
        let log_normaliser = if rank == size {
            matrix::log_determinant(&lower, size) + size as f64 * LN_SQRT_TWO_PI
        } else {
            f64::NAN
        };
        Ok(Self { size, entries, lower, whitening, log_normaliser, partial: RwLock::default() })
    }

    /// The number of rows.
    pub fn size(&self) -> usize {
        self.size
    }

    /// The entries, row by row.
    pub fn entries(&self) -> &[f64] {
        &self.entries
    }

    /// Whether some direction has no variance.
    pub fn is_singular(&self) -> bool {
        self.log_normaliser.is_nan()
    }

    #[inline]
    fn log_density(&self, residual: impl Fn(usize) -> f64) -> f64 {
        let white = |row: usize| {
            self.whitening[row * self.size..][..=row]
                .iter()
                .zip(0..)
                .map(|(entry, column)| entry * residual(column))
                .sum::<f64>()
        };
        -0.5 * (0..self.size).map(|row| white(row).powi(2)).sum::<f64>() - self.log_normaliser
    }

    fn marginal(&self, kept: &[usize]) -> Option<Arc<Self>> {
        if let Some((_, marginal)) =
            self.partial.read().ok()?.as_ref().filter(|(pattern, _)| pattern == kept)
        {
            return Some(marginal.clone());
        }
        let mut entries = Vec::new();
        matrix::select_square(&mut entries, &self.entries, self.size, kept);
        let marginal = Arc::new(Self::new(entries).ok()?);
        *self.partial.write().ok()? = Some((kept.to_vec(), marginal.clone()));
        Some(marginal)
    }
}

/// The normal law of an array or a vector, whichever its mean is.
#[derive(Debug, Clone, Copy)]
pub struct MultivariateNormal<'a, V> {
    mean: V,
    covariance: &'a Covariance,
}

impl<'a, V: AsRef<[f64]>> MultivariateNormal<'a, V> {
    /// With this mean and a covariance of the same size.
    #[inline]
    pub fn new(mean: V, covariance: &'a Covariance) -> Self {
        Self { mean, covariance }
    }

    fn fits(&self, value: &V) -> bool {
        self.mean.as_ref().len() == self.covariance.size
            && value.as_ref().len() == self.covariance.size
    }
}

impl<V: AsRef<[f64]> + AsMut<[f64]> + Clone> Law<V> for MultivariateNormal<'_, V> {
    const ABILITIES: Abilities = Abilities::GAUSSIAN;

    #[inline]
    fn sample(&self, rng: &mut Stream) -> V {
        let mut draw = self.mean.clone();
        let Covariance { size, lower, .. } = self.covariance;
        if !self.fits(&draw) {
            rng.fail("a multivariate normal law's mean and covariance differ in size");
            return draw;
        }
        let values = draw.as_mut();
        values.fill_with(|| rng.normal());
        // From the last row up, each row needs only normals that are still in place.
        for row in (0..*size).rev() {
            let noise: f64 = lower[row * size..][..=row]
                .iter()
                .zip(&*values)
                .map(|(entry, normal)| entry * normal)
                .sum();
            values[row] = self.mean.as_ref()[row] + noise;
        }
        draw
    }

    #[inline]
    fn log_density(&self, value: &V) -> f64 {
        if self.fits(value) {
            self.covariance.log_density(|index| value.as_ref()[index] - self.mean.as_ref()[index])
        } else {
            f64::NAN
        }
    }

    fn partial_log_density(&self, value: &V, present: &[bool]) -> Option<f64> {
        if !self.fits(value) || present.len() != self.covariance.size {
            return Some(f64::NAN);
        }
        let kept: Vec<usize> = (0..present.len()).filter(|&index| present[index]).collect();
        Some(
            self.covariance
                .marginal(&kept)?
                .log_density(|index| value.as_ref()[kept[index]] - self.mean.as_ref()[kept[index]]),
        )
    }

    #[inline]
    fn moments(&self, moments: &mut Moments) {
        moments.push_correlated(self.mean.as_ref(), &self.covariance.entries);
    }
}
