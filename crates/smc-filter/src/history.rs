//! Whole populations through time, and backward simulation from them.

use std::collections::VecDeque;

use rand::seq::SliceRandom;
use rayon::prelude::*;
use smc_core::engine::{Marginal, Observer, Particles, Population};
use smc_core::law::Abilities;
use smc_core::math::{dot, ln};
use smc_core::resampling::diversity;
use smc_core::resampling::trace_back;
use smc_core::{Error, Model, Purpose, Result, Series, States, Step, Stream, memory};
use smc_resample::{Systematic, resample};

const CANDIDATES: Purpose = Purpose::new("backward candidates");
const ACCEPT: Purpose = Purpose::new("backward acceptance");
/// The paths that one thread moves at a time.
const CHUNK: usize = 1024;

pub(crate) struct Generation {
    pub particles: States,
    pub weights: Vec<f64>,
    pub parents: Vec<u32>,
}

impl Generation {
    pub fn of(population: &Population<States>) -> Self {
        Self {
            particles: population.particles(),
            weights: population.weights(),
            parents: population.ancestors(),
        }
    }
    /// `count` indices, each with the law of the weights, in random order.
    pub fn draw(&self, count: usize, seed: u64) -> Result<Vec<u32>> {
        let mut indices = vec![0; count];
        resample(&Systematic {}, &self.weights, seed, &mut indices)?;
        indices.shuffle(&mut Stream::new(seed));
        Ok(indices)
    }
}

/// An observer that keeps the weighted particles of every step, for smoothing.
#[derive(Default)]
pub struct History {
    generations: VecDeque<Generation>,
}

impl Observer<States> for History {
    fn observe(&mut self, population: &Population<States>) -> Result<()> {
        self.generations.push_back(Generation::of(population));
        Ok(())
    }
}

/// Fails unless the model's transition can be scored.
pub fn require_transition_density(model: &Model) -> Result<()> {
    model.shape().transition.require(Abilities::DENSITY, "transition")?;
    let rng = &mut Stream::new(0);
    let mut parent = None;
    let mut density = [0.0];
    for (step, _) in model.trial_rows()?.rows().take(2) {
        let mut state = model.no_states();
        model.sample(&step, parent.as_ref(), 1, rng, &mut state)?;
        if parent.is_some() {
            model.weigh_states(&step, parent.as_ref(), &state, &mut density)?;
        }
        parent = Some(state);
    }
    if density[0].is_nan() {
        return Err(Error::unsupported(
            "the model's transition has no density: its noise is singular",
        ));
    }
    Ok(())
}

impl History {
    /// Fails at once if so many steps of so many particles will not fit.
    pub fn ensure_room(model: &Model, particles: usize, steps: usize) -> Result<()> {
        let each = model.example_state()?.bytes_each() + 12;
        memory::ensure_particles(
            particles,
            particles as f64 * steps as f64 * each as f64,
            &format!("{steps} steps of {particles} particles"),
            "use fewer particles, or for the states alone `smc smooth` with ‹method› fixed-lag",
        )
    }

