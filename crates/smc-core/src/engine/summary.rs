//! Weighted means, standard deviations and quantiles.

use std::cell::RefCell;

use super::quantiles::{LEVELS, quantiles};
use super::{Observer, Particles, Population};
use crate::math::{sum, sum_pairs, vectorised, wrap_angle};
use crate::{Error, Result, Team};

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
    pub const LEVELS: [f64; 3] = LEVELS;

    /// A normal law.
    pub fn normal(mean: f64, sd: f64) -> Self {
        const Z_95: f64 = 1.644_853_626_951_472_2;
        Self { mean, sd, quantiles: Some([mean - Z_95 * sd, mean, mean + Z_95 * sd]) }
    }

    /// The summary of values whose weights have a positive sum.
    pub fn weighted(values: &[f64], weights: &[f64], with_quantiles: bool) -> Self {
        let total = sum(weights);
        let (mean, variance) = moments(values, weights, total);
        let sd = variance.sqrt();
        let quantiles = with_quantiles.then(|| {
            let mut found = [0.0; 3];
            let parts = std::iter::once((values, weights, total.recip()));
            quantiles(parts, (values.len(), mean, sd), &Team::default(), (&LEVELS, &mut found));
            found
        });
        Self { mean, sd, quantiles }
    }

    /// The quantiles of such values at any levels between 0 and 1.
    pub fn quantiles_at(values: &[f64], weights: &[f64], levels: &[f64]) -> Vec<f64> {
        let Self { mean, sd, .. } = Self::weighted(values, weights, false);
        let mut found = vec![0.0; levels.len()];
        let parts = std::iter::once((values, weights, sum(weights).recip()));
        quantiles(parts, (values.len(), mean, sd), &Team::default(), (levels, &mut found));
        found
    }

    /// The same for angles in radians. Spread is measured around the mean direction, so a
    /// quantile may lie a little outside ±π.
    pub fn weighted_angles(angles: &[f64], weights: &[f64], with_quantiles: bool) -> Self {
        let [sine, cosine] = resultant(angles, weights);
        let mean = sine.atan2(cosine);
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
            "coordinate {} has mean {:?} and standard deviation {:?}; check that the model's laws have valid parameters and do not explode",
            coordinate + 1,
            self.mean,
            self.sd
        );
        Err(Error::Model { step, message })
    }
}

/// The weighted sums of the sines and of the cosines.
fn resultant(angles: &[f64], weights: &[f64]) -> [f64; 2] {
    [f64::sin, f64::cos].map(|project| {
        sum_pairs(angles, weights, |x, w| if w > 0.0 { w * project(x) } else { 0.0 })
    })
}

/// The mean and variance of the whole, from each block's share of the weight, mean and variance.
fn combined(blocks: impl Iterator<Item = (f64, f64, f64)> + Clone) -> (f64, f64) {
    let mean: f64 = blocks.clone().map(|(share, mean, _)| share * mean).sum();
    (mean, blocks.map(|(share, centre, spread)| share * (spread + (centre - mean).powi(2))).sum())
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

/// An observer that holds the marginals of the latest step.
#[derive(Debug, Clone, Default)]
pub struct Summary {
    angles: Vec<bool>,
    with_quantiles: bool,
    marginals: Vec<Marginal>,
}

impl Summary {
    /// A summary of as many coordinates as there are flags, each saying whether it is an angle.
    /// Quantiles add about half to the cost of a simple filter.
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
            for (coordinate, &angle) in self.angles.iter().enumerate() {
                let values = particles.column(coordinate, buffer);
                tally.extend(if angle {
                    resultant(values, weights).map(|sum| sum / total)
                } else {
                    moments(values, weights, total).into()
                });
            }
        });
    }

    fn observe(&mut self, population: &Population<P>) -> Result<()> {
        let weights =
            if self.angles.contains(&true) { population.own_weights() } else { Vec::new() };
        self.marginals.clear();
        for (coordinate, &angle) in self.angles.iter().enumerate() {
            let blocks = population.tallies().map(|(share, tally)| {
                let pair = tally.get(2 * coordinate..2 * coordinate + 2).unwrap_or(&[f64::NAN; 2]);
                (share, pair[0], pair[1])
            });
            let mut values = if angle || self.with_quantiles {
                population.own_column(coordinate)
            } else {
                Vec::new()
            };
            let (mean, variance) = if angle {
                let (sine, cosine) = blocks.fold((0.0, 0.0), |sums, (share, sine, cosine)| {
                    (sums.0 + share * sine, sums.1 + share * cosine)
                });
                let mean = f64::atan2(sine, cosine);
                values.iter_mut().for_each(|value| *value = mean + wrap_angle(*value - mean));
                let own = values
                    .chunks(population.block_length)
                    .zip(weights.chunks(population.block_length));
                let own = own.map(|(values, weights)| {
                    (sum(weights), moments(values, weights, sum(weights)))
                });
                let all = population.team.join(own.filter(|block| block.0 > 0.0).collect());
                (
                    mean,
                    combined(all.iter().map(|&(share, (centre, spread))| (share, centre, spread)))
                        .1,
                )
            } else {
                combined(blocks)
            };
            let quantiles = self.with_quantiles.then(|| {
                let slots = &population.slots[population.own.clone()];
                let parts =
                    values.chunks(population.block_length).zip(slots).map(|(values, slot)| {
                        (values, &slot.weights[..], slot.factor / population.totals.sum)
                    });
                let mut found = [0.0; 3];
                let place = (population.len(), mean, variance.sqrt());
                quantiles(parts, place, &population.team, (&LEVELS, &mut found));
                found
            });
            self.marginals.push(
                Marginal { mean, sd: variance.sqrt(), quantiles }
                    .finite(coordinate, population.steps() - 1)?,
            );
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mean_of_bearings_either_side_of_pi_wraps() {
        let marginal = Marginal::weighted_angles(&[3.1, -3.1], &[1.0, 1.0], false);
        assert!((marginal.mean.abs() - std::f64::consts::PI).abs() < 1e-12);
        assert!((marginal.sd - (std::f64::consts::PI - 3.1)).abs() < 1e-12);
    }
}
