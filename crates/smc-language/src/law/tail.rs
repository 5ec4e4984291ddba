//! Distribution functions and their inverses, on single numbers.
//!
//! They work in logarithms, since a censored value may lie so far out that its probability
//! underflows. The continued fractions are those of Abramowitz and Stegun, 6.5.31 and 26.5.8.

use std::f64::consts::{LN_2, PI};

use smc_core::math::{exp, exp_m1, ln, ln_gamma, log_add, log_normal_cdf};

use super::Kind;

const NEVER: f64 = f64::NEG_INFINITY;

/// ln(1 − eˣ).
fn complement(log: f64) -> f64 {
    if log > -LN_2 { ln(-exp_m1(log.min(0.0))) } else { (-exp(log)).ln_1p() }
}

/// b₀ + a₁ / (b₁ + a₂ / (b₂ + …)) by Lentz's method; `term` gives each a and b.
fn fraction(start: f64, term: impl Fn(f64) -> (f64, f64)) -> f64 {
    let nonzero = |x: f64| if x.abs() < 1e-300 { 1e-300 } else { x };
    let mut value = nonzero(start);
    let mut upper = value;
    let mut lower = 0.0;
    // It takes about as many terms as the root of the largest argument.
    for index in 1..1_000_000 {
        let (a, b) = term(f64::from(index));
        lower = nonzero(b + a * lower).recip();
        upper = nonzero(b + a / upper);
        value *= upper * lower;
        if (upper * lower - 1.0).abs() < 1e-15 || value.is_nan() {
            break;
        }
    }
    value
}

/// A tail of the gamma law with rate 1.
fn gamma(shape: f64, x: f64, above: bool) -> f64 {
    if x <= 0.0 || x == f64::INFINITY {
        return if (x > 0.0) == above { NEVER } else { 0.0 };
    }
    let front = Kind::Gamma.log_density(x, &[shape, 1.0]) + ln(x);
    let is_right = x > shape + 1.0;
    let divisor = if is_right {
        fraction(x + 1.0 - shape, |n| (n * (shape - n), x + 2.0 * n + 1.0 - shape))
    } else {
        fraction(shape, |n| {
            let half = (n / 2.0).floor();
            (if n % 2.0 == 0.0 { half * x } else { -(shape + half) * x }, shape + n)
        })
    };
    let near = front - ln(divisor);
    if is_right == above { near } else { complement(near) }
}

/// A tail of the beta law at x. `rest` is 1 − x, with its own digits.
fn beta([a, b]: [f64; 2], x: f64, rest: f64, above: bool) -> f64 {
    if x <= 0.0 || rest <= 0.0 {
        return if (x > 0.0) == above { NEVER } else { 0.0 };
    }
    let is_right = x * (b + 1.0) > rest * (a + 1.0);
    let [a, b, x, rest] = if is_right { [b, a, rest, x] } else { [a, b, x, rest] };
    let divisor = fraction(1.0, |n| {
        let m = (n / 2.0).floor();
        let top = if n % 2.0 == 0.0 { m * (b - m) } else { -(a + m) * (a + b + m) };
        (top * x / ((a + n - 1.0) * (a + n)), 1.0)
    });
    let front = a * ln(x) + b * ln(rest) + ln_gamma(a + b) - ln_gamma(a) - ln_gamma(b);
    let near = front - ln(a * divisor);
    if is_right == above { near } else { complement(near) }
}

/// A tail of a symmetric law, from the log probability of being further from 0 than x is.
fn symmetric(x: f64, log_beyond: f64, above: bool) -> f64 {
    if (x > 0.0) == above { log_beyond - LN_2 } else { complement(log_beyond - LN_2) }
}

fn beta_binomial(count: f64, [trials, alpha, beta]: [f64; 3], above: bool) -> f64 {
    let log_beta = |a: f64, b: f64| ln_gamma(a) + ln_gamma(b) - ln_gamma(a + b);
    let term =
        |k: f64| log_beta(k + alpha, trials - k + beta) - log_beta(k + 1.0, trials - k + 1.0);
    let range = if above { count as u64 + 1..=trials as u64 } else { 0..=count as u64 };
    range.map(|k| term(k as f64)).fold(NEVER, log_add) - log_beta(alpha, beta) - ln(trials + 1.0)
}