    /// Draws `count` paths from the smoothing law. From the last step to the first, `visit` gets
    /// the step, each path's state there, and how many independent draws those are worth.
    ///
    /// Exact backward sampling costs N for each path and step. Here each path starts at its own
    /// ancestor and takes `moves` Metropolis steps towards particles drawn by weight, which has the
    /// same limit at a cost that is linear in N (Dau and Chopin, 2023).
    pub fn walk_back(
        &self,
        model: &Model,
        data: &Series,
        (count, moves): (usize, usize),
        seed: u64,
        mut visit: impl FnMut(&Step, &States, f64) -> Result<()>,
    ) -> Result<()> {
        if data.len() != self.generations.len() {
            return Err(Error::input("the history is of other data: their lengths differ"));
        }
        let Some(last) = self.generations.back() else { return Ok(()) };
        let mut indices = last.draw(count, CANDIDATES.seed(seed, 0))?;
        for ((step, _), now) in data.rows().zip(&self.generations).rev() {
            visit(&step, &now.particles.select(&indices), diversity(&indices))?;
            let Some(before) = step.index.checked_sub(1).map(|index| &self.generations[index])
            else {
                break;
            };
            let key = CANDIDATES.seed(seed, step.index as u64);
            let candidates =
                (0..moves as u64).map(|round| before.draw(count, CANDIDATES.seed(key, round)));
            let candidates = candidates.collect::<Result<Vec<_>>>()?;
            let results = indices.par_chunks_mut(CHUNK).enumerate().map(|(chunk, indices)| {
                let states = now.particles.select(indices);
                trace_back(indices, &now.parents);
                let densities = |parents: &[u32]| {
                    let mut values = vec![0.0; parents.len()];
                    let parents = before.particles.select(parents);
                    model.weigh_states(&step, Some(&parents), &states, &mut values).map(|()| values)
                };
                let mut current = densities(indices)?;
                let mut rng = Stream::keyed(seed, ACCEPT, step.index, chunk);
                for candidates in &candidates {
                    let candidates = &candidates[chunk * CHUNK..][..indices.len()];
                    for (path, density) in densities(candidates)?.into_iter().enumerate() {
                        // Where no time passes the density is NaN, and a path rightly keeps its ancestor.
                        if ln(rng.uniform()) < density - current[path] {
                            (indices[path], current[path]) = (candidates[path], density);
                        }
                    }
                }
                Ok(())
            });
            results.collect::<Vec<Result<()>>>().into_iter().collect::<Result<()>>()?;
        }
        Ok(())
    }

    /// The number of steps held.
    pub(crate) fn len(&self) -> usize {
        self.generations.len()
    }

    /// The largest share of a coordinate's variance at the oldest step that its value at the newest
    /// explains, beyond what chance would. Later rows still change the oldest state by about its root.
    pub(crate) fn memory(&self, dimension: usize) -> Option<f64> {
        let oldest = self.generations.front()?;
        let newest = self.generations.back()?;
        let mut ancestors: Vec<u32> = (0..newest.weights.len() as u32).collect();
        for generation in self.generations.iter().skip(1).rev() {
            trace_back(&mut ancestors, &generation.parents);
        }
        let origins = oldest.particles.select(&ancestors);
        let standard = |states: &States, coordinate: usize| -> Vec<f64> {
            let values = states.column(coordinate, &mut Vec::new()).to_vec();
            let law = Marginal::weighted(&values, &newest.weights, false);
            let scaled = |(x, &weight): (&f64, &f64)| {
                if weight > 0.0 { weight.sqrt() * (x - law.mean) / law.sd } else { 0.0 }
            };
            values.iter().zip(&newest.weights).map(scaled).collect()
        };
        let explained = |coordinate| {
            dot(&standard(&origins, coordinate), &standard(&newest.particles, coordinate)).powi(2)
        };
        let shares = self.weighted_ancestors().last()?.1;
        Some((0..dimension).map(explained).fold(0.0, f64::max) - dot(&shares, &shares))
    }

    /// Removes the oldest step, and weighs its particles by their descendants at the newest.
    pub(crate) fn pop_oldest(&mut self) -> Option<(States, Vec<f64>)> {
        let weights = self.weighted_ancestors().last()?.1;
        Some((self.generations.pop_front()?.particles, weights))
    }

    /// From the last step to the first: its particles, each with the weight of its descendants.
    pub fn weighted_ancestors(&self) -> impl Iterator<Item = (&States, Vec<f64>)> {
        let mut weights =
            self.generations.back().map(|last| last.weights.clone()).unwrap_or_default();
        self.generations.iter().rev().map(move |generation| {
            let mut earlier = vec![0.0; weights.len()];
            generation
                .parents
                .iter()
                .zip(&weights)
                .for_each(|(&parent, weight)| earlier[parent as usize] += weight);
            (&generation.particles, std::mem::replace(&mut weights, earlier))
        })
    }

    /// The path of one last particle, drawn by weight: a block with its state at each step.
    pub fn sample_path(&self, seed: u64) -> Result<States> {
        let last = self
            .generations
            .back()
            .ok_or_else(|| Error::input("there is no data to draw a path for"))?;
        let mut line = last.draw(1, seed)?;
        let mut path = last.particles.empty();
        for generation in self.generations.iter().rev() {
            path.extend_from(&generation.particles, &line);
            trace_back(&mut line, &generation.parents);
        }
        Ok(path.select(&(0..path.len() as u32).rev().collect::<Vec<_>>()))
    }
}
