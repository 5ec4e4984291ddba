//! The Kalman recursions on a factor of the covariance.
//!
//! A covariance that holds variances of 10¹⁰ and 10⁻⁶ has lost the small one to rounding, and its
//! factor has not. The factor is L D Lᵀ with a unit diagonal in L, and every step is a series of
//! Givens rotations in Gentleman's form, which needs no square root and subtracts no variances.

use smc_core::math::{LN_SQRT_TWO_PI, dot, ln};

use crate::belief::{Affine, Belief};
use crate::matrix;

/// A variance that is so small a share of the squares that made it is their rounding error.
const ROUNDING: f64 = 1e-27;

/// A normal law with its covariance as L D Lᵀ. Its methods panic if the sizes do not fit.
#[derive(Debug, Clone, Default)]
pub struct FactoredBelief {
    /// The mean.
    pub mean: Vec<f64>,
    /// A square matrix whose row k has Dₖ on the diagonal, and then the rest of L's column k.
    pub root: Vec<f64>,
}

/// Buffers that let a belief be updated without allocating.
#[derive(Debug, Clone, Default)]
pub struct Workspace {
    /// The coordinates of y that count.
    kept: Vec<usize>,
    /// The root of their covariance, or of their joint covariance with x.
    joint: Vec<f64>,
    noise: Vec<f64>,
    vector: Vec<f64>,
    pub(crate) mean: Vec<f64>,
    pub(crate) product: Vec<f64>,
    pub(crate) belief: FactoredBelief,
}

#[inline(always)]
fn inner(a: &[f64], b: &[f64]) -> f64 {
    if a.len() < 32 { a.iter().zip(b).map(|(a, b)| a * b).sum() } else { dot(a, b) }
}

/// Sets `root`, of `size` rows, to that of these coordinates of a covariance, followed by zeros.
/// `None` if the covariance is not valid.
fn factor(
    root: &mut Vec<f64>,
    size: usize,
    (covariance, width): (&[f64], usize),
    kept: &[usize],
    lower: &mut Vec<f64>,
) -> Option<()> {
    root.clear();
    root.resize(size * size, 0.0);
    let mut is_diagonal = true;
    for (place, &row) in kept.iter().enumerate() {
        let entries = &covariance[row * width..][..=row];
        root[place * (size + 1)] = entries[row];
        is_diagonal &= entries[..row].iter().all(|&entry| entry == 0.0)
            && (0.0..f64::INFINITY).contains(&entries[row]);
    }
    if is_diagonal {
        return Some(());
    }
    let count = kept.len();
    matrix::select_square(lower, covariance, width, kept);
    matrix::cholesky(lower, count)?;
    for column in 0..count {
        let pivot = lower[column * (count + 1)];
        root[column * (size + 1)] = pivot * pivot;
        for row in (column + 1..count).filter(|_| pivot > 0.0) {
            root[column * size + row] = lower[row * count + column] / pivot;
        }
    }
    Some(())
}

/// Adds `weight` × v vᵀ to the covariance that has this root, and spoils v.
#[inline]
fn absorb(root: &mut [f64], mut weight: f64, vector: &mut [f64]) {
    let size = vector.len();
    for axis in 0..size {
        if weight == 0.0 {
            return;
        }
        let along = vector[axis];
        let row = &mut root[axis * (size + 1)..(axis + 1) * size];
        let total = row[0] + weight * along * along;
        if along == 0.0 || total < f64::MIN_POSITIVE {
            continue;
        }
        let inverse = 1.0 / total;
        let old_share = row[0] * inverse;
        let new_share = weight * along * inverse;
        row[0] = total;
        weight *= old_share;
        for (entry, value) in row[1..].iter_mut().zip(&mut vector[axis + 1..]) {
            let before = *entry;
            *entry = old_share * before + new_share * *value;
            *value -= along * before;
        }
    }
}

/// Takes a vector that begins with y's distance from its mean, and adds to the rest what that
/// says of x, negated. The beginning becomes y's independent innovations.
#[inline]
fn regress(joint: &[f64], seen: usize, vector: &mut [f64]) {
    let size = vector.len();
    for axis in 0..seen {
        let innovation = vector[axis];
        let slopes = &joint[axis * (size + 1) + 1..(axis + 1) * size];
        vector[axis + 1..].iter_mut().zip(slopes).for_each(|(x, slope)| *x -= slope * innovation);
    }
}

impl FactoredBelief {
    /// Becomes this law. `None` if the covariance is not valid.
    pub fn set(&mut self, mean: &[f64], covariance: &[f64], work: &mut Workspace) -> Option<()> {
        let size = mean.len();
        mean.clone_into(&mut self.mean);
        work.keep_all(size);
        factor(&mut self.root, size, (covariance, size), &work.kept, &mut work.noise)
    }

