//! The paths of the living particles, without their dead relatives.

use serde::{Deserialize, Serialize};

use super::{Observer, Particles, Population};
use crate::resampling::trace_back;
use crate::{Result, memory};

#[derive(Serialize, Deserialize)]
struct Generation<P> {
    particles: P,
    /// Indices into the previous generation.
    parents: Vec<u32>,
}

/// An observer that keeps every ancestor of the current particles and nothing else.
///
/// Paths merge going back in time, so this holds about T + N log N particles in place of T × N
/// (Jacob, Murray and Rubenthaler, 2015).
#[derive(Serialize, Deserialize)]
pub struct Genealogy<P> {
    generations: Vec<Generation<P>>,
    stored: usize,
    /// The generations and the particles that the latest pruning left.
    pruned: (usize, usize),
}

impl<P> Default for Genealogy<P> {
    fn default() -> Self {
        Self { generations: Vec::new(), stored: 0, pruned: (0, 0) }
    }
}

impl<P: Particles> Genealogy<P> {
    /// The number of particles held, over all steps.
    pub fn stored(&self) -> usize {
        self.stored
    }

    /// Follows the current particles with these indices back in time. From the last step to the
    /// first, it yields their ancestors at that step, in the order of the indices.
    pub fn trace(&self, mut indices: Vec<u32>) -> impl Iterator<Item = P> {
        self.generations.iter().rev().map(move |generation| {
            let mut ancestors = generation.particles.empty();
            ancestors.extend_from(&generation.particles, &indices);
            trace_back(&mut indices, &generation.parents);
            ancestors
        })
    }

    /// For the same paths and steps, how many independent paths they are worth.
    pub fn diversity(&self, mut indices: Vec<u32>) -> impl Iterator<Item = f64> {
        self.generations.iter().rev().map(move |generation| {
            let worth = crate::resampling::diversity(&indices);
            trace_back(&mut indices, &generation.parents);
            worth
        })
    }

    fn prune(&mut self) {
        for child in (1..self.generations.len()).rev() {
            let (earlier, later) = self.generations.split_at_mut(child);
            let generation = &mut earlier[child - 1];
            let parents = &mut later[0].parents;
            let mut alive = parents.clone();
            alive.sort_unstable();
            alive.dedup();
            if alive.len() == generation.parents.len() {
                // A generation that was pruned before and loses nothing shields all earlier ones.
                if child <= self.pruned.0 {
                    break;
                }
                continue;
            }
            parents
                .iter_mut()
                .for_each(|parent| *parent = alive.partition_point(|index| index < parent) as u32);
            self.stored -= generation.parents.len() - alive.len();
            let mut particles = generation.particles.empty();
            particles.extend_from(&generation.particles, &alive);
            trace_back(&mut alive, &generation.parents);
            *generation = Generation { particles, parents: alive };
        }
        self.pruned = (self.generations.len(), self.stored);
    }
}

impl<P: Particles> Observer<P> for Genealogy<P> {
    fn observe(&mut self, population: &Population<P>) -> Result<()> {
        self.record(population.particles(), population)
    }
}

impl<P: Particles> Genealogy<P> {
    /// Records a step by only a part of each of its particles, in the population's order.
    pub fn record(&mut self, particles: P, population: &Population<impl Particles>) -> Result<()> {
        if particles.len() != population.len() {
            return Err(crate::Error::input("give the genealogy a value for each particle"));
        }
        let each = particles.bytes_each() + 4;
        self.generations.push(Generation { particles, parents: population.ancestors() });
        self.stored += population.len();
        // Pruning whenever the store has doubled keeps its cost in proportion to the steps.
        if self.stored > 2 * self.pruned.1 {
            self.prune();
            let bytes = self.stored as f64 * each as f64;
            memory::ensure(
                bytes,
                "the particles' paths",
                "use fewer particles, or resample more often",
            )?;
        }
        Ok(())
    }
}
