//! `--method particle`.

use serde::{Deserialize, Serialize};
use smc_core::engine::{Marginal, Particles, Population, Summary};
use smc_core::outcome::{Outcome, Table};
use smc_core::plugin::{Command, Method, Online, Task};
use smc_core::{Model, Purpose, Result, Series, States, Step, Stream, register_method};
use smc_resample::{Systematic, resample};

use super::driver::{Recursion, tabulate};
use crate::ParticleFilter;

/// The number of particles unless the user chooses.
const PARTICLES: usize = 10_000;
/// The draws behind a band in the report.
const BAND_DRAWS: usize = 2_000;
const OUTPUT: Purpose = Purpose::new("draws for output");

/// The particle filter.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Particle {}

register_method! {
    /// The particle filter, with any proposal.
    "particle" => Particle
}

pub(super) struct Running {
    filter: ParticleFilter,
    summary: Summary,
}

fn start(task: &Task, data: Option<&Series>) -> Result<Running> {
    let mut filter =
        ParticleFilter::new(task.model, task.options.over(crate::settings(PARTICLES)))?;
    if let Some(proposal) = task.proposal {
        filter = filter.with_proposal(proposal.build(task.model, data, task.options.seed)?);
    }
    Ok(Running { filter, summary: Summary::new(&task.model.shape().state_angles, false) })
}

/// The indices of `count` equally weighted draws from a population.
pub(super) fn choose<P: Particles>(
    population: &Population<P>,
    count: usize,
    seed: u64,
) -> Result<Vec<u32>> {
    let mut chosen = vec![0; count];
    resample(&Systematic {}, &population.weights(), OUTPUT.seed(seed, 0), &mut chosen)?;
    Ok(chosen)
}

/// The law of the observation given equally weighted states. Every step uses the same random
/// numbers, so that a band drawn through the steps is smooth.
pub(super) fn expected(
    model: &Model,
    step: &Step,
    states: &States,
    seed: u64,
) -> Result<Vec<Marginal>> {
    let draws = model.sample_observations(step, states, &mut Stream::keyed(seed, OUTPUT, 0, 0))?;
    let mut summary = Summary::new(&model.shape().observation_angles, true);
    Ok(summary.of_block(&draws, &vec![1.0; draws.len()], step.index)?.to_vec())
}

impl Online for Running {
    fn update(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        self.filter.update(step, row, &mut self.summary)
    }

    fn marginals(&self) -> &[Marginal] {
        self.summary.marginals()
    }

    fn log_evidence(&self) -> f64 {
        self.filter.log_evidence()
    }

    fn ess(&self) -> Option<f64> {
        Some(self.filter.population().ess())
    }

    fn outcome(&self) -> Outcome {
        let mut outcome = Outcome::default();
        outcome.particles = Some(self.filter.population().len());
        (outcome.log_evidence, outcome.log_evidence_se) =
            (Some(self.log_evidence()), self.filter.log_evidence_se());
        outcome.warnings = self.filter.warnings();
        outcome
    }
}

impl Recursion for Running {
    fn expected(&self, step: &Step, precise: bool) -> Result<Vec<Marginal>> {
        let (population, seed) = (self.filter.population(), self.filter.settings().seed);
        let count = if precise { population.len().max(BAND_DRAWS) } else { BAND_DRAWS };
        expected(
            self.filter.model(),
            step,
            &population.select(&choose(population, count, seed)?),
            seed,
        )
    }

    fn add_quantiles(&mut self) {
        self.summary = Summary::new(&self.filter.model().shape().state_angles, true);
    }

    fn samples(&self) -> Result<Vec<Table>> {
        let (population, names) =
            (self.filter.population(), &self.filter.model().shape().state_names);
        let columns: Vec<_> = names
            .iter()
            .zip(0..)
            .map(|(name, index)| (name.clone(), population.column(index)))
            .collect();
        let chosen = choose(population, population.len(), self.filter.settings().seed)?;
        Ok(Table::weighted_sample("particles", &columns, population.log_weights(), &chosen).into())
    }
}

impl Method for Particle {
    fn commands(&self) -> &[Command] {
        &[Command::Filter, Command::Forecast]
    }

    fn accepts(&self, model: &Model) -> Result<()> {
        ParticleFilter::accepts(model)
    }

    fn run(&self, task: &Task) -> Result<Outcome> {
        tabulate(&mut start(task, Some(task.data))?, task)
    }

    fn online(&self, task: &Task) -> Result<Box<dyn Online>> {
        Ok(Box::new(start(task, None)?))
    }

    fn preference(&self) -> u8 {
        1
    }
}
