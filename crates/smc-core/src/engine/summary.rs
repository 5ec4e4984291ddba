//! Weighted means, standard deviations and quantiles.

use std::cell::RefCell;

use super::{Observer, Particles, Population};
use crate::math::{sum, sum_pairs, vectorised, wrap_angle};
use crate::{Error, Result};

/// The law of one coordinate, in a few numbers.
#[derive(Debug, Clone, Copy, PartialEq, Default, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Marginal {
    /// The mean; for an angle, the mean direction.
    pub mean: f64,
    /// The standard deviation.
    pub sd: f64,
    /// The quantiles at [`Marginal::LEVELS`], if they were asked for.
    pub quantiles: Option<[f64; 3]>,
}

impl Marginal {
    /// The probabilities of the three quantiles.
    pub const LEVELS: [f64; 3] = [0.05, 0.5, 0.95];

    /// A normal law.
    pub fn normal(mean: f64, sd: f64) -> Self {
        const Z_95: f64 = 1.644_853_626_951_472_2;
        Self { mean, sd, quantiles: Some([mean - Z_95 * sd, mean, mean + Z_95 * sd]) }
    }

    /// The summary of values whose weights have a positive sum.
    pub fn weighted(values: &[f64], weights: &[f64], with_quantiles: bool) -> Self {
        let (mean, variance) = moments(values, weights, sum(weights));
        Self {
            mean,
            sd: variance.sqrt(),
            quantiles: with_quantiles.then(|| quantiles(values, weights)),
        }
    }

    /// The same for angles in radians. Spread is measured around the mean direction, so a
    /// quantile may lie a little outside ±π.
    pub fn weighted_angles(angles: &[f64], weights: &[f64], with_quantiles: bool) -> Self {
        let along = |project: fn(f64) -> f64| {
            sum_pairs(angles, weights, |x, w| if w > 0.0 { w * project(x) } else { 0.0 })
        };
        let mean = along(f64::sin).atan2(along(f64::cos));
        let unwrapped: Vec<f64> =
            angles.iter().map(|angle| mean + wrap_angle(angle - mean)).collect();
        Self { mean, ..Self::weighted(&unwrapped, weights, with_quantiles) }
    }

    /// Fails unless the summary of this coordinate, at the step with this index, is finite.
    pub fn finite(self, coordinate: usize, step: usize) -> Result<Self> {
        if self.mean.is_finite() && self.sd.is_finite() {
            return Ok(self);
        }
        let message = format!(
            "coordinate {} has mean {} and standard deviation {}; check that the model's laws have valid parameters and do not explode",
            coordinate + 1,
            self.mean,
            self.sd
        );
        Err(Error::Model { step, message })
    }
}

/// The weighted mean and variance. A value with no weight is ignored, even if it is NaN.
fn moments(values: &[f64], weights: &[f64], total: f64) -> (f64, f64) {
    vectorised(
        &mut (),
        #[inline(always)]
        |_| {
            let mean = sum_pairs(values, weights, |x, w| if w > 0.0 { w * x } else { 0.0 }) / total;
            (
                mean,
                sum_pairs(
                    values,
                    weights,
                    |x, w| if w > 0.0 { w * (x - mean) * (x - mean) } else { 0.0 },
                ) / total,
            )
        },
    )
}

/// The smallest values at which the cumulative weight reaches each level, in linear time: one
/// histogram finds the bin of each, and only that bin is sorted.
fn quantiles(values: &[f64], weights: &[f64]) -> [f64; 3] {
    let weighted =
        || values.iter().zip(weights).filter(|(_, weight)| **weight > 0.0).map(|(&x, &w)| (x, w));
    let (low, high) = weighted()
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), (x, _)| (low.min(x), high.max(x)));
    let mut masses = vec![0.0; (values.len() / 8).clamp(1, 2048)];
    let (last, scale) = (masses.len() - 1, masses.len() as f64 / (high - low));
    let bin = |x: f64| (((x - low) * scale) as u32 as usize).min(last);
    weighted().for_each(|(x, weight)| masses[bin(x)] += weight);
    let total: f64 = masses.iter().sum();
    let mut targets = Marginal::LEVELS.map(|level| {
        let (index, left) = reach(masses.iter().copied(), level * total);
        (index, left, Vec::new())
    });
    for (x, weight) in weighted() {
        let index = bin(x);
        targets
            .iter_mut()
            .filter(|target| target.0 == index)
            .for_each(|target| target.2.push((x, weight)));
    }
    targets.map(|(_, left, mut members)| {
        members.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        members
            .get(reach(members.iter().map(|member| member.1), left).0)
            .map_or(f64::NAN, |member| member.0)
    })
}

