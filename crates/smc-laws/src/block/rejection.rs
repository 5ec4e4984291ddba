//! Rejection samplers, in rounds over the lanes that still wait for a draw.

use std::f64::consts::TAU;

use smc_core::math::{LN_SQRT_TWO_PI, ln, ln_1p, vectorised};
use smc_core::{Purpose, Stream};

use super::{LANES, Lanes, SMALL, keyed_uniform};

const RETRY: Purpose = Purpose::new("further proposal");

/// A sampler with two arguments, which makes a proposal from two random numbers.
pub(super) trait Rejection {
    /// Whether the first random number is a standard normal. Otherwise both are uniform.
    const IS_NORMAL: bool = false;

    /// The proposal, and whether the quick test accepts it.
    fn propose(arguments: [f64; 2], random: [f64; 2]) -> (f64, bool);

    /// Whether the full test does.
    fn accepts(arguments: [f64; 2], random: [f64; 2], value: f64) -> bool;
}

/// ln k! less Stirling's formula at k + 1. It is good to 10⁻¹² wherever a large mean has any mass.
#[inline(always)]
fn stirling_tail(count: f64) -> f64 {
    let inverse = 1.0 / (count + 1.0);
    let w = inverse * inverse;
    inverse * (1.0 / 12.0 - w * (1.0 / 360.0 - w * (1.0 / 1260.0 - w * (1.0 / 1680.0))))
}

/// The hat of Hörmann's transformed rejection, with his a and b.
#[derive(Clone, Copy)]
struct Hat {
    a: f64,
    b: f64,
}

impl Hat {
    /// The proposal about a centre, and whether the uniform draw is far enough from its ends for
    /// the quick test.
    #[inline(always)]
    fn propose(self, centre: f64, uniform: f64) -> (f64, bool) {
        let edge = 0.5 - (uniform - 0.5).abs();
        (((2.0 * self.a / edge + self.b) * (uniform - 0.5) + centre).floor(), edge >= 0.07)
    }

    /// One over the slope of the transformation.
    #[inline(always)]
    fn height(self, uniform: f64) -> f64 {
        let square = (0.5 - (uniform - 0.5).abs()).powi(2);
        square / (self.a + self.b * square)
    }
}

/// Algorithm BTRS (Hörmann, 1993, The generation of binomial random variates), for a chance up to
/// one half.
pub(super) struct Binomial;

impl Binomial {
    #[inline(always)]
    fn hat([trials, chance]: [f64; 2]) -> (Hat, f64) {
        let sd = (trials * chance * (1.0 - chance)).sqrt();
        let b = 1.15 + 2.53 * sd;
        (Hat { a: -0.0873 + 0.0248 * b + 0.01 * chance, b }, sd)
    }
}

impl Rejection for Binomial {
    #[inline(always)]
    fn propose(arguments @ [trials, chance]: [f64; 2], [u, v]: [f64; 2]) -> (f64, bool) {
        let (hat, _) = Self::hat(arguments);
        let (count, is_central) = hat.propose(trials * chance + 0.5, u);
        (count, is_central & ((0.92 - v) * hat.b >= 4.2))
    }

    #[inline(always)]
    fn accepts(arguments @ [trials, chance]: [f64; 2], [u, v]: [f64; 2], count: f64) -> bool {
        let (hat, sd) = Self::hat(arguments);
        let mode = ((trials + 1.0) * chance).floor();
        let gap = count - mode;
        // ln P(count) / P(mode), in terms that keep their digits at any number of trials.
        let log_ratio = (trials - count + 0.5) * ln_1p(gap / (trials - count + 1.0))
            + (count + 0.5) * ln_1p(-gap / (count + 1.0))
            - gap * ln((mode + 1.0) * (1.0 - chance) / (chance * (trials - mode + 1.0)))
            + (stirling_tail(mode) + stirling_tail(trials - mode))
            - (stirling_tail(count) + stirling_tail(trials - count));
        let level = v * (2.83 + 5.1 / hat.b) * sd * hat.height(u);
        (count >= 0.0) & (count <= trials) & (ln(level) <= log_ratio)
    }
}

/// Algorithm PTRS (Hörmann, 1993, The transformed rejection method for generating Poisson random
/// variables).
pub(super) struct Poisson;

impl Poisson {
    #[inline(always)]
    fn hat(mean: f64) -> Hat {
        let b = 0.931 + 2.53 * mean.sqrt();
        Hat { a: -0.059 + 0.02483 * b, b }
    }
}

impl Rejection for Poisson {
    #[inline(always)]
    fn propose([mean, _]: [f64; 2], [u, v]: [f64; 2]) -> (f64, bool) {
        let hat = Self::hat(mean);
        let (count, is_central) = hat.propose(mean + 0.43, u);
        (count, is_central & ((0.9277 - v) * (hat.b - 2.0) >= 3.6224))
    }

    #[inline(always)]
    fn accepts([mean, _]: [f64; 2], [u, v]: [f64; 2], count: f64) -> bool {
        let hat = Self::hat(mean);
        let gap = count + 1.0 - mean;
        let log_probability =
            gap - count * ln_1p(gap / mean) - LN_SQRT_TWO_PI - stirling_tail(count);
        let level = v * (1.1239 + 1.1328 / (hat.b - 3.4)) * hat.height(u) * (count + 1.0).sqrt();
        (count >= 0.0) & (ln(level) <= log_probability)
    }
}

/// The method of Marsaglia and Tsang (2000). Its argument is their d, the shape less a third.
pub(super) struct Gamma;

impl Rejection for Gamma {
    const IS_NORMAL: bool = true;

