//! The Rao-Blackwellised filter: particles for the regime, and a Kalman filter in each.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use smc_core::engine::{Block, Engine, FeynmanKac, Health, Marginal, Population, Rows, Settings};
use smc_core::math::{dot, log_product};
use smc_core::plugin::Checkpoint;
use smc_core::plugin::likelihood::{Carried, Pass};
use smc_core::{Error, Model, Result, Series, States, Step, Stream, Warning};
use smc_laws::linear::{FactoredBelief, Workspace};
use smc_laws::matrix::{self, View};
use smc_laws::switching::LinearParts;

/// The filter of a [`Switching`](smc_laws::switching::Switching) model (Chen and Liu, 2000; Doucet,
/// Godsill and Andrieu, 2000). A particle is a regime, then the vector's mean and covariance.
/// For a vector of several numbers, the square root that the filter works on comes last.
pub struct RaoBlackwellisedFilter {
    model: Model,
    parts: Arc<dyn LinearParts>,
    /// The coordinates of a regime, and those of the vector.
    sizes: (usize, usize),
    engine: Engine<Rows>,
    health: Health,
}

struct Update<'a> {
    parts: &'a dyn LinearParts,
    sizes: (usize, usize),
    step: &'a Step<'a>,
    row: &'a [f64],
}

impl FeynmanKac for Update<'_> {
    type Particles = Rows;

    fn advance(&self, parents: Option<&Rows>, block: &mut Block<'_, Rows>) -> Result<()> {
        let (regime, size) = self.sizes;
        let step = self.step;
        let fault = |message: &str| Error::Model { step: step.index, message: message.into() };
        let singular =
            || fault("the predicted covariance is singular; give the noise a positive variance");
        let mut belief = FactoredBelief::default();
        let mut work = Workspace::default();
        let root_start = size + size * size;
        let has_root = block.particles.width() > regime + root_start;
        let blank = vec![0.0; block.particles.width()];
        block.particles.resize(block.log_weights.len());
        for (index, particle) in block.particles.iter_mut().enumerate() {
            let (before, vector) =
                parents.map_or(&blank[..], |parents| parents.row(index)).split_at(regime);
            let maps = self.parts.advance(
                step,
                parents.map(|_| before),
                &mut particle[..regime],
                block.rng,
            );
            let [transition, sensor] = maps
                .filter(|[transition, sensor]| {
                    transition.offset.len() == size && sensor.offset.len() == self.row.len()
                })
                .ok_or_else(|| {
                    fault("the sizes of a regime's matrices do not fit; check the model")
                })?;
            if has_root || size == 1 {
                vector[..size].clone_into(&mut belief.mean);
                vector[vector.len() - size * size..].clone_into(&mut belief.root);
            } else {
                belief.set(&vector[..size], &vector[size..], &mut work).ok_or_else(singular)?;
            }
            belief.predict(&transition, &mut work).ok_or_else(singular)?;
            let density = belief.update(&sensor, self.row, &mut work).ok_or_else(singular)?;
            block.log_weights[index] = log_product(block.log_weights[index], density);
            particle[regime..regime + size].copy_from_slice(&belief.mean);
            belief.covariance(&mut particle[regime + size..regime + root_start]);
            if has_root {
                particle[regime + root_start..].copy_from_slice(&belief.root);
            }
        }
        Ok(())
    }
}

impl RaoBlackwellisedFilter {
    /// Fails unless the model offers its linear parts.
    pub fn new(model: impl Into<Model>, settings: Settings) -> Result<Self> {
        let model = model.into();
        let parts = Self::parts(&model)?;
        let regime = parts.regime_size();
        let size = model.dimension() - regime;
        let matrices = if size > 1 { 2 } else { 1 };
        let engine = Engine::new(&Rows::new(regime + size + matrices * size * size), settings)?;
        Ok(Self { model, parts, sizes: (regime, size), engine, health: Health::default() })
    }

    pub(crate) fn parts(model: &Model) -> Result<Arc<dyn LinearParts>> {
        model.extension::<dyn LinearParts>().filter(|_| model.shape().numeric_states).ok_or_else(
            || {
                Error::unsupported(
                    "the model is not stated as a regime and a part that is linear given it",
                )
            },
        )
    }

