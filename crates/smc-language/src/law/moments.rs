//! Means and variances, as nodes.

use std::f64::consts::FRAC_2_PI;

use super::{Distribution, Kind};
use crate::graph::{Graph, Id, Unary};

/// The mean and the variance of a beta law.
fn beta(graph: &mut Graph, alpha: Id, beta: Id) -> [Id; 2] {
    let total = graph.add(alpha, beta);
    let [mean, rest] = [alpha, beta].map(|shape| graph.divide(shape, total));
    let product = graph.multiply(mean, rest);
    let divisor = graph.add(total, 1.0);
    [mean, graph.divide(product, divisor)]
}

fn basic(graph: &mut Graph, kind: Kind, arguments: &[Id]) -> Option<[Id; 2]> {
    let first = arguments[0];
    let last = arguments[arguments.len() - 1];
    let square = graph.multiply(last, last);
    Some(match kind {
        Kind::Normal | Kind::WrappedNormal => [first, square],
        Kind::LogNormal => {
            let half = graph.multiply(0.5, square);
            let log_mean = graph.add(first, half);
            let mean = graph.exp(log_mean);
            let factors = [graph.multiply(mean, mean), graph.unary(Unary::Expm1, square)];
            [mean, graph.multiply(factors[0], factors[1])]
        }
        Kind::StudentT => {
            let spare = graph.subtract(first, 2.0);
            let spare = graph.max(spare, 0.0);
            let inflation = graph.divide(first, spare);
            [arguments[1], graph.multiply(square, inflation)]
        }
        Kind::Uniform => {
            let total = graph.add(first, last);
            let width = graph.subtract(last, first);
            let area = graph.multiply(width, width);
            [graph.multiply(0.5, total), graph.divide(area, 12.0)]
        }
        Kind::Exponential => [first, square].map(|x| graph.divide(1.0, x)),
        Kind::Gamma => [last, square].map(|x| graph.divide(first, x)),
        Kind::GammaNoise => {
            let variance = graph.multiply(first, first);
            [last, graph.multiply(variance, last)]
        }
        Kind::Beta => beta(graph, first, last),
        Kind::HalfNormal => {
            [graph.multiply(first, FRAC_2_PI.sqrt()), graph.multiply(square, 1.0 - FRAC_2_PI)]
        }
        Kind::Poisson => [first, first],
        Kind::Bernoulli => [first, graph.subtract(first, square)],
        Kind::Binomial => basic(graph, Kind::Bernoulli, &[last])?.map(|x| graph.multiply(first, x)),
        Kind::NegativeBinomial => {
            let mean_square = graph.multiply(first, first);
            let excess = graph.divide(mean_square, last);
            [first, graph.add(first, excess)]
        }
        Kind::BetaBinomial => {
            let [mean, variance] =
                beta(graph, arguments[1], last).map(|x| graph.multiply(first, x));
            let total = graph.sum(arguments.iter().copied());
            [mean, graph.multiply(variance, total)]
        }
        Kind::Cauchy | Kind::HalfCauchy | Kind::InverseGamma | Kind::RoundedNormal => return None,
    })
}

/// Those of a mixture of laws with these.
fn mixed(graph: &mut Graph, weights: &[Id], parts: &[[Id; 2]]) -> [Id; 2] {
    let mut mean = Id::ZERO;
    for (&weight, &[own, _]) in weights.iter().zip(parts) {
        let term = graph.multiply(weight, own);
        mean = graph.add(mean, term);
    }
    let mut variance = Id::ZERO;
    for (&weight, &[own, within]) in weights.iter().zip(parts) {
        let gap = graph.subtract(own, mean);
        let between = graph.multiply(gap, gap);
        let spread = graph.add(within, between);
        let term = graph.multiply(weight, spread);
        variance = graph.add(variance, term);
    }
    [mean, variance]
}

impl Distribution {
    /// Its mean and variance, if they have a formula.
    pub fn moments(&self, graph: &mut Graph) -> Option<[Id; 2]> {
        match self {
            Self::Basic(kind, arguments) => basic(graph, *kind, arguments),
            Self::Categorical(probabilities) => {
                let value = |k: usize| [graph.constant(k as f64), Id::ZERO];
                let values: Vec<_> = (1..=probabilities.len()).map(value).collect();
                Some(mixed(graph, probabilities, &values))
            }
            Self::Mixture(weights, parts) if !self.is_angle() => {
                let parts: Option<Vec<_>> = parts.iter().map(|part| part.moments(graph)).collect();
                Some(mixed(graph, weights, &parts?))
            }
            _ => None,
        }
    }
}
