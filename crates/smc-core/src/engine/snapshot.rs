//! Taking a run out of an engine, and putting it back.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::lineages::Lineages;
use super::particles::{from_bytes, to_bytes};
use super::population::Slot;
use super::{Engine, Health, Particles};
use crate::plugin::Checkpoint;
use crate::{Error, Result};

/// The part of a run that does not grow with its particles.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Totals {
    steps: usize,
    log_evidence_at_resampling: f64,
    #[serde(rename = "families")]
    lineages: Option<Lineages>,
}

/// Everything of a run but its particles and its settings.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Snapshot {
    #[serde(rename = "standing")]
    totals: Totals,
    log_weights: Vec<f64>,
}

/// How a checkpoint's shares are cut into blocks. A block is its log-weights, and then its packed
/// particles. The engine that resumes may have other blocks.
#[derive(Serialize, Deserialize)]
struct Layout {
    particles: usize,
    block_length: usize,
    /// The bytes of each block.
    sizes: Vec<usize>,
}

fn misfit() -> Error {
    Error::input("the saved run has another number of particles, or no steps")
}

impl<P: Particles> Engine<P> {
    /// The run as it stands. With its particles, [`Engine::restore`] goes on from here bit for bit.
    pub fn snapshot(&self) -> Snapshot {
        let population = &self.population;
        let own = population.slots.iter().flat_map(|slot| &slot.log_weights).copied().collect();
        Snapshot { totals: self.totals(), log_weights: population.team.join(own) }
    }

    /// Takes up a run of as many particles that has had at least one step. Its next steps use this
    /// engine's seed.
    pub fn restore(&mut self, particles: &P, snapshot: &Snapshot) -> Result<()> {
        if snapshot.log_weights.len() != self.population.len() {
            return Err(misfit());
        }
        self.take_up(&snapshot.totals, 0, particles, &snapshot.log_weights)
    }

    /// Saves the run with its `health` and a method's `state`. `Checkpoint::resume` can also read
    /// that pair alone. In a team, each process gives only its own particles.
    pub fn save(
        &self,
        checkpoint: &dyn Checkpoint,
        health: &Health,
        state: &impl Serialize,
    ) -> Result<()> {
        let population = &self.population;
        let mut share = Vec::new();
        let mut sizes = Vec::new();
        for block in population.own.clone() {
            let before = share.len();
            share.extend(to_bytes(&population.slots[block].log_weights));
            share.extend(population.particles[block].pack()?);
            sizes.push(share.len() - before);
        }
        let layout = Layout {
            particles: population.len(),
            block_length: population.block_length,
            sizes: population.team.join(sizes),
        };
        checkpoint
            .keep_with_share(&((health, state, self.totals(), layout), health.bottleneck), &share)
    }

    /// Takes up the run and the `health` that [`Engine::save`] left, if any, and returns the method's
    /// state. The team may have another size.
    pub fn resume<T: DeserializeOwned>(
        &mut self,
        checkpoint: &dyn Checkpoint,
        health: &mut Health,
    ) -> Result<Option<T>> {
        let saved = match checkpoint.format() {
            1 => checkpoint.resume::<(Health, T, Totals, Layout)>()?.map(|saved| (saved, None)),
            _ => checkpoint.resume()?,
        };
        let Some(((saved_health, state, totals, layout), bottleneck)) = saved else {
            return Ok(None);
        };
        let population = &self.population;
        let length = layout.block_length;
        let size = population.len();
        if layout.particles != size || length == 0 || layout.sizes.len() != size.div_ceil(length) {
            return Err(misfit());
        }
        let [first, end] = [population.own.start, population.own.end]
            .map(|block| size.min(block * population.block_length));
        let blocks = if first < end { first / length..end.div_ceil(length) } else { 0..0 };
        let offset = |block: usize| layout.sizes[..block].iter().map(|&size| size as u64).sum();
        let share = checkpoint.load_share(offset(blocks.start)..offset(blocks.end))?;
        let mut particles = population.particles[0].empty();
        let mut log_weights = Vec::new();
        let mut rest = &share[..];
        for block in blocks.clone() {
            let mut bytes = rest.split_off(..layout.sizes[block]).ok_or_else(misfit)?;
            let count = length.min(size - block * length);
            let weights = bytes.split_off(..count * size_of::<f64>()).ok_or_else(misfit)?;
            log_weights.extend(from_bytes(weights));
            particles.unpack(bytes)?;
        }
        drop(share);
        self.take_up(&totals, blocks.start * length, &particles, &log_weights)?;
        *health = saved_health;
        health.bottleneck = bottleneck;
        Ok(Some(state))
    }

    fn totals(&self) -> Totals {
        Totals {
            steps: self.population.steps,
            log_evidence_at_resampling: self.population.log_evidence_at_resampling,
            lineages: self.lineages.clone(),
        }
    }

    /// The particles are those from number `first` on, and include all of this process's own.
    fn take_up(
        &mut self,
        totals: &Totals,
        first: usize,
        particles: &P,
        log_weights: &[f64],
    ) -> Result<()> {
        if particles.len() != log_weights.len() || totals.steps == 0 {
            return Err(misfit());
        }
        let population = &mut self.population;
        for index in population.own.clone() {
            let slot = &mut population.slots[index];
            let block = &mut population.particles[index];
            let start = index * population.block_length - first;
            let range = start..start + slot.weights.len();
            block.clear();
            block.extend_from(particles, &range.clone().map(|at| at as u32).collect::<Vec<_>>());
            slot.log_weights.copy_from_slice(&log_weights[range]);
            slot.sums =
                Slot::<P>::weigh(&slot.log_weights, &mut slot.weights, block, totals.steps - 1)?;
        }
        (population.steps, population.resampled) = (totals.steps, false);
        population.log_evidence_at_resampling = totals.log_evidence_at_resampling;
        (self.lineages, self.failure) = (totals.lineages.clone(), None);
        population.add_up()
    }
}
