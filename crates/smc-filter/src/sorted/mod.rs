//! Filters whose particles are kept in order and moved by chosen normals, so that their estimate is
//! nearly a smooth function of those: sequential quasi-Monte Carlo, and correlated estimates.

mod correlated;
mod hilbert;
pub(crate) mod sobol;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use correlated::Correlated;
use hilbert::Sorter;
use smc_core::engine::{Block, Particles, Settings};
use smc_core::law::Abilities;
use smc_core::math::{dot, wrap_angle};
use smc_core::proposal::{Context, Proposal};
use smc_core::{Error, Model, Result, States, Stream};
use smc_proposals::Normals;

use crate::ParticleFilter;

/// How a model's transition is made from standard normals.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Inputs {
    count: usize,
    /// Whether they go through its mean and covariance, because its own draws do not take them.
    by_moments: bool,
}

impl Inputs {
    /// Fails unless the model's transition takes any.
    pub fn of(model: &Model) -> Result<Self> {
        ParticleFilter::accepts(model)?;
        if model.shape().takes_one_block {
            return Err(Error::unsupported("the model makes its own random numbers"));
        }
        let rng = &mut Stream::new(0);
        let mut parent = None;
        let mut count = 0;
        for (step, _) in model.trial_rows()?.rows().take(2) {
            let mut state = model.no_states();
            rng.supply(Arc::default(), 1);
            model.sample(&step, parent.as_ref(), 1, rng, &mut state)?;
            count = rng.end_supply();
            parent = Some(state);
        }
        let shape = model.shape();
        let by_moments = count == 0
            && shape.numeric_states
            && shape.require_state_laws(Abilities::GAUSSIAN).is_ok();
        if count == 0 && !by_moments {
            return Err(Error::unsupported(
                "the model's transition has no draw that is made by inverting a distribution function, as a normal one is",
            ));
        }
        let count = if by_moments { model.dimension() } else { count };
        Ok(Self { count: count.min(sobol::MOST_INPUTS), by_moments })
    }

    /// About the cost of a row; see `Likelihood::cost`.
    pub fn cost(self, model: &Model, particles: usize) -> f64 {
        let sorting = if model.dimension() > 1 { 3.0 } else { 1.0 };
        crate::methods::cost(model, particles)
            + particles as f64 * (sorting + 0.5 * self.count as f64)
    }
}

/// Writes a step's normals, for so many particles.
type Source = dyn Fn(usize, usize, &mut Stream, &mut Vec<f64>) + Send + Sync;

struct Buffers {
    normals: Arc<Vec<f64>>,
    unsorted: States,
    sorter: Sorter,
}

/// Draws the whole population from the model, and sorts it for the next resampling.
struct Sorted {
    inputs: Inputs,
    source: Box<Source>,
    buffers: Mutex<Buffers>,
}

impl Sorted {
    /// Each systematic resampling then gives the n-th offspring the n-th of N equal shares of the weight.
    fn filter(
        model: &Model,
        settings: Settings,
        inputs: Inputs,
        source: Box<Source>,
    ) -> Result<ParticleFilter> {
        let systematic = crate::settings(settings.particles).resampler;
        let settings = settings.resampler(systematic).ess_threshold(1.0).block_size(usize::MAX);
        let bytes = settings.particles as f64 * (20.0 + 12.0 * inputs.count as f64);
        smc_core::memory::ensure_particles(
            settings.particles,
            bytes,
            "the sorted particles",
            "use fewer particles",
        )?;
        let buffers = Buffers {
            normals: Arc::default(),
            unsorted: model.no_states(),
            sorter: Sorter::default(),
        };
        let proposal = Self { inputs, source, buffers: Mutex::new(buffers) };
        Ok(ParticleFilter::new(model, settings.standard_error(false))?
            .with_proposal(Box::new(proposal)))
    }

    fn buffers(&self) -> MutexGuard<'_, Buffers> {
        self.buffers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Draws from Gaussian laws by their moments.
fn colour(
    at: &Context,
    parents: Option<&States>,
    count: usize,
    rng: &mut Stream,
    output: &mut States,
) -> Result<()> {
    let size = at.model.dimension();
    let angles = &at.model.shape().state_angles;
    let laws = Normals::predicted(at, parents)?;
    let laws: Vec<_> = laws.iter().collect();
    let mut rows = vec![0.0; count * size];
    rng.seek(0, count);
    rng.fill_inputs(size, &mut rows);
    for (row, (mean, lower)) in rows.chunks_mut(size).zip(laws.iter().cycle()) {
        for axis in (0..size).rev() {
            let value = mean[axis] + dot(&lower[axis * size..][..=axis], row);
            row[axis] = if angles[axis] { wrap_angle(value) } else { value };
        }
    }
    output.set_rows(size, &rows)
}

impl Proposal for Sorted {
    fn propose(
        &self,
        at: &Context,
        parents: Option<&States>,
        block: &mut Block<'_, States>,
    ) -> Result<()> {
        let count = block.log_weights.len();
        let Buffers { normals, unsorted, sorter } = &mut *self.buffers();
        (self.source)(at.step.index, count, block.rng, Arc::make_mut(normals));
        block.rng.supply(normals.clone(), count);
        if self.inputs.by_moments {
            colour(at, parents, count, block.rng, unsorted)?;
        } else {
            at.model.sample(at.step, parents, count, block.rng, unsorted)?;
        }
        block.rng.end_supply();
        block.particles.clear();
        block.particles.extend_from(unsorted, sorter.order(unsorted, at.model.dimension()));
        Ok(())
    }

    fn weigh(
        &self,
        at: &Context,
        parents: Option<&States>,
        states: &States,
        log_weights: &mut [f64],
    ) -> Result<()> {
        at.model.weigh_states(at.step, parents, states, log_weights)
    }

    fn counts(&self) -> Option<Vec<usize>> {
        Some(Vec::new())
    }
}

pub(crate) fn with_sobol_points(
    model: &Model,
    settings: Settings,
    inputs: Inputs,
) -> Result<ParticleFilter> {
    let source = move |_, count, rng: &mut Stream, normals: &mut Vec<f64>| {
        sobol::fill(normals, count, inputs.count, rng)
    };
    Sorted::filter(model, settings, inputs, Box::new(source))
}

/// Sequential quasi-Monte Carlo (Gerber and Chopin, 2015): the bootstrap filter on scrambled Sobol points.
/// Its likelihood is unbiased. One run cannot measure its own error, so repeat it with other seeds.
pub fn sequential_quasi_monte_carlo(
    model: impl Into<Model>,
    particles: usize,
    seed: u64,
) -> Result<ParticleFilter> {
    let model = model.into();
    with_sobol_points(&model, crate::settings(particles).seed(seed), Inputs::of(&model)?)
}
