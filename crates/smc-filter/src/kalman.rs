//! The exact filter and smoother of a linear-Gaussian model.

use smc_core::engine::Marginal;
use smc_core::law::Abilities;
use smc_core::{Error, Model, Result, Series, Step, Value, memory};
use smc_laws::linear::{Belief, FactoredBelief, Workspace};
use smc_proposals::linearity::{Part, initial_belief};

use crate::innovations::{Innovations, Saved, singular};

/// The Kalman (1960) filter of any model whose laws are Gaussian, with means that are linear in
/// the state and variances that do not depend on it. It carries a square root of the covariance,
/// so that a nearly diffuse start or a nearly exact observation costs no digits.
#[derive(Debug, Clone)]
pub struct KalmanFilter {
    recursion: Innovations,
    /// The recursion's state, multiplied out.
    belief: Belief,
    predicted: Vec<(f64, f64)>,
}

pub(crate) fn marginals(belief: &Belief) -> Vec<Marginal> {
    belief.mean.iter().zip(belief.sds()).map(|(&mean, sd)| Marginal::normal(mean, sd)).collect()
}

impl KalmanFilter {
    /// The filter of a model; fails if the model is not linear-Gaussian.
    pub fn new(model: impl Into<Model>) -> Result<Self> {
        let model = model.into();
        Self::accepts(&model)?;
        let mut belief = Belief::default();
        for (step, _) in model.trial_rows()?.rows().take(1) {
            belief = initial_belief(&model, &step)?;
        }
        Ok(Self { recursion: Innovations::new(model), belief, predicted: Vec::new() })
    }

    pub(crate) fn accepts(model: &Model) -> Result<()> {
        // A model that knows its own structure gives the best reason.
        model.extension::<dyn smc_core::Linearity>().map_or(Ok(()), |known| known.transition())?;
        model.shape().require_state_laws(Abilities::GAUSSIAN)?;
        if !model.shape().numeric_states {
            return Err(Error::unsupported("the model's states are not rows of real numbers"));
        }
        Part::Transition.require_linear(model)?;
        Part::Observation.require_linear(model)
    }

    /// Takes the next observation, one unit of time after the last. NaN is a missing value.
    pub fn step(&mut self, observation: &impl Value) -> Result<()> {
        self.update(
            &Step::new(self.recursion.steps),
            &observation.coordinates().collect::<Vec<_>>(),
        )
    }

    /// Takes the next row, with its own time and covariates.
    pub fn update(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        let recursion = &mut self.recursion;
        recursion.model.validate(step, row)?;
        recursion.predict(step, row)?;
        self.predicted.clear();
        self.predicted.extend(
            (0..recursion.sensor.offset.len())
                .map(|cell| recursion.state.marginal_of(&recursion.sensor, cell)),
        );
        self.predicted.resize(row.len(), (f64::NAN, f64::NAN));
        recursion.correct(step, row)?;
        recursion.state.expand(&mut self.belief);
        self.belief.mean.iter().zip(self.belief.sds()).enumerate().try_for_each(
            |(index, (&mean, sd))| Marginal::normal(mean, sd).finite(index, step.index).map(drop),
        )
    }

    /// Takes every row of a series, and returns the log-likelihood.
    pub fn run(&mut self, data: &Series) -> Result<f64> {
        data.rows().try_for_each(|(step, row)| self.update(&step, row))?;
        Ok(self.log_evidence())
    }

    pub(crate) fn saved(&self) -> Saved {
        self.recursion.saved()
    }

    /// Takes up what a checkpoint of this `format` holds. The first has the covariance itself.
    pub(crate) fn restore(&mut self, saved: Saved, format: u32) -> Result<()> {
        self.recursion.restore(saved);
        let Innovations { state, steps, work, .. } = &mut self.recursion;
        if format == 1 {
            let FactoredBelief { mean, root: covariance } = std::mem::take(state);
            state.set(&mean, &covariance, work).ok_or_else(|| singular(*steps))?;
        }
        state.expand(&mut self.belief);
        Ok(())
    }

    /// The mean and standard deviation of each coordinate of the latest row, missing or not,
    /// given the rows before it.
    pub(crate) fn predicted(&self) -> &[(f64, f64)] {
        &self.predicted
    }

    /// The model.
    pub fn model(&self) -> &Model {
        &self.recursion.model
    }

    /// The law of the latest state.
    pub fn belief(&self) -> &Belief {
        &self.belief
    }

    /// The mean, standard deviation and quantiles of each coordinate of the latest state.
    pub fn marginals(&self) -> Result<Vec<Marginal>> {
        marginals(&self.belief)
            .into_iter()
            .enumerate()
            .map(|(index, law)| law.finite(index, self.recursion.steps.saturating_sub(1)))
            .collect()
    }

    /// The log-likelihood of the data so far.
    pub fn log_evidence(&self) -> f64 {
        self.recursion.log_likelihood
    }
}

/// The law of the observation at a step, given that of the state.
pub(crate) fn expected_observation(model: &Model, step: &Step, state: &Belief) -> Result<Belief> {
    let mut belief = state.clone();
    belief.predict(&Part::Observation.affine(model, step, state)?, &mut Workspace::default());
    Ok(belief)
}

/// The law of the state at each step given all the data (Rauch, Tung and Striebel, 1965), and
/// the log-likelihood.
pub fn kalman_smoother(model: impl Into<Model>, data: &Series) -> Result<(Vec<Belief>, f64)> {
    let mut filter = KalmanFilter::new(model)?;
    let bytes = data.len() as f64 * (24.0 * (filter.model().dimension() as f64).powi(2) + 300.0);
    memory::ensure(bytes, "smoothing this series", "smooth it in parts")?;
    let mut earlier = Vec::new();
    for (step, row) in data.rows() {
        let before = filter.recursion.state.clone();
        filter.update(&step, row)?;
        if step.index > 0 {
            earlier.push((before, filter.recursion.transition.clone()));
        }
    }
    let mut beliefs = Vec::from_iter((!data.is_empty()).then_some(filter.belief));
    let mut later = filter.recursion.state;
    while let Some((mut state, transition)) = earlier.pop() {
        state
            .smooth(&transition, &later, &mut filter.recursion.work)
            .ok_or_else(|| singular(earlier.len()))?;
        let mut belief = Belief::default();
        state.expand(&mut belief);
        beliefs.push(belief);
        later = state;
    }
    beliefs.reverse();
    Ok((beliefs, filter.recursion.log_likelihood))
}
