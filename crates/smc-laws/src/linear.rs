//! Gaussian beliefs under linear maps: the Kalman (1960) recursions, for every method that needs them.

pub use crate::belief::{Affine, Belief};
use crate::factored::update_scalar;
pub use crate::factored::{FactoredBelief, Workspace};
use crate::matrix::{View, add_product, multiply};

impl Belief {
    /// Replaces the mean and covariance.
    #[inline]
    pub fn set(&mut self, mean: &[f64], covariance: &[f64]) {
        mean.clone_into(&mut self.mean);
        covariance.clone_into(&mut self.covariance);
    }

    /// The standard deviation of each coordinate.
    pub fn sds(&self) -> impl Iterator<Item = f64> {
        // Rounding can leave a variance of zero slightly negative; NaN passes through.
        self.covariance
            .iter()
            .step_by(self.mean.len() + 1)
            .map(|&variance| if variance < 0.0 { 0.0 } else { variance.sqrt() })
    }

    /// Becomes the law of y, where this was the law of x.
    pub fn predict(&mut self, map: &Affine, work: &mut Workspace) {
        let size = self.mean.len();
        let matrix = View::new(&map.matrix, size);
        work.mean.clone_from(&map.offset);
        add_product(&mut work.mean, 1.0, matrix, View::new(&self.mean, 1));
        self.mean.clone_from(&work.mean);
        multiply(&mut work.product, matrix, View::new(&self.covariance, size));
        self.covariance.clone_from(&map.noise);
        add_product(&mut self.covariance, 1.0, View::new(&work.product, size), matrix.transpose());
    }

    /// Conditions on y = `row`, leaving out what is NaN, and returns the log density that the
    /// row had beforehand. `None`, with no change, if the row's covariance is singular.
    pub fn update(&mut self, map: &Affine, row: &[f64], work: &mut Workspace) -> Option<f64> {
        if let ([mean], [variance], &[seen]) = (&mut self.mean[..], &mut self.covariance[..], row) {
            return update_scalar(mean, variance, map, seen);
        }
        let mut factored = std::mem::take(&mut work.belief);
        factored.set(&self.mean, &self.covariance, work)?;
        let log_density = factored.update(map, row, work)?;
        factored.expand(self);
        work.belief = factored;
        Some(log_density)
    }
}