    /// Writes out the covariance, row by row.
    #[inline]
    pub fn covariance(&self, covariance: &mut [f64]) {
        let size = self.mean.len();
        covariance.fill(0.0);
        for axis in 0..size {
            let (variance, column) = self.column(axis);
            for row in axis..size {
                let scaled = if row == axis { variance } else { variance * column[row - axis - 1] };
                let entries = &mut covariance[row * (size + 1)..(row + 1) * size];
                entries[0] += if row == axis { scaled } else { scaled * column[row - axis - 1] };
                entries[1..].iter_mut().zip(&column[row - axis..]).for_each(|(entry, other)| {
                    *entry += scaled * other;
                });
            }
        }
        for row in 1..size {
            for column in 0..row {
                covariance[row * size + column] = covariance[column * size + row];
            }
        }
    }

    /// Makes `belief` the same law.
    pub fn expand(&self, belief: &mut Belief) {
        belief.mean.clone_from(&self.mean);
        belief.covariance.resize(self.root.len(), 0.0);
        self.covariance(&mut belief.covariance);
    }

    /// Dₖ, and L's column k below the diagonal.
    #[inline(always)]
    fn column(&self, axis: usize) -> (f64, &[f64]) {
        let size = self.mean.len();
        let row = &self.root[axis * (size + 1)..(axis + 1) * size];
        (row[0], &row[1..])
    }

    #[inline(always)]
    fn slopes<'a>(&self, map: &'a Affine, coordinate: usize) -> &'a [f64] {
        &map.matrix[coordinate * self.mean.len()..][..self.mean.len()]
    }

    #[inline(always)]
    fn mean_of(&self, map: &Affine, coordinate: usize) -> f64 {
        map.offset[coordinate] + inner(self.slopes(map, coordinate), &self.mean)
    }

    /// The mean and standard deviation of a coordinate of y, where this is the law of x.
    #[inline]
    pub fn marginal_of(&self, map: &Affine, coordinate: usize) -> (f64, f64) {
        let slopes = self.slopes(map, coordinate);
        let mut total = map.noise[coordinate * (map.offset.len() + 1)];
        for axis in 0..self.mean.len() {
            let (variance, column) = self.column(axis);
            let along = slopes[axis] + inner(&slopes[axis + 1..], column);
            total += variance * along * along;
        }
        (self.mean_of(map, coordinate), total.sqrt())
    }

    /// The most that a coordinate of y could vary through x, if nothing cancelled.
    fn gross_variance(&self, map: &Affine, coordinate: usize) -> f64 {
        let slopes = self.slopes(map, coordinate);
        let part = |axis: usize| {
            let (variance, column) = self.column(axis);
            let terms = slopes[axis + 1..].iter().zip(column).map(|(a, b)| (a * b).abs());
            let along = slopes[axis].abs() + terms.sum::<f64>();
            variance * along * along
        };
        (0..self.mean.len()).map(part).sum()
    }

    /// Factors the covariance of y's kept coordinates, followed by x if `with_state`. Each one's
    /// own noise, given the earlier ones', is left in `work.product`.
    #[inline(always)]
    fn join(&self, map: &Affine, with_state: bool, work: &mut Workspace) -> Option<()> {
        let Workspace { kept, joint, noise, vector, product, .. } = work;
        let seen = kept.len();
        let size = seen + if with_state { self.mean.len() } else { 0 };
        factor(joint, size, (&map.noise, map.offset.len()), kept, noise)?;
        product.clear();
        product.extend((0..seen).map(|axis| joint[axis * (size + 1)]));
        vector.resize(size, 0.0);
        // From the last column back, each finds an empty row of x's part, and stops there.
        for axis in (0..self.mean.len()).rev() {
            let (variance, column) = self.column(axis);
            for (value, &coordinate) in vector.iter_mut().zip(&*kept) {
                let slopes = self.slopes(map, coordinate);
                *value = slopes[axis] + inner(&slopes[axis + 1..], column);
            }
            if with_state {
                vector[seen..seen + axis].fill(0.0);
                vector[seen + axis] = 1.0;
                vector[seen + axis + 1..].copy_from_slice(column);
            }
            absorb(joint, variance, vector);
        }
        Some(())
    }

    /// Takes x's part of the joint root: that of its covariance given y.
    #[inline]
    fn take_conditional(&mut self, work: &Workspace) {
        let size = self.mean.len();
        let seen = work.kept.len();
        for axis in 0..size {
            let row = &work.joint[(seen + axis) * (seen + size) + seen..][..size];
            self.root[axis * size..][..size].copy_from_slice(row);
        }
    }

    /// Becomes the law of y, where this was the law of x. `None` if the noise is not valid.
    #[inline]
    pub fn predict(&mut self, map: &Affine, work: &mut Workspace) -> Option<()> {
        if let ([mean], [variance], &[offset]) =
            (&mut self.mean[..], &mut self.root[..], &map.offset[..])
        {
            let slope = map.matrix[0];
            *mean = offset + slope * *mean;
            *variance = slope * *variance * slope + map.noise[0];
            return Some(());
        }
        work.keep_all(map.offset.len());
        self.join(map, false, work)?;
        work.mean.clear();
        work.mean.extend((0..map.offset.len()).map(|coordinate| self.mean_of(map, coordinate)));
        std::mem::swap(&mut self.mean, &mut work.mean);
        std::mem::swap(&mut self.root, &mut work.joint);
        Some(())
    }

    /// Conditions on y = `row`, leaving out what is NaN, and returns the log density that the
    /// row had beforehand. `None`, with no change, if the row's covariance is singular.
    #[inline]
    pub fn update(&mut self, map: &Affine, row: &[f64], work: &mut Workspace) -> Option<f64> {
        if let ([mean], [variance], &[seen]) = (&mut self.mean[..], &mut self.root[..], row) {
            return update_scalar(mean, variance, map, seen);
        }
        work.kept.clear();
        work.kept.extend((0..row.len()).filter(|&index| !row[index].is_nan()));
        let seen = work.kept.len();
        let size = seen + self.mean.len();
        if seen == 0 {
            return Some(0.0);
        }
        self.join(map, true, work)?;
        for (axis, &coordinate) in work.kept.iter().enumerate() {
            let is_noisy = work.product[axis] > 0.0;
            let least =
                if is_noisy { 0.0 } else { ROUNDING * self.gross_variance(map, coordinate) };
            let variance = work.joint[axis * (size + 1)];
            (variance > least && variance.is_finite()).then_some(())?;
            work.vector[axis] = row[coordinate] - self.mean_of(map, coordinate);
        }
        work.vector[seen..].fill(0.0);
        regress(&work.joint, seen, &mut work.vector);
        self.mean.iter_mut().zip(&work.vector[seen..]).for_each(|(mean, shift)| *mean -= shift);
        self.take_conditional(work);
        let density = |axis: usize| innovation(work.vector[axis], work.joint[axis * (size + 1)]);
        Some((0..seen).map(density).sum())
    }

    /// The backward step of the Rauch–Tung–Striebel smoother: this law of x, which `map` takes to
    /// y, learns that y has the `later` law. `None` if the noise is not valid.
    pub fn smooth(&mut self, map: &Affine, later: &Self, work: &mut Workspace) -> Option<()> {
        let seen = later.mean.len();
        let size = seen + self.mean.len();
        work.keep_all(seen);
        self.join(map, true, work)?;
        // A coordinate that the earlier ones determine says nothing more, and to regress on its
        // rounding error would magnify that.
        for axis in (0..seen).filter(|&axis| work.product[axis] == 0.0) {
            let scale = self.gross_variance(map, axis) + 100.0 * self.mean_of(map, axis).powi(2);
            let row = &mut work.joint[axis * size..][..size];
            let variance = row[axis];
            if variance <= ROUNDING * scale {
                row[axis] = 0.0;
                work.vector.copy_from_slice(row);
                row.fill(0.0);
                absorb(&mut work.joint, variance, &mut work.vector);
            }
        }
        work.vector.fill(0.0);
        for axis in 0..seen {
            work.vector[axis] = later.mean[axis] - self.mean_of(map, axis);
        }
        regress(&work.joint, seen, &mut work.vector);
        self.mean.iter_mut().zip(&work.vector[seen..]).for_each(|(mean, shift)| *mean -= shift);
        self.take_conditional(work);
        for axis in 0..seen {
            let (variance, column) = later.column(axis);
            work.vector.fill(0.0);
            work.vector[axis] = 1.0;
            work.vector[axis + 1..seen].copy_from_slice(column);
            regress(&work.joint, seen, &mut work.vector);
            absorb(&mut self.root, variance, &mut work.vector[seen..]);
        }
        Some(())
    }
}

