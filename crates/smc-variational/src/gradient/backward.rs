//! The chain rule, from the last node to the first.

use smc_laws::matrix::add_product;

use super::operations::LARGE_PRODUCT;
use super::{Node, Operation, Tape, Tensor, Var};

/// A particle with no weight has no gradient, whatever its own slopes are.
fn scale(gradient: &mut [f64], slopes: &[f64]) {
    gradient
        .iter_mut()
        .zip(slopes)
        .for_each(|(entry, slope)| *entry = if *entry == 0.0 { 0.0 } else { *entry * slope });
}

struct Adjoints<'a> {
    nodes: &'a [Node],
    gradients: Vec<Option<Tensor>>,
}

impl Adjoints<'_> {
    /// The gradient so far of a node that needs one.
    fn of(&mut self, index: usize) -> Option<&mut Tensor> {
        let Node { value, live, .. } = &self.nodes[index];
        live.then(|| {
            self.gradients[index]
                .get_or_insert_with(|| Tensor::filled(value.rows(), value.columns(), 0.0))
        })
    }

    /// Adds a term that may have the shape to which the node was spread.
    fn add(&mut self, index: usize, term: Tensor) {
        let Node { value, live, .. } = &self.nodes[index];
        if *live && self.gradients[index].is_none() && value.values.len() == term.values.len() {
            self.gradients[index] = Some(Tensor::of(value.columns(), term.values));
        } else if let Some(sum) = self.of(index) {
            sum.absorb(1.0, &term.values, term.columns());
        }
    }

    fn pass_back(&mut self, operation: &Operation, mut gradient: Tensor) {
        let nodes = self.nodes;
        let rows = gradient.rows();
        let columns = gradient.columns();
        match *operation {
            Operation::Leaf => {}
            Operation::Map(input, ref slopes) => {
                scale(&mut gradient.values, slopes);
                self.add(input, gradient);
            }
            Operation::Add(a, b, factor) => {
                if let Some(sum) = self.of(b) {
                    sum.absorb(factor, &gradient.values, columns);
                }
                self.add(a, gradient);
            }
            Operation::Multiply(a, b) => {
                for (own, other) in [(a, b), (b, a)].into_iter().filter(|pair| nodes[pair.0].live) {
                    let mut term = gradient.clone();
                    scale(&mut term.values, &nodes[other].value.spread(rows, columns));
                    self.add(own, term);
                }
            }
            Operation::Product(a, b) => {
                let left = nodes[a].value.view();
                let right = nodes[b].value.view();
                let outer = gradient.view();
                let term = |index: usize, x, y| {
                    let Node { value, live, .. } = &nodes[index];
                    let mut term =
                        live.then(|| Tensor::filled(value.rows(), value.columns(), 0.0))?;
                    add_product(&mut term.values, 1.0, x, y);
                    Some((index, term))
                };
                let first = || term(a, outer, right.transpose());
                let second = || term(b, left.transpose(), outer);
                let is_large = rows * nodes[b].value.values.len() >= LARGE_PRODUCT;
                let terms = if is_large { rayon::join(first, second) } else { (first(), second()) };
                terms.0.into_iter().chain(terms.1).for_each(|(index, term)| self.add(index, term));
            }
            Operation::Sum(input) => {
                let value = &nodes[input].value;
                self.add(
                    input,
                    Tensor::of(
                        value.columns(),
                        gradient.spread(value.rows(), value.columns()).into(),
                    ),
                );
            }
            Operation::Rows(input, ref indices) => {
                let Some(sum) = self.of(input) else { return };
                for (index, row) in indices.iter().zip(gradient.values.chunks(columns)) {
                    sum.values[index * columns..]
                        .iter_mut()
                        .zip(row)
                        .for_each(|(sum, term)| *sum += term);
                }
            }
            Operation::Columns(input, start) => {
                let width = nodes[input].value.columns();
                let Some(sum) = self.of(input) else { return };
                for (sums, row) in sum.values.chunks_mut(width).zip(gradient.values.chunks(columns))
                {
                    sums[start..].iter_mut().zip(row).for_each(|(sum, term)| *sum += term);
                }
            }
            Operation::Jacobians(ref inputs) => {
                for (input, jacobian) in inputs {
                    let width = nodes[*input].value.columns();
                    let mut term = Tensor::filled(rows, width, 0.0);
                    for (index, slopes) in jacobian.chunks(columns).enumerate() {
                        let column = index / rows;
                        let row = index % rows;
                        term.values[row * width + column] =
                            slopes.iter().zip(gradient.at(row)).map(|(a, b)| a * b).sum();
                    }
                    self.add(*input, term);
                }
            }
        }
    }
}

impl Tape {
    /// The gradient, with respect to each of `parameters`, of the sum over `outputs` of their
    /// entries times these coefficients.
    pub fn gradients<'t>(
        &self,
        outputs: impl IntoIterator<Item = (Var<'t>, Vec<f64>)>,
        parameters: &[Var],
    ) -> Vec<Tensor> {
        self.gradients_until(outputs, None, parameters)
    }

    /// The same with `stop` taken as a constant.
    pub fn gradients_until<'t>(
        &self,
        outputs: impl IntoIterator<Item = (Var<'t>, Vec<f64>)>,
        stop: Option<Var>,
        parameters: &[Var],
    ) -> Vec<Tensor> {
        let record = self.lock();
        let stop = stop.map(|var| var.index);
        let mut adjoints =
            Adjoints { nodes: &record.nodes, gradients: vec![None; record.nodes.len()] };
        outputs
            .into_iter()
            .for_each(|(var, seed)| adjoints.add(var.index, Tensor::of(var.columns, seed)));
        for (index, node) in record.nodes.iter().enumerate().rev().filter(|own| Some(own.0) != stop)
        {
            if let Some(gradient) =
                adjoints.gradients[index].take_if(|_| !matches!(node.operation, Operation::Leaf))
            {
                adjoints.pass_back(&node.operation, gradient);
            }
        }
        let take = |var: &Var| {
            adjoints.gradients[var.index]
                .take()
                .unwrap_or_else(|| Tensor::filled(var.rows, var.columns, 0.0))
        };
        parameters.iter().map(take).collect()
    }
}
