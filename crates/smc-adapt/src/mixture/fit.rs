//! EM on weighted points, and the search for the number of components.

use rayon::prelude::*;
use smc_core::math::{dot, sum};
use smc_core::{Error, Result};

use super::denoise::denoise;
use super::{FittedMixture, Scores, TILE};
use crate::{Component, Scatter};

#[derive(Default)]
struct Tile {
    columns: Vec<f64>,
    weights: Vec<f64>,
    /// The component that drew each point.
    origins: Vec<usize>,
}

/// Weighted points, in tiles. The weights add up to one.
pub(crate) struct WeightedPoints {
    tiles: Vec<Tile>,
    ess: f64,
}

impl WeightedPoints {
    /// Each point comes with its origin. Those whose weights together change nothing are left out.
    pub fn new<'a>(points: impl Iterator<Item = (&'a [f64], usize)>, weights: &[f64]) -> Self {
        let total = sum(weights);
        let least = 1e-6 * total / weights.len() as f64;
        let kept: Vec<_> = points.zip(weights).filter(|(_, weight)| **weight > least).collect();
        let tile = |part: &[((&[f64], usize), &f64)]| {
            let mut tile = Tile::default();
            tile.columns.reserve(part.len() * part[0].0.0.len());
            for axis in 0..part[0].0.0.len() {
                tile.columns.extend(part.iter().map(|((point, _), _)| point[axis]));
            }
            tile.weights.extend(part.iter().map(|(_, weight)| *weight / total));
            tile.origins.extend(part.iter().map(|((_, origin), _)| origin));
            tile
        };
        Self {
            tiles: kept.chunks(TILE).map(tile).collect(),
            ess: total * total / dot(weights, weights),
        }
    }
}

/// How a point is shared among the components in an update.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Membership {
    /// It belongs to the one that drew it.
    Drawn,
    /// By its posterior probability under each.
    Expected,
}

/// One component's share of the points.
pub(crate) struct Tally {
    pub mass: f64,
    squares: f64,
    scatter: Scatter,
}

impl Tally {
    /// The component that the points call for (Cappé et al., 2008, equation 14 and §4.1). Its scale
    /// leans towards that of `old` as if that were so many more points.
    pub fn component(&self, old: &Component, leaning: f64) -> Result<Component> {
        let factor = self.scatter.total() / self.mass;
        let lean = leaning / (leaning + self.ess());
        let entries = self.scatter.covariance().into_iter().zip(old.scale());
        let scale = entries.map(|(new, old)| (1.0 - lean) * factor * new + lean * old).collect();
        Component::new(self.scatter.mean(), scale, old.freedom())
    }

    /// The same, without the correlations that are mere noise.
    fn denoised(&self, old: &Component, leaning: f64) -> Result<Component> {
        let plain = self.component(old, leaning)?;
        let mut scale = plain.scale().to_vec();
        denoise(&mut scale, plain.mean().len(), self.ess());
        if scale == plain.scale() {
            return Ok(plain);
        }
        Component::new(plain.mean().into(), scale, plain.freedom()).or(Ok(plain))
    }

    fn ess(&self) -> f64 {
        self.mass * self.mass / self.squares
    }
}

impl FittedMixture {
    /// The E step for the first `count` components, and the points' mean log density.
    pub(crate) fn tally(
        &self,
        cloud: &WeightedPoints,
        count: usize,
        membership: Membership,
    ) -> (Vec<Tally>, f64) {
        let blank = |component: &Component| Tally {
            mass: 0.0,
            squares: 0.0,
            scatter: Scatter::about(component.mean()),
        };
        let of_tile = |tile: &Tile| {
            let Scores { log_densities, shares, distances } = self.score(&tile.columns);
            let tally = |(index, mut shares): (usize, Vec<f64>)| {
                let component = &self.components[index];
                if membership == Membership::Drawn {
                    shares
                        .iter_mut()
                        .zip(&tile.origins)
                        .for_each(|(share, &origin)| *share = f64::from(origin == index));
                }
                shares.iter_mut().zip(&tile.weights).for_each(|(share, weight)| *share *= weight);
                let mut tally = Tally {
                    mass: sum(&shares),
                    squares: dot(&shares, &shares),
                    ..blank(component)
                };
                if component.freedom().is_some() {
                    shares
                        .iter_mut()
                        .zip(&distances[index])
                        .for_each(|(share, &distance)| *share *= component.pull(distance));
                }
                tally.scatter.add(&tile.columns, &shares);
                tally
            };
            (
                shares.into_iter().take(count).enumerate().map(tally).collect::<Vec<_>>(),
                dot(&log_densities, &tile.weights),
            )
        };
        let mut totals = self.components.iter().take(count).map(blank).collect::<Vec<_>>();
        let mut height = 0.0;
        // Summed in order, so that the threads leave no trace; in rounds, so that memory is bounded.
        for tiles in cloud.tiles.chunks(64) {
            for (tallies, part) in tiles.par_iter().with_min_len(4).map(of_tile).collect::<Vec<_>>()
            {
                height += part;
                for (total, tally) in totals.iter_mut().zip(tallies) {
                    (total.mass, total.squares) =
                        (total.mass + tally.mass, total.squares + tally.squares);
                    total.scatter.merge(&tally.scatter);
                }
            }
        }
        (totals, height)
    }

