//! Reverse-mode differentiation over matrices.

mod backward;
#[cfg(test)]
mod checks;
mod layers;
mod operations;
mod tensor;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use layers::Diagonal;
use smc_core::{Error, Result};
pub use tensor::Tensor;

/// How a node was made, from the nodes with these indices.
enum Operation {
    Leaf,
    /// A function of each entry, with its slopes.
    Map(usize, Vec<f64>),
    /// The first plus a multiple of the second.
    Add(usize, usize, f64),
    Multiply(usize, usize),
    Product(usize, usize),
    /// Sums over the rows, the columns or both, as the node's shape tells.
    Sum(usize),
    Rows(usize, Vec<usize>),
    Columns(usize, usize),
    /// A function of each row: for each input and each of its columns, the slopes of all outputs.
    Jacobians(Vec<(usize, Vec<f64>)>),
}

struct Node {
    value: Tensor,
    operation: Operation,
    /// Whether it depends on a parameter.
    live: bool,
}

#[derive(Default)]
struct Record {
    nodes: Vec<Node>,
    /// The first operation whose shapes did not fit.
    fault: Option<String>,
}

/// Everything computed from some parameters. The lock lets the engine's steps, which must be
/// `Sync`, write to it; it is never contended.
#[derive(Default)]
pub(crate) struct Tape(Mutex<Record>);

impl Tape {
    fn lock(&self) -> MutexGuard<'_, Record> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Adds the node that `make` computes from the earlier ones, or notes why it cannot.
    fn push(
        &self,
        inputs: &[Var],
        make: impl FnOnce(&[Node]) -> Result<(Tensor, Operation), String>,
    ) -> Var<'_> {
        let mut record = self.lock();
        let live = inputs.iter().any(|input| record.nodes[input.index].live);
        let (value, operation) = make(&record.nodes).unwrap_or_else(|fault| {
            record.fault.get_or_insert(fault);
            (Tensor::filled(1, 1, f64::NAN), Operation::Leaf)
        });
        let var = Var {
            tape: self,
            index: record.nodes.len(),
            rows: value.rows(),
            columns: value.columns(),
        };
        record.nodes.push(Node { value, operation, live });
        var
    }

    pub fn constant(&self, value: Tensor) -> Var<'_> {
        self.push(&[], |_| Ok((value, Operation::Leaf)))
    }

    pub fn parameter(&self, value: Tensor) -> Var<'_> {
        let var = self.constant(value);
        self.lock().nodes[var.index].live = true;
        var
    }

    pub fn parameters(&self, values: &[Tensor]) -> Vec<Var<'_>> {
        values.iter().map(|value| self.parameter(value.clone())).collect()
    }

    pub fn status(&self) -> Result<()> {
        self.lock()
            .fault
            .as_ref()
            .map_or(Ok(()), |fault| Err(Error::input(format!("{fault}; check the model's shapes"))))
    }
}

/// A matrix whose gradient can be taken. A row is a particle or a case.
///
/// `+`, `-` and `*` work entry by entry, and repeat a single row, column or number to fit the other
/// side. Shapes that do not fit give NaN, and the run stops with an error that names them.
#[derive(Clone, Copy)]
pub struct Var<'t> {
    tape: &'t Tape,
    index: usize,
    rows: usize,
    columns: usize,
}

impl<'t> Var<'t> {
    /// The number of rows and of columns.
    pub fn shape(self) -> (usize, usize) {
        (self.rows, self.columns)
    }

    /// A copy of its entries.
    pub fn value(self) -> Tensor {
        self.tape.lock().nodes[self.index].value.clone()
    }

    /// The same entries as a constant, through which no gradient passes.
    pub fn frozen(self) -> Self {
        if self.is_live() { self.constant(self.value()) } else { self }
    }

    pub(crate) fn is_live(self) -> bool {
        self.tape.lock().nodes[self.index].live
    }

    /// A constant to combine with it.
    pub fn constant(self, value: Tensor) -> Self {
        self.tape.constant(value)
    }
}
