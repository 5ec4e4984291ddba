//! Laws over counts and choices.

use rand_distr::Distribution;
use smc_core::law::{Abilities, Moments};
use smc_core::math::{exp, ln, ln_1p, ln_gamma};
use smc_core::{Law, Stream};

use crate::block::paired;
use crate::stirling::{ORDINARY, poisson_term, short_of_infinity};
use crate::{COUNTING, Gamma, guarded, tails, x_ln_y};

/// The draw, or zero after reporting why there is none.
#[inline]
fn or_fail<T: Default>(draw: Option<T>, rng: &mut Stream, reason: &'static str) -> T {
    draw.unwrap_or_else(|| {
        rng.fail(reason);
        T::default()
    })
}

/// The Poisson law.
#[derive(Debug, Clone, Copy)]
pub struct Poisson {
    mean: f64,
}

impl Poisson {
    /// With this mean, which may be zero.
    #[inline(always)]
    pub fn new(mean: f64) -> Self {
        Self { mean }
    }
}

impl Law<u64> for Poisson {
    const ABILITIES: Abilities = COUNTING;

    fn log_tail(&self, bound: f64, above: bool) -> Option<f64> {
        let tail =
            tails::of_counts(bound, above, |count| tails::gamma(count + 1.0, self.mean, !above));
        Some(guarded(self.mean >= 0.0, true, tail))
    }

    #[inline]
    fn sample(&self, rng: &mut Stream) -> u64 {
        let draw = match self.mean {
            mean if rng.is_paired() => paired(|sampler, draw| sampler.poisson(&[mean], rng, draw)),
            0.0 => Some(0.0),
            mean => rand_distr::Poisson::new(mean).ok().map(|law| law.sample(rng)),
        };
        let draw = draw.map(|count| count as u64);
        or_fail(draw, rng, "a Poisson law's mean is negative, NaN or too large")
    }

    #[inline(always)]
    fn log_density(&self, &count: &u64) -> f64 {
        let count = count as f64;
        guarded(
            self.mean >= 0.0,
            self.mean < f64::INFINITY,
            if count < ORDINARY {
                x_ln_y(count, self.mean) - self.mean - ln_gamma(count + 1.0)
            } else {
                poisson_term(count, self.mean)
            },
        )
    }

    fn moments(&self, moments: &mut Moments) {
        moments.push(self.mean, self.mean);
    }
}

/// The number of successes in independent trials.
#[derive(Debug, Clone, Copy)]
pub struct Binomial {
    trials: u64,
    chance: f64,
    /// The chance of a failure, which keeps its digits where a success is all but certain.
    failure: f64,
    /// For odds under [`SMALL_ODDS`]: the chance of no success, and the odds of one. They cost
    /// nothing where the law is only scored, because they are then never read.
    none: f64,
    odds: f64,
}

/// Those of a chance of one in eight.
const SMALL_ODDS: f64 = 1.0 / 7.0;

/// eˣ − 1. Near zero the series keeps the sign and the digits, and is half the work.
#[inline(always)]
fn exp_minus_one(x: f64) -> f64 {
    if x.abs() > 0.0625 {
        return exp(x) - 1.0;
    }
    let square = x * x;
    let low = (1.0 / 2.0 + x * (1.0 / 6.0)) + square * (1.0 / 24.0 + x * (1.0 / 120.0));
    let high = (1.0 / 720.0 + x * (1.0 / 5040.0)) + square * (1.0 / 40_320.0);
    x + square * (low + (square * square) * high)
}

/// A count under 2⁶³ as a number. Most processors convert only signed integers in one instruction.
#[inline(always)]
fn few(count: u64) -> f64 {
    count as i64 as f64
}

impl Binomial {
    /// With this many trials, each a success with this chance.
    #[inline(always)]
    pub fn new(trials: u64, chance: f64) -> Self {
        // ln(1 − p) = −2 atanh z, and z is under 1/15.
        let z = chance / (2.0 - chance);
        let w = z * z;
        let series = (1.0 + w * (1.0 / 3.0))
            + (w * w) * ((0.2 + w * (1.0 / 7.0)) + (w * w) * (1.0 / 9.0 + w * (1.0 / 11.0)));
        Self {
            trials,
            chance,
            failure: 1.0 - chance,
            none: exp(-2.0 * few(trials) * z * series),
            odds: chance / (1.0 - chance),
        }
    }

