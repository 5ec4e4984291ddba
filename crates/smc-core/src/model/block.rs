//! A model stated for a block of particles at a time.

use std::any::Any;
use std::sync::Arc;

use super::{Extensions, Shape, StateColumns, States};
use crate::law::Moments;
use crate::{Error, Result, Series, Step, Stream};

fn lacks<T>(what: &str) -> Result<T> {
    Err(Error::unsupported(format!("the model does not give {what}")))
}

/// A state-space model that starts, moves, scores and simulates a whole block of particles in each
/// call. Every [`StateSpaceModel`](super::StateSpaceModel) is one. Implement it directly when the
/// state's width is known only at run time, or when the loops are your own.
///
/// Where a method takes `parents`, `None` stands for the initial law and `Some` for the transition
/// from each parent. The methods with a default are called only if the [`Shape`] says that the law
/// has that ability.
pub trait BlockModel: Any + Send + Sync {
    /// Its dimensions, names and abilities. A [`Model`](super::Model) asks once.
    fn shape(&self) -> Shape;

    /// An empty block of its states, such as `StateColumns::new(width).into()`.
    fn no_states(&self) -> States;

    /// Replaces `output` with a draw for each parent, or with `count` initial draws.
    fn sample(
        &self,
        step: &Step,
        parents: Option<&States>,
        count: usize,
        rng: &mut Stream,
        output: &mut States,
    ) -> Result<()>;

    /// Adds the log density of `row` given each state. NaN marks a missing cell, which adds nothing,
    /// and a log-weight of −∞ stays so.
    fn weigh_observation(
        &self,
        step: &Step,
        states: &States,
        row: &[f64],
        log_weights: &mut [f64],
    ) -> Result<()>;

    /// A block of observations, one drawn for each state.
    fn sample_observations(&self, step: &Step, states: &States, rng: &mut Stream)
    -> Result<States>;

    /// Adds the log density of each state given its parent.
    fn weigh_states(
        &self,
        step: &Step,
        parents: Option<&States>,
        states: &States,
        log_weights: &mut [f64],
    ) -> Result<()> {
        let _ = (step, parents, states, log_weights);
        lacks("the density of its states")
    }

    /// Appends the moments of the next state for each parent, or the one set of the initial law.
    fn state_moments(
        &self,
        step: &Step,
        parents: Option<&States>,
        moments: &mut Moments,
    ) -> Result<()> {
        let _ = (step, parents, moments);
        lacks("the moments of its states")
    }

    /// Appends the moments of the observation for each state.
    fn observation_moments(
        &self,
        step: &Step,
        states: &States,
        moments: &mut Moments,
    ) -> Result<()> {
        let _ = (step, states, moments);
        lacks("the moments of its observations")
    }

    /// The [`Shape::derived_names`] of each state.
    fn derive(&self, step: &Step, states: &States) -> Result<StateColumns> {
        let _ = (step, states);
        lacks("derived quantities")
    }

    /// Rows at which the laws can be tried out, two or more. Without them the times are 1 and 2, and
    /// every covariate and observation is 1.
    fn trial_rows(&self) -> Option<Series> {
        None
    }

    /// Why `row` left all these states without weight, or one with a weight that is no number, if the
    /// model can tell.
    fn explain(&self, step: &Step, states: &States, row: &[f64]) -> Option<Error> {
        let _ = (step, states, row);
        None
    }

    /// Offers structure that only some methods use, as traits that those methods define.
    fn offer(self: Arc<Self>, extensions: &mut Extensions) {
        let _ = extensions;
    }
}

/// Parameters that differ from particle to particle, as in iterated filtering.
#[derive(Debug, Clone, Copy)]
pub struct Varying<'a> {
    /// Their places among the model's parameters. The others keep the model's own values.
    pub indices: &'a [usize],
    /// A column for each of them, with a value for each particle.
    pub values: &'a StateColumns,
}

/// A model whose particles each carry their own parameters; see
/// [`Family::per_particle`](crate::plugin::Family::per_particle). A model that can take them as
/// columns offers this as an extension.
pub trait PerParticle: Send + Sync {
    /// As [`BlockModel::sample`], with a draw for each row of `varying`.
    fn sample(
        &self,
        step: &Step,
        varying: Varying,
        parents: Option<&States>,
        rng: &mut Stream,
        output: &mut States,
    ) -> Result<()>;

    /// As [`BlockModel::weigh_observation`].
    fn weigh_observation(
        &self,
        step: &Step,
        varying: Varying,
        states: &States,
        row: &[f64],
        log_weights: &mut [f64],
    ) -> Result<()>;
}

/// How a sum F over a filter's rows depends on one block of its particles; see [`Pathwise`].
#[derive(Debug)]
pub struct Sensitivity<'a> {
    /// The places, among the model's parameters, of those by which F is differentiated.
    pub places: &'a [usize],
    /// For each particle, the derivative of F by its log density of the row.
    pub shares: &'a [f64],
    /// The derivative of F by each state through later rows. It becomes that by each parent.
    pub states: &'a mut StateColumns,
    /// The derivative of F by each of the parameters, to which the row's part is added.
    pub gradient: &'a mut [f64],
}

/// Offered as an extension by a model whose simulator can be differentiated with its random numbers
/// held, as MOP-α needs (Tan, Hooker and Ionides, 2024).
pub trait Pathwise: Send + Sync {
    /// Fails with the reason unless it is differentiable at these rows, in the parameters at these
    /// places.
    fn require(&self, places: &[usize], data: &crate::Series) -> Result<()>;

    /// Repeats the draws that [`BlockModel::sample`] made from this stream, and differentiates them
    /// and their density of the row in reverse.
    fn pull_back(
        &self,
        step: &Step,
        row: &[f64],
        parents: Option<&States>,
        rng: &mut Stream,
        sensitivity: Sensitivity,
    ) -> Result<()>;
}

/// A promise, offered as an extension, that the transition and the observation law are the same
/// at every step. An exact filter then works out their matrices once.
pub trait TimeInvariant: Send + Sync {}

impl TimeInvariant for () {}

/// Offered as an extension by a model that knows whether its laws are linear and Gaussian. Other
/// models are tried at a few states.
pub trait Linearity: Send + Sync {
    /// Fails with the reason unless the transition is.
    fn transition(&self) -> Result<()>;

    /// Fails with the reason unless the observation law is.
    fn observation(&self) -> Result<()>;
}
