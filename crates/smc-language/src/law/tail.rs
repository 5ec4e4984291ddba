//! Distribution functions and their inverses, on single numbers.

use std::f64::consts::{LN_2, PI};

use smc_core::math::{ln, ln_gamma, log_add, log_normal_cdf};
use smc_laws::tails::{beta, complement, first_where, gamma, student};

use super::Kind;

const NEVER: f64 = f64::NEG_INFINITY;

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
                student(freedom, (x - location) / scale, above)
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
        first_where([low, high], |x| if above { tail(x) <= target } else { tail(x) >= target })
    }
}
