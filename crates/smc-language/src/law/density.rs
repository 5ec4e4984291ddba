//! Log densities and tails, as nodes.

use std::f64::consts::LN_2;

use smc_core::math::LN_SQRT_TWO_PI;

use super::{Distribution, Kind};
use crate::graph::{Binary, Graph, Id, Op, Unary};

const NEVER: f64 = f64::NEG_INFINITY;

pub(super) fn is_within(graph: &mut Graph, x: Id, [low, high]: [Id; 2]) -> Id {
    let is_above = graph.at_most(low, x);
    let is_below = graph.at_most(x, high);
    graph.and(is_above, is_below)
}

/// The log density of a law with no spread. Two ways to one sum may round differently.
pub(super) fn point_mass(graph: &mut Graph, x: Id, at: Id) -> Id {
    let gap = graph.subtract(x, at);
    let distance = graph.abs(gap);
    let size = graph.abs(at);
    let rounding = graph.multiply(size, 1e-10);
    let is_there = graph.at_most(distance, rounding);
    graph.select(is_there, 0.0, NEVER)
}

fn normal(graph: &mut Graph, x: Id, mean: Id, sd: Id) -> Id {
    let gap = graph.subtract(x, mean);
    if graph[sd].op == Op::Unary(Unary::Exp) {
        let log_sd = graph[sd].operands[0];
        let log_precision = graph.multiply(-2.0, log_sd);
        let precision = graph.exp(log_precision);
        let square = graph.multiply(gap, gap);
        let half = graph.multiply(-0.5, square);
        let kernel = graph.multiply(half, precision);
        let log_peak = graph.subtract(-LN_SQRT_TWO_PI, log_sd);
        return graph.add(kernel, log_peak);
    }
    let (z, log_sd) = if graph[sd].varies {
        (graph.divide(gap, sd), graph.ln(sd))
    } else {
        let precision = graph.divide(1.0, sd);
        (graph.multiply(gap, precision), graph.ln(sd))
    };
    let square = graph.multiply(z, z);
    let half = graph.multiply(-0.5, square);
    let kernel = graph.add(half, -LN_SQRT_TWO_PI);
    let density = graph.subtract(kernel, log_sd);
    let exact = point_mass(graph, x, mean);
    graph.select(sd, density, exact)
}

/// ln B(a, b).
fn log_beta(graph: &mut Graph, a: Id, b: Id) -> Id {
    let total = graph.add(a, b);
    let [a, b, total] = [a, b, total].map(|x| graph.unary(Unary::LnGamma, x));
    let both = graph.add(a, b);
    graph.subtract(both, total)
}

/// `density` where x is above 0, or from 0 if `closed`, and otherwise −∞.
fn positive(graph: &mut Graph, x: Id, closed: bool, density: Id) -> Id {
    let is_inside = if closed { graph.at_most(0.0, x) } else { graph.less(0.0, x) };
    graph.select(is_inside, density, NEVER)
}

