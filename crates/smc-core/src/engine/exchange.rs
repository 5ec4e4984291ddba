//! What passes between the processes that share a population.

use serde::{Deserialize, Serialize};

use super::{Particles, Population};
use crate::Result;

/// The parents from one block whose offspring belong to another process. Each travels once,
/// however many offspring it has there.
#[derive(Serialize, Deserialize)]
struct RemoteParents {
    block: usize,
    particles: Vec<u8>,
    /// Their entries of the block's running count of offspring, and of its look-ahead if it has one.
    ends: Vec<u32>,
    log_look_ahead: Vec<f64>,
}

impl<P: Particles> Population<P> {
    /// Gives every process the sums and the tally of every block.
    pub(super) fn share_sums(&mut self) {
        if !self.team.is_alone() {
            let own =
                self.slots[self.own.clone()].iter().map(|slot| (slot.sums, slot.tally.clone()));
            for (shared, slot) in self.team.join(own.collect()).into_iter().zip(&mut self.slots) {
                (slot.sums, slot.tally) = shared;
            }
        }
    }

    /// Every process's particles, laid end to end.
    pub(super) fn joined(&self, mut own: P) -> P {
        if !self.team.is_alone() {
            let parcels = self.team.gather(self.team.insist(own.pack()));
            own.clear();
            parcels.iter().for_each(|bytes| self.team.insist(own.unpack(bytes)));
        }
        own
    }

    /// After a resampling, puts the parents that this process needs from others in the place of
    /// their blocks. Offspring keep their parents' order, so only those near a boundary travel.
    pub(super) fn import_parents(
        &mut self,
        mut log_look_ahead: Option<&mut [Vec<f64>]>,
    ) -> Result<()> {
        let (rank, count) = self.team.place();
        let blocks = self.slots.len();
        let mut parcels: Vec<Vec<RemoteParents>> = (0..count).map(|_| Vec::new()).collect();
        for (other, parcel) in parcels.iter_mut().enumerate().filter(|(other, _)| *other != rank) {
            let theirs = self.team.share_of(other, blocks);
            let [start, end] = [theirs.start, theirs.end]
                .map(|block| self.len().min(block * self.block_length) as u32);
            for block in self.own.clone() {
                let share = &self.shares[block];
                let ends = &self.ends[block];
                let [from, to] = [start, end]
                    .map(|offspring| offspring.saturating_sub(share.first).min(share.count));
                if from == to {
                    continue;
                }
                let begins =
                    |parent: u32| parent.checked_sub(1).map_or(0, |before| ends[before as usize]);
                let is_needed =
                    |&parent: &u32| begins(parent).max(from) < ends[parent as usize].min(to);
                let chosen: Vec<u32> = (0..ends.len() as u32).filter(is_needed).collect();
                let mut particles = self.particles[block].empty();
                particles.extend_from(&self.particles[block], &chosen);
                let guesses = log_look_ahead.iter().flat_map(|guesses| {
                    chosen.iter().map(|&parent| guesses[block][parent as usize])
                });
                parcel.push(RemoteParents {
                    block,
                    particles: particles.pack()?,
                    ends: chosen.iter().map(|&parent| ends[parent as usize]).collect(),
                    log_look_ahead: guesses.collect(),
                });
            }
        }
        for arrivals in self.team.exchange(parcels).into_iter().flatten() {
            self.particles[arrivals.block].unpack(&arrivals.particles)?;
            self.ends[arrivals.block] = arrivals.ends;
            if let Some(guesses) = &mut log_look_ahead {
                guesses[arrivals.block] = arrivals.log_look_ahead;
            }
        }
        Ok(())
    }

    /// Frees the parents that came from other processes.
    pub(super) fn drop_imports(&mut self) {
        for block in (0..self.own.start).chain(self.own.end..self.slots.len()) {
            if !self.particles[block].is_empty() {
                (self.particles[block], self.ends[block]) =
                    (self.particles[block].empty(), Vec::new());
            }
        }
    }
}
