//! Estimating parameters: what is unknown, and the likelihood at any value of it.

mod chains;
mod jumps;
mod panel;
mod report;
mod smc2;
mod steps;
mod swarm;

use std::sync::LazyLock;

pub(crate) use chains::{Update, run_chains};
use panel::Member;
use smc_core::plugin::likelihood::Likelihood;
use smc_core::plugin::{Family, Task, Unit};
use smc_core::{Error, Model, Purpose, Result, Stream};
use smc_filter::Correlated;
use smc_filter::methods::Particle;
use smc_laws::posterior::Problem;
pub(crate) use smc2::run_smc2;

static PARTICLE_FILTER: LazyLock<Particle> = LazyLock::new(Particle::default);

pub(crate) struct Fit<'a> {
    task: &'a Task<'a>,
    family: &'a Family,
    likelihood: Box<dyn Likelihood + 'a>,
    /// The unknowns' priors, on the free scale.
    problem: Problem,
    /// Each unknown's place among the model's parameters.
    indices: Vec<usize>,
    /// The task's series, or those of its panel.
    members: Vec<Member>,
    /// In place of the likelihood, for chains that carry its random numbers.
    correlated: Option<Correlated>,
}

/// A free point's log prior density and its model.
struct Candidate {
    log_prior: f64,
    /// The part of that density that a draw from the unknowns' separate priors leaves out.
    log_tie: f64,
    model: Model,
    /// Those of a panel's further units.
    others: Vec<Model>,
}

impl Candidate {
    fn models(&self) -> impl Iterator<Item = &Model> {
        std::iter::once(&self.model).chain(&self.others)
    }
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
    pub fn new(task: &'a Task<'a>) -> Result<Self> {
        let family = task
            .family
            .ok_or_else(|| Error::input("a fit needs the model's family; set `Task::family`"))?;
        if task.options.checkpoint.is_some() && !task.model.shape().numeric_states {
            return Err(Error::unsupported(
                "the model's states are not rows of numbers, so they cannot be saved; leave out ‹checkpoint›",
            ));
        }
        let (problem, indices, members) = if let Some(panel) = task.panel {
            panel::join(panel, task)?
        } else {
            let (problem, places) = smc_laws::choose_unknowns(family, task)?;
            let unit = Unit::new("", task.data.clone(), family.clone());
            let unknowns = (0..places.len()).collect();
            (problem, places.clone(), vec![Member { unit, unknowns, places }])
        };
        let filter = task.likelihood.unwrap_or(&*PARTICLE_FILTER);
        let likelihood = filter.likelihood(task).ok_or_else(|| {
            Error::unsupported("that method gives no likelihood; choose a filter")
        })?;
        Ok(Self { task, family, likelihood, problem, indices, members, correlated: None })
    }

    pub fn correlate(&mut self, correlation: f64) -> Result<()> {
        let task = self.task;
        let is_guided = task.proposal.is_some_and(|proposal| !proposal.is_model_itself());
        if task.likelihood.is_some() || is_guided || task.options.ess_threshold.is_some() {
            return Err(Error::unsupported(
                "correlated moves have a filter of their own; leave out ‹likelihood›, ‹proposal› and ‹ess_threshold›",
            ));
        }
        self.correlated = Some(Correlated::new(task.model, correlation)?);
        Ok(())
    }

    fn rows(&self) -> usize {
        self.members.iter().map(|member| member.unit.data.len()).sum()
    }

    /// The estimate after a move of its random numbers, and those numbers. There are none unless the estimates
    /// are correlated.
    fn next_estimate(
        &self,
        candidate: &Candidate,
        numbers: &[f64],
        particles: usize,
        seed: u64,
    ) -> (Result<f64>, Vec<f64>) {
        let Some(filter) = self.correlated else {
            return (self.log_likelihood(candidate, particles, seed), Vec::new());
        };
        let rng = &mut Stream::keyed(seed, Purpose::new("correlated move"), 0, 0);
        let numbers = filter.moved(numbers, self.rows(), particles, rng);
        let mut rest = &numbers[..];
        let each = |(Member { unit, .. }, model): (&Member, &Model)| {
            let own =
                rest.split_off(..filter.length(unit.data.len(), particles)).unwrap_or_default();
            filter.estimate(model, &unit.data, particles, own)
        };
        (self.members.iter().zip(candidate.models()).map(each).sum(), numbers)
    }

    /// `None` where the prior is zero, or the model refuses the values.
    fn candidate(&self, free: &[f64]) -> Option<Candidate> {
        let mut point = Vec::new();
        let (log_prior, log_tie) = self.problem.parameters(free, &mut point);
        let log_prior = Some(log_prior + log_tie).filter(|density| density.is_finite())?;
        let mut models = self.members.iter().map(|Member { unit, unknowns, places }| {
            let values = unknowns.iter().map(|&index| point[index]);
            unit.family.with(places.iter().copied().zip(values)).ok()
        });
        Some(Candidate {
            log_prior,
            log_tie,
            model: models.next()??,
            others: models.collect::<Option<_>>()?,
        })
    }

    /// The log of an unbiased estimate of the likelihood.
    fn log_likelihood(&self, candidate: &Candidate, particles: usize, seed: u64) -> Result<f64> {
        let each = |(Member { unit, .. }, model): (&Member, &Model)| {
            self.likelihood.estimate(model, &unit.data, particles, unit.seed(seed)).map_err(
                |error| match error {
                    // These count as a likelihood of zero.
                    Error::ZeroLikelihood { .. } | Error::Model { .. } => error,
                    error => unit.blame(error),
                },
            )
        };
        self.members.iter().zip(candidate.models()).map(each).sum()
    }

    /// About the cost of a pass; see [`Likelihood::cost`].
    fn work(&self, particles: usize) -> f64 {
        self.likelihood.cost(self.task.model, particles) * self.rows() as f64
    }
}