    /// With the chance 1 − exp(−`hazard`) of an event at some rate within some time. It is quicker
    /// to draw from than the same law by its chance.
    #[inline(always)]
    pub fn with_hazard(trials: u64, hazard: f64) -> Self {
        let odds = exp_minus_one(hazard);
        let chance = if hazard < 0.0 {
            f64::NAN
        } else if odds > 1e300 {
            1.0
        } else {
            odds / (1.0 + odds)
        };
        Self { trials, chance, failure: exp(-hazard), none: exp(-hazard * few(trials)), odds }
    }

    /// A draw for a small chance and a small mean, by adding up the probabilities from zero. An
    /// epidemic makes such draws with new parameters every time, so a sampler's set-up is most of its cost.
    #[inline(always)]
    fn search(&self, rng: &mut Stream) -> u64 {
        /// In fours, so that the loop ends at a place that is easier to predict.
        const INVERSES: [[f64; 4]; 32] = {
            let mut inverses = [[0.0; 4]; 32];
            let mut index = 0;
            while index < 128 {
                inverses[index / 4][index % 4] = 1.0 / (index + 1) as f64;
                index += 1;
            }
            inverses
        };
        let growth = (few(self.trials) + 1.0) * self.odds;
        loop {
            let mut left = rng.uniform();
            let mut probability = self.none;
            let mut count = 0;
            for inverses in &INVERSES {
                for inverse in inverses {
                    left -= probability;
                    count += u64::from(left > 0.0);
                    probability *= growth * inverse - self.odds;
                }
                if left <= 0.0 {
                    return count.min(self.trials);
                }
            }
            // Only rounding gets here: 128 is over thirteen standard deviations out.
        }
    }

    #[inline(never)]
    fn sample_any(trials: u64, chance: f64, rng: &mut Stream) -> u64 {
        let draw = if rng.is_paired() {
            paired(|sampler, draw| sampler.binomial(&[trials as f64], &[chance], rng, draw))
                .map(|count| count as u64)
        } else {
            let law = rand_distr::Binomial::new(trials, chance).ok().filter(|_| trials < 1 << 53);
            law.map(|law| law.sample(rng))
        };
        or_fail(
            draw,
            rng,
            "a binomial law's chance is not between 0 and 1, or it has over 2^53 trials",
        )
    }
}

impl Law<u64> for Binomial {
    const ABILITIES: Abilities = COUNTING;

    fn log_tail(&self, bound: f64, above: bool) -> Option<f64> {
        let tail = |count: f64| match self.trials as f64 - count {
            ..=0.0 => ln(f64::from(!above)),
            rest => tails::beta([count + 1.0, rest], self.chance, self.failure, !above),
        };
        Some(guarded(
            (0.0..=1.0).contains(&self.chance),
            true,
            tails::of_counts(bound, above, tail),
        ))
    }

    #[inline(always)]
    fn sample(&self, rng: &mut Stream) -> u64 {
        let is_small =
            (0.0..SMALL_ODDS).contains(&self.odds) && few(self.trials) * self.odds < 40.0;
        if is_small && self.trials < 1 << 53 && !rng.is_paired() {
            self.search(rng)
        } else {
            Self::sample_any(self.trials, self.chance, rng)
        }
    }

    #[inline(always)]
    fn log_density(&self, &count: &u64) -> f64 {
        let trials = self.trials as f64;
        let failures = self.trials.saturating_sub(count) as f64;
        // Two Poisson counts, given their sum.
        let density = poisson_term(count as f64, trials * self.chance)
            + poisson_term(failures, trials * self.failure)
            - poisson_term(trials, trials);
        guarded((0.0..=1.0).contains(&self.chance), count <= self.trials, density)
    }

    fn moments(&self, moments: &mut Moments) {
        let mean = self.trials as f64 * self.chance;
        moments.push(mean, mean * (1.0 - self.chance));
    }
}

/// Counts that vary more than Poisson ones: the variance is mean + mean² / size.
#[derive(Debug, Clone, Copy)]
pub struct NegativeBinomial {
    mean: f64,
    size: f64,
}

