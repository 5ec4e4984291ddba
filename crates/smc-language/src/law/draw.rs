//! Draws, in terms of the five kinds that the interpreter makes.

use super::{Distribution, Kind, shares};
use crate::graph::{Draw, Graph, Id, Op, Unary};

/// The logarithm of a gamma draw, which does not underflow however small the shape is.
pub(super) fn log_gamma(graph: &mut Graph, shape: Id) -> Id {
    let raised = graph.add(shape, 1.0);
    let [larger, uniform] = [graph.draw(Draw::Gamma, &[raised]), graph.draw(Draw::Uniform, &[])];
    let [larger, uniform] = [larger, uniform].map(|x| graph.ln(x));
    let shrinkage = graph.divide(uniform, shape);
    graph.add(larger, shrinkage)
}

/// `location` + `scale` × `standard`.
fn placed(graph: &mut Graph, location: Id, scale: Id, standard: Id) -> Id {
    let scaled = graph.multiply(scale, standard);
    graph.add(location, scaled)
}

fn basic(graph: &mut Graph, kind: Kind, arguments: &[Id]) -> Id {
    let first = arguments[0];
    let last = arguments[arguments.len() - 1];
    match kind {
        Kind::Normal => {
            let z = graph.draw(Draw::Normal, &[]);
            placed(graph, first, last, z)
        }
        Kind::LogNormal | Kind::WrappedNormal | Kind::RoundedNormal => {
            let normal = basic(graph, Kind::Normal, arguments);
            match kind {
                Kind::LogNormal => graph.exp(normal),
                Kind::WrappedNormal => graph.unary(Unary::WrapAngle, normal),
                _ => {
                    let rounded = graph.unary(Unary::Round, normal);
                    graph.max(rounded, 0.0)
                }
            }
        }
        Kind::StudentT => {
            let half = graph.multiply(0.5, first);
            let precision = basic(graph, Kind::Gamma, &[half, half]);
            let root = graph.sqrt(precision);
            let sd = graph.divide(last, root);
            basic(graph, Kind::Normal, &[arguments[1], sd])
        }
        Kind::Cauchy => {
            let [above, below] = [(); 2].map(|()| graph.draw(Draw::Normal, &[]));
            let ratio = graph.divide(above, below);
            placed(graph, first, last, ratio)
        }
        Kind::HalfNormal | Kind::HalfCauchy => {
            let whole = if kind == Kind::HalfNormal { Kind::Normal } else { Kind::Cauchy };
            let signed = basic(graph, whole, &[Id::ZERO, first]);
            graph.abs(signed)
        }
        Kind::Uniform => {
            let width = graph.subtract(last, first);
            let uniform = graph.draw(Draw::Uniform, &[]);
            placed(graph, first, width, uniform)
        }
        Kind::Exponential => {
            let uniform = graph.draw(Draw::Uniform, &[]);
            let log = graph.ln(uniform);
            let rate = graph.negate(first);
            graph.divide(log, rate)
        }
        Kind::Gamma | Kind::InverseGamma => {
            let standard = graph.draw(Draw::Gamma, &[first]);
            if kind == Kind::Gamma {
                graph.divide(standard, last)
            } else {
                graph.divide(last, standard)
            }
        }
        Kind::GammaNoise => {
            let variance = graph.multiply(first, first);
            let shape = graph.divide(last, variance);
            let standard = graph.draw(Draw::Gamma, &[shape]);
            let noise = graph.multiply(standard, variance);
            graph.select(variance, noise, last)
        }
        Kind::Beta => {
            let [alpha, beta] = [first, last].map(|shape| log_gamma(graph, shape));
            let log_odds = graph.subtract(alpha, beta);
            graph.unary(Unary::Logistic, log_odds)
        }
        Kind::Poisson => graph.draw(Draw::Poisson, arguments),
        Kind::Binomial => graph.draw(Draw::Binomial, arguments),
        Kind::Bernoulli => {
            let uniform = graph.draw(Draw::Uniform, &[]);
            graph.less(uniform, first)
        }
        Kind::NegativeBinomial => {
            let noise = basic(graph, Kind::Gamma, &[last, last]);
            let mean = graph.multiply(first, noise);
            graph.draw(Draw::Poisson, &[mean])
        }
        Kind::BetaBinomial => {
            let chance = basic(graph, Kind::Beta, &arguments[1..]);
            graph.draw(Draw::Binomial, &[first, chance])
        }
    }
}

