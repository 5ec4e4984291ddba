//! What a model says about itself.

use crate::Result;
use crate::law::Abilities;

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
    /// The functions of the state that are reported beside it; see
    /// [`BlockModel::derive`](super::BlockModel::derive).
    pub derived_names: Vec<String>,
    /// How many earlier rows the laws read from [`Step::past`](crate::Step::past).
    pub lags: usize,
    /// Whether its states carry each path's simulated observations, so that it needs none in the past of a
    /// forecast's step.
    pub carries_observations: bool,
    /// Whether it scores a cell that gives only a bound; see [`Step::sides`](crate::Step::sides).
    pub scores_bounds: bool,
    /// Whether it weighs the states at a row of the data in which nothing was observed.
    pub scores_blank_rows: bool,
    /// How long before the first row the process starts, where the user did not choose it.
    pub lead_time: Option<f64>,
    /// Whether each call costs so much that a filter should pass all its particles in one block.
    pub takes_one_block: bool,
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
    /// A model whose states are rows of numbers that it can only simulate, and whose observations
    /// it can score. Set the fields for whatever more it has.
    pub fn new(state_names: Vec<String>, observation_names: Vec<String>) -> Self {
        Self {
            state_angles: vec![false; state_names.len()],
            observation_angles: vec![false; observation_names.len()],
            state_names,
            observation_names,
            covariate_names: Vec::new(),
            derived_names: Vec::new(),
            lags: 0,
            carries_observations: false,
            scores_bounds: false,
            scores_blank_rows: false,
            lead_time: None,
            takes_one_block: false,
            numeric_states: true,
            initial: Abilities::NONE,
            transition: Abilities::NONE,
            observation: Abilities::DENSITY,
        }
    }

    /// The names of the states, and then of the derived quantities.
    pub fn reported_names(&self) -> Vec<String> {
        [&self.state_names[..], &self.derived_names].concat()
    }

    /// Whether each path of a forecast must be shown its own earlier observations.
    pub fn needs_own_past(&self) -> bool {
        self.lags > 0 && !self.carries_observations
    }

    /// Fails with what is lacking unless the initial law and the transition can do this.
    pub fn require_state_laws(&self, needed: Abilities) -> Result<()> {
        self.transition.require(needed, "transition")?;
        self.initial.require(needed, "initial law")
    }
}
