//! The scalar normal law and its relatives.

use std::f64::consts::{FRAC_1_SQRT_2, PI, TAU};

use smc_core::law::{Abilities, Moments};
use smc_core::math::{LN_SQRT_TWO_PI, exp, finite_exp, ln, log_normal_cdf, wrap_angle};
use smc_core::{Law, Stream};

use crate::{SMOOTH, guarded};

/// The normal law.
#[derive(Debug, Clone, Copy)]
pub struct Normal {
    mean: f64,
    scale: Scale,
}

/// Kept as given, so that a block's loop computes only the forms that it uses.
#[derive(Debug, Clone, Copy)]
enum Scale {
    Sd(f64),
    LogSd(f64),
}

impl Normal {
    /// With this mean and standard deviation (not variance).
    #[inline(always)]
    pub fn new(mean: f64, sd: f64) -> Self {
        Self { mean, scale: Scale::Sd(sd) }
    }

    /// With this mean and the logarithm of the standard deviation, which saves taking it again.
    #[inline(always)]
    pub fn with_log_sd(mean: f64, log_sd: f64) -> Self {
        Self { mean, scale: Scale::LogSd(log_sd) }
    }

    #[inline(always)]
    fn sd(&self) -> f64 {
        match self.scale {
            Scale::Sd(sd) if sd < 0.0 => f64::NAN,
            Scale::Sd(sd) => sd,
            Scale::LogSd(log_sd) => exp(log_sd),
        }
    }
}

impl Law<f64> for Normal {
    const ABILITIES: Abilities = Abilities::GAUSSIAN;
    const NORMALS: usize = 1;

    #[inline(always)]
    fn sample(&self, rng: &mut Stream) -> f64 {
        self.mean + self.sd() * rng.normal()
    }

    #[inline(always)]
    fn sample_with(&self, normals: &[f64], _: &mut Stream) -> f64 {
        self.mean + self.sd() * normals[0]
    }

    #[inline(always)]
    fn log_density(&self, value: &f64) -> f64 {
        let (inverse_sd, log_sd) = match self.scale {
            Scale::Sd(sd) => (1.0 / sd, ln(sd)),
            // A value at the mean must not meet an infinite precision.
            Scale::LogSd(log_sd) => (finite_exp(-log_sd), log_sd),
        };
        let z = ((value - self.mean) * FRAC_1_SQRT_2) * inverse_sd;
        -(log_sd + LN_SQRT_TWO_PI) - z * z
    }

    fn log_tail(&self, bound: f64, above: bool) -> Option<f64> {
        let z = (bound - self.mean) / self.sd();
        Some(match if above { -z } else { z } {
            f64::INFINITY => 0.0,
            f64::NEG_INFINITY => f64::NEG_INFINITY,
            z => log_normal_cdf(z),
        })
    }

    #[inline(always)]
    fn moments(&self, moments: &mut Moments) {
        moments.push(self.mean, self.sd().powi(2));
    }
}

/// The law of a positive number whose logarithm is normal.
#[derive(Debug, Clone, Copy)]
pub struct LogNormal(Normal);

impl LogNormal {
    /// With this mean and standard deviation of the logarithm.
    #[inline(always)]
    pub fn new(log_mean: f64, log_sd: f64) -> Self {
        Self(Normal::new(log_mean, log_sd))
    }
}

impl Law<f64> for LogNormal {
    const ABILITIES: Abilities = SMOOTH;
    const NORMALS: usize = 1;

    #[inline(always)]
    fn sample(&self, rng: &mut Stream) -> f64 {
        exp(self.0.sample(rng))
    }

    #[inline(always)]
    fn sample_with(&self, normals: &[f64], rng: &mut Stream) -> f64 {
        exp(self.0.sample_with(normals, rng))
    }

    #[inline(always)]
    fn log_density(&self, &value: &f64) -> f64 {
        let valid = self.0.sd() > 0.0 && !self.0.mean.is_nan();
        guarded(valid, value > 0.0, self.0.log_density(&ln(value)) - ln(value))
    }

    fn log_tail(&self, bound: f64, above: bool) -> Option<f64> {
        self.0.log_tail(bound.max(0.0).ln(), above)
    }

    fn moments(&self, moments: &mut Moments) {
        let variance = self.0.sd().powi(2);
        let mean = exp(self.0.mean + variance / 2.0);
        moments.push(mean, mean * mean * variance.exp_m1());
    }
}

/// A normal law wound round the circle, for bearings and headings in radians. Draws lie between
/// −π and π; its moments are those before winding.
#[derive(Debug, Clone, Copy)]
pub struct WrappedNormal(Normal);

impl WrappedNormal {
    /// With this mean direction and standard deviation.
    #[inline(always)]
    pub fn new(mean: f64, sd: f64) -> Self {
        Self(Normal::new(mean, sd))
    }
}

impl Law<f64> for WrappedNormal {
    const ABILITIES: Abilities = SMOOTH;
    const NORMALS: usize = 1;

    #[inline(always)]
    fn sample(&self, rng: &mut Stream) -> f64 {
        wrap_angle(self.0.sample(rng))
    }

