//! The method `rao-blackwellised`.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use smc_core::engine::{Marginal, Particles, Summary};
use smc_core::outcome::Outcome;
use smc_core::plugin::likelihood::{Likelihood, Pass};
use smc_core::plugin::{Checkpoint, Command, Method, Online, Task};
use smc_core::{Model, Result, Series, States, Step, Stream, register_method};

use super::draws::{OUTPUT, choose, expected, for_band};
use super::driver::{Recursion, online, tabulate};
use crate::RaoBlackwellisedFilter;

/// The Rao-Blackwellised filter.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RaoBlackwellised {}

register_method! {
    /// Particles for the regime and a Kalman filter in each, for a switching linear model.
    "rao-blackwellised" => RaoBlackwellised
}

struct Running {
    filter: RaoBlackwellisedFilter,
    marginals: Vec<Marginal>,
    with_quantiles: bool,
    seed: u64,
}

impl Running {
    fn new(task: &Task) -> Result<Self> {
        let filter =
            RaoBlackwellisedFilter::new(task.model, task.options.over(crate::settings(2_000)))?;
        Ok(Self { filter, marginals: Vec::new(), with_quantiles: false, seed: task.options.seed })
    }

    fn draws(&self) -> Result<States> {
        let chosen = for_band(&self.filter.population().weights(), true, self.seed)?;
        self.filter.draw_states(&chosen, &mut Stream::keyed(self.seed, OUTPUT, 0, 1))
    }
}

impl Online for Running {
    fn update(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        self.filter.update(step, row)?;
        self.marginals = self.filter.marginals()?;
        if self.with_quantiles {
            let draws = self.draws()?;
            let angles = &self.filter.model().shape().state_angles;
            let mut summary = Summary::new(angles, true);
            let drawn = summary.of_block(&draws, &vec![1.0; draws.len()], step.index)?;
            self.marginals
                .iter_mut()
                .zip(drawn)
                .for_each(|(own, drawn)| own.quantiles = drawn.quantiles);
        }
        Ok(())
    }

    fn marginals(&self) -> &[Marginal] {
        &self.marginals
    }

    fn log_evidence(&self) -> f64 {
        self.filter.log_evidence()
    }

    fn ess(&self) -> Option<f64> {
        Some(self.filter.population().ess())
    }

    fn outcome(&self) -> Outcome {
        let filter = &self.filter;
        let warnings = self.filter.warnings();
        Outcome::of_evidence(
            filter.population().len(),
            filter.log_evidence(),
            filter.log_evidence_se(),
            warnings,
        )
    }
}

impl Recursion for Running {
    fn save(&self, checkpoint: &dyn Checkpoint, so_far: &impl Serialize) -> Result<()> {
        self.filter.save(checkpoint, so_far)
    }

    fn resume<T: DeserializeOwned>(&mut self, checkpoint: &dyn Checkpoint) -> Result<Option<T>> {
        self.filter.resume(checkpoint)
    }

    fn expected(&self, step: &Step, _: bool) -> Result<Vec<Marginal>> {
        expected(self.filter.model(), step, &self.draws()?, self.seed)
    }

    fn subsample(&self, count: usize, seed: u64) -> Result<(States, Vec<f64>)> {
        let chosen = choose(&self.filter.population().weights(), count, seed)?;
        Ok((self.filter.draw_states(&chosen, &mut Stream::new(seed))?, vec![1.0; count]))
    }

    fn add_quantiles(&mut self) {
        self.with_quantiles = true;
    }
}

struct Estimator<'a>(&'a Task<'a>);

impl Likelihood for Estimator<'_> {
    fn start(
        &self,
        model: &Model,
        _: Option<&Series>,
        particles: usize,
        seed: u64,
    ) -> Result<Box<dyn Pass>> {
        let settings = self.0.options.inner(crate::settings(particles), particles, seed);
        Ok(Box::new(RaoBlackwellisedFilter::new(model, settings)?))
    }

    fn cost(&self, model: &Model, particles: usize) -> f64 {
        particles as f64 * (40.0 + (model.dimension() as f64).powi(3))
    }
}

impl Method for RaoBlackwellised {
    fn commands(&self) -> &[Command] {
        &[Command::Filter, Command::Forecast]
    }

    fn accepts(&self, model: &Model) -> Result<()> {
        RaoBlackwellisedFilter::parts(model).map(drop)
    }

    fn run(&self, task: &Task) -> Result<Outcome> {
        tabulate(&mut Running::new(task)?, task)
    }

    fn likelihood<'a>(&'a self, task: &'a Task<'a>) -> Option<Box<dyn Likelihood + 'a>> {
        Some(Box::new(Estimator(task)))
    }

    fn resumes(&self, command: Command) -> bool {
        command == Command::Filter
    }

    fn online(&self, task: &Task) -> Result<Box<dyn Online>> {
        Ok(online(Running::new(task)?, task))
    }

    fn takes_proposal(&self) -> bool {
        false
    }

    fn preference(&self) -> u8 {
        2
    }
}
