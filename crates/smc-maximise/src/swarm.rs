//! Particles that each carry their own parameters, and one step of their filter.

use std::cell::Cell;

use smc_core::engine::{Block, FeynmanKac, Particles};
use smc_core::math::vectorised;
use smc_core::{PerParticle, Result, StateColumns, States, Step, Varying};

use crate::space::{Member, Space};

/// The log-weight of a particle that cannot explain a row. If none can, the swarm goes on unweighted
/// and may yet wander to where some do.
const IMPOSSIBLE: f64 = -1e7;

pub struct Swarm {
    states: States,
    /// The unknowns that its series sees, on their free scales.
    pub free: StateColumns,
}

impl Swarm {
    pub fn new(states: States, unknowns: usize) -> Self {
        let mut free = StateColumns::new(unknowns);
        free.resize(states.len());
        Self { states, free }
    }
}

impl Particles for Swarm {
    fn len(&self) -> usize {
        self.states.len()
    }

    fn empty(&self) -> Self {
        Self { states: self.states.empty(), free: self.free.empty() }
    }

    fn clear(&mut self) {
        self.states.clear();
        self.free.clear();
    }

    fn extend_from(&mut self, source: &Self, indices: &[u32]) {
        self.states.extend_from(&source.states, indices);
        self.free.extend_from(&source.free, indices);
    }

    fn bytes_each(&self) -> usize {
        self.states.bytes_each() + self.free.bytes_each()
    }

    fn dimension(&self) -> usize {
        self.free.dimension()
    }

    fn column<'a>(&'a self, coordinate: usize, _: &'a mut Vec<f64>) -> &'a [f64] {
        self.free.get(coordinate)
    }
}

/// One row of the perturbed model.
pub struct Perturbed<'a> {
    pub space: &'a Space<'a>,
    pub member: &'a Member,
    pub model: &'a dyn PerParticle,
    /// Every unknown's column, as the swarm arrived at this series.
    pub arrived: &'a [Vec<f64>],
    /// The sd of each unknown's move at this row.
    pub sds: &'a [f64],
    pub step: &'a Step<'a>,
    pub row: &'a [f64],
}

impl FeynmanKac for Perturbed<'_> {
    type Particles = Swarm;

    fn advance(&self, parents: Option<&Swarm>, block: &mut Block<'_, Swarm>) -> Result<()> {
        // A new buffer for each block would have to be cleared, and fetched into the cache.
        thread_local!(static VALUES: Cell<Option<StateColumns>> = const { Cell::new(None) });
        let count = block.log_weights.len();
        let Swarm { states, free } = &mut *block.particles;
        let spare = VALUES.take().filter(|own| own.dimension() == free.dimension());
        let mut values = spare.unwrap_or_else(|| free.empty());
        free.resize(count);
        values.resize(count);
        for (column, &index) in self.member.unknowns.iter().enumerate() {
            let before = parents.map_or_else(
                || &self.arrived[index][block.first..][..count],
                |own| own.free.get(column),
            );
            let sd = self.sds[index];
            let own = free.get_mut(column);
            if sd > 0.0 {
                block.rng.fill_normal(own);
                vectorised(
                    &mut *own,
                    #[inline(always)]
                    |own| own.iter_mut().zip(before).for_each(|(x, before)| *x = before + sd * *x),
                );
            } else {
                own.copy_from_slice(before);
            }
            self.space.unknowns[index].values(own, values.get_mut(column));
        }
        let varying = Varying { indices: &self.member.places, values: &values };
        self.model.sample(self.step, varying, parents.map(|own| &own.states), block.rng, states)?;
        let mut gains = vec![0.0; count];
        self.model.weigh_observation(self.step, varying, states, self.row, &mut gains)?;
        VALUES.set(Some(values));
        for (log_weight, gain) in block.log_weights.iter_mut().zip(gains) {
            *log_weight +=
                if gain > IMPOSSIBLE && gain < f64::INFINITY { gain } else { IMPOSSIBLE };
        }
        Ok(())
    }
}
