//! One normal or Student-t law, applied to many points at a time.
//!
//! Points come as columns: all their first coordinates, then all their second, and so on. Every
//! loop then runs over points and vectorises, whatever the dimension.

use smc_core::math::{LN_SQRT_TWO_PI, ln, ln_gamma, sum, vectorised};
use smc_core::{Error, Law, Result, Stream};
use smc_laws::Gamma;
use smc_laws::matrix::{self, View};

/// A multivariate normal law, or a Student-t law with the same shape.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Component {
    mean: Vec<f64>,
    scale: Vec<f64>,
    lower: Vec<f64>,
    freedom: Option<f64>,
    log_constant: f64,
}

/// Adds `factor` × `column` to `total`.
#[inline(always)]
fn add_scaled(total: &mut [f64], factor: f64, column: &[f64]) {
    total.iter_mut().zip(column).for_each(|(total, value)| *total += factor * value);
}

/// Adds `sign` × each factor × its column to `total`, four columns to a pass.
#[inline(always)]
fn add_combination(total: &mut [f64], sign: f64, factors: &[f64], columns: &[f64]) {
    let count = total.len();
    let column = |index: usize| &columns[index * count..][..count];
    let (fours, rest) = factors.as_chunks::<4>();
    for (group, four) in fours.iter().enumerate().filter(|(_, four)| **four != [0.0; 4]) {
        let [a, b, c, d] = four.map(|factor| sign * factor);
        let first = column(4 * group);
        let second = column(4 * group + 1);
        let third = column(4 * group + 2);
        let fourth = column(4 * group + 3);
        for at in 0..count {
            total[at] += (a * first[at] + b * second[at]) + (c * third[at] + d * fourth[at]);
        }
    }
    for (index, factor) in rest.iter().enumerate() {
        add_scaled(total, sign * factor, column(4 * fours.len() + index));
    }
}

/// Rows of `size` values as columns, or columns of `size` values as rows.
pub(crate) fn transposed(values: &[f64], size: usize) -> Vec<f64> {
    let count = values.len() / size.max(1);
    let mut flipped = vec![0.0; values.len()];
    for (index, column) in flipped.chunks_mut(count.max(1)).enumerate() {
        column
            .iter_mut()
            .zip(values[index..].iter().step_by(size))
            .for_each(|(to, from)| *to = *from);
    }
    flipped
}

impl Component {
    /// With this mean and scale matrix, row by row, which is the covariance of a normal law.
    /// `freedom` makes it Student-t. Fails if the matrix is singular.
    pub fn new(mean: Vec<f64>, scale: Vec<f64>, freedom: Option<f64>) -> Result<Self> {
        let size = mean.len();
        let mut lower = scale.clone();
        if freedom.is_some_and(|freedom| !(freedom > 0.0 && freedom.is_finite())) {
            return Err(Error::input("the degrees of freedom must be above 0, such as 5"));
        }
        let sized = size > 0 && scale.len() == size * size && mean.iter().all(|x| x.is_finite());
        if !sized || matrix::cholesky(&mut lower, size) != Some(size) {
            return Err(Error::input(
                "a component needs a finite mean and a positive definite matrix of its size",
            ));
        }
        let half = size as f64 / 2.0;
        let heavy = |nu: f64| ln_gamma(nu / 2.0 + half) - ln_gamma(nu / 2.0) - half * ln(nu / 2.0);
        let log_constant = freedom.map_or(0.0, heavy)
            - size as f64 * LN_SQRT_TWO_PI
            - matrix::log_determinant(&lower, size);
        Ok(Self { mean, scale, lower, freedom, log_constant })
    }

    /// The centre.
    pub fn mean(&self) -> &[f64] {
        &self.mean
    }

    /// The scale matrix, row by row.
    pub fn scale(&self) -> &[f64] {
        &self.scale
    }

    /// The degrees of freedom; `None` for a normal law.
    pub fn freedom(&self) -> Option<f64> {
        self.freedom
    }

    /// `count` draws, as columns.
    pub fn sample(&self, count: usize, rng: &mut Stream) -> Vec<f64> {
        let size = self.mean.len();
        let mut columns = vec![0.0; count * size];
        rng.fill_normal(&mut columns);
        if let Some(freedom) = self.freedom {
            for point in 0..count {
                let stretch = Gamma::new(freedom / 2.0, freedom / 2.0).sample(rng).sqrt().recip();
                columns[point..].iter_mut().step_by(count).for_each(|value| *value *= stretch);
            }
        }
        vectorised(
            &mut columns[..],
            #[inline(always)]
            |columns| {
                // From the last row up, each row needs only normals that are still in place.
                for row in (0..size).rev() {
                    let (earlier, rest) = columns.split_at_mut(row * count);
                    let own = &mut rest[..count];
                    let factors = &self.lower[row * size..];
                    let mean = self.mean[row];
                    let diagonal = factors[row];
                    own.iter_mut().for_each(|value| *value = mean + diagonal * *value);
                    add_combination(own, 1.0, &factors[..row], earlier);
                }
            },
        );
        columns
    }

