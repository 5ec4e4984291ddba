//! The language's laws, as nodes of a graph: their draws, densities, tails and moments.

mod density;
mod draw;
mod joint;
mod moments;
mod tail;

pub use joint::{Joint, normal_log_density};
use smc_core::Law;
use smc_laws::{Beta, Binomial, Gamma, NegativeBinomial, Poisson, StudentT, WrappedNormal};

use crate::graph::Constraint::{self, Count, NotNegative, Positive, Probability};
use crate::graph::{Graph, Id};

/// A law of one number with a fixed list of arguments.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    Normal,
    LogNormal,
    StudentT,
    Cauchy,
    Uniform,
    Exponential,
    Gamma,
    InverseGamma,
    Beta,
    HalfNormal,
    HalfCauchy,
    GammaNoise,
    WrappedNormal,
    Poisson,
    Binomial,
    Bernoulli,
    NegativeBinomial,
    BetaBinomial,
    RoundedNormal,
}

/// An argument's name, and what it must be.
type Argument = (&'static str, Option<Constraint>);

const MEAN: Argument = ("mean", None);
const SD: Argument = ("sd", Some(NotNegative));
const LOCATION: Argument = ("location", None);
const SCALE: Argument = ("scale", Some(NotNegative));
const SHAPE: Argument = ("shape", Some(Positive));
const RATE: Argument = ("rate", Some(Positive));
const ALPHA: Argument = ("alpha", Some(Positive));
const BETA: Argument = ("beta", Some(Positive));
const TRIALS: Argument = ("trials", Some(Count));
const PROBABILITY: Argument = ("probability", Some(Probability));
const MEAN_COUNT: Argument = ("mean", Some(NotNegative));

pub const KINDS: [(Kind, &str, &[Argument]); 19] = [
    (Kind::Normal, "normal", &[MEAN, SD]),
    (Kind::LogNormal, "log_normal", &[("meanlog", None), ("sdlog", Some(NotNegative))]),
    (Kind::StudentT, "student_t", &[("freedom", Some(Positive)), LOCATION, SCALE]),
    (Kind::Cauchy, "cauchy", &[LOCATION, SCALE]),
    (Kind::Uniform, "uniform", &[("low", None), ("high", None)]),
    (Kind::Exponential, "exponential", &[RATE]),
    (Kind::Gamma, "gamma", &[("shape", Some(NotNegative)), RATE]),
    (Kind::InverseGamma, "inverse_gamma", &[SHAPE, ("scale", Some(Positive))]),
    (Kind::Beta, "beta", &[ALPHA, BETA]),
    (Kind::HalfNormal, "half_normal", &[SD]),
    (Kind::HalfCauchy, "half_cauchy", &[SCALE]),
    (Kind::GammaNoise, "gamma_noise", &[SD, ("dt", Some(NotNegative))]),
    (Kind::WrappedNormal, "wrapped_normal", &[MEAN, SD]),
    (Kind::Poisson, "poisson", &[MEAN_COUNT]),
    (Kind::Binomial, "binomial", &[TRIALS, PROBABILITY]),
    (Kind::Bernoulli, "bernoulli", &[PROBABILITY]),
    (Kind::NegativeBinomial, "negative_binomial", &[MEAN_COUNT, ("size", Some(Positive))]),
    (Kind::BetaBinomial, "beta_binomial", &[TRIALS, ALPHA, BETA]),
    (Kind::RoundedNormal, "rounded_normal", &[MEAN, SD]),
];

impl Kind {
    pub fn name(self) -> &'static str {
        KINDS[self as usize].1
    }

    pub fn is_count(self) -> bool {
        self as usize >= Self::Poisson as usize
    }

    /// For the laws whose density is no formula in the graph, since it would lose digits there.
    #[inline(always)]
    pub fn log_density(self, x: f64, arguments: &[f64]) -> f64 {
        let count = x as u64;
        let density = match (self, arguments) {
            (Self::StudentT, &[freedom, at, scale]) => {
                StudentT::new(freedom, at, scale).log_density(&x)
            }
            (Self::Gamma, &[shape, rate]) => Gamma::new(shape, rate).log_density(&x),
            (Self::Beta, &[alpha, beta]) => Beta::new(alpha, beta).log_density(&x),
            (Self::WrappedNormal, &[mean, sd]) => WrappedNormal::new(mean, sd).log_density(&x),
            (Self::Poisson, &[mean]) => Poisson::new(mean).log_density(&count),
            (Self::Binomial, &[trials, _]) if trials.is_nan() => f64::NAN,
            (Self::Binomial, &[trials, chance]) => {
                Binomial::new(trials as u64, chance).log_density(&count)
            }
            (Self::NegativeBinomial, &[mean, size]) => {
                NegativeBinomial::new(mean, size).log_density(&count)
            }
            _ => f64::NAN,
        };
        if x.is_nan() { x } else { density }
    }
}