impl Workspace {
    #[inline]
    fn keep_all(&mut self, count: usize) {
        self.kept.clear();
        self.kept.extend(0..count);
    }
}

/// The log density of a normal innovation.
#[inline(always)]
fn innovation(gap: f64, variance: f64) -> f64 {
    -0.5 * (gap * gap / variance + ln(variance)) - LN_SQRT_TWO_PI
}

/// The update of one number by one number. Proposals take it for each particle, where the general
/// loops cost ten times more.
#[inline(always)]
pub(crate) fn update_scalar(
    mean: &mut f64,
    variance: &mut f64,
    map: &Affine,
    seen: f64,
) -> Option<f64> {
    if seen.is_nan() {
        return Some(0.0);
    }
    let slope = map.matrix[0];
    let noise = map.noise[0];
    let spread = slope * slope * *variance + noise;
    let gap = seen - map.offset[0] - slope * *mean;
    (spread > 0.0 && spread.is_finite()).then_some(())?;
    *mean += *variance * slope / spread * gap;
    *variance *= noise / spread;
    Some(innovation(gap, spread))
}

impl FactoredBelief {
    /// One draw from the law.
    pub fn sample(&self, rng: &mut smc_core::Stream) -> Vec<f64> {
        let mut draw = self.mean.clone();
        for axis in 0..draw.len() {
            let (variance, column) = self.column(axis);
            let noise = variance.max(0.0).sqrt() * rng.normal();
            draw[axis] += noise;
            draw[axis + 1..]
                .iter_mut()
                .zip(column)
                .for_each(|(later, slope)| *later += slope * noise);
        }
        draw
    }
}
