//! Every particle of every pass with its weight, and the effective sample size of equation (14).

use smc_core::engine::Particles;
use smc_core::outcome::{Axis, Figure};
use smc_pmcmc::PathChains;

use super::{SAMPLERS, claim_ratios, mean, medians};
use crate::{Result, Run, Test};

/// The first step and every tenth are measured.
fn measured(steps: usize) -> impl Iterator<Item = usize> {
    std::iter::once(0).chain((9..steps).step_by(10))
}

/// For each measured step, the values of the first coordinate with their weights.
pub(super) struct Samples(Vec<Option<Vec<(f64, f64)>>>);

impl Samples {
    pub fn new(steps: usize) -> Self {
        let mut samples = vec![None; steps];
        measured(steps).for_each(|step| samples[step] = Some(Vec::new()));
        Self(samples)
    }

    pub fn iterate(&mut self, chains: &mut PathChains) -> Result<()> {
        let mut buffer = Vec::new();
        chains.iterate_with(|share, history| {
            for (samples, (states, weights)) in
                self.0.iter_mut().rev().zip(history.weighted_ancestors())
            {
                if let Some(samples) = samples {
                    let all = states.column(0, &mut buffer).iter().zip(weights);
                    samples.extend(
                        all.map(|(&value, own)| (value, share * own)).filter(|own| own.1 > 0.0),
                    );
                    // A pass that stays in a chain comes again at each iteration.
                    if samples.capacity() - samples.len() < states.len() {
                        merge(samples);
                        samples.reserve(samples.len() + states.len());
                    }
                }
            }
        })
    }

    pub fn at(&self, step: usize) -> &[(f64, f64)] {
        self.0[step].as_deref().unwrap_or_default()
    }

    /// At each measured step.
    pub fn sizes(self) -> Vec<f64> {
        let size = |mut samples: Vec<(f64, f64)>| {
            merge(&mut samples);
            let weights: Vec<f64> = samples.iter().map(|own| own.1).collect();
            smc_core::math::sum(&weights).powi(2) / smc_core::math::dot(&weights, &weights)
        };
        self.0.into_iter().flatten().map(size).collect()
    }
}

/// Makes equal values one.
fn merge(samples: &mut Vec<(f64, f64)>) {
    samples.sort_unstable_by_key(|own| own.0.to_bits());
    samples.dedup_by(|next, kept| {
        kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
        next.0 == kept.0
    });
}

/// Figure 3 and its claims, from each sampler's runs on each series.
pub(super) fn claim_sizes<T>(
    run: &mut Run,
    all: &[Vec<T>],
    (steps, passes): (usize, usize),
    sizes: impl Fn(&T) -> &[f64] + Copy,
) {
    run.note("The ESS is that of (14), over all particles. Early means the first step and every tenth of the first fifth.");
    let mut figure =
        Figure::new("Effective sample size", "step", Axis::Log("median ESS a pass".into()));
    for ((name, ..), runs) in SAMPLERS.iter().zip(all) {
        let found = medians(runs, sizes);
        let points = measured(steps)
            .zip(&found)
            .map(|(step, size)| (step as f64 + 1.0, size / passes as f64));
        figure = figure.line(*name, points);
        run.numbers(format!("median ESS at the first and every tenth step, {name}"), found);
    }
    run.figure("sizes", figure);
    let early = measured(steps / 5).count();
    claim_ratios(run, all, ("early ESS", "higher", Test::Above(0.0)), |own| {
        mean(&sizes(own)[..early])
    });
}