/// A law of one number.
#[derive(Debug, Clone)]
pub enum Distribution {
    Basic(Kind, Vec<Id>),
    /// Its probabilities add up to one.
    Categorical(Vec<Id>),
    /// The same for its weights.
    Mixture(Vec<Id>, Vec<Distribution>),
    /// Given that it lies between the bounds or at one.
    Truncated(Box<Distribution>, [Id; 2]),
    /// Moved to a bound if it lies beyond.
    Censored(Box<Distribution>, [Id; 2]),
}

/// Weights, scaled to add up to one.
pub fn shares(graph: &mut Graph, weights: &[Id]) -> Vec<Id> {
    let weights: Vec<Id> =
        weights.iter().map(|&x| graph.guard(x, NotNegative, "a probability")).collect();
    let total = graph.sum(weights.iter().copied());
    let total = graph.guard(total, Positive, "the sum of the probabilities");
    weights.into_iter().map(|weight| graph.divide(weight, total)).collect()
}

impl Distribution {
    /// With its arguments checked.
    pub fn basic(graph: &mut Graph, kind: Kind, arguments: &[Id]) -> Self {
        let checked = |(&x, &(name, constraint)): (&Id, &Argument)| {
            constraint.map_or(x, |constraint| graph.guard(x, constraint, name))
        };
        let mut arguments: Vec<Id> =
            arguments.iter().zip(KINDS[kind as usize].2).map(checked).collect();
        if kind == Kind::Uniform {
            let in_order = graph.at_most(arguments[0], arguments[1]);
            arguments[0] = graph.require(arguments[0], in_order, "`low` is above `high`");
        }
        Self::Basic(kind, arguments)
    }

    /// Whether it gives only whole numbers.
    pub fn is_count(&self) -> bool {
        match self {
            Self::Basic(kind, _) => kind.is_count(),
            Self::Categorical(_) => true,
            Self::Mixture(_, parts) => parts.iter().all(Self::is_count),
            Self::Truncated(law, _) | Self::Censored(law, _) => law.is_count(),
        }
    }

    /// Whether no single value has a probability of its own.
    pub fn is_continuous(&self) -> bool {
        match self {
            Self::Basic(kind, _) => !kind.is_count(),
            Self::Categorical(_) | Self::Censored(..) => false,
            Self::Mixture(_, parts) => parts.iter().all(Self::is_continuous),
            Self::Truncated(law, _) => law.is_continuous(),
        }
    }

    pub fn is_angle(&self) -> bool {
        match self {
            Self::Basic(kind, _) => *kind == Kind::WrappedNormal,
            Self::Mixture(_, parts) => parts.iter().any(Self::is_angle),
            _ => false,
        }
    }

    /// Every node that it is made of.
    pub fn arguments(&self) -> Vec<Id> {
        match self {
            Self::Basic(_, arguments) | Self::Categorical(arguments) => arguments.clone(),
            Self::Mixture(weights, parts) => {
                weights.iter().copied().chain(parts.iter().flat_map(Self::arguments)).collect()
            }
            Self::Truncated(law, bounds) | Self::Censored(law, bounds) => {
                [&law.arguments()[..], bounds].concat()
            }
        }
    }
}
