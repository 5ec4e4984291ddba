//! Taking a run out of an engine, and putting it back.

use serde::{Deserialize, Serialize};

use super::families::Families;
use super::population::Slot;
use super::{Engine, Particles};
use crate::{Error, Result};

/// Everything of a run but its particles and its settings.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Snapshot {
    steps: usize,
    log_evidence_at_resampling: f64,
    log_weights: Vec<f64>,
    families: Option<Families>,
}

impl<P: Particles> Engine<P> {
    /// The run as it stands. With its particles, [`Engine::restore`] goes on from here bit for bit.
    pub fn snapshot(&self) -> Snapshot {
        let population = &self.population;
        Snapshot {
            steps: population.steps,
            log_evidence_at_resampling: population.log_evidence_at_resampling,
            log_weights: population.team.join(
                population.slots.iter().flat_map(|slot| &slot.log_weights).copied().collect(),
            ),
            families: self.families.clone(),
        }
    }

    /// Takes up a run of as many particles that has had at least one step. Its next steps use this
    /// engine's seed.
    pub fn restore(&mut self, particles: &P, snapshot: &Snapshot) -> Result<()> {
        let population = &mut self.population;
        let sizes = [particles.len(), snapshot.log_weights.len()];
        if sizes != [population.len(); 2] || snapshot.steps == 0 {
            return Err(Error::input("the saved run has another number of particles, or no steps"));
        }
        let length = population.block_length;
        for (index, (slot, block)) in population
            .slots
            .iter_mut()
            .zip(&mut population.particles)
            .enumerate()
            .filter(|(index, _)| population.own.contains(index))
        {
            let range = index * length..index * length + slot.weights.len();
            block.clear();
            block.extend_from(
                particles,
                &range.clone().map(|index| index as u32).collect::<Vec<_>>(),
            );
            slot.log_weights.copy_from_slice(&snapshot.log_weights[range]);
            slot.sums =
                Slot::<P>::weigh(&slot.log_weights, &mut slot.weights, block, snapshot.steps - 1)?;
        }
        (population.steps, population.resampled) = (snapshot.steps, false);
        population.log_evidence_at_resampling = snapshot.log_evidence_at_resampling;
        (self.families, self.failure) = (snapshot.families.clone(), None);
        population.add_up()
    }
}