    #[inline(always)]
    fn propose([d, _]: [f64; 2], [x, u]: [f64; 2]) -> (f64, bool) {
        let root = 1.0 + x / (9.0 * d).sqrt();
        (d * root * root * root, u < 1.0 - 0.0331 * (x * x) * (x * x))
    }

    #[inline(always)]
    fn accepts([d, _]: [f64; 2], [x, u]: [f64; 2], value: f64) -> bool {
        let excess = (value - d) / d;
        (value > 0.0) & (ln(u) < 0.5 * x * x + d * (ln_1p(excess) - excess))
    }
}

/// The lanes that have no draw yet, packed together.
#[derive(Clone)]
pub(super) struct Waiting {
    arguments: [Lanes; 2],
    random: [Lanes; 2],
    /// NaN where the proposal is not accepted.
    values: Lanes,
    /// Each one's place in the output.
    places: [u8; LANES],
}

impl Default for Waiting {
    fn default() -> Self {
        Self {
            arguments: Default::default(),
            random: Default::default(),
            values: Lanes::default(),
            places: [0; LANES],
        }
    }
}

impl Waiting {
    /// Draws for the lanes whose means are not small, of which there are `count`. Under a `key`, a
    /// lane's random numbers do not depend on which other lanes still wait.
    pub fn draw<R: Rejection>(
        &mut self,
        arguments: [&[f64]; 2],
        (means, mut count): (&[f64], usize),
        (rng, mut key): (&mut Stream, Option<u64>),
        output: &mut [f64],
    ) {
        if count == 0 {
            return;
        }
        self.places = std::array::from_fn(|place| place as u8);
        self.arguments
            .iter_mut()
            .zip(arguments)
            .for_each(|(own, given)| own.0[..given.len()].copy_from_slice(given));
        if count < output.len() {
            super::map(
                &mut self.values.0,
                means,
                means,
                #[inline(always)]
                |_, mean, _| if mean >= SMALL { f64::NAN } else { 0.0 },
            );
            self.pack(output.len(), false);
        }
        while count > 0 {
            let [first, second] = &mut self.random;
            if let Some(key) = &mut key {
                for (at, &place) in self.places[..count].iter().enumerate() {
                    let uniform = |part| keyed_uniform(*key, place.into(), part);
                    let normal = || (-2.0 * ln(uniform(0))).sqrt() * (TAU * uniform(2)).cos();
                    first.0[at] = if R::IS_NORMAL { normal() } else { uniform(0) };
                    second.0[at] = uniform(1);
                }
                *key = RETRY.seed(*key, 0);
            } else {
                if R::IS_NORMAL {
                    rng.fill_normal(&mut first.0[..count])
                } else {
                    rng.fill_uniform(&mut first.0[..count])
                }
                rng.fill_uniform(&mut second.0[..count]);
            }
            count = self.settle(
                (count, true),
                output,
                #[inline(always)]
                |arguments, random| R::propose(arguments, random),
            );
            count = self.settle(
                (count, false),
                output,
                #[inline(always)]
                |arguments, random| {
                    let (value, _) = R::propose(arguments, random);
                    (value, R::accepts(arguments, random, value))
                },
            );
        }
    }

    /// Applies a test to the first `count` lanes, and writes out the draws that it accepts. Returns
    /// how many still wait.
    #[inline(always)]
    fn settle(
        &mut self,
        (count, is_quick): (usize, bool),
        output: &mut [f64],
        test: impl Fn([f64; 2], [f64; 2]) -> (f64, bool),
    ) -> usize {
        let [a, b] = &self.arguments;
        let [u, v] = &self.random;
        // Whole vectors are quicker than a few lanes one by one, and the extra lanes are ignored.
        vectorised(
            &mut self.values.0[..count.next_multiple_of(8)],
            #[inline(always)]
            |values| {
                for ((((result, &a), &b), &u), &v) in
                    values.iter_mut().zip(&a.0).zip(&b.0).zip(&u.0).zip(&v.0)
                {
                    let (value, is_accepted) = test([a, b], [u, v]);
                    *result = if is_accepted { value } else { f64::NAN };
                }
            },
        );
        // Places rise, so if the last is its own then none has moved.
        if count > 0 && usize::from(self.places[count - 1]) == count - 1 {
            output[..count].copy_from_slice(&self.values.0[..count]);
        } else {
            self.places[..count]
                .iter()
                .zip(&self.values.0)
                .for_each(|(&place, &value)| output[usize::from(place)] = value);
        }
        self.pack(count, is_quick)
    }

    /// Moves those of the first `count` lanes that have no value to the front, and returns their
    /// number. Only the slow test needs their random numbers again.
    #[inline(always)]
    fn pack(&mut self, count: usize, with_random: bool) -> usize {
        let mut masks = [0u64; LANES / 64];
        vectorised(
            &mut masks[..count.div_ceil(64)],
            #[inline(always)]
            |masks| {
                for (mask, values) in masks.iter_mut().zip(self.values.0.as_chunks::<64>().0) {
                    for (bit, value) in values.iter().enumerate() {
                        *mask |= u64::from(value.is_nan()) << bit;
                    }
                }
            },
        );
        if !count.is_multiple_of(64) {
            masks[count / 64] &= (1 << (count % 64)) - 1;
        }
        let Self { arguments: [a, b], random: [u, v], places, .. } = self;
        let mut kept = 0;
        for (word, mut mask) in masks.into_iter().enumerate() {
            while mask != 0 {
                let from = (64 * word + mask.trailing_zeros() as usize) % LANES;
                let to = kept % LANES;
                places[to] = places[from];
                a.0[to] = a.0[from];
                b.0[to] = b.0[from];
                if with_random {
                    u.0[to] = u.0[from];
                    v.0[to] = v.0[from];
                }
                mask &= mask - 1;
                kept += 1;
            }
        }
        kept
    }
}