/// At a value that is a whole number from 0, if the law is one of counts.
fn basic(graph: &mut Graph, kind: Kind, x: Id, arguments: &[Id]) -> Id {
    let first = arguments[0];
    let last = arguments[arguments.len() - 1];
    match kind {
        Kind::Normal => normal(graph, x, first, last),
        Kind::LogNormal => {
            let log = graph.ln(x);
            let of_log = normal(graph, log, first, last);
            let density = graph.subtract(of_log, log);
            positive(graph, x, false, density)
        }
        Kind::Cauchy => basic(graph, Kind::StudentT, x, &[Id::ONE, first, last]),
        Kind::HalfNormal | Kind::HalfCauchy => {
            let whole = if kind == Kind::HalfNormal { Kind::Normal } else { Kind::Cauchy };
            let half = basic(graph, whole, x, &[Id::ZERO, first]);
            let density = graph.add(half, LN_2);
            positive(graph, x, true, density)
        }
        Kind::Uniform => {
            let width = graph.subtract(last, first);
            let log = graph.ln(width);
            let height = graph.negate(log);
            let density = graph.select(width, height, 0.0);
            let is_inside = is_within(graph, x, [first, last]);
            graph.select(is_inside, density, NEVER)
        }
        Kind::Exponential => {
            let log = graph.ln(first);
            let scaled = graph.multiply(first, x);
            let density = graph.subtract(log, scaled);
            positive(graph, x, true, density)
        }
        Kind::InverseGamma => {
            let inverse = graph.divide(1.0, x);
            let of_inverse = basic(graph, Kind::Gamma, inverse, arguments);
            let log = graph.ln(x);
            let slope = graph.multiply(-2.0, log);
            let density = graph.add(of_inverse, slope);
            positive(graph, x, false, density)
        }
        Kind::GammaNoise => {
            let variance = graph.multiply(first, first);
            let gamma = [graph.divide(last, variance), graph.divide(1.0, variance)];
            let density = basic(graph, Kind::Gamma, x, &gamma);
            let has_spread = graph.multiply(variance, last);
            let exact = point_mass(graph, x, last);
            graph.select(has_spread, density, exact)
        }
        Kind::Bernoulli => basic(graph, Kind::Binomial, x, &[Id::ONE, first]),
        Kind::BetaBinomial => {
            let failures = graph.subtract(first, x);
            let mut shifted = |alpha: Id, beta: Id| {
                let [alpha, beta] = [graph.add(x, alpha), graph.add(failures, beta)];
                log_beta(graph, alpha, beta)
            };
            let posterior = shifted(arguments[1], last);
            let flat = shifted(Id::ONE, Id::ONE);
            let outcomes = graph.add(first, 1.0);
            let terms = [flat, log_beta(graph, arguments[1], last), graph.ln(outcomes)];
            let divisor = graph.sum(terms);
            let density = graph.subtract(posterior, divisor);
            positive(graph, failures, true, density)
        }
        Kind::RoundedNormal => {
            let below = graph.subtract(x, 0.5);
            let bounds = [graph.select(x, below, NEVER), graph.add(x, 0.5)];
            let law = Distribution::Basic(Kind::Normal, arguments.into());
            let density = law.log_mass(graph, bounds);
            let is_inside = is_within(graph, first, bounds);
            let exact = graph.ln(is_inside);
            graph.select(last, density, exact)
        }
        _ => graph.apply(Op::Density(kind), &[&[x], arguments].concat()),
    }
}

/// ln Σ weight × exp(term).
fn mixed(graph: &mut Graph, weights: &[Id], terms: Vec<Id>) -> Id {
    let weighted = |(&weight, term): (&Id, Id)| {
        let log = graph.ln(weight);
        graph.add(log, term)
    };
    let terms: Vec<Id> = weights.iter().zip(terms).map(weighted).collect();
    terms.into_iter().reduce(|total, term| graph.log_add(total, term)).unwrap_or(Id::ZERO)
}

impl Distribution {
    /// The log density of a number that is known exactly.
    pub fn log_point_mass(graph: &mut Graph, x: Id, at: Id) -> Id {
        point_mass(graph, x, at)
    }

    pub fn log_density(&self, graph: &mut Graph, x: Id) -> Id {
        match self {
            Self::Basic(kind, arguments) if kind.is_count() => {
                let whole = graph.unary(Unary::Floor, x);
                let count = graph.abs(whole);
                let is_count = graph.equal(count, x);
                let density = basic(graph, *kind, x, arguments);
                graph.select(is_count, density, NEVER)
            }
            Self::Basic(kind, arguments) => basic(graph, *kind, x, arguments),
            Self::Categorical(probabilities) => {
                let probability = chance_of(graph, probabilities, |graph, k| graph.equal(x, k));
                graph.ln(probability)
            }
            Self::Mixture(weights, parts) => {
                let terms: Vec<Id> = parts.iter().map(|part| part.log_density(graph, x)).collect();
                let all = mixed(graph, weights, terms.clone());
                if self.is_count() || self.is_continuous() {
                    return all;
                }
                // A value that has a probability of its own outweighs any density there.
                let never = graph.constant(NEVER);
                let atom = |(part, term): (&Self, Id)| if part.is_count() { term } else { never };
                let atoms = mixed(graph, weights, parts.iter().zip(terms).map(atom).collect());
                let is_atom = graph.less(NEVER, atoms);
                graph.select(is_atom, atoms, all)
            }
            Self::Truncated(law, bounds) => {
                let whole = law.log_density(graph, x);
                let mass = law.checked_log_mass(graph, *bounds);
                let density = graph.subtract(whole, mass);
                let is_inside = is_within(graph, x, *bounds);
                graph.select(is_inside, density, NEVER)
            }
            Self::Censored(law, [low, high]) => {
                let mut density = law.log_density(graph, x);
                for (bound, above) in [(*low, false), (*high, true)] {
                    if graph.value(bound).is_none_or(f64::is_finite) {
                        let is_past =
                            if above { graph.at_most(bound, x) } else { graph.at_most(x, bound) };
                        density = law.tail_if(graph, is_past, (bound, above, true), density);
                    }
                }
                density
            }
        }
    }