impl NegativeBinomial {
    /// With this mean and size; a large size gives the Poisson law.
    #[inline(always)]
    pub fn new(mean: f64, size: f64) -> Self {
        Self { mean, size: short_of_infinity(size) }
    }
}

impl Law<u64> for NegativeBinomial {
    const ABILITIES: Abilities = COUNTING;

    fn log_tail(&self, bound: f64, above: bool) -> Option<f64> {
        let Self { mean, size } = *self;
        let tail = |count| {
            tails::beta([size, count + 1.0], size / (size + mean), mean / (size + mean), above)
        };
        Some(guarded(mean >= 0.0 && size > 0.0, true, tails::of_counts(bound, above, tail)))
    }

    #[inline]
    fn sample(&self, rng: &mut Stream) -> u64 {
        Poisson::new(self.mean * Gamma::new(self.size, self.size).sample(rng)).sample(rng)
    }

    #[inline(always)]
    fn log_density(&self, &count: &u64) -> f64 {
        let Self { mean, size } = *self;
        let count = count as f64;
        let total = count + size;
        let density = if total < ORDINARY {
            let ways = ln_gamma(total) - ln_gamma(size) - ln_gamma(count + 1.0);
            ways + x_ln_y(count, mean / (mean + size)) + size * ln(size / (mean + size))
        } else {
            // It is size / total times a binomial law with `total` trials.
            let stretch = total / (mean + size);
            let constant = ln(size / total) - poisson_term(total, total);
            poisson_term(count, mean * stretch) + poisson_term(size, size * stretch) + constant
        };
        guarded(mean >= 0.0 && size > 0.0, mean < f64::INFINITY, density)
    }

    fn moments(&self, moments: &mut Moments) {
        moments.push(self.mean, self.mean + self.mean * self.mean / self.size);
    }
}

/// True with some chance.
#[derive(Debug, Clone, Copy)]
pub struct Bernoulli {
    chance: f64,
}

impl Bernoulli {
    /// True with this chance.
    #[inline(always)]
    pub fn new(chance: f64) -> Self {
        Self { chance }
    }
}

impl Law<bool> for Bernoulli {
    const ABILITIES: Abilities = COUNTING;

    #[inline]
    fn sample(&self, rng: &mut Stream) -> bool {
        let draw = (0.0..=1.0).contains(&self.chance).then(|| rng.uniform() < self.chance);
        or_fail(draw, rng, "a Bernoulli law's chance is not between 0 and 1")
    }

    #[inline(always)]
    fn log_density(&self, &value: &bool) -> f64 {
        guarded(
            (0.0..=1.0).contains(&self.chance),
            true,
            if value { ln(self.chance) } else { ln_1p(-self.chance) },
        )
    }

    fn moments(&self, moments: &mut Moments) {
        moments.push(self.chance, self.chance * (1.0 - self.chance));
    }
}

/// One of the indices 0, 1, …, in proportion to its weight.
#[derive(Debug, Clone, Copy)]
pub struct Categorical<W> {
    weights: W,
    /// NaN if the weights are not valid.
    total: f64,
}

impl<W: AsRef<[f64]>> Categorical<W> {
    /// With these weights, which need not add up to one.
    #[inline]
    pub fn new(weights: W) -> Self {
        let total: f64 = weights
            .as_ref()
            .iter()
            .map(|&weight| if weight < 0.0 { f64::NAN } else { weight })
            .sum();
        Self { weights, total: if total > 0.0 && total.is_finite() { total } else { f64::NAN } }
    }
}

impl<W: AsRef<[f64]>> Law<usize> for Categorical<W> {
    #[inline]
    fn sample(&self, rng: &mut Stream) -> usize {
        let point = self.total * rng.uniform();
        let mut reached = 0.0;
        let index = self.weights.as_ref().iter().position(|weight| {
            reached += weight;
            reached >= point
        });
        or_fail(index, rng, "a categorical law's weights are negative, not finite or all zero")
    }

    #[inline]
    fn log_density(&self, &index: &usize) -> f64 {
        ln(self.weights.as_ref().get(index).unwrap_or(&0.0) / self.total)
    }
}
