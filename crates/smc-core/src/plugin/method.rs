//! What a method is asked, and how it answers.

use std::sync::Arc;

use super::likelihood::Likelihood;
use crate::engine::{Marginal, Settings};
use crate::outcome::Outcome;
use crate::proposal::ProposalPlugin;
use crate::resampling::Resampler;
use crate::{Error, Model, Result, Series, Step, Team};

/// A question about a state-space model.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// The state at each step, given the data so far.
    Filter,
    /// The state at each step, given all the data.
    Smooth,
    /// States and observations after the data ends.
    Forecast,
    /// The parameters, given all the data.
    Fit,
}

/// Hears how far a run has come.
pub trait Progress: Sync {
    /// `done` of `total` units of the named stage are finished.
    fn report(&self, stage: &'static str, done: usize, total: usize);
}

impl Progress for () {
    fn report(&self, _: &'static str, _: usize, _: usize) {}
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
    /// Whether quantiles, samples and figures are wanted too. They must not change the rest.
    pub detailed: bool,
    /// Where to save progress, and to resume from.
    pub checkpoint: Option<&'a dyn super::Checkpoint>,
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

/// Everything that a method needs to answer a command.
#[derive(Clone)]
#[non_exhaustive]
pub struct Task<'a> {
    /// The question.
    pub command: Command,
    /// The model.
    pub model: &'a Model,
    /// The data.
    pub data: &'a Series,
    /// For a forecast, the times and covariates of the steps to come.
    pub future: Option<&'a Series>,
    /// For a fit, the model at any values of its parameters.
    pub family: Option<&'a super::Family>,
    /// For a fit, the filter that computes the likelihood; `None` stands for the particle filter.
    pub likelihood: Option<&'a dyn Method>,
    /// The proposal, if the method takes one.
    pub proposal: Option<&'a dyn ProposalPlugin>,
    /// Sizes and seeds.
    pub options: Options<'a>,
}

impl<'a> Task<'a> {
    /// A task with the method's own proposal.
    pub fn new(command: Command, model: &'a Model, data: &'a Series, options: Options<'a>) -> Self {
        Self {
            command,
            model,
            data,
            future: None,
            family: None,
            likelihood: None,
            proposal: None,
            options,
        }
    }
}

/// An algorithm that answers commands about state-space models. Its fields are its options.
pub trait Method: Send + Sync {
    /// The commands that it answers.
    fn commands(&self) -> &[Command];

    /// Fails with what the model lacks, if the method cannot serve it.
    fn accepts(&self, model: &Model) -> Result<()>;

    /// The same for one command, where its commands need different things.
    fn accepts_for(&self, command: Command, model: &Model) -> Result<()> {
        let _ = command;
        self.accepts(model)
    }

    /// Answers a task whose model it accepts.
    fn run(&self, task: &Task) -> Result<Outcome>;

    /// Starts filtering data that arrives a row at a time. The task's own data is not used.
    fn online(&self, task: &Task) -> Result<Box<dyn Online>> {
        let _ = task;
        Err(Error::unsupported("this method needs the whole series at once, so it cannot stream"))
    }

    /// The likelihood that this filter gives a fit, with the task's proposal and resampling.
    fn likelihood<'a>(&'a self, task: &'a Task<'a>) -> Option<Box<dyn Likelihood + 'a>> {
        let _ = task;
        None
    }

    /// Whether it fits through [`Task::likelihood`].
    fn takes_likelihood(&self) -> bool {
        false
    }

    /// Whether it saves to [`Options::checkpoint`] when it answers this command.
    fn resumes(&self, command: Command) -> bool {
        let _ = command;
        false
    }

    /// Whether it shares its work among [`Options::team`] when it answers this command.
    fn spreads(&self, command: Command) -> bool {
        let _ = command;
        false
    }

    /// Whether it draws from [`Task::proposal`].
    fn takes_proposal(&self) -> bool {
        true
    }

    /// The name of its resampling scheme unless the user chooses; `None` if it has no particles.
    fn resampler(&self) -> Option<&'static str> {
        Some("systematic")
    }

    /// Of the methods that accept a model, the one with the highest preference is the default.
    fn preference(&self) -> u8 {
        0
    }
}

/// A filter that takes one row at a time, in constant memory.
pub trait Online: Send {
    /// Takes the next row.
    fn update(&mut self, step: &Step, row: &[f64]) -> Result<()>;

    /// The law of each coordinate of the latest state.
    fn marginals(&self) -> &[Marginal];

    /// The log-likelihood of the rows so far.
    fn log_evidence(&self) -> f64;

    /// The effective sample size, if there are particles.
    fn ess(&self) -> Option<f64>;

    /// The evidence, its error and the warnings so far.
    fn outcome(&self) -> Outcome;
}
