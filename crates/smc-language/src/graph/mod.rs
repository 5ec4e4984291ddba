//! A model as a graph of operations on numbers, with its loops unrolled and its branches turned
//! into selections. Equal operations are one node, and those on constants are done at once.

mod affine;
mod gradient;
mod op;

use std::collections::HashMap;

pub use affine::Affine;
pub use op::{Binary, Constraint, Draw, Input, Op, Unary, When, place, select};

use crate::source::Span;

/// A node's place in its graph, which is after those of its operands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(u32);

impl Id {
    pub const ZERO: Self = Self(0);
    pub const ONE: Self = Self(1);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Debug, Clone)]
pub struct Node {
    pub op: Op,
    pub operands: Box<[Id]>,
    /// Whether it depends on a state or a draw, and so differs among particles.
    pub varies: bool,
    /// The first statement that needed it.
    site: usize,
}

impl Node {
    pub fn input(&self) -> Option<Input> {
        if let Op::Input(input) = self.op { Some(input) } else { None }
    }
}

/// One run of one statement, for messages.
#[derive(Debug, Clone, Default)]
pub struct Site {
    pub span: Span,
    /// The first few names that it read.
    pub reads: Vec<(String, Id)>,
}

#[derive(Debug, Clone)]
pub struct Graph {
    nodes: Vec<Node>,
    known: HashMap<(Op, Box<[Id]>), Id>,
    sites: Vec<Site>,
    /// The slope that differentiation gives to rounding.
    rounding_slope: Id,
}

impl std::ops::Index<Id> for Graph {
    type Output = Node;

    fn index(&self, id: Id) -> &Node {
        &self.nodes[id.index()]
    }
}

macro_rules! shorthands {
    ($($name:ident: $op:ident),*; $($unary_name:ident: $unary:ident),*) => {
        $(pub fn $name(&mut self, a: impl Operand, b: impl Operand) -> Id {
            self.binary(Binary::$op, a, b)
        })*
        $(pub fn $unary_name(&mut self, x: Id) -> Id {
            self.unary(Unary::$unary, x)
        })*
    };
}

/// A node, or a number that becomes one.
pub trait Operand: Copy {
    fn node(self, graph: &mut Graph) -> Id;
}

impl Operand for Id {
    fn node(self, _: &mut Graph) -> Id {
        self
    }
}

impl Operand for f64 {
    fn node(self, graph: &mut Graph) -> Id {
        graph.constant(self)
    }
}

impl Graph {
    pub fn new() -> Self {
        let mut graph = Self {
            nodes: Vec::new(),
            known: HashMap::new(),
            sites: vec![Site::default()],
            rounding_slope: Id::ZERO,
        };
        graph.constant(0.0);
        graph.constant(1.0);
        graph
    }

    /// A copy in which to differentiate a simulator. Rounding then has the slope 1, since it is the
    /// trend of a rounded head count that matters, and not its steps.
    pub fn for_paths(&self) -> Self {
        Self { rounding_slope: Id::ONE, ..self.clone() }
    }

