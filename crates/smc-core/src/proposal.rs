//! How a filter draws its next states.
//!
//! A [`Guide`] is a proposal for one model, written per particle like the model itself. A
//! [`Proposal`] works on blocks and can serve any model.

use crate::engine::{Block, Population};
use crate::law::{Abilities, sample_each, weigh_each};
use crate::model::observed;
use crate::outcome::Outcome;
use crate::plugin::Options;
use crate::{Error, Law, Model, Result, Series, StateSpaceModel, States, Step, Warning};

/// The step that a proposal is asked about.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Context<'a> {
    /// The model being filtered.
    pub model: &'a Model,
    /// The step's index, time and covariates.
    pub step: &'a Step<'a>,
    /// The step's observations; NaN where missing.
    pub row: &'a [f64],
}

impl<'a> Context<'a> {
    /// The context of one row of data.
    pub fn new(model: &'a Model, step: &'a Step<'a>, row: &'a [f64]) -> Self {
        Self { model, step, row }
    }

    /// Draws a block from the model's own laws, which needs no correction of the weights.
    pub fn sample_model(
        &self,
        parents: Option<&States>,
        block: &mut Block<'_, States>,
    ) -> Result<()> {
        self.model.sample(self.step, parents, block.log_weights.len(), block.rng, block.particles)
    }
}

/// The law q(xₜ | xₜ₋₁, yₜ) from which a filter draws. `parents` is `None` at the first step.
pub trait Proposal: Send + Sync {
    /// Draws a state for each weight, and adds ln f − ln q to it, where f is the model's own law
    /// of that state. The filter adds the observation's density.
    fn propose(
        &self,
        at: &Context,
        parents: Option<&States>,
        block: &mut Block<'_, States>,
    ) -> Result<()>;

    /// A filter's whole move: [`Proposal::propose`], and then the observation's density. A
    /// proposal that knows the product of the two can give it with fewer digits lost.
    fn advance(
        &self,
        at: &Context,
        parents: Option<&States>,
        block: &mut Block<'_, States>,
    ) -> Result<()> {
        self.propose(at, parents, block)?;
        at.model.weigh_observation(at.step, block.particles, at.row, block.log_weights)
    }

    /// Adds ln q of any states.
    fn weigh(
        &self,
        at: &Context,
        parents: Option<&States>,
        states: &States,
        log_weights: &mut [f64],
    ) -> Result<()>;

    /// Adds, for the auxiliary filter, the log of a guess at p(yₜ | xₜ₋₁) for each parent.
    fn look_ahead(&self, at: &Context, parents: &States, log_look_ahead: &mut [f64]) -> Result<()> {
        let _ = (at, parents, log_look_ahead);
        Ok(())
    }

    /// Whether the look-ahead is part of the proposal, to be used by every filter.
    fn always_looks_ahead(&self) -> bool {
        false
    }

    /// Called before each step, with the population so far, for a proposal that learns from it.
    fn prepare(&mut self, at: &Context, population: &Population<States>) -> Result<()> {
        let _ = (at, population);
        Ok(())
    }

    /// What the user should know about the run so far, such as a fallback that was taken.
    fn warnings(&self) -> Vec<Warning> {
        Vec::new()
    }

    /// The counts behind its warnings, if they are all that it carries from one step to the next.
    /// A filter can be saved to a checkpoint only then.
    fn counts(&self) -> Option<Vec<usize>> {
        None
    }

    /// Takes up the [`Proposal::counts`] of a saved run.
    fn set_counts(&mut self, counts: &[usize]) {
        let _ = counts;
    }
}

/// The options of a proposal, which build it for a model.
pub trait ProposalPlugin: Send + Sync {
    /// Fails with what the model lacks, if the proposal cannot serve it.
    fn accepts(&self, model: &Model) -> Result<()>;

    /// Builds the proposal for a model that it accepts. `data` is the whole series, unless it
    /// arrives live; `seed` is for any learning.
    fn build(&self, model: &Model, data: Option<&Series>, seed: u64) -> Result<Box<dyn Proposal>>;

    /// Learns once before a run that may build it many times, such as a fit, and adds what the user
    /// should see of that to `report`: figures, facts, settings and warnings.
    fn train(
        &self,
        model: &Model,
        data: &Series,
        options: &Options,
        report: &mut Outcome,
    ) -> Result<()> {
        let _ = (model, data, options, report);
        Ok(())
    }

    /// Fails with what the model lacks, if the proposal has no look-ahead for the auxiliary filter.
    fn looks_ahead(&self, model: &Model) -> Result<()> {
        let _ = model;
        Ok(())
    }

    /// Whether [`ProposalPlugin::build`] learns from the data, so that later rows change its
    /// earlier draws.
    fn learns_from_data(&self) -> bool {
        false
    }

    /// Whether it draws from the model's own laws, so that its draws need no density.
    fn is_model_itself(&self) -> bool {
        false
    }

    /// Of the proposals that accept a model, the one with the highest preference is the default.
    fn preference(&self) -> u8 {
        0
    }
}

