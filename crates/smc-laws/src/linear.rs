//! Gaussian beliefs under linear maps: the Kalman (1960) recursions, for every method that needs them.

use smc_core::math::LN_SQRT_TWO_PI;

use crate::matrix::{self, View, add_product, multiply};

/// The law of y = `offset` + `matrix` × x + noise with covariance `noise`. Matrices are row by row.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Affine {
    /// A row for each coordinate of y, a column for each of x.
    pub matrix: Vec<f64>,
    /// The mean of y when x is zero.
    pub offset: Vec<f64>,
    /// The covariance of y given x.
    pub noise: Vec<f64>,
}

/// A normal law that is updated in place. Its methods panic if the sizes do not fit.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Belief {
    /// The mean.
    pub mean: Vec<f64>,
    /// The covariance, row by row.
    pub covariance: Vec<f64>,
}

/// Buffers that let a [`Belief`] be updated without allocating.
#[derive(Debug, Clone, Default)]
#[doc(hidden)]
pub struct Workspace {
    kept: Vec<usize>,
    matrix: Vec<f64>,
    noise: Vec<f64>,
    residual: Vec<f64>,
    gain: Vec<f64>,
    innovation: Vec<f64>,
    retained: Vec<f64>,
    product: Vec<f64>,
}

impl Belief {
    /// Replaces the mean and covariance.
    #[inline]
    #[doc(hidden)]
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
    #[doc(hidden)]
    pub fn predict(&mut self, map: &Affine, work: &mut Workspace) {
        let size = self.mean.len();
        let matrix = View::new(&map.matrix, size);
        work.residual.clone_from(&map.offset);
        add_product(&mut work.residual, 1.0, matrix, View::new(&self.mean, 1));
        self.mean.clone_from(&work.residual);
        multiply(&mut work.product, matrix, View::new(&self.covariance, size));
        self.covariance.clone_from(&map.noise);
        add_product(&mut self.covariance, 1.0, View::new(&work.product, size), matrix.transpose());
    }

    /// Conditions on y = `row`, leaving out what is NaN, and returns the log density that the
    /// row had beforehand. `None`, with no change, if the row's covariance is singular.
    #[doc(hidden)]
    pub fn update(&mut self, map: &Affine, row: &[f64], work: &mut Workspace) -> Option<f64> {
        if let ([mean], [variance], &[seen]) = (&mut self.mean[..], &mut self.covariance[..], row)
            && !seen.is_nan()
        {
            // Proposals take this step for each particle, where the general loops cost ten times more.
            let (slope, noise) = (map.matrix[0], map.noise[0]);
            let (spread, gap) =
                (slope * slope * *variance + noise, seen - map.offset[0] - slope * *mean);
            (spread > 0.0 && spread.is_finite()).then_some(())?;
            *mean += *variance * slope / spread * gap;
            *variance *= noise / spread;
            return Some(-0.5 * (gap * gap / spread + smc_core::math::ln(spread)) - LN_SQRT_TWO_PI);
        }
        let Workspace { kept, matrix, noise, residual, gain, innovation, retained, product } = work;
        kept.clear();
        kept.extend((0..row.len()).filter(|&index| !row[index].is_nan()));
        let (size, seen) = (self.mean.len(), kept.len());
        if seen == 0 {
            return Some(0.0);
        }
        matrix::select_rows(matrix, &map.matrix, size, kept);
        matrix::select_square(noise, &map.noise, row.len(), kept);
        let matrix = View::new(matrix, size);
        residual.clear();
        residual.extend(kept.iter().map(|&index| row[index] - map.offset[index]));
        add_product(residual, -1.0, matrix, View::new(&self.mean, 1));

        multiply(gain, matrix, View::new(&self.covariance, size));
        innovation.clone_from(noise);
        add_product(innovation, 1.0, View::new(gain, size), matrix.transpose());
        matrix::cholesky(innovation, seen).filter(|&rank| rank == seen)?;
        matrix::solve(innovation, seen, gain);
        let gain = View::new(gain, size).transpose();
        add_product(&mut self.mean, 1.0, gain, View::new(residual, 1));

        // Joseph's form, (I − KH) P (I − KH)ᵀ + K R Kᵀ, stays positive however sharp the row is.
        retained.clear();
        retained.resize(size * size, 0.0);
        retained.iter_mut().step_by(size + 1).for_each(|entry| *entry = 1.0);
        add_product(retained, -1.0, gain, matrix);
        multiply(product, View::new(retained, size), View::new(&self.covariance, size));
        multiply(
            &mut self.covariance,
            View::new(product, size),
            View::new(retained, size).transpose(),
        );
        multiply(product, gain, View::new(noise, seen));
        add_product(&mut self.covariance, 1.0, View::new(product, seen), gain.transpose());

        matrix::solve_lower(innovation, seen, residual);
        let distance: f64 = residual.iter().map(|value| value * value).sum();
        Some(
            -0.5 * distance
                - matrix::log_determinant(innovation, seen)
                - seen as f64 * LN_SQRT_TWO_PI,
        )
    }

    /// The law of x given y, where this is the law of x: the backward step of the Rauch–Tung–
    /// Striebel smoother. `None` if the covariance of y is not valid.
    #[doc(hidden)]
    pub fn reverse(&self, map: &Affine, work: &mut Workspace) -> Option<Affine> {
        let (size, width) = (self.mean.len(), map.offset.len());
        let mut predicted = self.clone();
        predicted.predict(map, work);
        matrix::cholesky(&mut predicted.covariance, width)?;
        multiply(
            &mut work.product,
            View::new(&map.matrix, size),
            View::new(&self.covariance, size),
        );
        work.gain.clone_from(&work.product);
        matrix::solve(&predicted.covariance, width, &mut work.gain);
        let gain = View::new(&work.gain, size).transpose();
        let matrix = (0..size * width)
            .map(|index| work.gain[index % width * size + index / width])
            .collect();
        let mut backward =
            Affine { matrix, offset: self.mean.clone(), noise: self.covariance.clone() };
        add_product(&mut backward.offset, -1.0, gain, View::new(&predicted.mean, 1));
        add_product(&mut backward.noise, -1.0, gain, View::new(&work.product, size));
        Some(backward)
    }
}
