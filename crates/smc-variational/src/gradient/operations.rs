//! The operations, computed forwards.

use std::ops::{Add, Mul, Neg, Range, Sub};

use rayon::prelude::*;
use smc_core::Result;
use smc_core::math::{exp, ln, log_sigmoid, vectorised};
use smc_laws::matrix::{View, add_product};

use super::{Operation, Tensor, Var};
use crate::pieces::{PIECE, in_pieces};

/// A product with more multiplications than this is shared among threads.
pub(super) const LARGE_PRODUCT: usize = 1 << 22;

fn misfit(a: Var, operation: &str, b: Var) -> String {
    format!(
        "cannot take a {} × {} matrix {operation} a {} × {} one",
        a.rows, a.columns, b.rows, b.columns
    )
}

impl<'t> Var<'t> {
    /// Any function of each entry, which returns its value and its slope.
    #[inline(always)]
    pub fn map(self, function: impl Fn(f64) -> (f64, f64) + Sync) -> Self {
        self.map_with(
            &[0.0],
            #[inline(always)]
            |x, _| function(x),
        )
    }

    /// The same for a function of each entry and its datum. `data` has a number for each entry, for
    /// each column, or one for all.
    #[inline(always)]
    pub fn map_with(self, data: &[f64], function: impl Fn(f64, f64) -> (f64, f64) + Sync) -> Self {
        self.tape.push(&[self], |nodes| {
            let input = &nodes[self.index].value.values;
            if data.is_empty() || ![1, self.columns, input.len()].contains(&data.len()) {
                return Err(format!(
                    "{} data do not fit a {} × {} matrix",
                    data.len(),
                    self.rows,
                    self.columns
                ));
            }
            let repeated =
                (data.len() != input.len()).then(|| data.repeat(input.len() / data.len()));
            let data = repeated.as_deref().unwrap_or(data);
            let mut values = vec![0.0; input.len()];
            let mut slopes = vec![0.0; input.len()];
            in_pieces(PIECE, &mut values, &mut slopes, &|start, values, slopes| {
                let given = input[start..].iter().zip(&data[start..]);
                vectorised(
                    values,
                    #[inline(always)]
                    |values| {
                        for ((value, slope), (&x, &datum)) in
                            values.iter_mut().zip(slopes).zip(given)
                        {
                            (*value, *slope) = function(x, datum);
                        }
                    },
                );
            });
            Ok((Tensor::of(self.columns, values), Operation::Map(self.index, slopes)))
        })
    }

    /// eˣ of each entry.
    pub fn exp(self) -> Self {
        self.map(
            #[inline(always)]
            |x| (exp(x), exp(x)),
        )
    }

    /// The natural logarithm of each entry.
    pub fn ln(self) -> Self {
        self.map(
            #[inline(always)]
            |x| (ln(x), 1.0 / x),
        )
    }

    /// The square of each entry.
    pub fn square(self) -> Self {
        self.map(
            #[inline(always)]
            |x| (x * x, 2.0 * x),
        )
    }

    /// 1 / (1 + e⁻ˣ) of each entry.
    pub fn sigmoid(self) -> Self {
        self.map(
            #[inline(always)]
            |x| {
                let share = 1.0 / (1.0 + exp(-x));
                (share, share * (1.0 - share))
            },
        )
    }

    /// The hyperbolic tangent of each entry.
    pub fn tanh(self) -> Self {
        self.map(
            #[inline(always)]
            |x| {
                let value = 2.0 / (1.0 + exp(-2.0 * x)) - 1.0;
                (value, 1.0 - value * value)
            },
        )
    }

    /// ln(1 + eˣ) of each entry.
    pub fn softplus(self) -> Self {
        self.map(
            #[inline(always)]
            |x| (-log_sigmoid(-x), 1.0 / (1.0 + exp(-x))),
        )
    }

    #[inline(always)]
    fn combine(
        self,
        other: Self,
        operation: Operation,
        function: impl Fn(f64, f64) -> f64,
    ) -> Self {
        self.tape.push(&[self, other], |nodes| {
            let common = |a: usize, b: usize| {
                (a == b || a == 1 || b == 1).then_some(if a == 1 { b } else { a })
            };
            let shape = common(self.rows, other.rows).zip(common(self.columns, other.columns));
            let (rows, columns) =
                shape.ok_or_else(|| misfit(self, "entry by entry with", other))?;
            let [a, b] = [self, other].map(|var| nodes[var.index].value.spread(rows, columns));
            Ok((
                Tensor::of(columns, a.iter().zip(&*b).map(|(&a, &b)| function(a, b)).collect()),
                operation,
            ))
        })
    }

    /// The matrix product.
    pub fn dot(self, other: Self) -> Self {
        self.tape.push(&[self, other], |nodes| {
            if self.columns != other.rows {
                return Err(misfit(self, "times", other));
            }
            let a = &nodes[self.index].value;
            let b = &nodes[other.index].value;
            let mut product = Tensor::filled(self.rows, other.columns, 0.0);
            if self.rows * self.columns * other.columns < LARGE_PRODUCT {
                add_product(&mut product.values, 1.0, a.view(), b.view());
            } else {
                let parts = product
                    .values
                    .par_chunks_mut(80 * other.columns)
                    .zip(a.values.par_chunks(80 * self.columns));
                parts.for_each(|(product, rows)| {
                    add_product(product, 1.0, View::new(rows, self.columns), b.view())
                });
            }
            Ok((product, Operation::Product(self.index, other.index)))
        })
    }

