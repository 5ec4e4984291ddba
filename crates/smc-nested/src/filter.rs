//! The outer filter.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use smc_core::engine::{Engine, Health, Marginal, Particles, Population, Rows, Settings, Summary};
use smc_core::outcome::Outcome;
use smc_core::plugin::likelihood::{Carried, Pass};
use smc_core::plugin::{Checkpoint, Online};
use smc_core::sites::Sites;
use smc_core::{Error, Model, Result, Series, States, Step, Warning, memory};
use smc_filter::methods::draws::{band_draws, expected, for_band};
use smc_filter::methods::driver::Recursion;

use crate::exact::Factors;
use crate::levels::{Levels, Time};
use crate::nest::Extension;
use crate::target::InnerTarget;

/// A filter for a model of sites. Between steps it holds only its N outer particles.
pub struct NestedFilter {
    model: Model,
    sites: Arc<dyn Sites>,
    levels: Levels,
    engine: Engine<Rows>,
    health: Health,
    summary: Summary,
}

pub(crate) fn sites_of(model: &Model) -> Result<Arc<dyn Sites>> {
    model.extension().ok_or_else(|| {
        Error::unsupported(
            "the model is not stated site by site, which takes a `SiteModel` in Rust",
        )
    })
}

impl NestedFilter {
    pub(crate) fn with_levels(
        model: Model,
        levels: Levels,
        mut settings: Settings,
    ) -> Result<Self> {
        let sites = sites_of(&model)?;
        let count = sites.structure().grid.sites();
        if count == 0 || sites.structure().values == Some(0) {
            return Err(Error::input("the model has no sites, or its sites have no values"));
        }
        let inner = levels.sweep.particles.max(levels.rows.unwrap_or(0)) as f64;
        memory::ensure(
            40.0 * inner * count as f64,
            "the inner particles",
            "lower ‹option› inner_particles",
        )?;
        if let Some(size) = sites.structure().values.filter(|_| levels.exact) {
            let tables = count as f64 * (Factors::aboves(sites.structure(), size) + 1) as f64;
            memory::ensure(
                8.0 * tables * (size as f64).powi(2),
                "the sites' tables",
                "use ‹option› inner_proposal=optimal",
            )?;
        }
        // A particle is costly, so blocks are small enough to share among threads.
        settings.block_size.get_or_insert(settings.particles.div_ceil(256).max(5));
        let engine =
            Engine::new(&Extension::no_particles(count * levels.island.unwrap_or(1)), settings)?;
        let summary = Summary::new(&vec![false; count], false);
        Ok(Self { model, sites, levels, engine, health: Health::default(), summary })
    }

    /// Takes the next observation, one unit of time after the last. NaN is a missing value.
    pub fn step(&mut self, observation: &impl smc_core::Value) -> Result<()> {
        self.update(
            &Step::new(self.population().steps()),
            &observation.coordinates().collect::<Vec<_>>(),
        )
    }

    /// Takes the next row, with its own time. NaN is a missing site.
    pub fn update(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        self.model.validate(step, row)?;
        let sites = &*self.sites;
        let structure = self.sites.structure();
        let target = InnerTarget {
            sites,
            structure,
            step,
            observations: row,
            previous: None,
            first: 0,
            count: row.len(),
            above: None,
        };
        let stage = Time(target, self.levels);
        if self.levels.island.is_none() {
            return self
                .engine
                .step(&Extension(&stage), &mut (&mut self.summary, &mut self.health));
        }
        self.engine.step(&Extension(&stage), &mut self.health)?;
        let (states, weights) = self.island_states();
        self.summary.of_block(&states, &weights, step.index).map(drop)
    }

    /// Takes every row of a series, and returns the log-likelihood.
    pub fn run(&mut self, data: &Series) -> Result<f64> {
        data.rows().try_for_each(|(step, row)| self.update(&step, row))?;
        Ok(self.log_evidence())
    }

    /// The states of all the islands, with their weights.
    fn island_states(&self) -> (Rows, Vec<f64>) {
        let mut states = Rows::new(self.model.dimension());
        let mut weights = Vec::new();
        let population = self.population();
        let size = self.levels.island.unwrap_or(1);
        for (island, weight) in
            population.blocks().iter().flat_map(Rows::iter).zip(population.weights())
        {
            island
                .chunks(states.width())
                .take(size)
                .for_each(|state| states.push(state.iter().copied()));
            weights.resize(states.len(), weight);
        }
        (states, weights)
    }

