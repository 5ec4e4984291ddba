//! Dense matrices as slices, row by row.
//!
//! Small matrices, which are used once for each particle, take plain loops. Large ones take vector
//! kernels, which cost some time before they do any work.

use smc_core::math::dot;

/// From this size on, a product goes to `matrixmultiply`.
const LARGE: usize = 12;
/// From this length on, an inner product takes the vector kernel.
const LONG: usize = 32;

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

    /// How far apart the entries of neighbouring rows are, and those of neighbouring columns.
    fn strides(&self) -> (isize, isize) {
        if self.transposed { (1, self.rows as isize) } else { (self.columns as isize, 1) }
    }
}

#[allow(unsafe_code)]
fn add_large_product(sum: &mut [f64], factor: f64, a: View, b: View) {
    assert!(a.columns == b.rows && sum.len() == a.rows * b.columns, "matrix sizes do not fit");
    let (a_down, a_across) = a.strides();
    let (b_down, b_across) = b.strides();
    // SAFETY: a view holds at least rows × columns entries, which is as far as its strides reach.
    // `sum` has the size of the product, and overlaps neither because it is borrowed mutably.
    unsafe {
        matrixmultiply::dgemm(
            a.rows,
            a.columns,
            b.columns,
            factor,
            a.entries.as_ptr(),
            a_down,
            a_across,
            b.entries.as_ptr(),
            b_down,
            b_across,
            1.0,
            sum.as_mut_ptr(),
            b.columns as isize,
            1,
        );
    }
}

/// Σ aᵢbᵢ over the length of `a`.
#[inline(always)]
fn inner_product(a: &[f64], b: &[f64]) -> f64 {
    if a.len() >= LONG { dot(a, b) } else { a.iter().zip(b).map(|(a, b)| a * b).sum() }
}

/// Adds `factor` × a × b to `sum`. Panics if the sizes do not fit.
#[inline]
pub fn add_product(sum: &mut [f64], factor: f64, a: View, b: View) {
    assert!(a.columns == b.rows && sum.len() == a.rows * b.columns, "matrix sizes do not fit");
    // Packing a matrix costs more than its product with one vector.
    if b.columns == 1 && !a.transposed && a.columns >= LONG {
        let rows = a.entries.chunks_exact(a.columns);
        return sum
            .iter_mut()
            .zip(rows)
            .for_each(|(sum, row)| *sum += factor * dot(row, b.entries));
    }
    if a.rows * a.columns * b.columns >= LARGE.pow(3) / 2 {
        return add_large_product(sum, factor, a, b);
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
    let mut rank = 0;
    for row in 0..size {
        let (done, rest) = matrix.split_at_mut(row * size);
        let current = &mut rest[..size];
        for column in 0..row {
            let earlier = &done[column * size..][..=column];
            let left = current[column] - inner_product(&earlier[..column], current);
            current[column] = if earlier[column] > 0.0 { left / earlier[column] } else { 0.0 };
        }
        let variance = current[row];
        let pivot = variance - inner_product(&current[..row], current);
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
pub fn select_square(part: &mut Vec<f64>, matrix: &[f64], size: usize, kept: &[usize]) {
    part.clear();
    kept.iter().for_each(|row| part.extend(kept.iter().map(|column| matrix[row * size + column])));
}
