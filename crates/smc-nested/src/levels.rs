//! The stages of a filter on sites: times, and within a time its rows.

use std::sync::Arc;

use smc_core::Result;
use smc_core::engine::Rows;

use crate::exact::{Factors, FiniteChain, GaussianChain};
use crate::sweep::{Sweep, Tuning};
use crate::target::InnerTarget;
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
        target: InnerTarget<'a>,
        factors: Option<&Factors>,
        seed: u64,
    ) -> Result<Box<dyn ProperlyWeighted + 'a>> {
        Ok(match (self.exact, factors) {
            (true, Some(factors)) => Box::new(FiniteChain::run(&target, factors)?),
            (true, None) => Box::new(GaussianChain::run(&target)?),
            (false, _) => Box::new(Sweep::run(target, self.sweep, seed)?),
        })
    }
}

/// One time step: a piece is a whole state, or an island of them.
pub(crate) struct Time<'a>(pub InnerTarget<'a>, pub Levels);

impl Stage for Time<'_> {
    fn width(&self) -> usize {
        self.0.count * self.1.island.unwrap_or(1)
    }

    fn sampler<'a>(
        &'a self,
        previous: Option<&'a [f64]>,
        seed: u64,
    ) -> Result<Box<dyn ProperlyWeighted + 'a>> {
        let target = InnerTarget { previous, ..self.0 };
        let levels = self.1;
        let size = target.structure.values.filter(|_| levels.exact);
        let factors = size.map(|size| Factors::new(&target, size).map(Arc::new)).transpose()?;
        let Some(particles) = levels.rows else {
            return levels.innermost(target, factors.as_deref(), seed);
        };
        let count = target.structure.grid.columns;
        let rows = (0..target.count)
            .step_by(count)
            .map(|first| Row(InnerTarget { first, count, ..target }, levels, factors.clone()));
        let settings =
            smc_filter::settings(particles).seed(seed).ess_threshold(1.0).block_size(particles);
        Ok(Box::new(NestedSmc::run(rows.collect(), settings)?))
    }

    /// An island is resampled by its weight alone, after it has moved.
    fn log_adjustment(&self, _: &[f64]) -> Option<f64> {
        self.1.island.map(|_| 0.0)
    }
}

struct Row<'a>(InnerTarget<'a>, Levels, Option<Arc<Factors>>);

impl Stage for Row<'_> {
    fn width(&self) -> usize {
        self.0.count
    }

    fn sampler<'a>(
        &'a self,
        above: Option<&'a [f64]>,
        seed: u64,
    ) -> Result<Box<dyn ProperlyWeighted + 'a>> {
        self.1.innermost(InnerTarget { above, ..self.0 }, self.2.as_deref(), seed)
    }

    fn weigh_parents(&self, parents: &Rows, row: &[f64], log_weights: &mut [f64]) -> Result<bool> {
        if self.1.sweep.backward && self.0.structure.linked {
            self.0.weigh_row(row, |column, parent| parents.row(parent)[column], log_weights)?;
        }
        Ok(self.1.sweep.backward)
    }
}