/// A proposal for one model, stated for one particle. It is also a [`Proposal`] and a
/// [`ProposalPlugin`]. Rows with anything missing are drawn from the model's own laws.
pub trait Guide: Clone + Send + Sync + 'static {
    /// The model that it serves.
    type Model: StateSpaceModel;

    /// Where to draw the state, given the one before and the new observation.
    fn transition(
        &self,
        model: &Self::Model,
        step: &Step,
        previous: &StateOf<Self>,
        observation: &ObservationOf<Self>,
    ) -> impl Law<StateOf<Self>>;

    /// Where to draw the first state, given the first observation.
    fn initial(
        &self,
        model: &Self::Model,
        _step: &Step,
        _observation: &ObservationOf<Self>,
    ) -> impl Law<StateOf<Self>> {
        model.initial()
    }

    /// The log of a guess at how well the new observation suits this previous state. The
    /// auxiliary filter resamples by it.
    fn look_ahead(
        &self,
        _model: &Self::Model,
        _step: &Step,
        _previous: &StateOf<Self>,
        _observation: &ObservationOf<Self>,
    ) -> f64 {
        0.0
    }
}

/// The state of a guide's model.
pub type StateOf<G> = <<G as Guide>::Model as StateSpaceModel>::State;
/// The observation of a guide's model.
pub type ObservationOf<G> = <<G as Guide>::Model as StateSpaceModel>::Observation;

fn guided_model<G: Guide>(model: &Model) -> Result<&G::Model> {
    let name = std::any::type_name::<G::Model>();
    model
        .typed()
        .ok_or_else(|| Error::unsupported(format!("it was written for the model `{name}` alone")))
}

/// The typed model and observation, unless part of the row is missing.
fn guided<'a, G: Guide>(at: &Context<'a>) -> Result<Option<(&'a G::Model, ObservationOf<G>)>> {
    if at.row.iter().any(|value| value.is_nan()) {
        return Ok(None);
    }
    Ok(Some((guided_model::<G>(at.model)?, observed(at.step, at.row)?)))
}

/// Adds `sign` × ln q.
fn weigh_guided<G: Guide>(
    guide: &G,
    at: &Context,
    parents: Option<&States>,
    states: &States,
    sign: f64,
    log_weights: &mut [f64],
) -> Result<()> {
    let Some((model, y)) = guided::<G>(at)? else {
        return at.model.weigh_states(at.step, parents, states, log_weights);
    };
    let states = states.typed::<StateOf<G>>()?;
    if let Some(parents) = parents {
        let pairs = parents.typed()?.iter().zip(states);
        weigh_each(
            pairs,
            #[inline(always)]
            |(parent, state)| {
                sign * guide.transition(model, at.step, parent, &y).log_density(state)
            },
            log_weights,
        );
    } else {
        let law = guide.initial(model, at.step, &y);
        weigh_each(states, |state| sign * law.log_density(state), log_weights);
    }
    Ok(())
}

impl<G: Guide> Proposal for G {
    fn counts(&self) -> Option<Vec<usize>> {
        Some(Vec::new())
    }

    fn propose(
        &self,
        at: &Context,
        parents: Option<&States>,
        block: &mut Block<'_, States>,
    ) -> Result<()> {
        let Some((model, y)) = guided::<G>(at)? else { return at.sample_model(parents, block) };
        let output = block.particles.typed_mut::<StateOf<G>>()?;
        if let Some(parents) = parents {
            sample_each(
                parents.typed()?,
                #[inline(always)]
                |parent| self.transition(model, at.step, parent, &y),
                block.rng,
                output,
            );
        } else {
            let law = self.initial(model, at.step, &y);
            *output = block.log_weights.iter().map(|_| law.sample(block.rng)).collect();
        }
        at.model.weigh_states(at.step, parents, block.particles, block.log_weights)?;
        weigh_guided(self, at, parents, block.particles, -1.0, block.log_weights)
    }

    fn weigh(
        &self,
        at: &Context,
        parents: Option<&States>,
        states: &States,
        log_weights: &mut [f64],
    ) -> Result<()> {
        weigh_guided(self, at, parents, states, 1.0, log_weights)
    }

    fn look_ahead(&self, at: &Context, parents: &States, log_look_ahead: &mut [f64]) -> Result<()> {
        if let Some((model, y)) = guided::<G>(at)? {
            weigh_each(
                parents.typed()?,
                #[inline(always)]
                |parent| Guide::look_ahead(self, model, at.step, parent, &y),
                log_look_ahead,
            );
        }
        Ok(())
    }
}

impl<G: Guide> ProposalPlugin for G {
    fn accepts(&self, model: &Model) -> Result<()> {
        guided_model::<G>(model)?;
        model.shape().require_state_laws(Abilities::DENSITY)
    }

    fn build(&self, _: &Model, _: Option<&Series>, _: u64) -> Result<Box<dyn Proposal>> {
        Ok(Box::new(self.clone()))
    }
}
