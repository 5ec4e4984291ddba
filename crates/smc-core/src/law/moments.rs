//! Means and covariances of a block of laws.

use super::{Abilities, Law};
use crate::math::vectorised;
use crate::{Error, Result, Value};

/// The mean and covariance of one law for each particle of a block. Laws append to it.
#[derive(Debug, Clone, Default)]
pub struct Moments {
    dimension: usize,
    means: Vec<f64>,
    /// Empty if only the means are wanted.
    covariances: Vec<f64>,
    /// The coordinates appended so far, over all particles.
    filled: usize,
    /// The mean and variance of the latest single coordinate.
    latest: Option<[f64; 2]>,
}

impl Moments {
    /// Makes room for `count` laws of this dimension.
    pub fn reset(&mut self, count: usize, dimension: usize, with_covariances: bool) -> &mut Self {
        (self.dimension, self.filled) = (dimension, 0);
        self.means.resize(count * dimension, 0.0);
        // Laws of one coordinate write every entry.
        if dimension > 1 {
            self.covariances.clear();
        }
        self.covariances
            .resize(if with_covariances { count * dimension * dimension } else { 0 }, 0.0);
        self
    }

    /// Appends one coordinate that is independent of the others.
    #[inline(always)]
    pub fn push(&mut self, mean: f64, variance: f64) {
        if self.dimension != 1 {
            return self.push_correlated(&[mean], &[variance]);
        }
        self.latest = Some([mean, variance]);
        if let Some(place) = self.means.get_mut(self.filled) {
            *place = mean;
        }
        if let Some(place) = self.covariances.get_mut(self.filled) {
            *place = variance;
        }
        self.filled += 1;
    }

    /// Appends the moments of `law(input)` for each input. For laws of one coordinate the loop is
    /// vectorised: once inlined, a `Moments` with no room is only its latest pair.
    #[inline(always)]
    pub(crate) fn push_each<'a, X, T: Value, L: Law<T>>(
        &mut self,
        inputs: &'a [X],
        law: impl Fn(&'a X) -> L,
    ) {
        if !L::ABILITIES.has(Abilities::MOMENTS) {
            return;
        }
        if T::DIMENSION == Some(1)
            && self.filled == 0
            && self.covariances.len() == inputs.len()
            && self.dimension == 1
        {
            // With one output to a loop, what the particles share is worked out before it.
            let mut is_whole = true;
            for (column, part) in [(&mut self.means, 0), (&mut self.covariances, 1)] {
                is_whole &= vectorised(
                    &mut column[..],
                    #[inline(always)]
                    |column| {
                        let mut is_whole = true;
                        for (entry, input) in column.iter_mut().zip(inputs) {
                            let mut one = Self { dimension: 1, ..Self::default() };
                            law(input).moments(&mut one);
                            is_whole &= one.latest.is_some() & (one.filled == 1);
                            let [mean, variance] = one.latest.unwrap_or_default();
                            *entry = if part == 0 { mean } else { variance };
                        }
                        is_whole
                    },
                );
            }
            if is_whole {
                self.filled = inputs.len();
                return;
            }
        }
        inputs.iter().for_each(|input| law(input).moments(self));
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
        let covariances = self.covariances.get_mut(covariances).unwrap_or_default();
        covariances.fill(0.0);
        (self.means.get_mut(start..self.filled).unwrap_or_default(), covariances)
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

    /// All the covariances, one particle after another.
    pub fn covariances(&self) -> &[f64] {
        &self.covariances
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
