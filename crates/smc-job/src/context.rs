//! What a front end gives to every job.

use std::path::PathBuf;

use smc_core::Team;
use smc_core::plugin::Registry;

use crate::{Observer, Spelling};

/// Where jobs find their models, and how they are run. Only the registry bears on a result.
#[derive(Clone)]
#[non_exhaustive]
pub struct Context<'a> {
    /// The models and targets that a job can name.
    pub registry: &'a Registry,
    /// Hears of progress, and may cancel.
    pub observer: &'a dyn Observer,
    /// The processes that share each job. All of them make the same calls.
    pub team: Team,
    /// How messages name settings.
    pub spelling: Spelling,
    /// Whether to keep what [`Answer::save`](crate::Answer::save) needs: quantiles, samples, figures
    /// and piped data.
    pub detailed: bool,
    /// The folder in which the answer will be saved, so that a job which could not write there is
    /// refused before it runs.
    pub out: Option<PathBuf>,
    /// The file in which a filter, a fit or a sampler saves its progress, and from which it resumes.
    pub checkpoint: Option<PathBuf>,
    /// The seconds between saves.
    pub checkpoint_every: f64,
}

impl<'a> Context<'a> {
    /// For detailed answers from this process alone, with no observer and no checkpoint.
    pub fn new(registry: &'a Registry) -> Self {
        Self {
            registry,
            observer: &(),
            team: Team::default(),
            spelling: Spelling::default(),
            detailed: true,
            out: None,
            checkpoint: None,
            checkpoint_every: 30.0,
        }
    }

    pub(crate) fn note(&self, text: &str) {
        self.observer.note(&self.spelling.spell(text));
    }
}
