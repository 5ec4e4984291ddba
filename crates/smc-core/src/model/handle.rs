//! A model with its type erased.

use std::any::Any;
use std::sync::{Arc, OnceLock};

use super::blocks::Blocks;
use super::{StateSpaceModel, States};
use crate::engine::Particles;
use crate::law::{Abilities, Moments};
use crate::{Error, Purpose, Result, Series, Step, Stream, memory};

/// A model's dimensions, names and abilities.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Shape {
    /// One for each coordinate of the state.
    pub state_names: Vec<String>,
    /// One for each coordinate of an observation.
    pub observation_names: Vec<String>,
    /// One for each covariate.
    pub covariate_names: Vec<String>,
    /// Which coordinates of the state are angles.
    pub state_angles: Vec<bool>,
    /// Which coordinates of an observation are angles.
    pub observation_angles: Vec<bool>,
    /// Whether a state can be rebuilt from its coordinates.
    pub numeric_states: bool,
    /// What the initial law can do.
    pub initial: Abilities,
    /// What the transition can do.
    pub transition: Abilities,
    /// What the observation law can do.
    pub observation: Abilities,
}

impl Shape {
    /// Fails with what is lacking unless the initial law and the transition can do this.
    pub fn require_state_laws(&self, needed: Abilities) -> Result<()> {
        self.transition.require(needed, "transition")?;
        self.initial.require(needed, "initial law")
    }
}

/// Any [`StateSpaceModel`], applied a block of particles at a time. Cloning shares it.
///
/// Where a method takes `parents`, `None` stands for the initial law and `Some` for the
/// transition from each parent.
#[derive(Clone)]
pub struct Model {
    blocks: Arc<dyn Blocks>,
    /// Worked out on first use, because fitting builds millions of models that never need it.
    shape: Arc<OnceLock<Shape>>,
}

impl<M: StateSpaceModel> From<M> for Model {
    fn from(model: M) -> Self {
        Self { blocks: Arc::new(model), shape: Arc::default() }
    }
}

impl From<&Model> for Model {
    fn from(model: &Model) -> Self {
        model.clone()
    }
}

impl Model {
    /// Its dimensions, names and abilities.
    pub fn shape(&self) -> &Shape {
        self.shape.get_or_init(|| self.blocks.shape())
    }

    /// The number of coordinates in a state.
    pub fn dimension(&self) -> usize {
        self.shape().state_names.len()
    }

    /// The number of coordinates in an observation.
    pub fn width(&self) -> usize {
        self.shape().observation_names.len()
    }

    /// The model itself, if it is an `M`.
    pub fn typed<M: StateSpaceModel>(&self) -> Option<&M> {
        (&*self.blocks as &dyn Any).downcast_ref()
    }

