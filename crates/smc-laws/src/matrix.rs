//! Dense matrices as slices, row by row.
//!
//! A call into faer costs 30 to 70 ns before it does any work, so small matrices, which are used
//! once for each particle, take plain loops and large ones go to faer.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par, Side};

/// From this size on, faer is the faster.
const LARGE: usize = 12;

/// A matrix that borrows its entries and can be transposed at no cost.
#[derive(Debug, Clone, Copy)]
pub struct View<'a> {
    entries: &'a [f64],
    rows: usize,
    columns: usize,
    transposed: bool,
}

impl<'a> View<'a> {
    /// The matrix with these entries, `columns` to a row.
    #[inline]
    pub fn new(entries: &'a [f64], columns: usize) -> Self {
        Self {
            entries,
            rows: if columns <= 1 { entries.len() * columns } else { entries.len() / columns },
            columns,
            transposed: false,
        }
    }

    /// Its transpose.
    #[inline]
    pub fn transpose(self) -> Self {
        Self { rows: self.columns, columns: self.rows, transposed: !self.transposed, ..self }
    }

    #[inline(always)]
    fn at(&self, row: usize, column: usize) -> f64 {
        self.entries
            [if self.transposed { column * self.rows + row } else { row * self.columns + column }]
    }

    fn faer(self) -> MatRef<'a, f64> {
        let view = if self.transposed {
            MatRef::from_column_major_slice
        } else {
            MatRef::from_row_major_slice
        };
        view(self.entries, self.rows, self.columns)
    }
}

/// Adds `factor` × a × b to `sum`. Panics if the sizes do not fit.
#[inline]
pub fn add_product(sum: &mut [f64], factor: f64, a: View, b: View) {
    assert!(a.columns == b.rows && sum.len() == a.rows * b.columns, "matrix sizes do not fit");
    if a.rows * a.columns * b.columns >= LARGE.pow(3) / 2 {
        return matmul(
            MatMut::from_row_major_slice_mut(sum, a.rows, b.columns),
            Accum::Add,
            a.faer(),
            b.faer(),
            factor,
            Par::Seq,
        );
    }
    for row in 0..a.rows {
        for column in 0..b.columns {
            sum[row * b.columns + column] += factor
                * (0..a.columns).map(|inner| a.at(row, inner) * b.at(inner, column)).sum::<f64>();
        }
    }
}

/// Replaces `product` with a × b.
#[inline]
pub fn multiply(product: &mut Vec<f64>, a: View, b: View) {
    product.clear();
    product.resize(a.rows * b.columns, 0.0);
    add_product(product, 1.0, a, b);
}

/// The square matrix with this diagonal.
pub fn diagonal(values: &[f64]) -> Vec<f64> {
    let mut matrix = vec![0.0; values.len() * values.len()];
    matrix
        .iter_mut()
        .step_by(values.len() + 1)
        .zip(values)
        .for_each(|(entry, &value)| *entry = value);
    matrix
}

/// Replaces a symmetric matrix by the lower triangular L with L Lᵀ equal to it, and returns its
/// rank. A direction with no variance gets a column of zeros. `None` if the matrix is not
/// positive semidefinite.
#[inline]
pub fn cholesky(matrix: &mut [f64], size: usize) -> Option<usize> {
    const NEGLIGIBLE: f64 = 1e-14;
    if size >= 4 * LARGE
        && let Ok(factor) = View::new(matrix, size).faer().llt(Side::Lower)
    {
        let lower = factor.L();
        if (0..size)
            .all(|index| lower[(index, index)].powi(2) > NEGLIGIBLE * matrix[index * (size + 1)])
        {
            MatMut::from_row_major_slice_mut(matrix, size, size).copy_from(lower);
            return Some(size);
        }
    }
    let mut rank = 0;
    for row in 0..size {
        let (done, rest) = matrix.split_at_mut(row * size);
        let current = &mut rest[..size];
        for column in 0..row {
            let earlier = &done[column * size..][..=column];
            let left = current[column]
                - earlier[..column].iter().zip(&*current).map(|(a, b)| a * b).sum::<f64>();
            current[column] = if earlier[column] > 0.0 { left / earlier[column] } else { 0.0 };
        }
        let (variance, pivot) =
            (current[row], current[row] - current[..row].iter().map(|x| x * x).sum::<f64>());
        current[row..].fill(0.0);
        if !pivot.is_finite() || pivot < -1e-8 * variance {
            return None;
        }
        if pivot > NEGLIGIBLE * variance {
            current[row] = pivot.sqrt();
            rank += 1;
        }
    }
    Some(rank)
}

/// ln det L for a triangular L.
#[inline]
pub fn log_determinant(lower: &[f64], size: usize) -> f64 {
    lower.iter().step_by(size + 1).map(|&entry| smc_core::math::ln(entry)).sum()
}

/// Replaces B, which has `size` rows, by L⁻¹ B. A row where L has a zero pivot becomes zero.
#[inline]
pub fn solve_lower(lower: &[f64], size: usize, b: &mut [f64]) {
    let width = if b.len() == size { 1 } else { b.len() / size.max(1) };
    for row in 0..size {
        let (done, rest) = b.split_at_mut(row * width);
        eliminate(
            &mut rest[..width],
            done,
            lower[row * size..][..row].iter(),
            lower[row * (size + 1)],
        );
    }
}

/// Replaces B by L⁻ᵀ B, in the same way.
#[inline]
pub fn solve_upper(lower: &[f64], size: usize, b: &mut [f64]) {
    let width = if b.len() == size { 1 } else { b.len() / size.max(1) };
    for row in (0..size).rev() {
        let (rest, done) = b.split_at_mut((row + 1) * width);
        let below = lower[row * (size + 1)..].iter().step_by(size).skip(1);
        eliminate(&mut rest[row * width..], done, below, lower[row * (size + 1)]);
    }
}

/// Replaces B by (L Lᵀ)⁻¹ B.
#[inline]
pub fn solve(lower: &[f64], size: usize, b: &mut [f64]) {
    solve_lower(lower, size, b);
    solve_upper(lower, size, b);
}

#[inline(always)]
fn eliminate<'a>(
    row: &mut [f64],
    solved: &[f64],
    factors: impl Iterator<Item = &'a f64>,
    pivot: f64,
) {
    let inverse = if pivot > 0.0 { 1.0 / pivot } else { 0.0 };
    if let [value] = row {
        *value = (*value - factors.zip(solved).map(|(factor, other)| factor * other).sum::<f64>())
            * inverse;
        return;
    }
    for (index, factor) in factors.enumerate() {
        let other = &solved[index * row.len()..];
        row.iter_mut().zip(other).for_each(|(value, other)| *value -= factor * other);
    }
    row.iter_mut().for_each(|value| *value *= inverse);
}

/// Replaces `part` with the rows and columns of a square matrix that are `kept`.
#[doc(hidden)]
pub fn select_square(part: &mut Vec<f64>, matrix: &[f64], size: usize, kept: &[usize]) {
    part.clear();
    kept.iter().for_each(|row| part.extend(kept.iter().map(|column| matrix[row * size + column])));
}
