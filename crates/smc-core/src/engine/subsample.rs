//! A few weighted particles that stand for the whole population.

use super::{Particles, Population};
use crate::Stream;

impl<P: Particles> Population<P> {
    /// Some of the particles with their weights, which are positive and have any sum. They are
    /// worth about `count` equally weighted ones, and cost time in proportion to that number
    /// unless the weights are very uneven.
    pub fn subsample(&self, count: usize, seed: u64) -> (P, Vec<f64>) {
        // Relatives are neighbours, so an even stride takes its share of every lineage.
        let stride = ((self.ess() / count as f64) as usize).max(1);
        let offset = (Stream::uniform_at(seed, 0) * stride as f64) as usize;
        let mut own = Vec::with_capacity(self.len() / stride + 1);
        for block in self.own.clone() {
            let slot = &self.slots[block];
            let first = block * self.block_length;
            let start = (offset + stride - first % stride) % stride;
            let places = (start..slot.weights.len()).step_by(stride);
            own.extend(places.map(|at| ((first + at) as u32, slot.factor * slot.weights[at])));
        }
        own.retain(|&(_, weight)| weight > 0.0);

        let candidates = self.team.join(own);
        if self.ess() >= 0.5 * self.len() as f64 {
            let (indices, weights): (Vec<u32>, _) = candidates.into_iter().unzip();
            return (self.select(&indices), weights);
        }

        let total: f64 = candidates.iter().map(|&(_, weight)| weight).sum();
        let mut reached = Stream::uniform_at(seed, 1);
        // Writing a few places ahead spares a branch that cannot be foreseen.
        let mut indices = vec![0; count + 6];
        let mut filled = 0;
        let scale = count as f64 / total;
        for (index, weight) in candidates {
            reached += weight * scale;
            let end = (reached as u32 as usize).min(count + 1);
            indices[filled..filled + 4].fill(index);
            if end > filled + 4 {
                indices[filled..end].fill(index);
            }
            filled = end;
        }
        indices.truncate(filled);
        (self.select(&indices), vec![1.0; indices.len()])
    }
}
