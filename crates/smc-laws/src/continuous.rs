//! Other laws over real numbers.

use rand_distr::Distribution;
use smc_core::law::{Abilities, Moments};
use smc_core::math::{LN_SQRT_TWO_PI, ln, ln_1p, ln_gamma};
use smc_core::{Law, Stream};

use crate::stirling::{ORDINARY, gamma_term, short_of_infinity};
use crate::{SMOOTH, guarded, tails, x_ln_y};

/// A draw by rejection, which takes just one number from a paired stream.
#[inline]
fn in_step(law: impl Distribution<f64>, rng: &mut Stream) -> f64 {
    if rng.is_paired() { law.sample(&mut Stream::new(rng.word())) } else { law.sample(rng) }
}

/// The uniform law on an interval.
#[derive(Debug, Clone, Copy)]
pub struct Uniform {
    low: f64,
    high: f64,
}

impl Uniform {
    /// Between these bounds.
    #[inline(always)]
    pub fn new(low: f64, high: f64) -> Self {
        Self { low, high }
    }
}

impl Law<f64> for Uniform {
    const ABILITIES: Abilities = SMOOTH;

    #[inline]
    fn sample(&self, rng: &mut Stream) -> f64 {
        if self.low <= self.high {
            self.low + (self.high - self.low) * rng.uniform()
        } else {
            f64::NAN
        }
    }

    #[inline(always)]
    fn log_density(&self, value: &f64) -> f64 {
        guarded(
            self.low < self.high,
            (self.low..=self.high).contains(value),
            -ln(self.high - self.low),
        )
    }

    fn log_tail(&self, bound: f64, above: bool) -> Option<f64> {
        let length = if above { self.high - bound } else { bound - self.low };
        Some(guarded(
            self.low < self.high,
            true,
            ln((length / (self.high - self.low)).clamp(0.0, 1.0)),
        ))
    }

    fn moments(&self, moments: &mut Moments) {
        moments.push((self.low + self.high) / 2.0, (self.high - self.low).powi(2) / 12.0);
    }
}

/// The gamma law; with shape 1, the exponential.
#[derive(Debug, Clone, Copy)]
pub struct Gamma {
    shape: f64,
    rate: f64,
}

impl Gamma {
    /// With this shape and rate; the mean is shape / rate.
    #[inline(always)]
    pub fn new(shape: f64, rate: f64) -> Self {
        Self { shape, rate }
    }
}

impl Law<f64> for Gamma {
    const ABILITIES: Abilities = SMOOTH;

    #[inline]
    fn sample(&self, rng: &mut Stream) -> f64 {
        let Ok(law) = rand_distr::Gamma::new(self.shape, 1.0 / self.rate) else { return f64::NAN };
        if !rng.is_paired() {
            return law.sample(rng);
        }
        let draw = crate::block::paired(|sampler, draw| sampler.gamma(&[self.shape], rng, draw));
        draw.map_or(f64::NAN, |draw| draw / self.rate)
    }

    #[inline(always)]
    fn log_density(&self, &value: &f64) -> f64 {
        let Self { shape, rate } = *self;
        let density = if shape < ORDINARY {
            shape * ln(rate) - ln_gamma(shape) + x_ln_y(shape - 1.0, value) - rate * value
        } else {
            gamma_term(shape, rate, value) + ln(rate)
        };
        guarded(shape > 0.0 && rate > 0.0, (0.0..f64::INFINITY).contains(&value), density)
    }

    fn log_tail(&self, bound: f64, above: bool) -> Option<f64> {
        Some(guarded(
            self.shape > 0.0 && self.rate > 0.0,
            true,
            tails::gamma(self.shape, self.rate * bound, above),
        ))
    }

    fn moments(&self, moments: &mut Moments) {
        moments.push(self.shape / self.rate, self.shape / (self.rate * self.rate));
    }
}

/// The beta law on (0, 1).
#[derive(Debug, Clone, Copy)]
pub struct Beta {
    alpha: f64,
    beta: f64,
}

impl Beta {
    /// With these shapes; the mean is alpha / (alpha + beta).
    #[inline(always)]
    pub fn new(alpha: f64, beta: f64) -> Self {
        Self { alpha, beta }
    }
}

impl Law<f64> for Beta {
    const ABILITIES: Abilities = SMOOTH;

    #[inline]
    fn sample(&self, rng: &mut Stream) -> f64 {
        rand_distr::Beta::new(self.alpha, self.beta).map_or(f64::NAN, |law| in_step(law, rng))
    }

    #[inline(always)]
    fn log_density(&self, &value: &f64) -> f64 {
        let Self { alpha, beta } = *self;
        let total = alpha + beta;
        let density = if total < ORDINARY {
            let constant = ln_gamma(total) - ln_gamma(alpha) - ln_gamma(beta);
            constant + x_ln_y(alpha - 1.0, value) + x_ln_y(beta - 1.0, 1.0 - value)
        } else {
            let constant = ln(total) - gamma_term(total, total, 1.0);
            gamma_term(alpha, total, value) + gamma_term(beta, total, 1.0 - value) + constant
        };
        guarded(alpha > 0.0 && beta > 0.0, (0.0..=1.0).contains(&value), density)
    }

    fn log_tail(&self, bound: f64, above: bool) -> Option<f64> {
        let tail = tails::beta([self.alpha, self.beta], bound, 1.0 - bound, above);
        Some(guarded(self.alpha > 0.0 && self.beta > 0.0, true, tail))
    }

    fn moments(&self, moments: &mut Moments) {
        let mean = self.alpha / (self.alpha + self.beta);
        moments.push(mean, mean * (1.0 - mean) / (self.alpha + self.beta + 1.0));
    }
}

/// Student's t law; with one degree of freedom, the Cauchy.
#[derive(Debug, Clone, Copy)]
pub struct StudentT {
    freedom: f64,
    location: f64,
    scale: f64,
}

impl StudentT {
    /// With these degrees of freedom, location and scale.
    #[inline(always)]
    pub fn new(freedom: f64, location: f64, scale: f64) -> Self {
        Self { freedom: short_of_infinity(freedom), location, scale }
    }
}

impl Law<f64> for StudentT {
    const ABILITIES: Abilities = SMOOTH;

    #[inline]
    fn sample(&self, rng: &mut Stream) -> f64 {
        let law = rand_distr::StudentT::new(self.freedom).ok().filter(|_| self.scale >= 0.0);
        law.map_or(f64::NAN, |law| self.location + self.scale * in_step(law, rng))
    }

    #[inline(always)]
    fn log_density(&self, value: &f64) -> f64 {
        let Self { freedom, location, scale } = *self;
        let half = freedom / 2.0;
        let constant = gamma_term(half, half, 1.0)
            - gamma_term(half + 0.5, half, 1.0)
            - LN_SQRT_TWO_PI
            - ln(scale);
        let standard = (value - location) * (1.0 / (scale * freedom.sqrt()));
        constant - (half + 0.5) * ln_1p(standard * standard)
    }

    fn log_tail(&self, bound: f64, above: bool) -> Option<f64> {
        let tail = tails::student(self.freedom, (bound - self.location) / self.scale, above);
        Some(guarded(self.freedom > 0.0 && self.scale > 0.0, true, tail))
    }

    fn moments(&self, moments: &mut Moments) {
        moments
            .push(self.location, self.scale.powi(2) * self.freedom / (self.freedom - 2.0).max(0.0));
    }
}
