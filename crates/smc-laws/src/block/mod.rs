//! Exact draws of counts and gamma variates, for a block of particles at a time.
//!
//! Small means are drawn by inversion, all lanes in step. Otherwise one vector pass accepts most
//! draws by a quick test, and the rest are packed together for the slow one.

#![allow(
    clippy::manual_range_contains,
    reason = "a range's test branches, which stops a loop from being vectorised"
)]

mod inversion;
mod rejection;

use rejection::{Binomial, Gamma, Poisson, Waiting};
use smc_core::Stream;
use smc_core::math::{exp, ln, ln_1p, vectorised};

/// The draws that are made together.
const LANES: usize = 256;
/// Below this mean, inversion is the quicker.
const SMALL: f64 = 40.0;
/// Above this, numbers do not hold every count.
const MOST: f64 = (1u64 << 53) as f64;

/// Values on a cache line's boundary.
#[derive(Clone)]
#[repr(align(64))]
struct Lanes([f64; LANES]);

impl Default for Lanes {
    fn default() -> Self {
        Self([0.0; LANES])
    }
}

/// Draws many values at once, each with its own arguments, several times faster than one by one.
/// Counts are whole numbers as `f64`, and an impossible argument gives NaN.
///
/// ```
/// use smc_laws::{BlockSampler, Stream};
///
/// let mut counts = [0.0; 3];
/// BlockSampler::default().binomial(&[0.0, 1e9, 5.0], &[0.5, 1.0, 2.0], &mut Stream::new(1), &mut counts);
/// assert_eq!(counts[..2], [0.0, 1e9]);
/// assert!(counts[2].is_nan());
/// ```
#[derive(Clone, Default)]
pub struct BlockSampler {
    /// Each lane's mean, or zero if it is impossible.
    means: Lanes,
    /// The lesser of the chances of a success and of a failure.
    chances: Lanes,
    search: inversion::Search,
    waiting: Waiting,
}

/// Sets each result from two values of its lane.
#[inline(always)]
fn map(results: &mut [f64], a: &[f64], b: &[f64], function: impl Fn(f64, f64, f64) -> f64) {
    vectorised(
        results,
        #[inline(always)]
        |results| {
            for ((result, &a), &b) in results.iter_mut().zip(a).zip(b) {
                *result = function(*result, a, b);
            }
        },
    );
}

/// How many of the values reach a level.
fn count_from(level: f64, values: &[f64]) -> usize {
    vectorised(
        &mut (),
        #[inline(always)]
        |_| {
            let mut count = 0usize;
            for &value in values {
                count = count.wrapping_add(usize::from(value >= level));
            }
            count
        },
    )
}

/// What a paired stream gives to one run of lanes, in place of all its random numbers.
fn key(rng: &mut Stream) -> Option<u64> {
    rng.is_paired().then(|| rng.word())
}

/// One of a lane's four uniform draws under a key. Inversion and rejection both start from the first,
/// and both rise with it.
fn keyed_uniform(key: u64, lane: usize, part: u64) -> f64 {
    Stream::uniform_at(key, 4 * lane as u64 + part)
}

fn fill_uniform((rng, key): (&mut Stream, Option<u64>), part: u64, output: &mut [f64]) {
    let Some(key) = key else { return rng.fill_uniform(output) };
    output.iter_mut().enumerate().for_each(|(lane, own)| *own = keyed_uniform(key, lane, part));
}

/// One draw from a paired stream, for a law that otherwise has a sampler of its own. `None` stands
/// for an impossible argument.
#[cold]
pub(crate) fn paired(draw: impl FnOnce(&mut BlockSampler, &mut [f64])) -> Option<f64> {
    thread_local!(static SAMPLER: std::cell::RefCell<BlockSampler> = Default::default());
    let mut output = [0.0];
    SAMPLER.with_borrow_mut(|sampler| draw(sampler, &mut output));
    Some(output[0]).filter(|value| !value.is_nan())
}

/// Below these odds, [`ln_1p_series`] is good to the last digit.
const SLIGHT: f64 = 0.01;

#[inline(always)]
fn ln_1p_series(x: f64) -> f64 {
    let square = x * x;
    let low = (1.0 - x * 0.5) + square * (1.0 / 3.0 - x * 0.25);
    let high = (0.2 - x * (1.0 / 6.0)) + square * (1.0 / 7.0 - x * 0.125);
    x * (low + (square * square) * high)
}

#[inline(always)]
fn is_binomial(trials: f64, chance: f64) -> bool {
    (trials >= 0.0)
        & (trials <= MOST)
        & (trials.floor() == trials)
        & (chance >= 0.0)
        & (chance <= 1.0)
}

