//! A model with its type erased.

use std::any::Any;
use std::sync::{Arc, OnceLock};

use super::{BlockModel, Extensions, Shape, StateColumns, StateSpaceModel, States};
use crate::engine::Particles;
use crate::law::Moments;
use crate::{Error, Result, Series, Step, Stream, memory};

/// Any [`BlockModel`], and so any [`StateSpaceModel`], with its type erased. Cloning shares it.
///
/// Where a method takes `parents`, `None` stands for the initial law and `Some` for the
/// transition from each parent.
#[derive(Clone)]
pub struct Model {
    blocks: Arc<dyn BlockModel>,
    /// Worked out on first use, because fitting builds millions of models that never need it.
    shape: Arc<OnceLock<Shape>>,
}

impl<M: BlockModel> From<M> for Model {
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
        let mut extensions = Extensions::default();
        self.blocks.clone().offer(&mut extensions);
        extensions.get()
    }

    /// An empty block of this model's states.
    pub fn no_states(&self) -> States {
        self.blocks.no_states()
    }

    /// Two or more rows at which to try the laws out, where the data is not at hand.
    pub fn trial_rows(&self) -> Result<Series> {
        self.blocks.trial_rows().map(Ok).unwrap_or_else(|| {
            Series::from_rows(self.width().max(1), vec![1.0; 2 * self.width().max(1)])?
                .with_covariates(vec![1.0; 2 * self.shape().covariate_names.len()])
        })
    }

    /// A block with one typical state, to size buffers by.
    pub fn example_state(&self) -> Result<States> {
        let mut states = self.no_states();
        if let Ok(columns) = states.columns_mut() {
            columns.resize(1);
        } else {
            let covariates = vec![1.0; self.shape().covariate_names.len()];
            let step = Step::new(0).with_covariates(&covariates);
            self.sample(&step, None, 1, &mut Stream::new(0), &mut states)?;
        }
        Ok(states)
    }

    /// The [`Shape::derived_names`] of each state.
    pub fn derive(&self, step: &Step, states: &States) -> Result<StateColumns> {
        self.blocks.derive(step, states)
    }

    /// See [`BlockModel::explain`].
    pub fn explain(&self, step: &Step, states: &States, row: &[f64]) -> Option<Error> {
        self.blocks.explain(step, states, row)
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
        } else if step.has_bounds() && !self.shape().scores_bounds {
            "a cell gives only a bound, which this model cannot score; write it as a model file, or give its law a `log_tail`".into()
        } else if self.shape().needs_own_past()
            && step.past.times.len() < step.index.min(self.shape().lags)
        {
            "the model looks back at earlier rows, and this step has none; take the steps from a `Series` or a `Window`".into()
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
        let is_blank = row.iter().all(|value| value.is_nan());
        if is_blank && (step.ahead > 0 || !self.shape().scores_blank_rows) {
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
        let mut path = self.no_states();
        let mut rows = Vec::new();
        let mut simulation = super::Simulation::new(self, seed);
        for (step, _) in design.rows() {
            let (state, row) = simulation.next(&step)?;
            rows.extend_from_slice(row);
            path.extend_from(state, &[0]);
        }
        Ok((path, design.with_observations(self.width(), rows)?))
    }
}

impl std::fmt::Debug for Model {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Model").field(self.shape()).finish()
    }
}
