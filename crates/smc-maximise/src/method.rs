//! The registered method, and its options.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use smc_core::outcome::{Outcome, Table};
use smc_core::plugin::{Command, Method, Task};
use smc_core::{Model, Result, register_method};
use smc_filter::ParticleFilter;

use crate::journal::Journal;
use crate::space::Space;
use crate::{interval, profile, report, search};

/// Searches from many starts, of which the poor ones are dropped early.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Multistart {
    /// The number of searches; chosen if unset.
    pub searches: Option<usize>,
    /// For some parameters, the sd of their first random walk at each row, on their own scale of search.
    pub walk: Option<BTreeMap<String, f64>>,
    /// The share of the random walk's sd that is left after 50 iterations; chosen if unset.
    pub cooling: Option<f64>,
    /// The parameters that act only on the initial state; found if unset.
    pub initial: Option<Vec<String>>,
    /// The parameters that move on their own scale, and not on a log or logit one.
    pub linear: Option<Vec<String>>,
    /// Whether to finish with the gradient of a model file; if unset, wherever it has one that helps.
    pub gradient: Option<bool>,
}

register_method! {
    /// Maximum likelihood from many starts, by iterated filtering or, if the likelihood is exact, by L-BFGS.
    "multistart" => Multistart
}

impl Method for Multistart {
    fn commands(&self) -> &[Command] {
        &[Command::Maximise, Command::Profile]
    }

    fn accepts(&self, model: &Model) -> Result<()> {
        ParticleFilter::accepts(model)
    }

    fn run(&self, task: &Task) -> Result<Outcome> {
        let space = Space::new(task, self)?;
        let profiled = (task.command == Command::Profile).then(|| space.profiled()).transpose()?;
        let mut journal = Journal::open(&task.options)?;
        let found = search::maximise(&space, &mut journal)?;
        let mut outcome = report::of_maximum(&space, &found, &mut journal)?;
        if let Some(index) = profiled {
            profile::add(&space, &found, index, &mut journal, &mut outcome)?;
        }
        journal.save(true)?;
        Ok(outcome)
    }

    fn pool_profiles(&self, task: &Task, tables: &[Table]) -> Result<Outcome> {
        interval::pool(&Space::new(task, self)?, tables)
    }

    fn takes_likelihood(&self) -> bool {
        true
    }

    fn takes_panel(&self) -> bool {
        true
    }

    fn resumes(&self, _: Command) -> bool {
        true
    }

    fn spreads(&self, _: Command) -> bool {
        true
    }

    fn resampler_with(&self, likelihood: &dyn Method) -> Option<&'static str> {
        likelihood.resampler()
    }
}
