//! Pooling the results of several runs.

use rayon::prelude::*;

use super::{Outcome, Track};
use crate::engine::Marginal;
use crate::math::{normal_cdf, normal_quantile, wrap_angle};

/// The quantile of a mixture. Each law is given by its quantiles at the same rising `levels`, of which this
/// is number `index`. Between and beyond them it is taken as linear in the normal score, which is exact for
/// a normal law.
fn mixed(levels: &[f64], laws: &[Vec<f64>], weights: &[f64], index: usize) -> f64 {
    let scores: Vec<f64> = levels.iter().copied().map(normal_quantile).collect();
    let below = |x: f64, own: &[f64]| {
        let upper = own.partition_point(|&knot| knot <= x).clamp(1, own.len() - 1);
        match own[upper] - own[upper - 1] {
            0.0 => f64::from(x >= own[upper]),
            reach => normal_cdf(
                scores[upper] + (x - own[upper]) / reach * (scores[upper] - scores[upper - 1]),
            ),
        }
    };
    let wanted = levels[index] * weights.iter().sum::<f64>();
    let mut low = laws.iter().map(|own| own[index]).fold(f64::INFINITY, f64::min);
    let mut high = laws.iter().map(|own| own[index]).fold(f64::NEG_INFINITY, f64::max);
    for _ in 0..14 {
        let middle = low.midpoint(high);
        let reached: f64 =
            laws.iter().zip(weights).map(|(own, weight)| weight * below(middle, own)).sum();
        *(if reached >= wanted { &mut high } else { &mut low }) = middle;
    }
    low.midpoint(high)
}

/// What brings an angle's law to within half a turn of the centre.
fn turn(law: &Marginal, centre: f64, is_angle: bool) -> f64 {
    if is_angle { centre + wrap_angle(law.mean - centre) - law.mean } else { 0.0 }
}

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
            Some(law.quantiles?.map(|quantile| quantile + turn(law, between.mean, is_angle)).into())
        };
        let all = laws.iter().map(turned).collect::<Option<Vec<_>>>();
        let quantiles =
            all.map(|all| std::array::from_fn(|index| mixed(&Self::LEVELS, &all, weights, index)));
        Marginal { mean: between.mean, sd: (within + between.sd.powi(2)).sqrt(), quantiles }
    }

    /// The levels at which to ask runs for their quantiles, so that their mixture's are right at the `wanted`
    /// ones.
    pub fn knots(wanted: &[f64]) -> Vec<f64> {
        let mut levels =
            [&[0.001, 0.01, 0.025, 0.15, 0.3, 0.7, 0.85, 0.975, 0.99, 0.999], wanted].concat();
        levels.sort_by(f64::total_cmp);
        levels.dedup();
        levels
    }
}

impl Track {
    /// The mixture of one coordinate's tracks, with the runs' `weights` at each step. It has those of their
    /// further quantiles that are `wanted`.
    pub fn pooled<'a>(
        runs: &[&Self],
        weights: impl Fn(usize) -> &'a [f64] + Sync,
        is_angle: bool,
        wanted: &[f64],
    ) -> Self {
        let Some(first) = runs.first() else { return Self::named(&[String::new()]).remove(0) };
        let mut levels: Vec<f64> =
            first.quantiles.iter().map(|own| own.0).chain(Marginal::LEVELS).collect();
        levels.sort_by(f64::total_cmp);
        levels.dedup();
        let at = |step: usize| {
            let mut laws: Vec<Marginal> = runs.iter().map(|run| run.marginals[step]).collect();
            if first.quantiles.is_empty() {
                return (Marginal::pooled(&laws, weights(step), is_angle), Vec::new());
            }
            laws.iter_mut().for_each(|law| law.quantiles = None);
            let mut law = Marginal::pooled(&laws, weights(step), is_angle);
            let knots = |(run, own): (&&Self, &Marginal)| {
                let turn = turn(own, law.mean, is_angle);
                let mut knots: Vec<f64> =
                    levels.iter().map(|&level| run.quantile(level, step) + turn).collect();
                // Those that come from different draws may cross.
                knots.sort_by(f64::total_cmp);
                knots
            };
            let all: Vec<_> = runs.iter().zip(&laws).map(knots).collect();
            let quantile = |level: f64| {
                let index = levels.iter().position(|&own| own == level);
                index.map_or(f64::NAN, |index| mixed(&levels, &all, weights(step), index))
            };
            law.quantiles = Some(Marginal::LEVELS.map(quantile));
            (law, wanted.iter().copied().map(quantile).collect())
        };
        let length = runs.iter().map(|run| run.marginals.len()).min().unwrap_or(0);
        let mut track =
            Self { name: first.name.clone(), marginals: Vec::new(), quantiles: Vec::new() };
        for (law, further) in (0..length).into_par_iter().map(at).collect::<Vec<_>>() {
            track.marginals.push(law);
            track.push_quantiles(wanted, &further);
        }
        track
    }
}

impl Outcome {
    /// The states and observations of equally weighted runs on one model and series, pooled. A
    /// warning is kept if a quarter of the runs gave it.
    pub fn pool(runs: &[Self], shape: &crate::Shape) -> Self {
        Self::pool_at(runs, shape, &[])
    }

    /// The same with further quantiles at these `levels`, from runs that have them at their
    /// [`Marginal::knots`].
    pub fn pool_at(runs: &[Self], shape: &crate::Shape, levels: &[f64]) -> Self {
        let Some(first) = runs.first() else { return Self::default() };
        let weights = vec![1.0; runs.len()];
        let tracks = |of: fn(&Self) -> &Vec<Track>, angles: &[bool]| -> Vec<Track> {
            let track = |index: usize| {
                let own: Vec<_> = runs.iter().filter_map(|run| of(run).get(index)).collect();
                Track::pooled(
                    &own,
                    |_| &weights[..own.len()],
                    angles.get(index) == Some(&true),
                    levels,
                )
            };
            (0..of(first).len()).map(track).collect()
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
            totals: tracks(|run| &run.totals, &[]),
            untransformed: tracks(|run| &run.untransformed, &[]),
            warnings,
            ..Self::default()
        }
    }
}