    /// The squared Mahalanobis distance of each point.
    pub fn distances(&self, columns: &[f64]) -> Vec<f64> {
        let size = self.mean.len();
        let count = columns.len() / self.mean.len();
        // The last column gathers the squares.
        let mut white = Vec::with_capacity(columns.len() + count);
        white.extend_from_slice(columns);
        white.resize(columns.len() + count, 0.0);
        vectorised(
            &mut white[..],
            #[inline(always)]
            |white| {
                let (white, distances) = white.split_at_mut(size * count);
                for row in 0..size {
                    let (earlier, rest) = white.split_at_mut(row * count);
                    let own = &mut rest[..count];
                    let factors = &self.lower[row * size..];
                    let mean = self.mean[row];
                    own.iter_mut().for_each(|value| *value -= mean);
                    add_combination(own, -1.0, &factors[..row], earlier);
                    let inverse = factors[row].recip();
                    for (value, distance) in own.iter_mut().zip(distances.iter_mut()) {
                        *value *= inverse;
                        *distance += *value * *value;
                    }
                }
            },
        );
        white.split_off(size * count)
    }

    /// The log density of a point at this squared distance.
    #[inline(always)]
    pub fn log_density(&self, distance: f64) -> f64 {
        let size = self.mean.len() as f64;
        self.log_constant
            - 0.5 * self.freedom.map_or(distance, |nu| (nu + size) * ln(1.0 + distance / nu))
    }

    /// The factor on that point's weight in an EM update: 1 for a normal law, and the expected
    /// precision for a Student-t one (Peel and McLachlan, 2000).
    #[inline(always)]
    pub fn pull(&self, distance: f64) -> f64 {
        self.freedom.map_or(1.0, |nu| (nu + self.mean.len() as f64) / (nu + distance))
    }
}

/// Weighted sums of points and of their products, about a fixed origin near their mean so that
/// nothing is lost to cancellation.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Scatter {
    origin: Vec<f64>,
    total: f64,
    sums: Vec<f64>,
    products: Vec<f64>,
}

impl Scatter {
    /// No points yet.
    pub fn about(origin: &[f64]) -> Self {
        let size = origin.len();
        Self {
            origin: origin.to_vec(),
            total: 0.0,
            sums: vec![0.0; size],
            products: vec![0.0; size * size],
        }
    }

    /// Adds points, given as columns, with a weight for each.
    pub fn add(&mut self, columns: &[f64], weights: &[f64]) {
        let size = self.origin.len();
        let count = weights.len().max(1);
        let mut centred = columns.to_vec();
        let mut weighted = vec![0.0; columns.len()];
        self.total += sum(weights);
        let rows = centred.chunks_mut(count).zip(weighted.chunks_mut(count));
        for ((values, weighted), (origin, total)) in
            rows.zip(self.origin.iter().zip(&mut self.sums))
        {
            for ((value, weighted), weight) in values.iter_mut().zip(&mut *weighted).zip(weights) {
                *value -= origin;
                *weighted = weight * *value;
            }
            *total += sum(weighted);
        }
        if !columns.is_empty() {
            let across = View::new(&centred, count).transpose();
            matrix::add_product(
                &mut self.products[..size * size],
                1.0,
                View::new(&weighted, count),
                across,
            );
        }
    }

    /// Adds the points of another, which has the same origin.
    pub fn merge(&mut self, other: &Self) {
        self.total += other.total;
        add_scaled(&mut self.sums, 1.0, &other.sums);
        add_scaled(&mut self.products, 1.0, &other.products);
    }

    /// The sum of the weights.
    pub fn total(&self) -> f64 {
        self.total
    }

    /// The weighted mean.
    pub fn mean(&self) -> Vec<f64> {
        self.origin.iter().zip(&self.sums).map(|(origin, sum)| origin + sum / self.total).collect()
    }

    /// The weighted covariance, row by row.
    pub fn covariance(&self) -> Vec<f64> {
        let size = self.origin.len();
        let entry = |index: usize| {
            let row = (index / size).max(index % size);
            let column = (index / size).min(index % size);
            (self.products[row * size + column] - self.sums[row] * self.sums[column] / self.total)
                / self.total
        };
        (0..size * size).map(entry).collect()
    }
}
