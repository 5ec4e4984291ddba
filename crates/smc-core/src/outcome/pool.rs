//! Pooling the results of several runs.

use super::{Outcome, Track};
use crate::engine::Marginal;
use crate::math::{exp, log_normal_cdf, wrap_angle};

impl Marginal {
    /// The mixture of these laws with these weights. Its mean and spread are exact. Its quantiles treat
    /// each law as two half-normals through that law's own three quantiles.
    pub fn pooled(laws: &[Self], weights: &[f64], is_angle: bool) -> Self {
        let total: f64 = weights.iter().sum();
        let means: Vec<f64> = laws.iter().map(|law| law.mean).collect();
        let summarise = if is_angle { Marginal::weighted_angles } else { Marginal::weighted };
        let between = summarise(&means, weights, false);
        let within =
            laws.iter().zip(weights).map(|(law, weight)| weight * law.sd.powi(2)).sum::<f64>()
                / total;
        let turned = |law: &Marginal| {
            let turn = if is_angle {
                between.mean + wrap_angle(law.mean - between.mean) - law.mean
            } else {
                0.0
            };
            Some(law.quantiles?.map(|quantile| quantile + turn))
        };
        let quantiles = laws.iter().map(turned).collect::<Option<Vec<_>>>().map(|all| {
            let z = Marginal::normal(0.0, 1.0).quantiles.map_or(f64::NAN, |quantiles| quantiles[2]);
            let below = |x: f64, &[low, middle, high]: &[f64; 3]| match if x < middle {
                middle - low
            } else {
                high - middle
            } {
                0.0 => f64::from(x >= middle),
                reach => exp(log_normal_cdf(z * (x - middle) / reach)),
            };
            std::array::from_fn(|index| {
                let ends = (f64::INFINITY, f64::NEG_INFINITY);
                let (mut low, mut high) = all
                    .iter()
                    .fold(ends, |(low, high), own| (low.min(own[index]), high.max(own[index])));
                for _ in 0..14 {
                    let middle = low.midpoint(high);
                    let reached = all
                        .iter()
                        .zip(weights)
                        .map(|(own, weight)| weight * below(middle, own))
                        .sum::<f64>()
                        >= Marginal::LEVELS[index] * total;
                    *(if reached { &mut high } else { &mut low }) = middle;
                }
                low.midpoint(high)
            })
        });
        Marginal { mean: between.mean, sd: (within + between.sd.powi(2)).sqrt(), quantiles }
    }
}

impl Outcome {
    /// The states and observations of equally weighted runs on one model and series, pooled. A
    /// warning is kept if a quarter of the runs gave it.
    pub fn pool(runs: &[Self], shape: &crate::Shape) -> Self {
        let Some(first) = runs.first() else { return Self::default() };
        let tracks = |of: fn(&Self) -> &Vec<Track>, angles: &[bool]| -> Vec<Track> {
            let track = |(index, (track, &is_angle)): (usize, (&Track, &bool))| {
                let laws = |step: usize| {
                    runs.iter()
                        .filter_map(move |run| of(run).get(index)?.marginals.get(step).copied())
                };
                let marginals = (0..track.marginals.len()).map(|step| {
                    let laws: Vec<_> = laws(step).collect();
                    Marginal::pooled(&laws, &vec![1.0; laws.len()], is_angle)
                });
                Track { name: track.name.clone(), marginals: marginals.collect() }
            };
            // Derived quantities follow the states.
            let angles = angles.iter().chain(std::iter::repeat(&false));
            of(first).iter().zip(angles).enumerate().map(track).collect()
        };
        let mut warnings: Vec<crate::Warning> = Vec::new();
        for warning in runs.iter().flat_map(|run| &run.warnings) {
            let alike = |other: &crate::Warning| other.code == warning.code;
            if !warnings.iter().any(alike)
                && 4 * runs.iter().filter(|run| run.warnings.iter().any(alike)).count()
                    >= runs.len()
            {
                warnings.push(warning.clone());
            }
        }
        Self {
            particles: first.particles,
            states: tracks(|run| &run.states, &shape.state_angles),
            observations: tracks(|run| &run.observations, &shape.observation_angles),
            untransformed: tracks(|run| &run.untransformed, &[]),
            warnings,
            ..Self::default()
        }
    }
}
