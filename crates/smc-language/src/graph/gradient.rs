//! Reverse-mode differentiation, which adds the derivatives to the graph.

use std::collections::{HashMap, HashSet};
use std::f64::consts::TAU;

use super::{Binary, Graph, Id, Op, Unary};
use crate::law::Kind;

impl Graph {
    /// The derivative of `root` by each variable, or else the node that has none.
    pub fn gradient(&mut self, root: Id, variables: &[Id]) -> Result<Vec<Id>, Id> {
        let mut order = self.reachable(&[root]);
        let mut active: HashSet<Id> = variables.iter().copied().collect();
        order.retain(|&id| {
            self[id].operands.iter().any(|id| active.contains(id)) && active.insert(id)
        });
        let mut adjoints = HashMap::from([(root, Id::ONE)]);
        for id in order.into_iter().rev() {
            let Some(adjoint) = adjoints.get(&id).copied() else { continue };
            for (at, operand) in self[id].operands.clone().into_iter().enumerate() {
                if !active.contains(&operand) {
                    continue;
                }
                let slope = self.partial(id, at).ok_or(id)?;
                let product = self.sparse_product(adjoint, slope);
                // A side that is not taken may have a slope of NaN, and must still add nothing.
                let term = match self.value(slope) {
                    Some(_) => product,
                    None => self.select(adjoint, product, Id::ZERO),
                };
                if term != Id::ZERO {
                    let total = adjoints.entry(operand).or_insert(Id::ZERO);
                    *total = self.add(*total, term);
                }
            }
        }
        Ok(variables.iter().map(|id| adjoints.get(id).copied().unwrap_or(Id::ZERO)).collect())
    }

    /// The derivative of a node by one of its operands.
    fn partial(&mut self, id: Id, at: usize) -> Option<Id> {
        let operands = self[id].operands.clone();
        Some(match (self[id].op, at) {
            (Op::Unary(op), _) => self.unary_slope(op, operands[0], id)?,
            (Op::Binary(op), _) => self.binary_slope(op, [operands[0], operands[1]], id, at),
            (Op::Select | Op::Index, 0) | (Op::Require(_), 1) => Id::ZERO,
            (Op::Select, _) => self.select(operands[0], f64::from(at == 1), f64::from(at == 2)),
            (Op::Index, _) => self.equal(operands[0], at as f64),
            (Op::Guard(..) | Op::Require(_), _) => Id::ONE,
            (Op::Density(kind), _) => self.score(kind, &operands, at)?,
            _ => return None,
        })
    }

    fn unary_slope(&mut self, op: Unary, x: Id, value: Id) -> Option<Id> {
        Some(match op {
            Unary::Negate => self.constant(-1.0),
            Unary::Exp => value,
            Unary::Ln => self.divide(1.0, x),
            Unary::Ln1p => {
                let whole = self.add(1.0, x);
                self.divide(1.0, whole)
            }
            Unary::Expm1 => self.add(value, 1.0),
            Unary::Sqrt => self.divide(0.5, value),
            Unary::Abs => {
                let is_negative = self.less(x, 0.0);
                self.select(is_negative, -1.0, 1.0)
            }
            Unary::Round => self.rounding_slope,
            Unary::Floor | Unary::Not | Unary::IsMissing => Id::ZERO,
            Unary::WrapAngle => Id::ONE,
            Unary::Sin => self.unary(Unary::Cos, x),
            Unary::Cos => {
                let sine = self.unary(Unary::Sin, x);
                self.negate(sine)
            }
            Unary::Tanh | Unary::Logistic => {
                let square = self.multiply(value, value);
                self.subtract(if op == Unary::Tanh { Id::ONE } else { value }, square)
            }
            Unary::LnGamma => self.unary(Unary::Digamma, x),
            Unary::Digamma => return None,
            Unary::NormalCdf | Unary::LogNormalCdf => {
                let square = self.multiply(x, x);
                let half = self.multiply(-0.5, square);
                let log =
                    self.subtract(half, if op == Unary::NormalCdf { Id::ZERO } else { value });
                let bell = self.exp(log);
                self.divide(bell, TAU.sqrt())
            }
        })
    }

    fn binary_slope(&mut self, op: Binary, [a, b]: [Id; 2], value: Id, at: usize) -> Id {
        let sign = if at == 0 { 1.0 } else { -1.0 };
        let [own, other] = if at == 0 { [a, b] } else { [b, a] };
        match (op, at) {
            (Binary::Add, _) | (Binary::Subtract | Binary::Mod, 0) => Id::ONE,
            (Binary::Subtract, _) => self.constant(-1.0),
            (Binary::Multiply, _) => other,
            (Binary::Divide, 0) => self.divide(1.0, b),
            (Binary::Divide, _) => {
                let ratio = self.divide(value, b);
                self.negate(ratio)
            }
            (Binary::Power, 0) => {
                let lowered = self.subtract(b, 1.0);
                let power = self.binary(Binary::Power, a, lowered);
                self.multiply(b, power)
            }
            (Binary::Power, _) => {
                let log = self.ln(a);
                let product = self.multiply(value, log);
                self.select(value, product, 0.0)
            }
            (Binary::Min | Binary::Max, _) => {
                let is_second = self.equal(value, b);
                if at == 0 { self.not(is_second) } else { is_second }
            }
            (Binary::Mod, _) => {
                let gap = self.subtract(value, a);
                self.divide(gap, b)
            }
            (Binary::Atan2, _) => {
                let squares = [a, b].map(|x| self.multiply(x, x));
                let total = self.sum(squares);
                let ratio = self.divide(other, total);
                self.multiply(sign, ratio)
            }
            (Binary::Less | Binary::LessOrEqual | Binary::Equal, _) => Id::ZERO,
            (Binary::LogAdd | Binary::LogSubtract, _) => {
                let gap = self.subtract(own, value);
                let share = self.exp(gap);
                self.multiply(if op == Binary::LogAdd { 1.0 } else { sign }, share)
            }
        }
    }