    #[inline(always)]
    fn sample_with(&self, normals: &[f64], rng: &mut Stream) -> f64 {
        wrap_angle(self.0.sample_with(normals, rng))
    }

    #[inline(always)]
    fn log_density(&self, value: &f64) -> f64 {
        let sd = self.0.sd();
        let residual = wrap_angle(value - self.0.mean);
        // Beyond this width it is uniform to within rounding.
        if sd > 8.0 && !residual.is_nan() {
            -ln(TAU)
        } else {
            Normal::new(0.0, sd).log_density(&residual) + other_turns(residual, sd)
        }
    }

    #[inline(always)]
    fn moments(&self, moments: &mut Moments) {
        self.0.moments(moments);
    }

    fn angles(&self, flags: &mut Vec<bool>) {
        flags.push(true);
    }
}

/// The log of the density over all turns, relative to that of the nearest. It has no branch, so
/// that a block's loop is vectorised.
#[inline(always)]
fn other_turns(residual: f64, sd: f64) -> f64 {
    // With a = exp(−2π(π ± r)/σ²), the k-th turn on either side weighs aᵏ cᵏ⁽ᵏ⁻¹⁾ᐟ², for c = exp(−4π²/σ²).
    let negligible = |log: f64| if log > -40.0 { exp(log.max(-40.0)) } else { 0.0 };
    let scale = -TAU / (sd * sd);
    let mut total = 1.0;
    let mut ratios = [negligible(scale * (PI + residual)), negligible(scale * (PI - residual))];
    let shrink = negligible(scale * TAU);
    let mut terms = ratios;
    for _ in 0..10 {
        total += terms[0] + terms[1];
        ratios = [ratios[0] * shrink, ratios[1] * shrink];
        terms = [terms[0] * ratios[0], terms[1] * ratios[1]];
    }
    ln(total)
}

/// A number that is known exactly, such as a running sum that a state carries. It counts as a
/// normal law with no variance, and its density is that of a count.
#[derive(Debug, Clone, Copy)]
pub struct Fixed(f64);

impl Fixed {
    /// Always this value.
    #[inline(always)]
    pub fn new(value: f64) -> Self {
        Self(value)
    }
}

impl Law<f64> for Fixed {
    const ABILITIES: Abilities = Abilities::GAUSSIAN;

    #[inline(always)]
    fn sample(&self, _: &mut Stream) -> f64 {
        self.0
    }

    #[inline(always)]
    fn log_density(&self, &value: &f64) -> f64 {
        guarded(!self.0.is_nan(), value == self.0, 0.0)
    }

    #[inline(always)]
    fn moments(&self, moments: &mut Moments) {
        moments.push(self.0, 0.0);
    }
}

/// Two correlated normal numbers. Unlike a [`Covariance`](crate::Covariance), its spread costs
/// nothing to set up, so it may change with every step or particle.
#[derive(Debug, Clone, Copy)]
pub struct BivariateNormal {
    means: [f64; 2],
    sds: [f64; 2],
    correlation: f64,
}

impl BivariateNormal {
    /// With these means, standard deviations and correlation.
    #[inline(always)]
    pub fn new(means: [f64; 2], sds: [f64; 2], correlation: f64) -> Self {
        Self { means, sds, correlation }
    }

    #[inline(always)]
    fn marginal(&self, index: usize) -> Normal {
        Normal::new(self.means[index], self.sds[index])
    }

    /// The second number, given the first in standard units.
    #[inline(always)]
    fn given(&self, first: f64) -> Normal {
        let sd = self.sds[1];
        let correlation = self.correlation;
        Normal::new(
            self.means[1] + correlation * sd * first,
            sd * ((1.0 - correlation) * (1.0 + correlation)).sqrt(),
        )
    }
}

impl Law<[f64; 2]> for BivariateNormal {
    const ABILITIES: Abilities = Abilities::GAUSSIAN;
    const NORMALS: usize = 2;

    #[inline(always)]
    fn sample(&self, rng: &mut Stream) -> [f64; 2] {
        self.sample_with(&[rng.normal(), rng.normal()], rng)
    }

    #[inline(always)]
    fn sample_with(&self, normals: &[f64], rng: &mut Stream) -> [f64; 2] {
        [
            self.marginal(0).sample_with(normals, rng),
            self.given(normals[0]).sample_with(&normals[1..], rng),
        ]
    }

    #[inline(always)]
    fn log_density(&self, [first, second]: &[f64; 2]) -> f64 {
        let standard = (first - self.means[0]) / self.sds[0];
        self.marginal(0).log_density(first) + self.given(standard).log_density(second)
    }

    fn partial_log_density(&self, value: &[f64; 2], present: &[bool]) -> Option<f64> {
        let index = usize::from(!*present.first()?);
        Some(self.marginal(index).log_density(&value[index]))
    }

    #[inline(always)]
    fn moments(&self, moments: &mut Moments) {
        let [first, second] = self.sds;
        let shared = self.correlation * first * second;
        moments.push_correlated(&self.means, &[first * first, shared, shared, second * second]);
    }
}