    /// Takes the next observation, one unit of time after the last. NaN is a missing value.
    pub fn step(&mut self, observation: &impl smc_core::Value) -> Result<()> {
        self.update(
            &Step::new(self.population().steps()),
            &observation.coordinates().collect::<Vec<_>>(),
        )
    }

    /// Takes the next row, with its own time and covariates.
    pub fn update(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        self.model.validate(step, row)?;
        crate::innovations::refuse_bounds(step)?;
        self.engine
            .step(&Update { parts: &*self.parts, sizes: self.sizes, step, row }, &mut self.health)
    }

    /// Takes every row of a series, and returns the log-likelihood.
    pub fn run(&mut self, data: &Series) -> Result<f64> {
        data.rows().try_for_each(|(step, row)| self.update(&step, row))?;
        Ok(self.log_evidence())
    }

    /// Saves the run with a `state`; see [`Engine::save`].
    pub(crate) fn save(&self, checkpoint: &dyn Checkpoint, state: &impl Serialize) -> Result<()> {
        self.engine.save(checkpoint, &self.health, state)
    }

    pub(crate) fn resume<T: DeserializeOwned>(
        &mut self,
        checkpoint: &dyn Checkpoint,
    ) -> Result<Option<T>> {
        let (regime, size) = self.sizes;
        self.engine.resume(checkpoint, &mut self.health).or_else(|error| {
            // The first release saved no roots, and a run that it began goes on without them.
            let rootless = Rows::new(regime + size + size * size);
            self.engine = Engine::new(&rootless, self.engine.settings().clone())?;
            self.engine.resume(checkpoint, &mut self.health).map_err(|_| error)
        })
    }

    /// The model.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The weighted particles.
    pub fn population(&self) -> &Population<Rows> {
        self.engine.population()
    }

    /// The mean and standard deviation of each coordinate of the latest state.
    pub fn marginals(&self) -> Result<Vec<Marginal>> {
        self.engine.status()?;
        let (regime, size) = self.sizes;
        let population = self.population();
        let weights = population.weights();
        let marginal = |index: usize| {
            let mut marginal = Marginal::weighted(&population.column(index), &weights, false);
            if let Some(axis) = index.checked_sub(regime) {
                let within = dot(&population.column(regime + size + axis * (size + 1)), &weights);
                marginal.sd = (marginal.sd.powi(2) + within).sqrt();
            }
            marginal.finite(index, population.steps().saturating_sub(1))
        };
        (0..regime + size).map(marginal).collect()
    }

    /// A whole state for each of these particles: its regime, and a draw from its Kalman filter.
    pub(crate) fn draw_states(&self, indices: &[u32], rng: &mut Stream) -> Result<States> {
        let (regime, size) = self.sizes;
        let mut rows = Vec::new();
        let mut normals = vec![0.0; size];
        let mut states = self.model.no_states();
        for particle in self.population().select(indices).iter_mut() {
            let (state, matrices) = particle.split_at_mut(regime + size);
            let covariance = &mut matrices[..size * size];
            matrix::cholesky(covariance, size)
                .ok_or_else(|| Error::Failed("a Kalman filter's covariance is not valid".into()))?;
            rng.fill_normal(&mut normals);
            matrix::add_product(
                &mut state[regime..],
                1.0,
                View::new(covariance, size),
                View::new(&normals, 1),
            );
            rows.extend_from_slice(state);
        }
        states.set_rows(regime + size, &rows).map(|()| states)
    }

    /// The log of an unbiased estimate of the likelihood of the data so far.
    pub fn log_evidence(&self) -> f64 {
        self.engine.log_evidence()
    }

    /// The Monte Carlo standard error of [`RaoBlackwellisedFilter::log_evidence`].
    pub fn log_evidence_se(&self) -> Option<f64> {
        self.engine.log_evidence_se()
    }

    /// Reasons to doubt the run so far.
    pub fn warnings(&self) -> Vec<Warning> {
        let remedy = || "check that the parameters suit the data, then use more particles".into();
        self.health.warnings(self.log_evidence_se(), remedy)
    }
}

impl Pass for RaoBlackwellisedFilter {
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
