//! The Kalman recursion on a model: the least that its exact likelihood needs.

use std::sync::Arc;

use smc_core::plugin::likelihood::{Carried, Pass, Suspended, decoded, encoded, suspended_as};
use smc_core::{Error, Model, Result, Step, TimeInvariant};
use smc_laws::linear::{Affine, Belief, FactoredBelief, Workspace};
use smc_laws::matrix;
use smc_proposals::linearity::{Part, initial_belief};

/// The belief's mean and the root of its covariance, the number of steps, and the log-likelihood.
pub(crate) type Saved = (Vec<f64>, Vec<f64>, usize, f64);

pub(crate) fn singular(step: usize) -> Error {
    let message = "the predicted covariance is singular or not finite; give the noise a positive variance of a sensible size".into();
    Error::Model { step, message }
}

pub(crate) fn refuse_bounds(step: &Step) -> Result<()> {
    if !step.has_bounds() {
        return Ok(());
    }
    Err(Error::unsupported(format!(
        "at step {} a cell gives only a bound, whose law is not Gaussian; use the particle filter",
        step.index + 1
    )))
}

/// The prediction error decomposition of a linear-Gaussian model's likelihood.
#[derive(Debug, Clone)]
pub(crate) struct Innovations {
    pub model: Model,
    pub state: FactoredBelief,
    /// The laws of the latest step.
    pub transition: Affine,
    pub sensor: Affine,
    is_time_invariant: bool,
    pub steps: usize,
    pub log_likelihood: f64,
    pub work: Workspace,
}

impl Innovations {
    pub fn new(model: Model) -> Self {
        Self {
            is_time_invariant: model.extension::<dyn TimeInvariant>().is_some(),
            model,
            state: FactoredBelief::default(),
            transition: Affine::default(),
            sensor: Affine::default(),
            steps: 0,
            log_likelihood: 0.0,
            work: Workspace::default(),
        }
    }

    /// Reads a law's matrices off the model, unless they cannot have changed.
    fn refresh(&mut self, part: Part, step: &Step) -> Result<()> {
        let map = if part == Part::Transition { &mut self.transition } else { &mut self.sensor };
        if self.is_time_invariant && !map.offset.is_empty() {
            return Ok(());
        }
        let mut around = Belief::default();
        if self.is_time_invariant {
            // Wherever a run resumes, it then gets the same digits. Long strides keep the most.
            around.mean = vec![0.0; self.state.mean.len()];
            around.covariance = matrix::diagonal(&vec![2f64.powi(60); around.mean.len()]);
        } else {
            self.state.expand(&mut around);
        }
        *map = part.affine(&self.model, step, &around)?;
        Ok(())
    }

    /// Moves the state to the step, which has not seen its row yet. The sensor is left empty if the
    /// row has no observation, and lacks a covariate that one would need.
    pub fn predict(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        refuse_bounds(step)?;
        let moved = if self.steps == 0 {
            let Belief { mean, covariance } = initial_belief(&self.model, step)?;
            self.state.set(&mean, &covariance, &mut self.work)
        } else {
            self.refresh(Part::Transition, step)?;
            self.state.predict(&self.transition, &mut self.work)
        };
        moved.ok_or_else(|| singular(step.index))?;
        match self.refresh(Part::Observation, step) {
            Err(Error::Input(_) | Error::Observation { .. }) if row.iter().all(|x| x.is_nan()) => {
                self.sensor = Affine::default();
                Ok(())
            }
            result => result,
        }
    }

    pub fn correct(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        if !self.sensor.offset.is_empty() {
            let density = self.state.update(&self.sensor, row, &mut self.work);
            self.log_likelihood += density.ok_or_else(|| singular(step.index))?;
        }
        self.steps += 1;
        if self.log_likelihood.is_finite() {
            return Ok(());
        }
        let message = "the log-likelihood overflows; check this observation and the parameters";
        Err(Error::Model { step: step.index, message: message.into() })
    }

    pub fn saved(&self) -> Saved {
        (self.state.mean.clone(), self.state.root.clone(), self.steps, self.log_likelihood)
    }

    pub fn restore(&mut self, (mean, root, steps, log_likelihood): Saved) {
        self.state = FactoredBelief { mean, root };
        self.steps = steps;
        self.log_likelihood = log_likelihood;
    }
}

impl Pass for Innovations {
    fn update(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        self.model.validate(step, row)?;
        self.predict(step, row)?;
        self.correct(step, row)
    }

    fn log_likelihood(&self) -> f64 {
        self.log_likelihood
    }

    fn carried(&mut self) -> &mut dyn Carried {
        self
    }
}

impl Carried for Innovations {
    fn suspend(&self) -> Suspended {
        Arc::new(self.saved())
    }

    fn take_over(&mut self, suspended: &Suspended) -> Result<()> {
        suspended_as::<Saved>(suspended).map(|saved| self.restore(saved.clone()))
    }

    fn encode(&self, suspended: &Suspended) -> Result<Vec<u8>> {
        encoded(suspended_as::<Saved>(suspended)?)
    }

    fn decode(&self, bytes: &mut &[u8]) -> Result<Suspended> {
        Ok(Arc::new(decoded::<Saved>(bytes)?))
    }
}
