//! Normals that a method chooses for each particle, in place of random ones.

use std::sync::Arc;

use super::Stream;
use crate::math::{normal_cdf, vectorised};

#[derive(Clone)]
pub(super) struct Supply {
    /// A column for each input of a particle.
    normals: Arc<Vec<f64>>,
    /// How many inputs each particle has asked for.
    asked: Vec<u8>,
    /// The first of the particles in hand, unless the loop is over something else.
    first: Option<usize>,
}

impl Supply {
    /// The columns that are left for the next `each` inputs of `count` particles.
    fn take(&mut self, count: usize, each: usize) -> impl Iterator<Item = &[f64]> {
        let particles = self.asked.len();
        let first = self.first.unwrap_or(0);
        let asked = self.first.and(self.asked.get_mut(first..first + count)).unwrap_or_default();
        let used = asked.iter().copied().max().map_or(usize::MAX, usize::from);
        asked.fill(used.saturating_add(each).min(255) as u8);
        let columns = self.normals.chunks_exact(particles.max(1)).take(255).skip(used).take(each);
        columns.map(move |column| &column[first..][..count])
    }
}

impl Stream {
    /// From now on, the draws of a block of so many `particles` are made from these standard normals,
    /// which hold a column for a particle's first input, one for its second, and so on. Inputs beyond
    /// the columns stay random, and so do draws that are not made through [`Stream::fill_inputs`].
    pub fn supply(&mut self, normals: Arc<Vec<f64>>, particles: usize) {
        self.supply = Some(Box::new(Supply { normals, asked: vec![0; particles], first: None }));
    }

    /// Ends a [`Stream::supply`], and returns how many inputs a particle asked for.
    pub fn end_supply(&mut self) -> usize {
        self.supply.take().and_then(|supply| supply.asked.first().copied()).map_or(0, usize::from)
    }

    /// Says that the next inputs are for the particles from `first` on, in a block of so many.
    #[inline]
    pub fn seek(&mut self, first: usize, particles: usize) {
        if let Some(supply) = &mut self.supply {
            supply.first = (particles == supply.asked.len()).then_some(first);
        }
    }

    /// Fills `output` with `each` standard normals for one particle after another.
    pub fn fill_inputs(&mut self, each: usize, output: &mut [f64]) {
        let Some(mut supply) = self.supply.take() else { return self.fill_normal(output) };
        let count = output.len() / each.max(1);
        if each > 1 {
            self.fill_normal(output);
            for (input, column) in supply.take(count, each).enumerate() {
                let places = output.iter_mut().skip(input).step_by(each);
                places.zip(column).for_each(|(place, &value)| *place = value);
            }
        } else if let Some(column) = supply.take(count, 1).next() {
            output.copy_from_slice(column);
        } else {
            self.fill_normal(output);
        }
        self.supply = Some(supply);
    }

    /// The same with one uniform draw for each.
    pub fn fill_uniform_inputs(&mut self, output: &mut [f64]) {
        if self.supply.is_none() {
            return self.fill_uniform(output);
        }
        self.fill_inputs(1, output);
        vectorised(
            output,
            #[inline(always)]
            |output| output.iter_mut().for_each(|x| *x = normal_cdf(*x).min(1f64.next_down())),
        );
    }
}
