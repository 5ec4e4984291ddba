//! The exact filter and smoother of a linear-Gaussian model.

use smc_core::engine::Marginal;
use smc_core::law::Abilities;
use smc_core::{Error, Model, Result, Series, Step, Value, memory};
use smc_laws::linear::{Affine, Belief, FactoredBelief, Workspace};
use smc_proposals::linearity::{Part, initial_belief};

/// The Kalman (1960) filter of any model whose laws are Gaussian, with means that are linear in
/// the state and variances that do not depend on it. It carries a square root of the covariance,
/// so that a nearly diffuse start or a nearly exact observation costs no digits.
#[derive(Debug, Clone)]
pub struct KalmanFilter {
    model: Model,
    factored: FactoredBelief,
    /// The same law, multiplied out.
    belief: Belief,
    predicted: Vec<(f64, f64)>,
    /// The transition into the latest step.
    transition: Affine,
    steps: usize,
    log_evidence: f64,
    work: Workspace,
}

/// The belief's mean and the root of its covariance, the number of steps, and the log-likelihood.
pub(crate) type Saved = (Vec<f64>, Vec<f64>, usize, f64);

fn singular(step: usize) -> Error {
    let message = "the predicted covariance is singular or not finite; give the noise a positive variance of a sensible size".into();
    Error::Model { step, message }
}

pub(crate) fn marginals(belief: &Belief) -> Vec<Marginal> {
    belief.mean.iter().zip(belief.sds()).map(|(&mean, sd)| Marginal::normal(mean, sd)).collect()
}

impl KalmanFilter {
    /// The filter of a model; fails if the model is not linear-Gaussian.
    pub fn new(model: impl Into<Model>) -> Result<Self> {
        let model = model.into();
        Self::accepts(&model)?;
        let belief = initial_belief(&model, &Step::new(0))?;
        let mut factored = FactoredBelief::default();
        let mut work = Workspace::default();
        factored.set(&belief.mean, &belief.covariance, &mut work).ok_or_else(|| singular(0))?;
        Ok(Self {
            model,
            factored,
            belief,
            predicted: Vec::new(),
            transition: Affine::default(),
            steps: 0,
            log_evidence: 0.0,
            work,
        })
    }

    pub(crate) fn accepts(model: &Model) -> Result<()> {
        model.shape().require_state_laws(Abilities::GAUSSIAN)?;
        if !model.shape().numeric_states {
            return Err(Error::unsupported("the model's states are not rows of real numbers"));
        }
        Part::Transition.require_linear(model)?;
        Part::Observation.require_linear(model)
    }

    /// Takes the next observation, one unit of time after the last. NaN is a missing value.
    pub fn step(&mut self, observation: &impl Value) -> Result<()> {
        self.update(&Step::new(self.steps), &observation.coordinates().collect::<Vec<_>>())
    }

    /// Takes the next row, with its own time and covariates.
    pub fn update(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        self.model.validate(step, row)?;
        if self.steps > 0 {
            self.transition = Part::Transition.affine(&self.model, step, &self.belief)?;
            self.factored
                .predict(&self.transition, &mut self.work)
                .ok_or_else(|| singular(step.index))?;
            self.factored.expand(&mut self.belief);
        }
        let sensor = Part::Observation.affine(&self.model, step, &self.belief)?;
        self.predicted.clear();
        self.predicted
            .extend((0..row.len()).map(|index| self.factored.marginal_of(&sensor, index)));
        self.log_evidence += self
            .factored
            .update(&sensor, row, &mut self.work)
            .ok_or_else(|| singular(step.index))?;
        self.factored.expand(&mut self.belief);
        self.steps += 1;
        if !self.log_evidence.is_finite() {
            return Err(Error::Model {
                step: step.index,
                message: "the log-likelihood overflows; check this observation and the parameters"
                    .into(),
            });
        }
        self.belief.mean.iter().zip(self.belief.sds()).enumerate().try_for_each(
            |(index, (&mean, sd))| Marginal::normal(mean, sd).finite(index, step.index).map(drop),
        )
    }

    /// Takes every row of a series, and returns the log-likelihood.
    pub fn run(&mut self, data: &Series) -> Result<f64> {
        data.rows().try_for_each(|(step, row)| self.update(&step, row))?;
        Ok(self.log_evidence)
    }

    pub(crate) fn saved(&self) -> Saved {
        (self.factored.mean.clone(), self.factored.root.clone(), self.steps, self.log_evidence)
    }

    /// Takes up what a checkpoint of this `format` holds. The first has the covariance itself.
    pub(crate) fn restore(&mut self, saved: Saved, format: u32) -> Result<()> {
        let (mean, matrix, steps, log_evidence) = saved;
        if format == 1 {
            self.factored.set(&mean, &matrix, &mut self.work).ok_or_else(|| singular(steps))?;
        } else {
            self.factored = FactoredBelief { mean, root: matrix };
        }
        self.factored.expand(&mut self.belief);
        self.steps = steps;
        self.log_evidence = log_evidence;
        Ok(())
    }

    /// The mean and standard deviation of each coordinate of the latest row, missing or not,
    /// given the rows before it.
    pub(crate) fn predicted(&self) -> &[(f64, f64)] {
        &self.predicted
    }

    /// The model.
    pub fn model(&self) -> &Model {
        &self.model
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
            .map(|(index, law)| law.finite(index, self.steps.saturating_sub(1)))
            .collect()
    }

    /// The log-likelihood of the data so far.
    pub fn log_evidence(&self) -> f64 {
        self.log_evidence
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
    let bytes = data.len() as f64 * (24.0 * (filter.model.dimension() as f64).powi(2) + 300.0);
    memory::ensure(bytes, "smoothing this series", "smooth it in parts")?;
    let mut earlier = Vec::new();
    for (step, row) in data.rows() {
        let before = filter.factored.clone();
        filter.update(&step, row)?;
        if step.index > 0 {
            earlier.push((before, std::mem::take(&mut filter.transition)));
        }
    }
    let mut beliefs = Vec::from_iter((!data.is_empty()).then_some(filter.belief));
    let mut later = filter.factored;
    while let Some((mut state, transition)) = earlier.pop() {
        state
            .smooth(&transition, &later, &mut filter.work)
            .ok_or_else(|| singular(earlier.len()))?;
        let mut belief = Belief::default();
        state.expand(&mut belief);
        beliefs.push(belief);
        later = state;
    }
    beliefs.reverse();
    Ok((beliefs, filter.log_evidence))
}