    /// Makes a node stand for an input, in all that uses it.
    pub fn replace(&mut self, id: Id, input: Input) {
        let node = &mut self.nodes[id.index()];
        node.op = Op::Input(input);
        node.operands = Box::default();
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// New nodes belong to this statement from now on.
    pub fn enter(&mut self, span: Span) {
        self.sites.push(Site { span, reads: Vec::new() });
    }

    /// The same for a statement that was entered before and is finished later.
    pub fn enter_again(&mut self, site: usize) {
        let Site { span, reads } = &self.sites[site];
        self.sites.push(Site { span: *span, reads: reads.clone() });
    }

    pub fn current_site(&self) -> usize {
        self.sites.len() - 1
    }

    /// Notes that the statement in hand read a name.
    pub fn note(&mut self, value: Id, name: impl FnOnce() -> String) {
        const MOST: usize = 10;
        if let Some(site) = self.sites.last_mut().filter(|site| site.reads.len() < MOST) {
            let read = (name(), value);
            site.reads.extend((!site.reads.contains(&read)).then_some(read));
        }
    }

    pub fn site(&self, id: Id) -> &Site {
        &self.sites[self[id].site]
    }

    /// Its value, if it is a constant.
    pub fn value(&self, id: Id) -> Option<f64> {
        if let Op::Constant(bits) = self[id].op { Some(f64::from_bits(bits)) } else { None }
    }

    pub fn constant(&mut self, value: f64) -> Id {
        // Adding zero turns −0 into 0.
        self.insert(Op::Constant((value + 0.0).to_bits()), &[])
    }

    pub fn input(&mut self, input: Input) -> Id {
        self.insert(Op::Input(input), &[])
    }

    pub fn draw(&mut self, draw: Draw, operands: &[Id]) -> Id {
        self.insert(Op::Draw(draw, self.len()), operands)
    }

    fn insert(&mut self, op: Op, operands: &[Id]) -> Id {
        *self.known.entry((op, operands.into())).or_insert_with(|| {
            let is_own =
                matches!(op, Op::Draw(..)) || matches!(op, Op::Input(input) if input.is_column());
            let varies = is_own || operands.iter().any(|id| self.nodes[id.index()].varies);
            self.nodes.push(Node {
                op,
                operands: operands.into(),
                varies,
                site: self.sites.len() - 1,
            });
            Id(self.nodes.len() as u32 - 1)
        })
    }

    /// The node of an operation that is no input and no draw.
    pub fn apply(&mut self, op: Op, operands: &[Id]) -> Id {
        if operands.iter().all(|&id| self.value(id).is_some()) {
            let values: Vec<f64> = operands.iter().filter_map(|&id| self.value(id)).collect();
            // NaN stays an operation, so that a run that needs it can say where it came from.
            if let Some(value) = Some(op.apply(&values)).filter(|value| !value.is_nan()) {
                return self.constant(value);
            }
        }
        self.simplified(op, operands).unwrap_or_else(|| self.insert(op, operands))
    }

    /// Rewrites that leave every result as it is, NaN included.
    fn simplified(&mut self, op: Op, operands: &[Id]) -> Option<Id> {
        use Binary::{Add, Divide, Multiply, Power, Subtract};
        Some(match (op, operands) {
            (Op::Binary(Add), &[x, Id::ZERO] | &[Id::ZERO, x])
            | (Op::Binary(Subtract), &[x, Id::ZERO])
            | (Op::Binary(Multiply), &[x, Id::ONE] | &[Id::ONE, x])
            | (Op::Binary(Divide | Power), &[x, Id::ONE])
            | (Op::Require(_), &[x, Id::ONE]) => x,
            (Op::Binary(Add | Multiply), &[a, b]) if a > b => self.insert(op, &[b, a]),
            (Op::Binary(Divide), &[x, by]) => {
                let is_power_of_two = |by: &f64| by.is_normal() && by.to_bits() << 12 == 0;
                self.multiply(x, self.value(by).filter(is_power_of_two)?.recip())
            }
            (Op::Binary(Power), &[x, exponent]) => match self.value(exponent)? {
                0.5 => self.sqrt(x),
                2.0 => self.multiply(x, x),
                _ => return None,
            },
            (Op::Unary(Unary::Negate), &[x]) if self[x].op == op => self[x].operands[0],
            (Op::Select, &[_, then, otherwise]) if then == otherwise => then,
            (Op::Select, &[condition, then, otherwise]) => {
                if self.value(condition)? == 0.0 {
                    otherwise
                } else {
                    then
                }
            }
            (Op::Index, [index, values @ ..]) => values[place(self.value(*index)?, values.len())?],
            (Op::Guard(Constraint::NotNegative, _), &[x]) => {
                matches!(self[x].op, Op::Unary(Unary::Exp | Unary::Sqrt | Unary::Abs))
                    .then_some(x)?
            }
            _ => return None,
        })
    }

    pub fn unary(&mut self, op: Unary, x: Id) -> Id {
        self.apply(Op::Unary(op), &[x])
    }

    pub fn binary(&mut self, op: Binary, a: impl Operand, b: impl Operand) -> Id {
        let operands = [a.node(self), b.node(self)];
        self.apply(Op::Binary(op), &operands)
    }

    shorthands! {
        add: Add, subtract: Subtract, multiply: Multiply, divide: Divide, less: Less,
        at_most: LessOrEqual, equal: Equal, min: Min, max: Max, log_add: LogAdd;
        negate: Negate, exp: Exp, ln: Ln, sqrt: Sqrt, abs: Abs, not: Not, is_missing: IsMissing
    }

    pub fn select(&mut self, condition: Id, then: impl Operand, otherwise: impl Operand) -> Id {
        let operands = [condition, then.node(self), otherwise.node(self)];
        self.apply(Op::Select, &operands)
    }

    /// The second is not looked at where the first is false.
    pub fn and(&mut self, a: Id, b: Id) -> Id {
        self.select(a, b, Id::ZERO)
    }

    pub fn or(&mut self, a: Id, b: Id) -> Id {
        self.select(a, Id::ONE, b)
    }

    pub fn guard(&mut self, x: Id, constraint: Constraint, what: &'static str) -> Id {
        self.apply(Op::Guard(constraint, what), &[x])
    }

    pub fn require(&mut self, x: Id, condition: Id, otherwise: &'static str) -> Id {
        self.apply(Op::Require(otherwise), &[x, condition])
    }

    pub fn sum(&mut self, terms: impl IntoIterator<Item = Id>) -> Id {
        terms.into_iter().fold(Id::ZERO, |total, term| self.add(total, term))
    }

    /// A product that is zero if a factor is, whatever the other. It keeps sparse algebra sparse.
    pub fn sparse_product(&mut self, a: Id, b: Id) -> Id {
        if a == Id::ZERO || b == Id::ZERO { Id::ZERO } else { self.multiply(a, b) }
    }

    /// The roots and all that they depend on, operands first.
    pub fn reachable(&self, roots: &[Id]) -> Vec<Id> {
        let mut seen = std::collections::HashSet::new();
        let mut order = Vec::new();
        let mut stack: Vec<(Id, bool)> = roots.iter().rev().map(|&root| (root, false)).collect();
        while let Some((id, is_ready)) = stack.pop() {
            if is_ready {
                order.push(id);
            } else if seen.insert(id) {
                stack.push((id, true));
                // In the order of the text, a long sum needs a register for its total alone.
                let mut operands = self[id].operands.to_vec();
                operands.sort_unstable_by_key(|&id| std::cmp::Reverse(id));
                stack.extend(operands.into_iter().map(|id| (id, false)));
            }
        }
        order
    }

    /// The values of the roots and of all that they depend on, for one particle. `leaf` gives those
    /// of inputs and draws.
    pub fn evaluate(&self, roots: &[Id], leaf: impl Fn(&Node) -> Option<f64>) -> HashMap<Id, f64> {
        let mut values = HashMap::new();
        for id in self.reachable(roots) {
            let node = &self[id];
            let operands: Vec<f64> = node.operands.iter().map(|id| values[id]).collect();
            values.insert(id, leaf(node).unwrap_or_else(|| node.op.apply(&operands)));
        }
        values
    }

    /// The first node of some kind on which the roots depend.
    pub fn find(&self, roots: &[Id], is_wanted: impl Fn(Op) -> bool) -> Option<Id> {
        self.reachable(roots).into_iter().find(|&id| is_wanted(self[id].op))
    }
}