/// The first index at which the running sum reaches `target`, and how much was left to reach there.
fn reach(masses: impl ExactSizeIterator<Item = f64>, mut target: f64) -> (usize, f64) {
    let last = masses.len().saturating_sub(1);
    for (index, mass) in masses.enumerate() {
        if mass >= target {
            return (index, target);
        }
        target -= mass;
    }
    (last, target)
}

/// An observer that holds the marginals of the latest step.
#[derive(Debug, Clone, Default)]
pub struct Summary {
    angles: Vec<bool>,
    with_quantiles: bool,
    marginals: Vec<Marginal>,
}

impl Summary {
    /// A summary of as many coordinates as there are flags, each saying whether it is an angle.
    /// Quantiles cost several times as much as the rest of a simple filter.
    pub fn new(angles: &[bool], with_quantiles: bool) -> Self {
        Self { angles: angles.to_vec(), with_quantiles, marginals: Vec::new() }
    }

    /// One for each coordinate; empty before the first step.
    pub fn marginals(&self) -> &[Marginal] {
        &self.marginals
    }

    /// Summarises any weighted block of particles, which belongs to the step with this index.
    pub fn of_block(
        &mut self,
        particles: &impl Particles,
        weights: &[f64],
        step: usize,
    ) -> Result<&[Marginal]> {
        self.marginals.clear();
        let mut buffer = Vec::new();
        for (coordinate, &angle) in self.angles.iter().enumerate() {
            let summarise = if angle { Marginal::weighted_angles } else { Marginal::weighted };
            let marginal =
                summarise(particles.column(coordinate, &mut buffer), weights, self.with_quantiles);
            self.marginals.push(marginal.finite(coordinate, step)?);
        }
        Ok(&self.marginals)
    }
}

impl<P: Particles> Observer<P> for Summary {
    fn tally(&self, particles: &P, weights: &[f64], total: f64, tally: &mut Vec<f64>) {
        thread_local!(static COLUMN: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) });
        COLUMN.with_borrow_mut(|buffer| {
            for coordinate in 0..self.angles.len() {
                let (mean, variance) =
                    moments(particles.column(coordinate, buffer), weights, total);
                tally.extend([mean, variance]);
            }
        });
    }

    fn observe(&mut self, population: &Population<P>) -> Result<()> {
        let needs_weights = self.with_quantiles || self.angles.contains(&true);
        let weights = if needs_weights { population.weights() } else { Vec::new() };
        self.marginals.clear();
        for (coordinate, &angle) in self.angles.iter().enumerate() {
            let marginal = if angle {
                Marginal::weighted_angles(
                    &population.column(coordinate),
                    &weights,
                    self.with_quantiles,
                )
            } else {
                let blocks = population.tallies().map(|(share, tally)| {
                    let moments =
                        tally.get(2 * coordinate..2 * coordinate + 2).unwrap_or(&[f64::NAN; 2]);
                    (share, moments[0], moments[1])
                });
                let mean: f64 = blocks.clone().map(|(share, mean, _)| share * mean).sum();
                let variance: f64 = blocks
                    .map(|(share, centre, spread)| share * (spread + (centre - mean).powi(2)))
                    .sum();
                let quantiles = self
                    .with_quantiles
                    .then(|| quantiles(&population.column(coordinate), &weights));
                Marginal { mean, sd: variance.sqrt(), quantiles }
            };
            self.marginals.push(marginal.finite(coordinate, population.steps() - 1)?);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Stream;

    #[test]
    fn quantiles_match_a_full_sort() {
        let mut rng = Stream::new(3);
        for size in [1, 2, 7, 100, 5000] {
            let mut pairs: Vec<(f64, f64)> =
                (0..size).map(|_| (rng.normal().exp(), rng.uniform())).collect();
            let (values, weights): (Vec<f64>, Vec<f64>) =
                pairs.iter().copied().chain([(f64::NAN, 0.0)]).unzip();
            pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
            let exact = Marginal::LEVELS.map(|level| {
                let mut left = level * sum(&weights);
                pairs
                    .iter()
                    .find(|pair| {
                        left -= pair.1;
                        left <= 0.0
                    })
                    .unwrap()
                    .0
            });
            assert_eq!(quantiles(&values, &weights), exact);
        }
        assert_eq!(quantiles(&[2.0; 40], &[1.0; 40]), [2.0; 3]);
    }

    #[test]
    fn the_mean_of_bearings_either_side_of_pi_wraps() {
        let marginal = Marginal::weighted_angles(&[3.1, -3.1], &[1.0, 1.0], false);
        assert!((marginal.mean.abs() - std::f64::consts::PI).abs() < 1e-12);
        assert!((marginal.sd - (std::f64::consts::PI - 3.1)).abs() < 1e-12);
    }
}
