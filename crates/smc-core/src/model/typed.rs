//! The loops over a block that are compiled for each [`StateSpaceModel`].

use std::sync::Arc;

use super::{BlockModel, Extensions, Shape, StateSpaceModel, States};
use crate::law::{Abilities, Moments, sample_each, sample_many, weigh_each};
use crate::{Error, Law, Result, Step, Stream, Value};

/// The observation with these coordinates.
pub(crate) fn observed<T: Value>(step: &Step, row: &[f64]) -> Result<T> {
    T::from_coordinates(row).ok_or_else(|| Error::Observation {
        step: step.index,
        message: match row {
            [value] => format!("{value} is not a value that the model can observe: a count is a whole number from 0, and a flag is 0 or 1; check the column"),
            _ => format!("{row:?} is not a row that the model can observe: counts are whole numbers from 0, and flags are 0 or 1; check the columns"),
        },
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

impl<M: StateSpaceModel> BlockModel for M {
    fn shape(&self) -> Shape {
        let covariates = vec![1.0; self.covariate_names().len()];
        let step = Step::new(0).with_covariates(&covariates);
        let rng = &mut Stream::new(0);
        let initial = self.initial_at(&step);
        let state = initial.sample(rng);
        let law = self.observation(&step, &state);
        let dimension = state.dimension();
        let width = M::Observation::DIMENSION.unwrap_or_else(|| law.sample(rng).dimension());
        let coordinates: Vec<f64> = state.coordinates().collect();
        Shape {
            covariate_names: names(self.covariate_names(), "", covariates.len()),
            state_angles: angles(&initial, dimension),
            observation_angles: angles(&law, width),
            numeric_states: dimension > 0 && M::State::from_coordinates(&coordinates).is_some(),
            initial: Abilities::of(|()| self.initial_at(&step)),
            transition: Abilities::of(|()| self.transition(&step, &state)),
            observation: Abilities::of(|()| self.observation(&step, &state)),
            lead_time: self.lead_time(),
            lags: self.lags(),
            scores_bounds: law.bounded_log_density(&vec![0.0; width], &vec![1; width]).is_some(),
            ..Shape::new(
                names(self.state_names(), "x", dimension),
                names(self.observation_names(), "y", width),
            )
        }
    }

    fn offer(self: Arc<Self>, extensions: &mut Extensions) {
        self.extend(extensions);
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
            self.sample_transitions(step, parents.typed()?, rng, output);
        } else {
            sample_many(&self.initial_at(step), count, rng, output);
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
            let law = self.initial_at(step);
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
            Some(parents) => moments.push_each(
                parents.typed()?,
                #[inline(always)]
                |parent| self.transition(step, parent),
            ),
            None => self.initial_at(step).moments(moments),
        }
        Ok(())
    }

    fn sample_observations(
        &self,
        step: &Step,
        states: &States,
        rng: &mut Stream,
    ) -> Result<States> {
        let mut draws = Vec::new();
        sample_each(
            states.typed()?,
            #[inline(always)]
            |state| self.observation(step, state),
            rng,
            &mut draws,
        );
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
        if step.has_bounds() {
            for (state, log_weight) in states.iter().zip(log_weights) {
                let density = self.observation(step, state).bounded_log_density(row, step.sides);
                let density = density.ok_or_else(|| Error::Observation {
            step: step.index,
            message: "the model's law cannot score this row beside its bound; check that counts are whole numbers".into(),
        })?;
                *log_weight = crate::math::log_product(*log_weight, density);
            }
            return Ok(());
        }
        if !row.iter().any(|value| value.is_nan()) {
            let value = observed::<M::Observation>(step, row)?;
            self.weigh_observations(step, states, &value, log_weights);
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
        moments.push_each(
            states.typed()?,
            #[inline(always)]
            |state| self.observation(step, state),
        );
        Ok(())
    }
}
