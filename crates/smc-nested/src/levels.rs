//! The stages of a filter on sites: times, and within a time its rows.

use std::sync::Arc;

use smc_core::Result;
use smc_core::engine::Rows;

use crate::exact::{Factors, FiniteChain, GaussianChain};
use crate::scene::Scene;
use crate::sweep::{Sweep, Tuning};
use crate::{NestedSmc, ProperlyWeighted, Stage};

/// The samplers below the outer filter.
#[derive(Clone, Copy)]
pub(crate) struct Levels {
    /// The particles of a level over the rows, if there is one.
    pub rows: Option<usize>,
    pub sweep: Tuning,
    /// Whether chains are sampled exactly in place of a sweep.
    pub exact: bool,
    /// The states in an outer particle: more than one only in the space-time filter.
    pub island: Option<usize>,
}

impl Levels {
    fn innermost<'a>(
        &self,
        scene: Scene<'a>,
        factors: Option<&Factors>,
        seed: u64,
    ) -> Result<Box<dyn ProperlyWeighted + 'a>> {
        Ok(match (self.exact, factors) {
            (true, Some(factors)) => Box::new(FiniteChain::run(&scene, factors)?),
            (true, None) => Box::new(GaussianChain::run(&scene)?),
            (false, _) => Box::new(Sweep::run(scene, self.sweep, seed)?),
        })
    }
}

/// One time step: a piece is a whole state, or an island of them.
pub(crate) struct Time<'a>(pub Scene<'a>, pub Levels);

impl Stage for Time<'_> {
    fn width(&self) -> usize {
        self.0.count * self.1.island.unwrap_or(1)
    }

    fn sampler<'a>(
        &'a self,
        previous: Option<&'a [f64]>,
        seed: u64,
    ) -> Result<Box<dyn ProperlyWeighted + 'a>> {
        let (scene, levels) = (Scene { previous, ..self.0 }, self.1);
        let size = scene.structure.values.filter(|_| levels.exact);
        let factors = size.map(|size| Factors::new(&scene, size).map(Arc::new)).transpose()?;
        let Some(particles) = levels.rows else {
            return levels.innermost(scene, factors.as_deref(), seed);
        };
        let count = scene.structure.grid.columns;
        let rows = (0..scene.count)
            .step_by(count)
            .map(|first| Row(Scene { first, count, ..scene }, levels, factors.clone()));
        let settings =
            smc_filter::settings(particles).seed(seed).ess_threshold(1.0).block_size(particles);
        Ok(Box::new(NestedSmc::run(rows.collect(), settings)?))
    }

    /// An island is resampled by its weight alone, after it has moved.
    fn log_adjustment(&self, _: &[f64]) -> Option<f64> {
        self.1.island.map(|_| 0.0)
    }
}

struct Row<'a>(Scene<'a>, Levels, Option<Arc<Factors>>);

impl Stage for Row<'_> {
    fn width(&self) -> usize {
        self.0.count
    }

    fn sampler<'a>(
        &'a self,
        above: Option<&'a [f64]>,
        seed: u64,
    ) -> Result<Box<dyn ProperlyWeighted + 'a>> {
        self.1.innermost(Scene { above, ..self.0 }, self.2.as_deref(), seed)
    }

    fn weigh_parents(&self, parents: &Rows, row: &[f64], log_weights: &mut [f64]) -> Result<bool> {
        if self.1.sweep.backward && self.0.structure.linked {
            self.0.weigh_row(0, row, |column, parent| parents.row(parent)[column], log_weights)?;
        }
        Ok(self.1.sweep.backward)
    }
}
