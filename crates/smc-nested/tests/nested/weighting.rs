//! Proper weighting at any depth, on a chain of bits that can be enumerated.

use smc_core::engine::Rows;
use smc_core::{Result, Stream};
use smc_nested::{ImportanceSampler, NestedSmc, ProperlyWeighted, Stage};
use smc_testkit::assert_mean;

/// A skewed factor for the bit at `site`, given the one before.
fn factor(site: usize, before: Option<f64>, bit: f64) -> f64 {
    let own = if bit == 1.0 { [0.4, 2.0, 1.3][site % 3] } else { 1.0 };
    own * if before == Some(bit) { 1.0 } else { 0.35 }
}

fn log_factors(first: usize, mut before: Option<f64>, bits: &[f64]) -> f64 {
    bits.iter()
        .enumerate()
        .map(|(offset, &bit)| factor(first + offset, before.replace(bit), bit).ln())
        .sum()
}

#[derive(Clone, Copy)]
struct Choices {
    particles: usize,
    backward: bool,
    /// Whether the proposal is not the target, and parents are resampled by a poor guess.
    general: bool,
}

/// 2^depth bits from `first` on. `outside` is the bit before them if there is no parent.
#[derive(Clone, Copy)]
struct Bits {
    first: usize,
    depth: u32,
    outside: Option<f64>,
    choices: Choices,
}

impl Bits {
    fn before(&self, parent: Option<&[f64]>) -> Option<f64> {
        parent.and_then(|parent| parent.last().copied()).or(self.outside)
    }
}

impl Stage for Bits {
    fn width(&self) -> usize {
        1 << self.depth
    }

    fn sampler<'a>(
        &'a self,
        parent: Option<&'a [f64]>,
        seed: u64,
    ) -> Result<Box<dyn ProperlyWeighted + 'a>> {
        let outside = self.before(parent).filter(|_| !self.choices.general);
        let Some(depth) = self.depth.checked_sub(1) else {
            return Ok(Box::new(ImportanceSampler::run(
                self.choices.particles,
                1,
                seed,
                |rng, bit| {
                    bit[0] = f64::from(rng.uniform() < 0.3);
                    Ok((factor(self.first, outside, bit[0]) / [0.7, 0.3][bit[0] as usize]).ln())
                },
            )?));
        };
        let halves = [0, 1 << depth].map(|offset| Self {
            first: self.first + offset,
            depth,
            outside,
            ..*self
        });
        let settings = smc_filter::settings(self.choices.particles).seed(seed).ess_threshold(1.0);
        Ok(Box::new(NestedSmc::run(halves.into(), settings)?))
    }

    fn log_weight(&self, parent: Option<&[f64]>, piece: &[f64]) -> f64 {
        let first = |before| factor(self.first, before, piece[0]).ln();
        if self.choices.general { first(self.before(parent)) - first(None) } else { 0.0 }
    }

    fn log_adjustment(&self, parent: &[f64]) -> Option<f64> {
        self.choices.general.then_some(parent[0])
    }

    fn weigh_parents(
        &self,
        parents: &Rows,
        piece: &[f64],
        log_weights: &mut [f64],
    ) -> Result<bool> {
        for (parent, log_weight) in parents.iter().zip(log_weights) {
            *log_weight += log_factors(self.first, parent.last().copied(), piece);
        }
        Ok(self.choices.backward)
    }
}

/// Checks E[Ẑ], and E[Ẑ f(X)] for each bit and for the agreement of each pair of neighbours.
pub fn assert_properly_weighted(
    what: &str,
    size: usize,
    target: impl Fn(&[f64]) -> f64,
    runs: &[(f64, Vec<f64>)],
) {
    let probe = |index: usize, bits: &[f64]| match index {
        _ if index < size => bits[index],
        _ if index + 1 < 2 * size => f64::from(bits[index - size] == bits[index - size + 1]),
        _ => 1.0,
    };
    let all: Vec<Vec<f64>> = (0..1 << size)
        .map(|code| (0..size).map(|bit| f64::from(code >> bit & 1)).collect())
        .collect();
    let total: f64 = all.iter().map(|bits| target(bits)).sum();
    for index in 0..2 * size {
        let exact: f64 = all.iter().map(|bits| target(bits) * probe(index, bits)).sum();
        let draws = runs.iter().map(|(estimate, bits)| estimate * probe(index, bits) / total);
        assert_mean(&format!("{what}, probe {index}"), draws, exact / total);
    }
}

fn sample(
    mut sampler: Box<dyn ProperlyWeighted + '_>,
    size: usize,
    rng: &mut Stream,
) -> (f64, Vec<f64>) {
    let mut bits = vec![0.0; size];
    sampler.draw(rng, &mut bits).unwrap();
    (sampler.log_evidence().exp(), bits)
}

#[test]
fn samplers_nest_to_any_depth() {
    let rng = &mut Stream::new(1);
    for (depth, particles, runs) in
        [(0, 2, 20_000), (1, 2, 20_000), (1, 4, 10_000), (2, 3, 4000), (3, 2, 2000)]
    {
        for (backward, general) in [(false, false), (true, false), (true, true)] {
            let bits = Bits {
                first: 0,
                depth,
                outside: None,
                choices: Choices { particles, backward, general },
            };
            let runs: Vec<_> = (0..runs)
                .map(|seed| sample(bits.sampler(None, seed).unwrap(), 1 << depth, rng))
                .collect();
            let what = format!(
                "depth {depth}, {particles} particles, backward {backward}, general {general}"
            );
            assert_properly_weighted(
                &what,
                1 << depth,
                |bits| log_factors(0, None, bits).exp(),
                &runs,
            );
        }
    }
}

#[test]
fn nested_importance_sampling_is_properly_weighted() {
    let choices = Choices { particles: 2, backward: true, general: false };
    let stages = [0, 1].map(|first| Bits { first, depth: 0, outside: None, choices });
    let inner = |seed| NestedSmc::run(stages.into(), smc_filter::settings(2).seed(seed));
    let tilt = |bits: &[f64]| 1.5 * bits[0] - bits[1];
    let rng = &mut Stream::new(2);
    let run = |seed| {
        sample(Box::new(ImportanceSampler::nested(3, 2, seed, inner, tilt).unwrap()), 2, rng)
    };
    let runs: Vec<_> = (0..20_000).map(run).collect();
    assert_properly_weighted(
        "nested importance",
        2,
        |bits| (log_factors(0, None, bits) + tilt(bits)).exp(),
        &runs,
    );
}