impl Kind {
    /// The log of the probability above x, or else of that up to and including it.
    pub fn log_tail(self, x: f64, arguments: &[f64], above: bool) -> f64 {
        let certain = |is_above: bool| if is_above == above { 0.0 } else { NEVER };
        let normal = |z: f64| log_normal_cdf(if above { -z } else { z });
        let folded = |log_beyond: f64| if above { log_beyond } else { complement(log_beyond) };
        let count = x.floor();
        match (self, arguments) {
            _ if x.is_infinite() => certain(x < 0.0),
            (Self::Normal, &[mean, sd]) => normal((x - mean) / sd),
            (Self::WrappedNormal, _) => f64::NAN,
            (Self::StudentT, &[freedom, location, scale]) => {
                let ratio = ((x - location) / scale).powi(2) / freedom;
                let [near, far] = [ratio, ratio.recip()].map(|ratio| (1.0 + ratio).recip());
                symmetric(x - location, beta([freedom / 2.0, 0.5], near, far, false), above)
            }
            (Self::Cauchy, &[location, scale]) => {
                ln(f64::atan2(scale, if above { x - location } else { location - x }) / PI)
            }
            (Self::Uniform, &[low, high]) => {
                ln((if above { high - x } else { x - low } / (high - low)).clamp(0.0, 1.0))
            }
            _ if x < 0.0 => certain(true),
            (Self::LogNormal, &[mean, sd]) => normal((ln(x) - mean) / sd),
            (Self::Exponential, &[rate]) => folded(-rate * x),
            (Self::Gamma, &[shape, rate]) => gamma(shape, rate * x, above),
            (Self::GammaNoise, &[sd, dt]) if sd * dt == 0.0 => certain(dt > x),
            (Self::GammaNoise, &[sd, dt]) => gamma(dt / (sd * sd), x / (sd * sd), above),
            (Self::InverseGamma, &[shape, scale]) => gamma(shape, scale / x, !above),
            (Self::Beta, &[a, b]) => beta([a, b], x, 1.0 - x, above),
            (Self::HalfNormal, &[sd]) => folded(LN_2 + log_normal_cdf(-x / sd)),
            (Self::HalfCauchy, &[scale]) => folded(ln(2.0 * f64::atan2(scale, x) / PI)),
            (Self::Poisson, &[mean]) => gamma(count + 1.0, mean, !above),
            (Self::Bernoulli, &[chance]) => Self::Binomial.log_tail(x, &[1.0, chance], above),
            (Self::Binomial | Self::BetaBinomial, &[trials, ..]) if count >= trials => {
                certain(false)
            }
            (Self::Binomial, &[trials, chance]) => {
                beta([count + 1.0, trials - count], chance, 1.0 - chance, !above)
            }
            (Self::NegativeBinomial, &[mean, size]) => {
                beta([size, count + 1.0], size / (size + mean), mean / (size + mean), above)
            }
            (Self::BetaBinomial, &[trials, a, b]) => beta_binomial(count, [trials, a, b], above),
            (Self::RoundedNormal, &[mean, sd]) => normal((count + 0.5 - mean) / sd),
            _ => f64::NAN,
        }
    }

    /// The quantile of the law, given that it lies between the bounds or at one.
    pub fn quantile(self, level: f64, [low, high]: [f64; 2], arguments: &[f64]) -> f64 {
        let low = if self.is_count() { low.ceil() - 1.0 } else { low };
        // In the upper half of a law, only the upper tail keeps its digits.
        let above = self.log_tail(low, arguments, false) > -LN_2;
        let tail = |x: f64| self.log_tail(x, arguments, above);
        let [from, to] = [low, high].map(tail);
        if low >= high || from == to || from.is_nan() {
            return f64::NAN;
        }
        let target = log_add(from + (-level).ln_1p(), to + ln(level));
        // Halving the range of the bits finds any number in 64 steps.
        let flip = |bits: i64| bits ^ (bits >> 63 & i64::MAX);
        let number = |rank: i64| f64::from_bits(flip(rank) as u64);
        let [mut under, mut reached] = [low, high].map(|x| flip(x.to_bits() as i64));
        while reached.abs_diff(under) > 1 {
            let middle = under.midpoint(reached);
            let found = tail(number(middle));
            let is_reached = if above { found <= target } else { found >= target };
            *(if is_reached { &mut reached } else { &mut under }) = middle;
        }
        number(reached) + 0.0
    }
}
