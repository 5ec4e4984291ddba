//! Equally weighted draws, for bands and exports.

use std::cell::RefCell;
use std::sync::Arc;

use smc_core::engine::{Marginal, Particles, Population, Summary};
use smc_core::law::Abilities;
use smc_core::outcome::Track;
use smc_core::{Model, Purpose, Result, States, Step, Stream};
use smc_resample::{Systematic, resample};

use crate::sorted::sobol;

/// The draws behind a band in the report.
pub(super) const BAND_DRAWS: usize = 2_000;
pub(super) const OUTPUT: Purpose = Purpose::new("draws for output");

/// The indices of `count` equally weighted draws.
pub(super) fn choose(weights: &[f64], count: usize, seed: u64) -> Result<Vec<u32>> {
    let mut chosen = vec![0; count];
    resample(&Systematic {}, weights, OUTPUT.seed(seed, 0), &mut chosen)?;
    Ok(chosen)
}

/// The same for a band: as many as there are particles if it is to be `precise`.
pub fn for_band(weights: &[f64], precise: bool, seed: u64) -> Result<Vec<u32>> {
    choose(weights, if precise { weights.len().max(BAND_DRAWS) } else { BAND_DRAWS }, seed)
}

/// The same from a population, which a team may share.
pub fn band_draws<P: Particles>(population: &Population<P>, precise: bool, seed: u64) -> Result<P> {
    let count =
        if precise { population.len().clamp(BAND_DRAWS, 50 * BAND_DRAWS) } else { BAND_DRAWS };
    population.draw(&Systematic {}, count as u32, OUTPUT.seed(seed, 0))
}

/// The law of the observation given equally weighted states. Every step uses the same random
/// numbers, so that a band drawn through the steps is smooth.
pub fn expected(model: &Model, step: &Step, states: &States, seed: u64) -> Result<Vec<Marginal>> {
    band_of(model, step, states, &mut band_stream(states.len(), seed))
}

/// The same from the weighted states that `subsample(count, seed)` draws among so many particles.
pub(super) fn band_from(
    model: &Model,
    step: &Step,
    (particles, precise): (usize, bool),
    seed: u64,
    subsample: impl FnOnce(usize, u64) -> Result<(States, Vec<f64>)>,
) -> Result<Vec<Marginal>> {
    let count = if precise {
        particles.clamp(BAND_DRAWS, 50 * BAND_DRAWS)
    } else {
        band_size(model, particles)
    };
    let (states, weights) = subsample(count, OUTPUT.seed(seed, 0))?;
    expected(model, step, &states.select(&choose(&weights, count, seed)?), seed)
}

/// The draws behind a band that is drawn at every step. Normal noise is spread evenly, so it needs no more
/// of them than there are particles.
pub(super) fn band_size(model: &Model, particles: usize) -> usize {
    if !model.shape().observation.has(Abilities::GAUSSIAN) {
        return BAND_DRAWS;
    }
    particles.clamp(128, 512).max(particles / 32).min(4 * BAND_DRAWS).next_power_of_two()
}

/// The stream of a band of so many draws, whose first normals are evenly spread.
pub(super) fn band_stream(count: usize, seed: u64) -> Stream {
    type Key = (usize, u64);
    thread_local!(static LATEST: RefCell<(Key, Arc<Vec<f64>>)> = RefCell::default());
    let mut rng = Stream::keyed(seed, OUTPUT, 0, 0);
    LATEST.with_borrow_mut(|(key, normals)| {
        if std::mem::replace(key, (count, seed)) != (count, seed) {
            sobol::fill(Arc::make_mut(normals), count, 4, &mut Stream::keyed(seed, OUTPUT, 0, 3));
        }
        rng.supply(normals.clone(), count);
    });
    rng
}

pub(super) fn band_of(
    model: &Model,
    step: &Step,
    states: &States,
    rng: &mut Stream,
) -> Result<Vec<Marginal>> {
    let draws = model.sample_observations(step, states, rng)?;
    let mut summary = Summary::new(&model.shape().observation_angles, true);
    Ok(summary.of_block(&draws, &vec![1.0; draws.len()], step.index)?.to_vec())
}

/// A band of observations, or blanks if the model cannot simulate this row: it may score its data
/// with a bare factor, or lack a covariate where nothing was observed.
pub(super) fn or_blank(model: &Model, band: Result<Vec<Marginal>>) -> Result<Vec<Marginal>> {
    match band {
        Err(error) if error.is_usage() => {
            Ok(vec![Marginal::normal(f64::NAN, f64::NAN); model.width()])
        }
        band => band,
    }
}

/// Whether a track has any number.
pub(super) fn is_filled(track: &Track) -> bool {
    track.marginals.iter().any(|law| !law.mean.is_nan())
}
