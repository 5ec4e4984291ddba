//! How a block of particles is stored.

use crate::{Error, Result, Value};

pub(crate) fn to_bytes(numbers: &[f64]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_le_bytes()).collect()
}

pub(crate) fn from_bytes(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect()
}

fn cannot_travel() -> Error {
    Error::unsupported(
        "the particles are not rows of numbers, so they cannot pass between ranks; run on one rank",
    )
}

/// A block of particles, as far as the engine needs to know it.
pub trait Particles: Send + Sync + Sized {
    /// The number of particles.
    fn len(&self) -> usize;

    /// Whether there are none.
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// A block of the same kind with no particles.
    fn empty(&self) -> Self;

    /// Removes every particle and keeps the memory.
    fn clear(&mut self);

    /// Appends a copy of `source`'s particle at each index.
    fn extend_from(&mut self, source: &Self, indices: &[u32]);

    /// About how much memory one particle takes.
    fn bytes_each(&self) -> usize;

    /// The number of coordinates that a particle shows in summaries.
    fn dimension(&self) -> usize;

    /// One coordinate of every particle, either in place or copied to `buffer`.
    fn column<'a>(&'a self, coordinate: usize, buffer: &'a mut Vec<f64>) -> &'a [f64];

    /// The particles as bytes, to send to another process.
    fn pack(&self) -> Result<Vec<u8>> {
        Err(cannot_travel())
    }

    /// Appends the particles that [`Particles::pack`] turned into these bytes.
    fn unpack(&mut self, _bytes: &[u8]) -> Result<()> {
        Err(cannot_travel())
    }
}

impl<T: Value> Particles for Vec<T> {
    fn len(&self) -> usize {
        self.len()
    }

    fn empty(&self) -> Self {
        Self::new()
    }

    fn clear(&mut self) {
        self.clear();
    }

    fn extend_from(&mut self, source: &Self, indices: &[u32]) {
        let source = source.as_slice();
        self.extend(indices.iter().map(|&index| source[index as usize].clone()));
    }

    fn bytes_each(&self) -> usize {
        size_of::<T>() + self.first().map_or(0, T::heap_bytes)
    }

    fn dimension(&self) -> usize {
        self.first().map_or(0, T::dimension)
    }

    fn column<'a>(&'a self, coordinate: usize, buffer: &'a mut Vec<f64>) -> &'a [f64] {
        if let (0, Some(numbers)) =
            (coordinate, (self as &dyn std::any::Any).downcast_ref::<Vec<f64>>())
        {
            return numbers;
        }
        buffer.clear();
        buffer.extend(self.iter().map(|particle| particle.coordinate(coordinate)));
        buffer
    }

    /// Each particle's coordinates, after their number unless the type fixes that.
    fn pack(&self) -> Result<Vec<u8>> {
        let mut numbers = Vec::new();
        for particle in self {
            let size =
                Some(particle.dimension()).filter(|&size| size > 0).ok_or_else(cannot_travel)?;
            numbers.extend(T::DIMENSION.is_none().then_some(size as f64));
            numbers.extend(particle.coordinates());
        }
        Ok(to_bytes(&numbers))
    }

    fn unpack(&mut self, bytes: &[u8]) -> Result<()> {
        let mut numbers = &from_bytes(bytes)[..];
        while !numbers.is_empty() {
            let size =
                T::DIMENSION.or_else(|| numbers.split_off_first().map(|&size| size as usize));
            let coordinates =
                size.filter(|&size| size > 0).and_then(|size| numbers.split_off(..size));
            self.push(coordinates.and_then(T::from_coordinates).ok_or_else(cannot_travel)?);
        }
        Ok(())
    }
}

/// Particles with something more attached to each. Summaries show the first part.
impl<A: Particles, B: Particles> Particles for (A, B) {
    fn len(&self) -> usize {
        self.0.len()
    }

    fn empty(&self) -> Self {
        (self.0.empty(), self.1.empty())
    }

    fn clear(&mut self) {
        self.0.clear();
        self.1.clear();
    }

    fn extend_from(&mut self, source: &Self, indices: &[u32]) {
        self.0.extend_from(&source.0, indices);
        self.1.extend_from(&source.1, indices);
    }

    fn bytes_each(&self) -> usize {
        self.0.bytes_each() + self.1.bytes_each()
    }

    fn dimension(&self) -> usize {
        self.0.dimension()
    }

    fn column<'a>(&'a self, coordinate: usize, buffer: &'a mut Vec<f64>) -> &'a [f64] {
        self.0.column(coordinate, buffer)
    }
}
