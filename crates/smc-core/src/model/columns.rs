//! States whose width is known only at run time.

use crate::Result;
use crate::engine::{Particles, from_bytes, to_bytes};

/// A block of states in one allocation, with a column for each coordinate. A loop down a column is
/// vectorised, and no particle allocates.
#[derive(Debug, Clone)]
pub struct StateColumns {
    width: usize,
    len: usize,
    /// The room in each column.
    stride: usize,
    values: Vec<f64>,
}

impl StateColumns {
    /// No states yet, each to have `width` coordinates.
    pub fn new(width: usize) -> Self {
        Self { width, len: 0, stride: 0, values: Vec::new() }
    }

    /// Sets the number of states. The values of new ones mean nothing until they are written.
    pub fn resize(&mut self, len: usize) {
        if len > self.stride {
            let stride = len.max(self.len + self.len / 2);
            let mut values = vec![0.0; stride * self.width];
            for (coordinate, column) in values.chunks_mut(stride).enumerate() {
                column[..self.len].copy_from_slice(self.get(coordinate));
            }
            self.values = values;
            self.stride = stride;
        }
        self.len = len;
    }

    /// One coordinate of every state.
    #[inline]
    pub fn get(&self, coordinate: usize) -> &[f64] {
        &self.values[coordinate * self.stride..][..self.len]
    }

    /// The same, to change.
    #[inline]
    pub fn get_mut(&mut self, coordinate: usize) -> &mut [f64] {
        &mut self.values[coordinate * self.stride..][..self.len]
    }

    /// Replaces `rows` with the first `dimension` coordinates of each state in turn.
    pub(super) fn rows(&self, dimension: usize, rows: &mut Vec<f64>) {
        rows.clear();
        rows.resize(dimension * self.len, f64::NAN);
        for coordinate in 0..dimension.min(self.width) {
            let places = rows.iter_mut().skip(coordinate).step_by(dimension);
            places.zip(self.get(coordinate)).for_each(|(place, &value)| *place = value);
        }
    }

    /// Appends states by their first `dimension` coordinates. Any others are NaN.
    pub(super) fn push_rows(&mut self, dimension: usize, rows: &[f64]) {
        let first = self.len;
        self.resize(first + rows.len() / dimension.max(1));
        for coordinate in 0..self.width {
            let column = &mut self.get_mut(coordinate)[first..];
            if coordinate >= dimension {
                column.fill(f64::NAN);
                continue;
            }
            let values = rows.iter().skip(coordinate).step_by(dimension);
            column.iter_mut().zip(values).for_each(|(place, &value)| *place = value);
        }
    }
}

impl Particles for StateColumns {
    fn len(&self) -> usize {
        self.len
    }

    fn empty(&self) -> Self {
        Self::new(self.width)
    }

    fn clear(&mut self) {
        self.len = 0;
    }

    fn extend_from(&mut self, source: &Self, indices: &[u32]) {
        let first = self.len;
        self.resize(first + indices.len());
        for coordinate in 0..self.width {
            let values = source.get(coordinate);
            let places = self.get_mut(coordinate)[first..].iter_mut();
            places.zip(indices).for_each(|(place, &index)| *place = values[index as usize]);
        }
    }

    fn bytes_each(&self) -> usize {
        self.width * size_of::<f64>()
    }

    fn dimension(&self) -> usize {
        self.width
    }

    fn column<'a>(&'a self, coordinate: usize, _: &'a mut Vec<f64>) -> &'a [f64] {
        self.get(coordinate)
    }

    fn pack(&self) -> Result<Vec<u8>> {
        let mut rows = Vec::new();
        self.rows(self.width, &mut rows);
        Ok(to_bytes(&rows))
    }

    fn unpack(&mut self, bytes: &[u8]) -> Result<()> {
        self.push_rows(self.width, &from_bytes(bytes));
        Ok(())
    }
}