    fn sum_to(self, rows: usize) -> Self {
        self.tape.push(&[self], |nodes| {
            let mut sums = Tensor::filled(rows, 1, 0.0);
            sums.absorb(1.0, &nodes[self.index].value.values, self.columns);
            Ok((sums, Operation::Sum(self.index)))
        })
    }

    /// The sum of each row, as one column.
    pub fn row_sums(self) -> Self {
        self.sum_to(self.rows)
    }

    /// The sum of all the entries.
    pub fn sum(self) -> Self {
        self.sum_to(1)
    }

    /// The rows with these indices.
    pub fn rows(self, indices: &[usize]) -> Self {
        self.tape.push(&[self], |nodes| {
            let mut values = Vec::with_capacity(indices.len() * self.columns);
            for &index in indices {
                if index >= self.rows {
                    return Err(format!(
                        "a matrix of {} rows has none with index {index}",
                        self.rows
                    ));
                }
                values.extend_from_slice(nodes[self.index].value.at(index));
            }
            Ok((Tensor::of(self.columns, values), Operation::Rows(self.index, indices.into())))
        })
    }

    /// The columns in this range.
    pub fn columns(self, range: Range<usize>) -> Self {
        self.tape.push(&[self], |nodes| {
            if range.is_empty() || range.end > self.columns {
                return Err(format!("a matrix of {} columns has none at {range:?}", self.columns));
            }
            let rows = nodes[self.index].value.values.chunks(self.columns);
            let values = rows.flat_map(|row| &row[range.clone()]).copied().collect();
            Ok((Tensor::of(range.len(), values), Operation::Columns(self.index, range.start)))
        })
    }

    /// A function of each row that is differentiated by forward differences.
    ///
    /// `inputs` have the same number of rows, and each comes with a small step for each of its
    /// columns. `function(variant, inputs)` takes any number of rows. `shared` is one further row
    /// that the caller applies itself: variant 0 is its value, and variant j + 1 has `shared_step`
    /// added to its entry j. A slope that is not finite counts as zero.
    pub(crate) fn by_differences(
        inputs: &[(Self, &[f64])],
        (shared, shared_step): (Option<Self>, f64),
        function: impl Fn(usize, &[Tensor]) -> Result<Tensor>,
    ) -> Result<Self> {
        let first = inputs[0].0;
        let count = inputs[0].0.rows;
        let plain: Vec<Tensor> = inputs.iter().map(|(var, _)| var.value()).collect();
        let all: Vec<Self> = inputs.iter().map(|input| input.0).chain(shared).collect();
        if !all.iter().any(|var| var.is_live()) {
            return function(0, &plain).map(|value| first.constant(value));
        }
        let inputs: Vec<(Self, &[f64])> = inputs
            .iter()
            .map(|&(var, steps)| (var, if var.is_live() { steps } else { &[] }))
            .collect();
        let copies = 1 + inputs.iter().map(|(_, steps)| steps.len()).sum::<usize>();
        let mut stacked: Vec<Tensor> = plain
            .iter()
            .map(|input| Tensor::of(input.columns(), input.values.repeat(copies)))
            .collect();
        let mut copy = 0;
        for (input, (var, steps)) in stacked.iter_mut().zip(&inputs) {
            for (column, step) in steps.iter().enumerate() {
                copy += 1;
                (0..count).for_each(|row| {
                    input.values[(copy * count + row) * var.columns + column] += step
                });
            }
        }
        let outputs = function(0, &stacked)?;
        let (value, moved) = outputs.values.split_at(count * outputs.columns());
        let slopes = |moved: &[f64], step: f64, slopes: &mut Vec<f64>| {
            slopes.extend(
                moved
                    .iter()
                    .zip(value)
                    .map(|(a, b)| (a - b) / step)
                    .map(|slope| if slope.is_finite() { slope } else { 0.0 }),
            );
        };
        let mut moved = moved.chunks(value.len());
        let mut jacobians = Vec::new();
        for (var, steps) in inputs {
            let mut jacobian = Vec::with_capacity(steps.len() * value.len());
            steps
                .iter()
                .zip(&mut moved)
                .for_each(|(&step, moved)| slopes(moved, step, &mut jacobian));
            jacobians.push((var.index, jacobian));
        }
        if let Some(shared) = shared {
            let mut jacobian = Vec::new();
            for variant in 1..=shared.columns {
                slopes(&function(variant, &plain)?.values, shared_step, &mut jacobian);
            }
            jacobians.push((shared.index, jacobian));
        }
        Ok(first.tape.push(&all, |_| {
            Ok((Tensor::of(outputs.columns(), value.into()), Operation::Jacobians(jacobians)))
        }))
    }
}

impl Add for Var<'_> {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.combine(other, Operation::Add(self.index, other.index, 1.0), f64::add)
    }
}

impl Sub for Var<'_> {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.combine(other, Operation::Add(self.index, other.index, -1.0), f64::sub)
    }
}

impl Mul for Var<'_> {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        self.combine(other, Operation::Multiply(self.index, other.index), f64::mul)
    }
}

impl Add<f64> for Var<'_> {
    type Output = Self;

    fn add(self, number: f64) -> Self {
        self.map(|x| (x + number, 1.0))
    }
}

impl Sub<f64> for Var<'_> {
    type Output = Self;

    fn sub(self, number: f64) -> Self {
        self.add(-number)
    }
}

impl Mul<f64> for Var<'_> {
    type Output = Self;

    fn mul(self, number: f64) -> Self {
        self.map(|x| (x * number, number))
    }
}

impl Neg for Var<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.mul(-1.0)
    }
}
