//! Particles that are rows of numbers, with no allocation for each.

use super::Particles;
use super::particles::{from_bytes, to_bytes};

/// A block of particles, each of the same number of values, laid end to end.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Rows {
    width: usize,
    values: Vec<f64>,
}

impl Rows {
    /// No particles yet, each to have `width` values, or one if that is zero.
    pub fn new(width: usize) -> Self {
        Self { width: width.max(1), values: Vec::new() }
    }

    /// The number of values in a particle.
    pub fn width(&self) -> usize {
        self.width
    }

    /// Sets the number of particles; new ones are zeros.
    pub fn resize(&mut self, count: usize) {
        self.values.resize(count * self.width, 0.0);
    }

    /// Appends a particle, cut or padded with zeros to the width.
    pub fn push(&mut self, row: impl IntoIterator<Item = f64>) {
        self.values.extend(row.into_iter().chain(std::iter::repeat(0.0)).take(self.width));
    }

    /// Becomes a copy of `other`, and keeps its own memory.
    pub fn copy_from(&mut self, other: &Self) {
        self.width = other.width;
        self.values.clone_from(&other.values);
    }

    /// The particle at this index.
    #[inline]
    pub fn row(&self, index: usize) -> &[f64] {
        &self.values[index * self.width..][..self.width]
    }

    /// The same, to change.
    pub fn row_mut(&mut self, index: usize) -> &mut [f64] {
        &mut self.values[index * self.width..][..self.width]
    }

    /// Each particle.
    pub fn iter(&self) -> std::slice::ChunksExact<'_, f64> {
        self.values.chunks_exact(self.width)
    }

    /// Each particle, to change.
    pub fn iter_mut(&mut self) -> std::slice::ChunksExactMut<'_, f64> {
        self.values.chunks_exact_mut(self.width)
    }

    /// All the values, one particle after another.
    pub fn values(&self) -> &[f64] {
        &self.values
    }
}

impl Particles for Rows {
    fn len(&self) -> usize {
        self.values.len() / self.width
    }

    fn empty(&self) -> Self {
        Self::new(self.width)
    }

    fn clear(&mut self) {
        self.values.clear();
    }

    fn extend_from(&mut self, source: &Self, indices: &[u32]) {
        for run in indices.chunk_by(|a, b| *b == a.wrapping_add(1)) {
            let first = run[0] as usize * source.width;
            self.values.extend_from_slice(&source.values[first..][..run.len() * source.width]);
        }
    }

    fn bytes_each(&self) -> usize {
        self.width * size_of::<f64>()
    }

    fn dimension(&self) -> usize {
        self.width
    }

    fn column<'a>(&'a self, coordinate: usize, buffer: &'a mut Vec<f64>) -> &'a [f64] {
        buffer.clear();
        buffer.extend(self.iter().map(|row| row.get(coordinate).copied().unwrap_or(f64::NAN)));
        buffer
    }

    fn pack(&self) -> crate::Result<Vec<u8>> {
        Ok(to_bytes(&self.values))
    }

    fn unpack(&mut self, bytes: &[u8]) -> crate::Result<()> {
        from_bytes(bytes).chunks(self.width).for_each(|row| self.push(row.iter().copied()));
        Ok(())
    }
}