    /// a / b, and zero where a is.
    fn ratio(&mut self, a: Id, b: Id) -> Id {
        let ratio = self.divide(a, b);
        self.select(a, ratio, 0.0)
    }

    /// ψ(a) − ψ(b).
    fn digamma_gap(&mut self, a: Id, b: Id) -> Id {
        let [a, b] = [a, b].map(|x| self.unary(Unary::Digamma, x));
        self.subtract(a, b)
    }

    /// The derivative of a log density by its value, if `at` is 0, or else by an argument.
    fn score(&mut self, kind: Kind, operands: &[Id], at: usize) -> Option<Id> {
        Some(match (kind, operands, at) {
            (Kind::Poisson, &[count, mean], 1) => {
                let ratio = self.ratio(count, mean);
                self.subtract(ratio, 1.0)
            }
            (Kind::Binomial, &[count, trials, chance], 2) => {
                let failures = self.subtract(trials, count);
                let against = self.subtract(1.0, chance);
                let gains = self.ratio(count, chance);
                let losses = self.ratio(failures, against);
                self.subtract(gains, losses)
            }
            (Kind::NegativeBinomial, &[count, mean, size], 1 | 2) => {
                let seen = self.add(count, size);
                let expected = self.add(mean, size);
                let stretch = self.divide(seen, expected);
                let own = if at == 1 {
                    self.ratio(count, mean)
                } else {
                    let share = self.divide(size, expected);
                    let terms = [self.digamma_gap(seen, size), self.ln(share), Id::ONE];
                    self.sum(terms)
                };
                self.subtract(own, stretch)
            }
            (Kind::Gamma, &[x, shape, rate], 1) => {
                let scaled = self.multiply(x, rate);
                let log = self.ln(scaled);
                let digamma = self.unary(Unary::Digamma, shape);
                self.subtract(log, digamma)
            }
            (Kind::Gamma, &[x, shape, rate], _) => {
                let power = self.subtract(shape, f64::from(at == 0));
                let ratio = self.ratio(power, operands[at]);
                self.subtract(ratio, if at == 0 { rate } else { x })
            }
            (Kind::Beta, &[x, alpha, beta], _) => {
                let rest = self.subtract(1.0, x);
                if at == 0 {
                    let [left, right] = [(alpha, x), (beta, rest)].map(|(shape, base)| {
                        let power = self.subtract(shape, 1.0);
                        self.ratio(power, base)
                    });
                    return Some(self.subtract(left, right));
                }
                let total = self.add(alpha, beta);
                let terms = [self.digamma_gap(total, operands[at]), self.ln([x, rest][at - 1])];
                self.sum(terms)
            }
            (Kind::StudentT, &[x, freedom, location, scale], _) => {
                self.student_score([x, freedom, location, scale], at)
            }
            (Kind::WrappedNormal, &[x, mean, sd], _) => self.wrapped_score([x, mean, sd], at),
            _ => return None,
        })
    }

    /// The normal law's score, averaged over the turns that may have been made.
    fn wrapped_score(&mut self, [x, mean, sd]: [Id; 3], at: usize) -> Id {
        let gap = self.subtract(x, mean);
        let gap = self.unary(Unary::WrapAngle, gap);
        let nearest = self.divide(gap, sd);
        let nearest = self.multiply(nearest, nearest);
        let mut total = Id::ZERO;
        let mut score = Id::ZERO;
        for turns in -5..=5 {
            let z = self.add(gap, f64::from(turns) * std::f64::consts::TAU);
            let z = self.divide(z, sd);
            let square = self.multiply(z, z);
            let excess = self.subtract(square, nearest);
            let log_weight = self.multiply(-0.5, excess);
            let weight = self.exp(log_weight);
            let own = if at == 2 { self.subtract(square, 1.0) } else { z };
            let term = self.multiply(weight, own);
            total = self.add(total, weight);
            score = self.add(score, term);
        }
        let scale = self.multiply(total, sd);
        let slope = self.divide(score, scale);
        // A wider law is all but uniform.
        let is_narrow = self.binary(Binary::Less, sd, 5.0);
        let sign = self.select(is_narrow, if at == 0 { -1.0 } else { 1.0 }, 0.0);
        self.multiply(sign, slope)
    }

    fn student_score(&mut self, [x, freedom, location, scale]: [Id; 4], at: usize) -> Id {
        let gap = self.subtract(x, location);
        let z = self.divide(gap, scale);
        let square = self.multiply(z, z);
        let above = self.add(freedom, 1.0);
        let below = self.add(freedom, square);
        let weight = self.divide(above, below);
        let weighted = self.multiply(weight, square);
        let excess = self.subtract(weighted, 1.0);
        match at {
            1 => {
                let [upper, lower] = [above, freedom].map(|x| self.multiply(0.5, x));
                let share = self.divide(freedom, below);
                let terms =
                    [self.digamma_gap(upper, lower), self.ln(share), self.divide(excess, freedom)];
                let total = self.sum(terms);
                self.multiply(0.5, total)
            }
            3 => self.divide(excess, scale),
            _ => {
                let pull = self.multiply(weight, z);
                let slope = self.divide(pull, scale);
                self.multiply(if at == 0 { -1.0 } else { 1.0 }, slope)
            }
        }
    }
}