    /// EM steps that drop any component with too few points to fit. Returns the result, and the
    /// mean log density before the last step; `None` if no component is left.
    fn refined(&self, cloud: &WeightedPoints, steps: usize) -> Option<(Self, f64)> {
        let enough = self.dimension() as f64 + 2.0;
        (0..steps).try_fold((self.clone(), f64::NAN), |(mixture, _), _| {
            let (tallies, height) = mixture.tally(cloud, usize::MAX, Membership::Expected);
            let fitted =
                tallies.iter().zip(&mixture.components).filter(|(tally, _)| tally.ess() >= enough);
            let parts = fitted
                .filter_map(|(tally, old)| Some((tally.mass, tally.denoised(old, enough).ok()?)));
            Some((Self::new(parts).ok()?, height))
        })
    }

    /// The same with one component cut in two across its longest axis, in units of its own spreads.
    fn split(&self, index: usize) -> Option<Self> {
        let size = self.dimension();
        let whole = &self.components[index];
        let scale = whole.scale();
        let sd = |axis: usize| whole.scale()[axis * (size + 1)].sqrt();
        let mut direction: Vec<f64> =
            (0..size).map(|axis| smc_core::Stream::uniform_at(1, axis as u64) - 0.3).collect();
        let mut length = 1.0;
        for _ in 0..30 {
            let entry = |row: usize| {
                (0..size)
                    .map(|axis| scale[row * size + axis] / (sd(row) * sd(axis)) * direction[axis])
                    .sum()
            };
            let next: Vec<f64> = (0..size).map(entry).collect();
            length = dot(&next, &next).sqrt();
            direction = next.iter().map(|value| value / length).collect();
        }
        // The halves together keep the mean and the covariance of the whole.
        let shift: Vec<f64> =
            (0..size).map(|axis| 0.8 * length.sqrt() * direction[axis] * sd(axis)).collect();
        let narrower: Vec<f64> =
            (0..size * size).map(|at| scale[at] - shift[at / size] * shift[at % size]).collect();
        let mut parts: Vec<_> =
            self.parts().map(|(weight, component)| (weight, component.clone())).collect();
        let half = parts.remove(index).0 / 2.0;
        for side in [-1.0, 1.0] {
            let mean =
                whole.mean().iter().zip(&shift).map(|(mean, shift)| mean + side * shift).collect();
            parts.push((half, Component::new(mean, narrower.clone(), whole.freedom()).ok()?));
        }
        Self::new(parts).ok()
    }

    /// Refits, then tries splitting the heaviest components while there are fewer than `most`. A
    /// split is kept if it gains more than Akaike's penalty.
    pub(crate) fn grown(&self, cloud: &WeightedPoints, most: usize) -> Option<Self> {
        let (mut best, mut height) = self.refined(cloud, if most == 0 { 1 } else { 3 })?;
        let size = self.dimension() as f64;
        let penalty = (size + 1.0) * (size + 2.0) / 2.0 / cloud.ess;
        let mut order: Vec<usize> = (0..best.weights.len()).collect();
        order.sort_by(|&a, &b| best.weights[b].total_cmp(&best.weights[a]));
        order.truncate(2);
        // From the highest index down, because a split moves the components after it.
        order.sort_unstable_by(|a, b| b.cmp(a));
        for index in order {
            if best.weights.len() < most
                && let Some((wider, higher)) =
                    best.split(index).and_then(|wider| wider.refined(cloud, 5))
                && wider.weights.len() > best.weights.len()
                && higher - height > penalty.max(0.01)
            {
                (best, height) = (wider, higher);
            }
        }
        Some(best)
    }

    /// The mixture of at most `most` components that fits weighted points, starting from this one.
    /// Fails if the points are too few, or too alike, to fit even one.
    pub fn refit<'a>(
        &self,
        points: impl Iterator<Item = &'a [f64]>,
        weights: &[f64],
        most: usize,
    ) -> Result<Self> {
        let size = self.dimension();
        let cloud =
            WeightedPoints::new(points.map_while(|point| Some((point.get(..size)?, 0))), weights);
        let distinct = |tile: &Tile| {
            tile.columns
                .chunks(tile.weights.len())
                .all(|column| column.iter().any(|x| *x != column[0]))
        };
        let fitted = cloud.tiles.iter().any(distinct).then(|| self.grown(&cloud, most)).flatten();
        fitted.ok_or_else(|| {
            Error::Failed("the particles are too few or too alike to fit a covariance".into())
        })
    }
}
