//! The choices that any method may heed.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Checkpoint;
use crate::engine::Settings;
use crate::resampling::Resampler;
use crate::{Result, Team};

/// Hears how far a run has come.
pub trait Progress: Sync {
    /// `done` of `total` units of the named stage are finished.
    fn report(&self, stage: &'static str, done: usize, total: usize);
}

impl Progress for () {
    fn report(&self, _: &'static str, _: usize, _: usize) {}
}

/// What a fit takes over from an earlier one.
#[derive(Debug, Clone, Default, Serialize, serde::Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct EarlierFit {
    /// The number of particles that it chose.
    pub particles: Option<usize>,
    /// Some equally weighted draws of each unknown.
    pub draws: std::collections::BTreeMap<String, Vec<f64>>,
}

/// The user's choices that any method may heed. What is `None` is up to the method.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options<'a> {
    /// The seed of the whole run.
    pub seed: u64,
    /// The number of particles.
    pub particles: Option<usize>,
    /// The number of iterations or rounds.
    pub iterations: Option<usize>,
    /// The standard error of the log evidence to reach, by [`Options::run_to_target`].
    pub target_se: Option<f64>,
    /// See [`Settings::ess_threshold`].
    pub ess_threshold: Option<f64>,
    /// The resampling scheme.
    pub resampler: Option<Arc<dyn Resampler>>,
    /// Priors in place of the defaults: an unknown's name, and a law such as `uniform(0, 150)`.
    pub priors: Vec<(String, String)>,
    /// Where searches or chains begin: an unknown's name, and a number or a law.
    pub starts: Vec<(String, String)>,
    /// An earlier fit from which chains begin.
    pub earlier: Option<EarlierFit>,
    /// The levels of further quantiles, in rising order. They come with [`Options::detailed`].
    pub quantiles: Vec<f64>,
    /// The number of joint paths to keep.
    pub paths: Option<usize>,
    /// The parameter whose profile is wanted.
    pub profiled: Option<String>,
    /// Whether quantiles, samples and figures are wanted too. They must not change the rest.
    pub detailed: bool,
    /// Where to save progress, and to resume from.
    pub checkpoint: Option<&'a dyn Checkpoint>,
    /// The processes that share the work. Only a method that says it spreads is given more than one.
    pub team: Team,
    /// Where to report progress.
    pub progress: &'a dyn Progress,
}

impl Options<'_> {
    /// This seed, and everything else left to the method.
    pub fn new(seed: u64) -> Self {
        Self {
            seed,
            particles: None,
            iterations: None,
            target_se: None,
            ess_threshold: None,
            resampler: None,
            priors: Vec::new(),
            starts: Vec::new(),
            earlier: None,
            quantiles: Vec::new(),
            paths: None,
            profiled: None,
            detailed: false,
            checkpoint: None,
            team: Team::default(),
            progress: &(),
        }
    }

    /// The same for one of a fit's many inner filters, which needs no standard error.
    pub fn inner(&self, defaults: Settings, particles: usize, seed: u64) -> Settings {
        self.over(defaults).particles(particles).seed(seed).standard_error(false)
    }

    /// The method's own settings, with the user's choices in their place.
    pub fn over(&self, defaults: Settings) -> Settings {
        Settings {
            seed: self.seed,
            particles: self.particles.unwrap_or(defaults.particles),
            ess_threshold: self.ess_threshold.unwrap_or(defaults.ess_threshold),
            resampler: self.resampler.clone().unwrap_or(defaults.resampler),
            ..defaults
        }
    }
}

impl<'a> Options<'a> {
    /// The state that an earlier run saved, if there is a checkpoint and it holds one.
    pub fn resumed<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        self.checkpoint.map_or(Ok(None), |checkpoint| checkpoint.resume())
    }

    /// The checkpoint, if there is one, and it is due or this state `is_last`.
    pub fn due_checkpoint(&self, is_last: bool) -> Option<&'a dyn Checkpoint> {
        self.checkpoint.filter(|checkpoint| is_last || checkpoint.is_due())
    }

    /// Saves a state if there is a checkpoint, and it is due or this state `is_last`.
    pub fn keep<T: Serialize>(&self, is_last: bool, state: impl FnOnce() -> T) -> Result<()> {
        self.due_checkpoint(is_last).map_or(Ok(()), |checkpoint| checkpoint.keep(&state()))
    }
}