impl BlockSampler {
    /// The number of successes in so many trials, for each entry of `output`. Panics if the three
    /// lengths differ.
    pub fn binomial(
        &mut self,
        trials: &[f64],
        chances: &[f64],
        rng: &mut Stream,
        output: &mut [f64],
    ) {
        assert!(
            trials.len() == output.len() && chances.len() == output.len(),
            "the lengths differ"
        );
        for ((trials, given), output) in
            trials.chunks(LANES).zip(chances.chunks(LANES)).zip(output.chunks_mut(LANES))
        {
            let key = key(rng);
            let chances = &mut self.chances.0[..output.len()];
            let means = &mut self.means.0[..output.len()];
            map(
                chances,
                trials,
                given,
                #[inline(always)]
                |_, _, chance| if chance > 0.5 { 1.0 - chance } else { chance },
            );
            map(
                means,
                trials,
                chances,
                #[inline(always)]
                |_, trials, chance| if is_binomial(trials, chance) { trials * chance } else { 0.0 },
            );
            let large = count_from(SMALL, means);
            if large < output.len() {
                let inversion::Search { first, growth, odds, .. } = &mut self.search;
                map(
                    &mut odds.0,
                    means,
                    chances,
                    #[inline(always)]
                    |_, mean, chance| {
                        if (mean > 0.0) & (mean < SMALL) { chance / (1.0 - chance) } else { 0.0 }
                    },
                );
                map(
                    &mut growth.0,
                    trials,
                    &odds.0,
                    #[inline(always)]
                    |_, trials, odds| (trials + 1.0) * odds,
                );
                if count_from(SLIGHT, &odds.0[..trials.len()]) == 0 {
                    map(
                        &mut first.0,
                        trials,
                        &odds.0,
                        #[inline(always)]
                        |_, trials, odds| exp(-trials * ln_1p_series(odds)),
                    );
                } else {
                    map(
                        &mut first.0,
                        trials,
                        &odds.0,
                        #[inline(always)]
                        |_, trials, odds| exp(-trials * ln_1p(odds)),
                    );
                }
                self.search.run((rng, key), output);
            }
            self.waiting.draw::<Binomial>([trials, chances], (means, large), (rng, key), output);
            map(
                output,
                trials,
                given,
                #[inline(always)]
                |count, trials, chance| {
                    let count = if count > trials { trials } else { count };
                    let count = if chance > 0.5 { trials - count } else { count };
                    if is_binomial(trials, chance) { count } else { f64::NAN }
                },
            );
        }
    }

    /// A Poisson count for each mean. Panics if the lengths differ.
    pub fn poisson(&mut self, means: &[f64], rng: &mut Stream, output: &mut [f64]) {
        assert_eq!(means.len(), output.len(), "the lengths differ");
        let is_valid = |mean: f64| (mean >= 0.0) & (mean <= MOST / 2.0);
        for (given, output) in means.chunks(LANES).zip(output.chunks_mut(LANES)) {
            let key = key(rng);
            let means = &mut self.means.0[..output.len()];
            map(
                means,
                given,
                given,
                #[inline(always)]
                |_, mean, _| if is_valid(mean) { mean } else { 0.0 },
            );
            let large = count_from(SMALL, means);
            if large < output.len() {
                let inversion::Search { first, growth, odds, .. } = &mut self.search;
                odds.0.fill(0.0);
                map(
                    &mut growth.0,
                    means,
                    means,
                    #[inline(always)]
                    |_, mean, _| if mean < SMALL { mean } else { 0.0 },
                );
                map(
                    &mut first.0,
                    means,
                    &growth.0,
                    #[inline(always)]
                    |_, _, mean| exp(-mean),
                );
                self.search.run((rng, key), output);
            }
            self.waiting.draw::<Poisson>([means, means], (means, large), (rng, key), output);
            map(
                output,
                given,
                given,
                #[inline(always)]
                |count, mean, _| if is_valid(mean) { count } else { f64::NAN },
            );
        }
    }

    /// A gamma variate with rate 1 for each shape; a shape of zero gives zero. Panics if the lengths
    /// differ.
    pub fn gamma(&mut self, shapes: &[f64], rng: &mut Stream, output: &mut [f64]) {
        assert_eq!(shapes.len(), output.len(), "the lengths differ");
        let is_valid = |shape: f64| (shape >= 0.0) & (shape < f64::INFINITY);
        for (shapes, output) in shapes.chunks(LANES).zip(output.chunks_mut(LANES)) {
            // A shape under one is raised by one, and a power of a uniform draw brings it back.
            let raised = &mut self.means.0[..output.len()];
            map(
                raised,
                shapes,
                shapes,
                #[inline(always)]
                |_, shape, _| {
                    let shape = if is_valid(shape) { shape } else { 1.0 };
                    (if shape < 1.0 { shape + 1.0 } else { shape }) - 1.0 / 3.0
                },
            );
            let key = key(rng);
            self.waiting.draw::<Gamma>(
                [raised, raised],
                (raised, output.len()),
                (rng, key),
                output,
            );
            if shapes.iter().any(|&shape| !(1.0..f64::INFINITY).contains(&shape)) {
                let uniforms = &mut self.chances.0[..output.len()];
                fill_uniform((rng, key), 3, uniforms);
                map(
                    output,
                    shapes,
                    uniforms,
                    #[inline(always)]
                    |value, shape, uniform| {
                        let value = if shape < 1.0 {
                            value * exp(ln(uniform) / shape.abs())
                        } else {
                            value
                        };
                        if is_valid(shape) { value } else { f64::NAN }
                    },
                );
            }
        }
    }
}

impl std::fmt::Debug for BlockSampler {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("BlockSampler").finish_non_exhaustive()
    }
}
