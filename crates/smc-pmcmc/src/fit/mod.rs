//! Estimating parameters: what is unknown, and the likelihood at any value of it.

mod chains;
mod jumps;
mod report;
mod smc2;
mod steps;
mod swarm;
mod unknowns;

pub(crate) use chains::{Update, run_chains};
use smc_core::engine::Settings;
use smc_core::law::Abilities;
use smc_core::plugin::{Family, Task};
use smc_core::{Error, Model, Result, Series};
use smc_filter::ParticleFilter;
use smc_laws::posterior::Problem;
pub(crate) use smc2::run_smc2;
pub use unknowns::choose as choose_unknowns;

struct Fit<'a> {
    task: &'a Task<'a>,
    family: &'a Family,
    /// The unknowns' priors, on the free scale.
    problem: Problem,
    /// Each unknown's place among the model's parameters.
    indices: Vec<usize>,
}

/// A free point's log prior density and its model.
struct Candidate {
    log_prior: f64,
    model: Model,
}

/// Turns a failure of the model at some parameters into a likelihood of zero, and counts it.
fn or_zero(result: Result<f64>, invalid: &mut u64) -> Result<f64> {
    match result {
        Err(Error::ZeroLikelihood { .. }) => Ok(f64::NEG_INFINITY),
        Err(Error::Model { .. }) => {
            *invalid += 1;
            Ok(f64::NEG_INFINITY)
        }
        result => result,
    }
}

impl<'a> Fit<'a> {
    fn new(task: &'a Task<'a>) -> Result<Self> {
        let family = task
            .family
            .ok_or_else(|| Error::input("a fit needs the model's family; set `Task::family`"))?;
        if task.options.checkpoint.is_some() && !task.model.shape().numeric_states {
            return Err(Error::unsupported(
                "the model's states are not rows of numbers, so they cannot be saved; leave out --checkpoint",
            ));
        }
        let (problem, indices) = unknowns::choose(family, task)?;
        Ok(Self { task, family, problem, indices })
    }

    /// `None` where the prior is zero, or the model refuses the values.
    fn candidate(&self, free: &[f64]) -> Option<Candidate> {
        let mut point = Vec::new();
        let log_prior =
            Some(self.problem.constrain(free, &mut point)).filter(|density| density.is_finite())?;
        Some(Candidate {
            log_prior,
            model: self.family.with(self.indices.iter().copied().zip(point)).ok()?,
        })
    }

    fn settings(&self, usual: Settings, particles: usize, seed: u64) -> Settings {
        self.task.options.over(usual).particles(particles).seed(seed).standard_error(false)
    }

    /// `data` is `None` if the proposal may not learn from the whole series.
    fn filter(
        &self,
        model: &Model,
        data: Option<&Series>,
        particles: usize,
        seed: u64,
    ) -> Result<ParticleFilter> {
        let filter = ParticleFilter::new(
            model,
            self.settings(smc_filter::settings(particles), particles, seed),
        )?;
        Ok(match self.task.proposal {
            Some(proposal) => filter.with_proposal(proposal.build(model, data, seed)?),
            None => filter,
        })
    }

    /// The log of an unbiased estimate of the likelihood.
    fn log_likelihood(&self, model: &Model, particles: usize, seed: u64) -> Result<f64> {
        self.filter(model, Some(self.task.data), particles, seed)?.run(self.task.data)
    }

    /// About the cost of a pass, in particle steps of a scalar model. Budgets are set in these
    /// units and never in seconds, so that a seed gives one answer on any machine.
    fn work(&self, particles: usize) -> f64 {
        let (shape, guided) = (
            self.task.model.shape(),
            self.task.proposal.is_some_and(|plugin| !plugin.is_model_itself()),
        );
        let each = if shape.transition.has(Abilities::DENSITY) {
            self.task.model.dimension().max(1).pow(2).min(1_000)
        } else {
            100
        };
        (particles as f64 * each as f64 * if guided { 20.0 } else { 1.0 } + 60.0)
            * self.task.data.len() as f64
    }
}
