//! Plain matrices.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use smc_core::{Error, Result};
use smc_laws::matrix::View;

/// A matrix of numbers, row by row.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Tensor {
    columns: usize,
    pub(crate) values: Vec<f64>,
}

#[derive(Deserialize)]
struct Unchecked {
    columns: usize,
    values: Vec<f64>,
}

impl TryFrom<Unchecked> for Tensor {
    type Error = Error;

    fn try_from(given: Unchecked) -> Result<Self> {
        Self::new(given.columns, given.values)
    }
}

impl Tensor {
    /// The matrix with these entries, `columns` to a row.
    pub fn new(columns: usize, values: impl Into<Vec<f64>>) -> Result<Self> {
        let values = values.into();
        if columns == 0 || !values.len().is_multiple_of(columns) {
            return Err(Error::input(format!(
                "{} values do not make whole rows of {columns}",
                values.len()
            )));
        }
        Ok(Self { columns, values })
    }

    /// One row.
    pub fn row(values: impl Into<Vec<f64>>) -> Self {
        let values = values.into();
        Self::of(values.len(), values)
    }

    /// The matrix with one value everywhere.
    pub fn filled(rows: usize, columns: usize, value: f64) -> Self {
        // Hiding a zero makes the pages be written now. Lazily zeroed ones fault twice when they are
        // read first, as sums are, and the second fault stalls every thread.
        let mut values = Vec::new();
        values.resize(rows * columns, std::hint::black_box(value));
        Self::of(columns, values)
    }

    pub(crate) fn of(columns: usize, values: Vec<f64>) -> Self {
        Self { columns: columns.max(1), values }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.values.len() / self.columns
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The entries, row by row.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub(crate) fn at(&self, row: usize) -> &[f64] {
        &self.values[row * self.columns..][..self.columns]
    }

    pub(super) fn view(&self) -> View<'_> {
        View::new(&self.values, self.columns)
    }

    /// Its entries, with a single row or column repeated to this shape.
    pub(super) fn spread(&self, rows: usize, columns: usize) -> Cow<'_, [f64]> {
        let mut wide = Cow::Borrowed(&self.values[..]);
        if self.columns != columns {
            let mut values = Vec::with_capacity(self.values.len() * columns);
            self.values.iter().for_each(|&value| values.resize(values.len() + columns, value));
            wide = values.into();
        }
        if self.rows() == rows { wide } else { wide.repeat(rows).into() }
    }

    /// The reverse: adds `factor` × a larger matrix, summed over what would be repeated.
    pub(super) fn absorb(&mut self, factor: f64, values: &[f64], columns: usize) {
        let add = |sums: &mut [f64], terms: &[f64]| {
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term)
        };
        if self.values.len() == values.len() {
            return add(&mut self.values, values);
        }
        let stride = if self.rows() == 1 { 0 } else { self.columns };
        for (index, row) in values.chunks(columns).enumerate() {
            if self.columns == columns {
                add(&mut self.values[index * stride..][..columns], row);
            } else {
                self.values[index * stride] += factor * row.iter().sum::<f64>();
            }
        }
    }
}
