//! Mixtures of normal or Student-t laws, fitted to weighted points.

mod denoise;
mod fit;

pub(crate) use fit::{Membership, WeightedPoints};
use smc_core::engine::Rows;
use smc_core::math::{finite_exp, ln, vectorised};
use smc_core::{Error, Law, Result, Stream};
use smc_laws::Categorical;

use crate::Component;
use crate::component::transposed;

/// The points that are worked on together, few enough to stay in the cache.
pub(crate) const TILE: usize = 256;

/// A mixture whose components have one dimension.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct FittedMixture {
    weights: Vec<f64>,
    components: Vec<Component>,
}

/// What a mixture makes of a tile of points.
struct Scores {
    log_densities: Vec<f64>,
    /// For each component, the probability that each point is its own.
    shares: Vec<Vec<f64>>,
    distances: Vec<Vec<f64>>,
}

impl FittedMixture {
    /// From components with their weights, which need not add up to one.
    pub fn new(parts: impl IntoIterator<Item = (f64, Component)>) -> Result<Self> {
        let (weights, components): (Vec<f64>, Vec<Component>) = parts.into_iter().unzip();
        let total: f64 = weights.iter().sum();
        let alike = components.windows(2).all(|pair| pair[0].mean().len() == pair[1].mean().len());
        if !(alike
            && total > 0.0
            && total.is_finite()
            && weights.iter().all(|&weight| weight >= 0.0))
        {
            return Err(Error::input(
                "a mixture needs components of one size, and weights with a positive sum",
            ));
        }
        Ok(Self { weights: weights.iter().map(|weight| weight / total).collect(), components })
    }

    /// Each component with its weight.
    pub fn parts(&self) -> impl ExactSizeIterator<Item = (f64, &Component)> {
        self.weights.iter().copied().zip(&self.components)
    }

    /// The number of coordinates in a point.
    pub fn dimension(&self) -> usize {
        self.components[0].mean().len()
    }

    /// The mixture that draws this `share` of its points from `other`, whose components come last.
    pub fn mixed_with(&self, other: &Self, share: f64) -> Result<Self> {
        let scaled = |mixture: &Self, factor: f64| -> Vec<_> {
            let parts = mixture.parts().filter(|_| factor != 0.0);
            parts.map(|(weight, component)| (factor * weight, component.clone())).collect()
        };
        Self::new([scaled(self, 1.0 - share), scaled(other, share)].concat())
    }

    /// `count` independent draws, and the component of each.
    pub fn sample(&self, count: usize, rng: &mut Stream) -> (Rows, Vec<usize>) {
        let choice = Categorical::new(self.weights.as_slice());
        let origins: Vec<usize> = (0..count).map(|_| choice.sample(rng)).collect();
        let mut points = Rows::new(self.dimension());
        points.resize(count);
        for (index, component) in self.components.iter().enumerate() {
            let own = origins.iter().filter(|&&origin| origin == index).count();
            let columns = component.sample(own, rng);
            let places = points.iter_mut().zip(&origins).filter(|(_, origin)| **origin == index);
            for (draw, (point, _)) in places.enumerate() {
                point
                    .iter_mut()
                    .enumerate()
                    .for_each(|(axis, value)| *value = columns[axis * own + draw]);
            }
        }
        (points, origins)
    }

    /// Fills each row with a draw and then its component's index, one component after another, and returns
    /// their log densities.
    pub(crate) fn fill(&self, rows: &mut Rows, rng: &mut Stream) -> Vec<f64> {
        let mut uniforms = vec![0.0; rows.iter().len()];
        rng.fill_uniform(&mut uniforms);
        let mut log_densities = Vec::with_capacity(uniforms.len());
        let last = self.weights.iter().rposition(|&weight| weight > 0.0);
        let mut rows = rows.iter_mut();
        let mut reached = 0.0;
        for (index, (weight, component)) in self.parts().enumerate() {
            reached += if Some(index) == last { 1.0 } else { weight };
            let count =
                uniforms.iter().filter(|&&uniform| uniform < reached).count() - log_densities.len();
            if count == 0 {
                continue;
            }
            let columns = component.sample(count, rng);
            log_densities.extend(self.score(&columns).log_densities);
            for (draw, row) in (0..count).zip(&mut rows) {
                row.iter_mut()
                    .zip(columns.chunks_exact(count))
                    .for_each(|(value, column)| *value = column[draw]);
                row[self.dimension()] = index as f64;
            }
        }
        log_densities
    }

    /// The log density of each point; the points are rows, laid end to end.
    pub fn log_densities(&self, rows: &[f64]) -> Vec<f64> {
        let size = self.dimension();
        rows.chunks(TILE * size)
            .flat_map(|rows| self.score(&transposed(rows, size)).log_densities)
            .collect()
    }

    fn score(&self, columns: &[f64]) -> Scores {
        let distances: Vec<Vec<f64>> =
            self.components.iter().map(|component| component.distances(columns)).collect();
        let mut shares = distances.clone();
        let count = distances[0].len();
        let log_densities = vectorised(
            &mut shares[..],
            #[inline(always)]
            |shares| {
                let mut peaks = vec![f64::MIN; count];
                let mut totals = vec![0.0; count];
                for (terms, (weight, component)) in shares.iter_mut().zip(self.parts()) {
                    let log_weight = ln(weight);
                    // Apart, the normal law's loop has no logarithm.
                    if component.freedom().is_some() {
                        terms.iter_mut().for_each(|term| *term = component.log_density(*term));
                    } else {
                        let log_peak = component.log_density(0.0);
                        terms.iter_mut().for_each(|term| *term = log_peak - 0.5 * *term);
                    }
                    for (term, peak) in terms.iter_mut().zip(&mut peaks) {
                        *term += log_weight;
                        *peak = if *term > *peak { *term } else { *peak };
                    }
                }
                for terms in shares.iter_mut() {
                    for ((term, total), peak) in terms.iter_mut().zip(&mut totals).zip(&peaks) {
                        *term = if *term - peak < -700.0 { 0.0 } else { finite_exp(*term - peak) };
                        *total += *term;
                    }
                }
                for terms in shares.iter_mut() {
                    terms.iter_mut().zip(&totals).for_each(|(term, total)| *term /= total);
                }
                for (peak, &total) in peaks.iter_mut().zip(&totals) {
                    *peak += ln(total);
                }
                peaks
            },
        );
        Scores { log_densities, shares, distances }
    }
}
