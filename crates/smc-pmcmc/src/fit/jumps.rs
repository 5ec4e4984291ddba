//! Proposals for the parameters, fitted to earlier draws.

use serde::{Deserialize, Serialize};
use smc_adapt::{Component, FittedMixture};
use smc_core::{Result, Stream};
use smc_laws::posterior::Problem;

/// Heavy tails keep an independent proposal from stranding a chain.
const FREEDOM: Option<f64> = Some(5.0);

/// The weight, centre and scale of each component of a fitted mixture, as a checkpoint holds them.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Shape(Vec<(f64, Vec<f64>, Vec<f64>)>);

impl Shape {
    fn of(mixture: &FittedMixture) -> Self {
        Self(
            mixture
                .parts()
                .map(|(weight, part)| (weight, part.mean().into(), part.scale().into()))
                .collect(),
        )
    }

    /// Like the prior, with its variances times this factor.
    pub fn like_prior(problem: &Problem, factor: f64) -> Result<Self> {
        Ok(Self::of(&FittedMixture::like_prior(problem, FREEDOM)?).times(factor))
    }

    fn times(mut self, factor: f64) -> Self {
        self.0.iter_mut().flat_map(|part| &mut part.2).for_each(|entry| *entry *= factor);
        self
    }

    fn mixture(&self) -> Result<FittedMixture> {
        let parts = self.0.iter().map(|(weight, mean, scale)| {
            Ok((*weight, Component::new(mean.clone(), scale.clone(), FREEDOM)?))
        });
        FittedMixture::new(parts.collect::<Result<Vec<_>>>()?)
    }

    /// Refitted to weighted points; or narrowed, if they are too alike because nothing was accepted.
    pub fn refit<'a>(
        &self,
        points: impl Iterator<Item = &'a [f64]>,
        weights: &[f64],
        most: usize,
    ) -> Result<Self> {
        Ok(self
            .mixture()?
            .refit(points, weights, most)
            .map_or_else(|_| self.clone().times(0.25), |mixture| Self::of(&mixture)))
    }

    pub fn jumps(&self) -> Result<Jumps> {
        let size = self.0[0].1.len();
        let pooled =
            |at: usize| self.0.iter().map(|(weight, _, scale)| weight * scale[at]).sum::<f64>();
        // 2.38² / d is best for a normal target, and this scale is that of a Student-t law.
        let scale =
            (0..size * size).map(|at| 1.3 * 2.38f64.powi(2) / size as f64 * pooled(at)).collect();
        Ok(Jumps { mixture: self.mixture()?, walk: Component::new(vec![0.0; size], scale, None)? })
    }
}

pub(super) struct Jumps {
    mixture: FittedMixture,
    walk: Component,
}

impl Jumps {
    /// A draw from the mixture with this probability, and else a random walk's step of a random
    /// length. Returns it with the log of the reverse density over the forward one.
    pub fn propose(&self, from: &[f64], independent: f64, rng: &mut Stream) -> (Vec<f64>, f64) {
        if rng.uniform() < independent {
            let to = self.mixture.sample(1, rng).0.values().to_vec();
            let densities = self.mixture.log_densities(&[from, &to].concat());
            return (to, densities[0] - densities[1]);
        }
        let length = 0.2 + rng.uniform();
        (
            from.iter()
                .zip(self.walk.sample(1, rng))
                .map(|(value, step)| value + length * step)
                .collect(),
            0.0,
        )
    }
}
