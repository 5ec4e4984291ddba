//! State-space models: the trait that authors implement, and the handle that algorithms use.

mod block;
mod columns;
mod handle;
mod shape;
mod simulation;
mod states;
mod typed;

use std::any::Any;
use std::sync::Arc;

pub use block::{
    BlockModel, Linearity, Pathwise, PerParticle, Sensitivity, TimeInvariant, Varying,
};
pub use columns::StateColumns;
pub use handle::Model;
pub use shape::Shape;
pub use simulation::Simulation;
pub use states::States;
pub(crate) use typed::observed;

use crate::law::{sample_each, weigh_each};
use crate::{Law, Step, Stream, Value};

/// A hidden Markov process and how it is observed, stated for one particle.
///
/// The first observation is of the initial state. A model whose future depends on more than its
/// present keeps what it needs of the past in its state.
pub trait StateSpaceModel: Send + Sync + Sized + 'static {
    /// The hidden state, xₜ.
    type State: Value;
    /// One row of data, yₜ.
    type Observation: Value;

    /// The law of x₁.
    fn initial(&self) -> impl Law<Self::State>;

    /// The same, for a model whose start depends on the first row's time or covariates.
    #[inline(always)]
    fn initial_at(&self, _first: &Step) -> impl Law<Self::State> {
        self.initial()
    }

    /// The law of the state at `step`, given the one before.
    fn transition(&self, step: &Step, previous: &Self::State) -> impl Law<Self::State>;

    /// Replaces `output` with a draw from the transition for each parent. A simulator may replace
    /// this with code that draws from the same law for a whole block at once.
    #[inline(always)]
    fn sample_transitions(
        &self,
        step: &Step,
        parents: &[Self::State],
        rng: &mut Stream,
        output: &mut Vec<Self::State>,
    ) {
        sample_each(
            parents,
            #[inline(always)]
            |parent| self.transition(step, parent),
            rng,
            output,
        );
    }

    /// The law of the observation at `step`, given the state.
    fn observation(&self, step: &Step, state: &Self::State) -> impl Law<Self::Observation>;

    /// Adds the observation's log density given each state. A model may replace this with quicker code for
    /// the same law, such as several short loops.
    #[inline(always)]
    fn weigh_observations(
        &self,
        step: &Step,
        states: &[Self::State],
        seen: &Self::Observation,
        log_weights: &mut [f64],
    ) {
        weigh_each(
            states,
            #[inline(always)]
            |state| self.observation(step, state).log_density(seen),
            log_weights,
        );
    }

    /// How long before the first row the process starts, so that the first row covers that long.
    fn lead_time(&self) -> Option<f64> {
        None
    }

    /// The most rows by which its laws look back with [`Step::previous`].
    fn lags(&self) -> usize {
        0
    }

    /// Names for the state's coordinates; without them, `x` or `x1`, `x2`, …
    fn state_names(&self) -> &[&str] {
        &[]
    }

    /// Names for the observation's coordinates; without them, `y` or `y1`, `y2`, …
    fn observation_names(&self) -> &[&str] {
        &[]
    }

    /// The data columns that the model reads from [`Step::covariates`], in this order. A
    /// transition sees those of the row that it moves to.
    fn covariate_names(&self) -> &[&str] {
        &[]
    }

    /// Offers structure that only some methods use, as traits that those methods define.
    fn extend(self: &Arc<Self>, extensions: &mut Extensions) {
        let _ = extensions;
    }
}

/// The optional traits of a model, looked up by type.
#[derive(Default)]
pub struct Extensions(Vec<Box<dyn Any + Send + Sync>>);

impl Extensions {
    /// Offers `implementation` to whoever asks for a `T`, which is usually a `dyn Trait`.
    pub fn provide<T: ?Sized + Send + Sync + 'static>(&mut self, implementation: Arc<T>) {
        self.0.push(Box::new(implementation));
    }

    pub(crate) fn get<T: ?Sized + 'static>(&self) -> Option<Arc<T>> {
        self.0.iter().find_map(|entry| entry.downcast_ref::<Arc<T>>()).cloned()
    }
}