    /// What the model offered as a `T` in [`StateSpaceModel::extend`].
    pub fn extension<T: ?Sized + 'static>(&self) -> Option<Arc<T>> {
        self.blocks.clone().extensions().get()
    }

    /// An empty block of this model's states.
    pub fn no_states(&self) -> States {
        self.blocks.no_states()
    }

    /// A block with one typical state, to size buffers by.
    pub fn example_state(&self) -> Result<States> {
        let mut states = self.no_states();
        self.sample(&Step::new(0), None, 1, &mut Stream::new(0), &mut states)?;
        Ok(states)
    }

    /// Fails unless the step's covariates and the row are what the model takes.
    pub fn validate(&self, step: &Step, row: &[f64]) -> Result<()> {
        let Shape { observation_names, covariate_names, .. } = self.shape();
        let message = if row.len() != observation_names.len() {
            format!(
                "the row has {} values, and the model observes {}",
                row.len(),
                observation_names.len()
            )
        } else if step.covariates.len() != covariate_names.len() {
            format!(
                "the step has {} covariates, and the model takes {covariate_names:?}",
                step.covariates.len()
            )
        } else if row.iter().any(|value| value.is_infinite()) {
            "an observation is infinite; mark it as missing, or correct it".into()
        } else {
            return Ok(());
        };
        Err(Error::Observation { step: step.index, message })
    }

    /// Replaces `output` with a draw for each parent, or with `count` initial draws.
    pub fn sample(
        &self,
        step: &Step,
        parents: Option<&States>,
        count: usize,
        rng: &mut Stream,
        output: &mut States,
    ) -> Result<()> {
        self.blocks.sample(step, parents, count, rng, output)?;
        rng.status(step.index)
    }

    /// Adds the log density of each state given its parent.
    pub fn weigh_states(
        &self,
        step: &Step,
        parents: Option<&States>,
        states: &States,
        log_weights: &mut [f64],
    ) -> Result<()> {
        self.blocks.weigh_states(step, parents, states, log_weights)
    }

    /// The moments of the next state for each parent, or the one set of the initial law.
    pub fn state_moments(
        &self,
        step: &Step,
        parents: Option<&States>,
        with_covariances: bool,
        moments: &mut Moments,
    ) -> Result<()> {
        moments.reset(parents.map_or(1, States::len), self.dimension(), with_covariances);
        self.blocks.state_moments(step, parents, moments)?;
        moments.complete(step.index)
    }

    /// A block of observations, one drawn for each state.
    pub fn sample_observations(
        &self,
        step: &Step,
        states: &States,
        rng: &mut Stream,
    ) -> Result<States> {
        let observations = self.blocks.sample_observations(step, states, rng)?;
        rng.status(step.index).map(|()| observations)
    }

    /// Adds the log density of the row given each state. What is missing adds nothing.
    pub fn weigh_observation(
        &self,
        step: &Step,
        states: &States,
        row: &[f64],
        log_weights: &mut [f64],
    ) -> Result<()> {
        if row.iter().all(|value| value.is_nan()) {
            return Ok(());
        }
        self.blocks.weigh_observation(step, states, row, log_weights)
    }

    /// The moments of the observation for each state.
    pub fn observation_moments(
        &self,
        step: &Step,
        states: &States,
        with_covariances: bool,
        moments: &mut Moments,
    ) -> Result<()> {
        moments.reset(states.len(), self.width(), with_covariances);
        self.blocks.observation_moments(step, states, moments)?;
        moments.complete(step.index)
    }

    /// Simulates `steps` steps at times 1, 2, 3, …, for a model without covariates. Returns the
    /// hidden states, in order, and the data.
    pub fn simulate(&self, steps: usize, seed: u64) -> Result<(States, Series)> {
        // The design and the result each hold a row and a time for every step.
        let bytes = self.example_state()?.bytes_each() + 16 * (self.width() + 1);
        memory::ensure(steps as f64 * bytes as f64, &format!("{steps} steps"), "use fewer steps")?;
        let blank = Series::from_rows(self.width(), vec![f64::NAN; steps * self.width()])?;
        self.simulate_like(&blank, seed)
    }

    /// Simulates at the times and covariates of `design`, whose observations are ignored.
    pub fn simulate_like(&self, design: &Series, seed: u64) -> Result<(States, Series)> {
        let (mut path, mut previous, mut state) =
            (self.no_states(), self.no_states(), self.no_states());
        let (mut rows, mut row, mut covariates) = (Vec::new(), Vec::new(), Vec::new());
        let rng = &mut Stream::keyed(seed, Purpose::new("simulate"), 0, 0);
        for (step, blank) in design.rows() {
            self.validate(&step, blank)?;
            self.sample(&step, (step.index > 0).then_some(&previous), 1, rng, &mut state)?;
            self.sample_observations(&step, &state, rng)?.rows(self.width(), &mut row);
            if row.iter().any(|value| !value.is_finite()) {
                let message = format!(
                    "the simulated observation is {row:?}; check that the model's laws have valid parameters and do not explode"
                );
                return Err(Error::Model { step: step.index, message });
            }
            rows.extend_from_slice(&row);
            covariates.extend_from_slice(step.covariates);
            path.extend_from(&state, &[0]);
            std::mem::swap(&mut previous, &mut state);
        }
        Ok((
            path,
            Series::from_rows(self.width(), rows)?
                .with_times(design.times())?
                .with_covariates(covariates)?,
        ))
    }
}

impl std::fmt::Debug for Model {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Model").field(self.shape()).finish()
    }
}
