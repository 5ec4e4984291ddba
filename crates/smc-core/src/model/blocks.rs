//! The loops over a block that are compiled for each model. [`Model`](super::Model) documents them.

use std::any::Any;
use std::sync::Arc;

use super::{Extensions, Shape, StateSpaceModel, States};
use crate::law::{Abilities, Moments, sample_each, weigh_each};
use crate::{Error, Law, Result, Step, Stream, Value};

pub(super) trait Blocks: Any + Send + Sync {
    fn shape(&self) -> Shape;
    fn extensions(self: Arc<Self>) -> Extensions;
    fn no_states(&self) -> States;
    fn sample(
        &self,
        step: &Step,
        parents: Option<&States>,
        count: usize,
        rng: &mut Stream,
        output: &mut States,
    ) -> Result<()>;
    fn weigh_states(
        &self,
        step: &Step,
        parents: Option<&States>,
        states: &States,
        log_weights: &mut [f64],
    ) -> Result<()>;
    fn state_moments(
        &self,
        step: &Step,
        parents: Option<&States>,
        moments: &mut Moments,
    ) -> Result<()>;
    fn sample_observations(&self, step: &Step, states: &States, rng: &mut Stream)
    -> Result<States>;
    fn weigh_observation(
        &self,
        step: &Step,
        states: &States,
        row: &[f64],
        log_weights: &mut [f64],
    ) -> Result<()>;
    fn observation_moments(
        &self,
        step: &Step,
        states: &States,
        moments: &mut Moments,
    ) -> Result<()>;
}

/// The observation with these coordinates.
pub(crate) fn observed<T: Value>(step: &Step, row: &[f64]) -> Result<T> {
    T::from_coordinates(row).ok_or_else(|| Error::Observation {
        step: step.index,
        message: format!(
            "{row:?} is not an observation that the model can make; it takes values of type {} (u64 is a count: a whole number from 0)",
            std::any::type_name::<T>()
        ),
    })
}

fn names(given: &[&str], stem: &str, dimension: usize) -> Vec<String> {
    let name = |index: usize| match given.get(index) {
        Some(name) => name.to_string(),
        None if dimension == 1 => stem.into(),
        None => format!("{stem}{}", index + 1),
    };
    (0..dimension).map(name).collect()
}

fn angles<T>(law: &impl Law<T>, dimension: usize) -> Vec<bool> {
    let mut flags = Vec::new();
    law.angles(&mut flags);
    flags.resize(dimension, false);
    flags
}

impl<M: StateSpaceModel> Blocks for M {
    fn shape(&self) -> Shape {
        let covariates = vec![0.0; self.covariate_names().len()];
        let (rng, step) = (&mut Stream::new(0), Step::new(0).with_covariates(&covariates));
        let state = self.initial().sample(rng);
        let law = self.observation(&step, &state);
        let (dimension, width) = (
            state.dimension(),
            M::Observation::DIMENSION.unwrap_or_else(|| law.sample(rng).dimension()),
        );
        let coordinates: Vec<f64> = (0..dimension).map(|index| state.coordinate(index)).collect();
        Shape {
            state_names: names(self.state_names(), "x", dimension),
            observation_names: names(self.observation_names(), "y", width),
            covariate_names: names(self.covariate_names(), "", covariates.len()),
            state_angles: angles(&self.initial(), dimension),
            observation_angles: angles(&law, width),
            numeric_states: dimension > 0 && M::State::from_coordinates(&coordinates).is_some(),
            initial: Abilities::of(|()| self.initial()),
            transition: Abilities::of(|()| self.transition(&step, &state)),
            observation: Abilities::of(|()| self.observation(&step, &state)),
        }
    }

    fn extensions(self: Arc<Self>) -> Extensions {
        let mut extensions = Extensions::default();
        self.extend(&mut extensions);
        extensions
    }

    fn no_states(&self) -> States {
        Vec::<M::State>::new().into()
    }

    fn sample(
        &self,
        step: &Step,
        parents: Option<&States>,
        count: usize,
        rng: &mut Stream,
        output: &mut States,
    ) -> Result<()> {
        let output = output.typed_mut::<M::State>()?;
        if let Some(parents) = parents {
            sample_each(
                parents.typed()?,
                #[inline(always)]
                |parent| self.transition(step, parent),
                rng,
                output,
            );
        } else {
            let law = self.initial();
            output.clear();
            output.extend((0..count).map(|_| law.sample(rng)));
        }
        Ok(())
    }

    fn weigh_states(
        &self,
        step: &Step,
        parents: Option<&States>,
        states: &States,
        log_weights: &mut [f64],
    ) -> Result<()> {
        let states = states.typed::<M::State>()?;
        if let Some(parents) = parents {
            let pairs = parents.typed()?.iter().zip(states);
            weigh_each(
                pairs,
                #[inline(always)]
                |(parent, state)| self.transition(step, parent).log_density(state),
                log_weights,
            );
        } else {
            let law = self.initial();
            weigh_each(states, |state| law.log_density(state), log_weights);
        }
        Ok(())
    }

    fn state_moments(
        &self,
        step: &Step,
        parents: Option<&States>,
        moments: &mut Moments,
    ) -> Result<()> {
        match parents {
            Some(parents) => parents
                .typed()?
                .iter()
                .for_each(|parent| self.transition(step, parent).moments(moments)),
            None => self.initial().moments(moments),
        }
        Ok(())
    }

    fn sample_observations(
        &self,
        step: &Step,
        states: &States,
        rng: &mut Stream,
    ) -> Result<States> {
        let draws: Vec<_> =
            states.typed()?.iter().map(|state| self.observation(step, state).sample(rng)).collect();
        Ok(draws.into())
    }

    fn weigh_observation(
        &self,
        step: &Step,
        states: &States,
        row: &[f64],
        log_weights: &mut [f64],
    ) -> Result<()> {
        let states = states.typed::<M::State>()?;
        if !row.iter().any(|value| value.is_nan()) {
            let value = observed::<M::Observation>(step, row)?;
            weigh_each(
                states,
                #[inline(always)]
                |state| self.observation(step, state).log_density(&value),
                log_weights,
            );
            return Ok(());
        }
        // A law never sees NaN: zero stands in for each missing part.
        let (present, filled): (Vec<bool>, Vec<f64>) = row
            .iter()
            .map(|&value| if value.is_nan() { (false, 0.0) } else { (true, value) })
            .unzip();
        let value = observed::<M::Observation>(step, &filled)?;
        for (state, log_weight) in states.iter().zip(log_weights) {
            let density = self.observation(step, state).partial_log_density(&value, &present).ok_or_else(|| Error::Observation {
                step: step.index,
                message: "the row is partly missing, and the model's observation law cannot leave parts out; blank the whole row, or give the law a `partial_log_density`".into(),
            })?;
            *log_weight = crate::math::log_product(*log_weight, density);
        }
        Ok(())
    }

    fn observation_moments(
        &self,
        step: &Step,
        states: &States,
        moments: &mut Moments,
    ) -> Result<()> {
        states.typed()?.iter().for_each(|state| self.observation(step, state).moments(moments));
        Ok(())
    }
}
