//! What a method is asked, and how it answers.

use super::Options;
use super::likelihood::Likelihood;
use crate::engine::Marginal;
use crate::outcome::{Outcome, Table};
use crate::proposal::ProposalPlugin;
use crate::{Error, Model, Result, Series, States, Step};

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
    /// The parameters of highest likelihood.
    Maximise,
    /// The profile likelihood of one parameter.
    Profile,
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
    /// For a fit or a search of several series: all of them. The first is also the task's own.
    pub panel: Option<&'a super::Panel>,
    /// For a forecast, futures to set beside the unchanged one.
    pub scenarios: &'a [super::Scenario],
    /// For a forecast of transformed data, the way back to its own scale.
    pub data_scale: Option<&'a super::DataScale>,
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
            panel: None,
            scenarios: &[],
            data_scale: None,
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

    /// Starts filtering data that arrives a row at a time. The task's data is empty, or else the rows that will come.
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

    /// Whether it estimates parameters from a whole [`Task::panel`].
    fn takes_panel(&self) -> bool {
        false
    }

    /// The profile of independent runs together, from the table `profile` of each.
    fn pool_profiles(&self, task: &Task, tables: &[Table]) -> Result<Outcome> {
        let _ = (task, tables);
        Err(Error::unsupported("this method's profiles cannot be merged"))
    }

    /// Whether it saves to [`Options::checkpoint`] when it answers this command.
    fn resumes(&self, command: Command) -> bool {
        let _ = command;
        false
    }

    /// Whether a finished fit's checkpoint goes on to more [`Options::iterations`], and a new fit can begin
    /// from [`Options::earlier`].
    fn extends_chains(&self) -> bool {
        false
    }

    /// Whether a finished fit's checkpoint goes on to rows that were appended to its data.
    fn takes_more_rows(&self) -> bool {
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

    /// Whether it has particles, though perhaps no choice of how they are resampled.
    fn has_particles(&self) -> bool {
        self.resampler().is_some()
    }

    /// Its [`Method::resampler`] when this filter computes its [`Task::likelihood`].
    fn resampler_with(&self, likelihood: &dyn Method) -> Option<&'static str> {
        let _ = likelihood;
        self.resampler()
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

    /// For each cell of the latest row, its law given the rows before, and its
    /// [transform](crate::outcome::Prediction::pit). It is empty if the filter predicts nothing.
    fn predictions(&self) -> Vec<(Marginal, f64)> {
        Vec::new()
    }

    /// Weighted draws of the latest state that are worth about `count` equal ones.
    fn draws(&self, count: usize, seed: u64) -> Result<(States, Vec<f64>)> {
        let _ = (count, seed);
        Err(Error::unsupported("this filter gives no draws of its state; choose another ‹method›"))
    }

    /// The answer to a forecast's task from the latest row, which uses the filter up. The task's data is not
    /// read.
    fn forecast(&mut self, _task: &Task) -> Result<Outcome> {
        Err(Error::unsupported("this method cannot forecast; stream with another ‹method›"))
    }

    /// All that it carries to the next row, in bytes whose number does not grow with the rows.
    fn pack(&self) -> Result<Vec<u8>> {
        Err(cannot_save())
    }

    /// Goes on from what a filter of the same task packed after a row.
    fn unpack(&mut self, _bytes: &[u8]) -> Result<()> {
        Err(cannot_save())
    }
}

fn cannot_save() -> Error {
    Error::unsupported(
        "this filter cannot be saved; choose another ‹method›, or leave out ‹checkpoint›",
    )
}