/// One of the values, each with its probability.
fn choose(graph: &mut Graph, probabilities: &[Id], values: Vec<Id>) -> Id {
    let uniform = graph.draw(Draw::Uniform, &[]);
    let mut reached = Id::ZERO;
    let mut index = Id::ONE;
    for &probability in &probabilities[..probabilities.len() - 1] {
        reached = graph.add(reached, probability);
        let is_passed = graph.less(reached, uniform);
        index = graph.add(index, is_passed);
    }
    graph.apply(Op::Index, &[vec![index], values].concat())
}

impl Distribution {
    pub fn draw(&self, graph: &mut Graph) -> Id {
        match self {
            Self::Basic(kind, arguments) => basic(graph, *kind, arguments),
            Self::Categorical(probabilities) => {
                let values = (1..=probabilities.len()).map(|k| graph.constant(k as f64)).collect();
                choose(graph, probabilities, values)
            }
            Self::Mixture(weights, parts) => {
                let values = parts.iter().map(|part| part.draw(graph)).collect();
                choose(graph, weights, values)
            }
            Self::Truncated(law, bounds) => law.draw_between(graph, *bounds),
            Self::Censored(law, [low, high]) => {
                let value = law.draw(graph);
                let raised = graph.max(value, *low);
                graph.min(raised, *high)
            }
        }
    }

    fn draw_between(&self, graph: &mut Graph, [low, high]: [Id; 2]) -> Id {
        let reweighted = |graph: &mut Graph, weights: &[Id], log_masses: Vec<Id>| {
            let product = |(&weight, log_mass): (&Id, Id)| {
                let mass = graph.exp(log_mass);
                graph.multiply(weight, mass)
            };
            let weights: Vec<Id> = weights.iter().zip(log_masses).map(product).collect();
            shares(graph, &weights)
        };
        match self {
            // A plain draw stands if it is within the bounds, which spares most the slow inversion.
            Self::Basic(kind, arguments) => {
                let plain = self.draw(graph);
                let is_within = super::density::is_within(graph, plain, [low, high]);
                let uniform = graph.draw(Draw::Uniform, &[]);
                let level = graph.select(is_within, f64::NAN, uniform);
                let operands = [&[level, low, high], &arguments[..]].concat();
                let inverted = graph.apply(Op::Quantile(*kind), &operands);
                graph.select(is_within, plain, inverted)
            }
            Self::Categorical(probabilities) => {
                let log_mass = |k: usize| {
                    let value = graph.constant(k as f64);
                    let is_within = super::density::is_within(graph, value, [low, high]);
                    graph.ln(is_within)
                };
                let log_masses = (1..=probabilities.len()).map(log_mass).collect();
                Self::Categorical(reweighted(graph, probabilities, log_masses)).draw(graph)
            }
            Self::Mixture(weights, parts) => {
                let log_masses =
                    parts.iter().map(|part| part.log_mass(graph, [low, high])).collect();
                let weights = reweighted(graph, weights, log_masses);
                let values =
                    parts.iter().map(|part| part.draw_between(graph, [low, high])).collect();
                choose(graph, &weights, values)
            }
            Self::Truncated(law, own) | Self::Censored(law, own) => {
                let bounds = [graph.max(low, own[0]), graph.min(high, own[1])];
                law.draw_between(graph, bounds)
            }
        }
    }
}
