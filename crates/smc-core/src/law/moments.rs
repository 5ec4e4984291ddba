//! Means and covariances of a block of laws.

use crate::{Error, Result};

/// The mean and covariance of one law for each particle of a block. Laws append to it.
#[derive(Debug, Clone, Default)]
pub struct Moments {
    dimension: usize,
    means: Vec<f64>,
    /// Empty if only the means are wanted.
    covariances: Vec<f64>,
    /// The coordinates appended so far, over all particles.
    filled: usize,
}

impl Moments {
    /// Makes room for `count` laws of this dimension.
    pub fn reset(&mut self, count: usize, dimension: usize, with_covariances: bool) -> &mut Self {
        (self.dimension, self.filled) = (dimension, 0);
        self.means.resize(count * dimension, 0.0);
        self.covariances.clear();
        self.covariances
            .resize(if with_covariances { count * dimension * dimension } else { 0 }, 0.0);
        self
    }

    /// Appends one coordinate that is independent of the others.
    #[inline]
    pub fn push(&mut self, mean: f64, variance: f64) {
        if self.dimension != 1 {
            return self.push_correlated(&[mean], &[variance]);
        }
        if let Some(place) = self.means.get_mut(self.filled) {
            *place = mean;
        }
        if let Some(place) = self.covariances.get_mut(self.filled) {
            *place = variance;
        }
        self.filled += 1;
    }

    /// Appends several coordinates with their covariance, row by row.
    #[inline]
    pub fn push_correlated(&mut self, mean: &[f64], covariance: &[f64]) {
        let start = self.filled;
        let size = mean.len();
        self.filled += size;
        let Some(means) = self.means.get_mut(start..start + size).filter(|_| size > 0) else {
            return;
        };
        means.copy_from_slice(mean);
        if self.covariances.is_empty() {
            return;
        }
        let column = if size == self.dimension { 0 } else { start % self.dimension };
        for (row, values) in covariance.chunks_exact(size).enumerate() {
            let at = (start + row) * self.dimension + column;
            if let Some(slots) = self.covariances.get_mut(at..at + size) {
                slots.copy_from_slice(values);
            }
        }
    }

    /// Appends `count` whole laws at once, and returns their means and their covariances to be
    /// written. The covariances start at zero, and are empty if only the means are wanted.
    pub fn claim(&mut self, count: usize) -> (&mut [f64], &mut [f64]) {
        let start = self.filled;
        self.filled += count * self.dimension;
        let covariances = start * self.dimension..self.filled * self.dimension;
        (
            self.means.get_mut(start..self.filled).unwrap_or_default(),
            self.covariances.get_mut(covariances).unwrap_or_default(),
        )
    }

    /// The mean of one particle's law.
    #[inline]
    pub fn mean(&self, particle: usize) -> &[f64] {
        &self.means[particle * self.dimension..][..self.dimension]
    }

    /// All the means, one particle after another.
    pub fn means(&self) -> &[f64] {
        &self.means
    }

    /// The covariance of one particle's law, row by row; empty if only means were asked for.
    #[inline]
    pub fn covariance(&self, particle: usize) -> &[f64] {
        let size = self.dimension * self.dimension;
        self.covariances.get(particle * size..(particle + 1) * size).unwrap_or_default()
    }

    /// Fails unless the laws appended exactly what there was room for.
    pub(crate) fn complete(&self, step: usize) -> Result<()> {
        if self.filled == self.means.len() {
            return Ok(());
        }
        let message = format!(
            "a law did not give moments of dimension {}; check its `moments` method",
            self.dimension
        );
        Err(Error::Model { step, message })
    }
}
