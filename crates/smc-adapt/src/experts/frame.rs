//! The coordinates in which the experts work.
//!
//! A parent is represented by its anchor: the mean of the transition if the model states one, and
//! otherwise the parent itself. A linear transition thus gives the paper's family, and any other
//! has its curve taken out. The inputs are the standardised anchor and a 1. The responses are the
//! new state less the anchor, in the coordinates that have noise. Both are stored as columns.

use smc_core::law::{Abilities, Moments};
use smc_core::proposal::Context;
use smc_core::{Result, States};

use crate::component::{Scatter, transposed};

/// The coordinates of some states, as columns.
pub(super) fn columns(at: &Context, states: &States) -> Vec<f64> {
    let mut rows = Vec::new();
    states.rows(at.model.dimension(), &mut rows);
    transposed(&rows, at.model.dimension())
}

/// The anchors of `count` draws, as columns.
pub(super) fn anchors(at: &Context, parents: Option<&States>, count: usize) -> Result<Vec<f64>> {
    let size = at.model.dimension();
    let mut moments = Moments::default();
    let Some(parents) = parents else { return Ok(vec![0.0; size * count]) };
    if !at.model.shape().transition.has(Abilities::MOMENTS) {
        return Ok(columns(at, parents));
    }
    at.model.state_moments(at.step, Some(parents), false, &mut moments)?;
    Ok(transposed(moments.means(), size))
}

/// The mean and the inverse standard deviation of weighted values; 0 for the latter if they are
/// equal up to rounding.
pub(super) fn standardiser(values: &[f64], weights: &[f64]) -> (f64, f64) {
    let mut scatter = Scatter::about(&values[..1]);
    scatter.add(values, weights);
    let mean = scatter.mean()[0];
    let sd = scatter.covariance()[0].sqrt();
    (mean, if sd > 1e-14 * mean.abs() { sd.recip() } else { 0.0 })
}

/// One step's coordinates.
pub(super) struct Frame {
    standardisers: Vec<(f64, f64)>,
    /// The coordinates that have noise.
    pub free: Vec<usize>,
}

impl Frame {
    /// From two independent draws for each anchor. `None` if some coordinate repeats only at
    /// times: its law then has atoms, which no density of the experts can be compared with.
    pub fn new(anchors: &[f64], first: &[f64], second: &[f64], count: usize) -> Option<Self> {
        let mut free = Vec::new();
        for (axis, (first, second)) in first.chunks(count).zip(second.chunks(count)).enumerate() {
            match first.iter().zip(second).filter(|(a, b)| a == b).count() {
                0 => free.push(axis),
                ties if ties < count => return None,
                _ => {}
            }
        }
        let equal = vec![1.0; count];
        let standardisers = anchors.chunks(count).map(|axis| standardiser(axis, &equal)).collect();
        Some(Self { standardisers, free })
    }

    pub fn inputs(&self, anchors: &[f64]) -> Vec<f64> {
        let count = anchors.len() / self.standardisers.len();
        let mut inputs = Vec::with_capacity(anchors.len() + count);
        for (column, (mean, inverse)) in anchors.chunks(count).zip(&self.standardisers) {
            inputs.extend(column.iter().map(|value| (value - mean) * inverse));
        }
        inputs.resize(anchors.len() + count, 1.0);
        inputs
    }

    pub fn responses(&self, anchors: &[f64], states: &[f64]) -> Vec<f64> {
        let count = anchors.len() / self.standardisers.len();
        let mut responses = Vec::with_capacity(self.free.len() * count);
        for axis in &self.free {
            let pairs = states[axis * count..][..count].iter().zip(&anchors[axis * count..]);
            responses.extend(pairs.map(|(state, anchor)| state - anchor));
        }
        responses
    }
}
