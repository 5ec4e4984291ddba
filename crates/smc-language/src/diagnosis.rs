//! Tracing a NaN back to the operation that made it, for one particle.

use smc_core::plugin::Setting;

use crate::graph::{Binary, Draw, Graph, Id, Input, Node, Op, Unary, place};
use crate::source::Source;

/// Why a value is NaN.
pub struct Diagnosis {
    /// The input that was NaN, if one was.
    pub input: Option<Input>,
    /// Whether the data is at fault, whatever the parameters are.
    pub is_in_data: bool,
    pub cause: String,
    /// The file, the line and the statement.
    place: String,
    /// The values that the statement read.
    values: String,
}

/// A number with as many digits as a person wants.
pub fn short(value: f64) -> String {
    let is_whole = value.fract() == 0.0 && value.abs() < 1e15;
    let rounded = if is_whole { value } else { format!("{value:.6e}").parse().unwrap_or(value) };
    Setting::Number(rounded).to_string()
}

fn cause(op: Op, operands: &[f64]) -> String {
    let texts: Vec<String> = operands.iter().copied().map(short).collect();
    match (op, &texts[..]) {
        (Op::Guard(constraint, what), [value]) => {
            let what = if what.contains(' ') { what.into() } else { format!("`{what}`") };
            format!("{what} is {value}, and must be {}", constraint.words())
        }
        (Op::Require(cause), _) => cause.into(),
        (Op::Index, [index, entries @ ..]) => {
            format!("an index is {index}, and must be a whole number from 1 to {}", entries.len())
        }
        (Op::Unary(Unary::Sqrt), [x]) => format!("it takes the root of {x}"),
        (Op::Unary(Unary::Ln), [x]) => format!("it takes the logarithm of {x}"),
        (Op::Unary(op), [x]) => {
            format!("{}({x}) is not a number", format!("{op:?}").to_lowercase())
        }
        (Op::Binary(op), [a, b]) => match op {
            Binary::Add => format!("{a} + {b} is not a number"),
            Binary::Subtract => format!("{a} - {b} is not a number"),
            Binary::Multiply => format!("{a} * {b} is not a number"),
            Binary::Divide => format!("{a} / {b} is not a number"),
            Binary::Power => format!("({a})^{b} is not a number"),
            _ => format!("{}({a}, {b}) is not a number", format!("{op:?}").to_lowercase()),
        },
        (Op::Draw(Draw::Binomial, _), [count, _]) => {
            format!("the count is {count}, and must be a whole number from 0 to 2^53")
        }
        (Op::Draw(..), [size]) => format!("a draw of size {size} is too large"),
        (Op::Quantile(kind), [_, low, high, arguments @ ..]) => {
            format!("{}({}) has no mass from {low} to {high}", kind.name(), arguments.join(", "))
        }
        (Op::Density(kind) | Op::Tail(kind, _), [x, arguments @ ..]) => {
            format!("{}({}) cannot score {x}", kind.name(), arguments.join(", "))
        }
        _ => "a value is not a number".into(),
    }
}

impl Diagnosis {
    /// That of the first root that is NaN. `leaf` gives the values of inputs and draws.
    pub fn of(
        source: &Source,
        graph: &Graph,
        roots: &[Id],
        leaf: impl Fn(&Node) -> Option<f64>,
    ) -> Option<Self> {
        let values = graph.evaluate(roots, &leaf);
        let mut id = *roots.iter().find(|root| values[root].is_nan())?;
        let mut reader = id;
        loop {
            let operands = &graph[id].operands;
            let value = |at: usize| values[&operands[at]];
            let taken = match graph[id].op {
                Op::Select if !value(0).is_nan() => Some(if value(0) == 0.0 { 2 } else { 1 }),
                Op::Index if !value(0).is_nan() => {
                    place(value(0), operands.len() - 1).map(|at| at + 1)
                }
                Op::Require(_) if value(1) == 0.0 => None,
                _ => (0..operands.len()).find(|&at| value(at).is_nan()),
            };
            let Some(at) = taken else { break };
            reader = id;
            id = operands[at];
        }
        let node = &graph[id];
        let site = graph.site(if node.input().is_some() { reader } else { id });
        let reads: Vec<Id> = site.reads.iter().map(|(_, id)| *id).collect();
        let read = graph.evaluate(&reads, &leaf);
        let known = site.reads.iter().filter(|(_, id)| !read[id].is_nan());
        let known: Vec<String> =
            known.map(|(name, id)| format!("{name} = {}", short(read[id]))).collect();
        let operands: Vec<f64> = node.operands.iter().map(|id| values[id]).collect();
        let is_own = |op| {
            matches!(
                op,
                Op::Draw(..)
                    | Op::Input(
                        Input::Parameter(_)
                            | Input::State(_)
                            | Input::Next(_)
                            | Input::Simulated(..)
                    )
            )
        };
        let tested = if matches!(node.op, Op::Require(_)) { node.operands[1] } else { id };
        Some(Self {
            input: node.input(),
            is_in_data: graph.find(&[tested], is_own).is_none(),
            cause: cause(node.op, &operands),
            place: format!(
                "{} line {}, `{}`",
                source.name,
                source.line(site.span),
                source.quote(site.span)
            ),
            values: if known.is_empty() {
                String::new()
            } else {
                format!(" There, {}.", known.join(", "))
            },
        })
    }

    /// The whole message. `when` is a phrase such as "at time 3".
    pub fn message(&self, when: &str) -> String {
        let remedy = if self.is_in_data {
            ""
        } else {
            " Mend the line, or keep the parameters where it is valid"
        };
        format!("{}, {when}: {}.{}{remedy}", self.place, self.cause, self.values)
    }
}