    /// Where the condition holds, the log probability beyond a bound: above it or else below, and
    /// with the bound itself or without.
    pub fn tail_if(
        &self,
        graph: &mut Graph,
        condition: Id,
        (bound, above, closed): (Id, bool, bool),
        otherwise: Id,
    ) -> Id {
        // A tail is slow to work out, and quick at NaN.
        let bound = graph.select(condition, bound, f64::NAN);
        let bound = if above == closed { self.just_below(graph, bound) } else { bound };
        let tail = self.log_tail(graph, bound, above);
        graph.select(condition, tail, otherwise)
    }

    /// The highest value under x that the law can take, as far as its probabilities can tell.
    fn just_below(&self, graph: &mut Graph, x: Id) -> Id {
        if !self.is_count() {
            return x;
        }
        let negative = graph.negate(x);
        let floor = graph.unary(Unary::Floor, negative);
        graph.subtract(-1.0, floor)
    }

    /// The log of the probability above x, or else of that up to and including it.
    fn log_tail(&self, graph: &mut Graph, x: Id, above: bool) -> Id {
        if let Some(end) = graph.value(x).filter(|x| x.is_infinite()) {
            return graph.constant(if (end > 0.0) == above { NEVER } else { 0.0 });
        }
        match self {
            Self::Basic(Kind::Normal, arguments) => {
                let gap = graph.subtract(x, arguments[0]);
                let z = graph.divide(gap, arguments[1]);
                let z = if above { graph.negate(z) } else { z };
                graph.unary(Unary::LogNormalCdf, z)
            }
            Self::Basic(kind, arguments) => {
                graph.apply(Op::Tail(*kind, above), &[&[x], &arguments[..]].concat())
            }
            Self::Categorical(probabilities) => {
                let is_in_tail = |graph: &mut Graph, k| {
                    if above { graph.less(x, k) } else { graph.at_most(k, x) }
                };
                let probability = chance_of(graph, probabilities, is_in_tail);
                graph.ln(probability)
            }
            Self::Mixture(weights, parts) => {
                let terms = parts.iter().map(|part| part.log_tail(graph, x, above)).collect();
                mixed(graph, weights, terms)
            }
            Self::Truncated(law, [low, high]) => {
                let low_end = law.just_below(graph, *low);
                let part = if above {
                    [graph.max(x, low_end), *high]
                } else {
                    [low_end, graph.min(x, *high)]
                };
                let part = law.log_mass_after(graph, part);
                let whole = law.checked_log_mass(graph, [*low, *high]);
                graph.subtract(part, whole)
            }
            // What was seen is a fact about the number before it was censored.
            Self::Censored(law, _) => law.log_tail(graph, x, above),
        }
    }

    /// The log of the probability between two bounds or at one.
    pub(super) fn log_mass(&self, graph: &mut Graph, [low, high]: [Id; 2]) -> Id {
        let low = self.just_below(graph, low);
        self.log_mass_after(graph, [low, high])
    }

    fn checked_log_mass(&self, graph: &mut Graph, bounds: [Id; 2]) -> Id {
        let mass = self.log_mass(graph, bounds);
        let has_mass = graph.less(NEVER, mass);
        graph.require(mass, has_mass, "the law has no mass within its truncation")
    }

    /// The same without the lower bound itself, from whichever tails keep their digits.
    fn log_mass_after(&self, graph: &mut Graph, [low, high]: [Id; 2]) -> Id {
        let [up_to_low, up_to_high] = [low, high].map(|x| self.log_tail(graph, x, false));
        let [above_low, above_high] = [low, high].map(|x| self.log_tail(graph, x, true));
        let is_left = graph.less(up_to_low, -LN_2);
        let larger = graph.select(is_left, up_to_high, above_low);
        let smaller = graph.select(is_left, up_to_low, above_high);
        graph.binary(Binary::LogSubtract, larger, smaller)
    }
}

/// The probability of those of the values 1, 2, … for which a condition holds.
fn chance_of(graph: &mut Graph, probabilities: &[Id], holds: impl Fn(&mut Graph, f64) -> Id) -> Id {
    let term = |(index, &probability): (usize, &Id)| {
        let counts = holds(graph, index as f64 + 1.0);
        graph.multiply(counts, probability)
    };
    let terms: Vec<Id> = probabilities.iter().enumerate().map(term).collect();
    graph.sum(terms)
}