    /// The outer particles. Each starts with the value of every site; the rest is the filter's own.
    pub fn population(&self) -> &Population<Rows> {
        self.engine.population()
    }

    /// The mean and standard deviation of each site at the latest step.
    pub fn marginals(&self) -> Result<Vec<Marginal>> {
        self.engine.status().map(|()| self.summary.marginals().to_vec())
    }

    /// The model.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The log of an unbiased estimate of the likelihood of the data so far.
    pub fn log_evidence(&self) -> f64 {
        self.engine.log_evidence()
    }

    /// The Monte Carlo standard error of [`NestedFilter::log_evidence`].
    pub fn log_evidence_se(&self) -> Option<f64> {
        self.engine.log_evidence_se()
    }

    /// Reasons to doubt the run so far.
    pub fn warnings(&self) -> Vec<Warning> {
        self.health.warnings(self.log_evidence_se(), || {
            let inner = match self.levels {
                Levels { rows: Some(_), .. } => ", and a larger ‹option› row_particles",
                Levels { exact: false, .. } => ", and a larger ‹option› inner_particles",
                _ => "",
            };
            format!("use more particles{inner}")
        })
    }
}

impl Pass for NestedFilter {
    fn update(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        self.update(step, row)
    }

    fn log_likelihood(&self) -> f64 {
        self.log_evidence()
    }

    fn carried(&mut self) -> &mut dyn Carried {
        &mut self.engine
    }
}

/// The filter as the command drives it.
pub(crate) struct Running(pub NestedFilter);

impl Online for Running {
    fn update(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        NestedFilter::update(&mut self.0, step, row)
    }

    fn marginals(&self) -> &[Marginal] {
        self.0.summary.marginals()
    }

    fn log_evidence(&self) -> f64 {
        self.0.log_evidence()
    }

    fn ess(&self) -> Option<f64> {
        Some(self.0.population().least_ess())
    }

    fn outcome(&self) -> Outcome {
        let filter = &self.0;
        let levels = self.0.levels;
        let mut outcome = Outcome::of_evidence(
            filter.population().len(),
            filter.log_evidence(),
            filter.log_evidence_se(),
            filter.warnings(),
        );
        let rows = levels
            .rows
            .map(|rows| format!("{rows} particles over the rows, and within each "))
            .unwrap_or_default();
        let sites = if levels.exact {
            "exact sampling".into()
        } else {
            format!("{} particles", levels.sweep.particles)
        };
        outcome.settings.push(("inner sampler".into(), format!("{rows}{sites} over the sites")));
        outcome
    }
}

impl Recursion for Running {
    fn save(&self, checkpoint: &dyn Checkpoint, so_far: &impl Serialize) -> Result<()> {
        self.0.engine.save(checkpoint, &self.0.health, so_far)
    }

    fn resume<T: DeserializeOwned>(&mut self, checkpoint: &dyn Checkpoint) -> Result<Option<T>> {
        self.0.engine.resume(checkpoint, &mut self.0.health)
    }

    fn expected(&self, step: &Step, precise: bool) -> Result<Vec<Marginal>> {
        let filter = &self.0;
        let seed = self.0.engine.settings().seed;
        let population = filter.population();
        let size = filter.model.dimension();
        let mut states = Vec::new();
        match filter.levels.island {
            None => states.extend(
                band_draws(population, precise, seed)?.iter().map(|row| row[..size].to_vec()),
            ),
            // Copies of a whole island would be too large, so each copy gives one of its states.
            Some(island) => {
                for copies in
                    for_band(&population.weights(), precise, seed)?.chunk_by(|a, b| a == b)
                {
                    let particle = population.select(&copies[..1]);
                    let members = particle.row(0).chunks(size).take(island).cycle();
                    states.extend(members.take(copies.len()).map(<[f64]>::to_vec));
                }
            }
        }
        expected(&filter.model, step, &states.into(), seed)
    }

    fn subsample(&self, count: usize, seed: u64) -> Result<(States, Vec<f64>)> {
        let (particles, weights) = self.0.population().subsample(count, seed);
        let size = self.0.model.dimension();
        let island = self.0.levels.island.unwrap_or(1);
        let member = |(index, row): (usize, &[f64])| row[index % island * size..][..size].to_vec();
        Ok((particles.iter().enumerate().map(member).collect::<Vec<_>>().into(), weights))
    }

    fn add_quantiles(&mut self) {
        self.0.summary = Summary::new(&self.0.model.shape().state_angles, true);
    }
}
