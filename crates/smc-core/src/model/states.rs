//! A block of states whose type only the model knows.

use std::any::Any;

use super::StateColumns;
use crate::engine::Particles;
use crate::{Error, Result, Value};

/// A block of one model's states: a `Vec` of them or [`StateColumns`], behind one virtual call a
/// block.
pub struct States(Box<dyn Store>);

/// What differs between the two ways of storing states, beyond [`Particles`].
trait Layout: Particles + Any {
    fn truncate(&mut self, length: usize);
    fn rows(&self, dimension: usize, rows: &mut Vec<f64>);
    fn set_rows(&mut self, dimension: usize, rows: &[f64]) -> Option<()>;
}

impl<T: Value> Layout for Vec<T> {
    fn truncate(&mut self, length: usize) {
        self.truncate(length);
    }

    fn rows(&self, dimension: usize, rows: &mut Vec<f64>) {
        if let (1, Some(numbers)) = (dimension, (self as &dyn Any).downcast_ref::<Vec<f64>>()) {
            return numbers.clone_into(rows);
        }
        rows.clear();
        self.iter()
            .for_each(|state| rows.extend((0..dimension).map(|index| state.coordinate(index))));
    }

    fn set_rows(&mut self, dimension: usize, rows: &[f64]) -> Option<()> {
        if let (1, Some(numbers)) = (dimension, (self as &mut dyn Any).downcast_mut::<Vec<f64>>()) {
            rows.clone_into(numbers);
            return Some(());
        }
        self.clear();
        for row in rows.chunks_exact(dimension.max(1)) {
            self.push(T::from_coordinates(row)?);
        }
        Some(())
    }
}

impl Layout for StateColumns {
    fn truncate(&mut self, length: usize) {
        self.resize(length.min(Particles::len(self)));
    }

    fn rows(&self, dimension: usize, rows: &mut Vec<f64>) {
        self.rows(dimension, rows);
    }

    fn set_rows(&mut self, dimension: usize, rows: &[f64]) -> Option<()> {
        self.clear();
        self.push_rows(dimension, rows);
        Some(())
    }
}

/// [`Layout`] as a trait object.
trait Store: Any + Send + Sync {
    fn len(&self) -> usize;
    fn empty(&self) -> States;
    fn truncate(&mut self, length: usize);
    fn extend_from(&mut self, source: &States, indices: &[u32]);
    fn bytes_each(&self) -> usize;
    fn dimension(&self) -> usize;
    fn column<'a>(&'a self, coordinate: usize, buffer: &'a mut Vec<f64>) -> &'a [f64];
    fn pack(&self) -> Result<Vec<u8>>;
    fn unpack(&mut self, bytes: &[u8]) -> Result<()>;
    fn rows(&self, dimension: usize, rows: &mut Vec<f64>);
    fn set_rows(&mut self, dimension: usize, rows: &[f64]) -> Option<()>;
}

impl<L: Layout> Store for L {
    fn len(&self) -> usize {
        Particles::len(self)
    }

    fn empty(&self) -> States {
        States(Box::new(Particles::empty(self)))
    }

    fn truncate(&mut self, length: usize) {
        Layout::truncate(self, length);
    }

    fn extend_from(&mut self, source: &States, indices: &[u32]) {
        // States of another model add nothing, which the engine reports as a short block.
        if let Some(source) = (&*source.0 as &dyn Any).downcast_ref() {
            Particles::extend_from(self, source, indices);
        }
    }

    fn bytes_each(&self) -> usize {
        Particles::bytes_each(self)
    }

    fn dimension(&self) -> usize {
        Particles::dimension(self)
    }

    fn column<'a>(&'a self, coordinate: usize, buffer: &'a mut Vec<f64>) -> &'a [f64] {
        Particles::column(self, coordinate, buffer)
    }

    fn pack(&self) -> Result<Vec<u8>> {
        Particles::pack(self)
    }

    fn unpack(&mut self, bytes: &[u8]) -> Result<()> {
        Particles::unpack(self, bytes)
    }

    fn rows(&self, dimension: usize, rows: &mut Vec<f64>) {
        Layout::rows(self, dimension, rows);
    }

    fn set_rows(&mut self, dimension: usize, rows: &[f64]) -> Option<()> {
        Layout::set_rows(self, dimension, rows)
    }
}

fn other_type<T>() -> Error {
    Error::input(format!("the model's states are not of type {}", std::any::type_name::<T>()))
}

impl States {
    /// The states, if they are of type `T`.
    #[inline]
    pub fn typed<T: Value>(&self) -> Result<&[T]> {
        (&*self.0 as &dyn Any)
            .downcast_ref::<Vec<T>>()
            .map(Vec::as_slice)
            .ok_or_else(other_type::<T>)
    }

    /// The vector of states, if they are of type `T`.
    #[inline]
    pub fn typed_mut<T: Value>(&mut self) -> Result<&mut Vec<T>> {
        (&mut *self.0 as &mut dyn Any).downcast_mut().ok_or_else(other_type::<T>)
    }

    /// The states, if they are stored in columns.
    #[inline]
    pub fn columns(&self) -> Result<&StateColumns> {
        (&*self.0 as &dyn Any).downcast_ref().ok_or_else(other_type::<StateColumns>)
    }

    /// The same, to change.
    #[inline]
    pub fn columns_mut(&mut self) -> Result<&mut StateColumns> {
        (&mut *self.0 as &mut dyn Any).downcast_mut().ok_or_else(other_type::<StateColumns>)
    }

    /// Replaces `rows` with the first `dimension` coordinates of each state in turn.
    pub fn rows(&self, dimension: usize, rows: &mut Vec<f64>) {
        self.0.rows(dimension, rows);
    }

    /// Replaces the states with those that have these coordinates.
    pub fn set_rows(&mut self, dimension: usize, rows: &[f64]) -> Result<()> {
        self.0.set_rows(dimension, rows).ok_or_else(|| {
            Error::unsupported("the model's states cannot be built from real numbers")
        })
    }

    /// Keeps only the first `length` states.
    pub fn truncate(&mut self, length: usize) {
        self.0.truncate(length);
    }

    /// A copy of the states at these indices.
    pub fn select(&self, indices: &[u32]) -> Self {
        let mut selected = self.empty();
        selected.extend_from(self, indices);
        selected
    }
}

impl<T: Value> From<Vec<T>> for States {
    fn from(states: Vec<T>) -> Self {
        Self(Box::new(states))
    }
}

impl From<StateColumns> for States {
    fn from(states: StateColumns) -> Self {
        Self(Box::new(states))
    }
}

impl Particles for States {
    fn len(&self) -> usize {
        self.0.len()
    }

    fn empty(&self) -> Self {
        self.0.empty()
    }

    fn clear(&mut self) {
        self.truncate(0);
    }

    fn extend_from(&mut self, source: &Self, indices: &[u32]) {
        self.0.extend_from(source, indices);
    }

    fn bytes_each(&self) -> usize {
        self.0.bytes_each()
    }

    fn dimension(&self) -> usize {
        self.0.dimension()
    }

    fn column<'a>(&'a self, coordinate: usize, buffer: &'a mut Vec<f64>) -> &'a [f64] {
        self.0.column(coordinate, buffer)
    }

    fn pack(&self) -> Result<Vec<u8>> {
        self.0.pack()
    }

    fn unpack(&mut self, bytes: &[u8]) -> Result<()> {
        self.0.unpack(bytes)
    }
}

impl std::fmt::Debug for States {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "States({} of dimension {})", self.len(), self.dimension())
    }
}
