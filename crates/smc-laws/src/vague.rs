//! Laws with mass nearer to a bound, or further from it, than a floating-point number can be.
//!
//! Half of gamma(0.001, 0.001) lies below 10⁻³⁰⁰. So these laws are drawn and scored through the
//! logarithms of x and of 1 − x.

use smc_core::math::{exp, ln, ln_gamma, log_sigmoid};
use smc_core::{Law, Stream};

use crate::{Gamma, Normal};

#[derive(Debug, Clone, Copy)]
pub(crate) enum Vague {
    Gamma { shape: f64, rate: f64 },
    InverseGamma { shape: f64, scale: f64 },
    Beta { alpha: f64, beta: f64 },
    LogNormal { mean: f64, sd: f64 },
}

/// The log of a gamma draw of rate one, which is a draw of shape + 1 times U^(1 / shape).
fn log_gamma_draw(shape: f64, rng: &mut Stream) -> f64 {
    ln(Gamma::new(shape + 1.0, 1.0).sample(rng)) + ln(1.0 - rng.uniform()) / shape
}

impl Vague {
    /// The prior with this name and these valid arguments, if it is such a law.
    pub fn of(name: &str, arguments: &[f64]) -> Option<Self> {
        match (name, arguments) {
            ("gamma", &[shape, rate]) if shape < 1.0 => Some(Self::Gamma { shape, rate }),
            ("inverse-gamma", &[shape, scale]) if shape < 1.0 => {
                Some(Self::InverseGamma { shape, scale })
            }
            ("beta", &[alpha, beta]) if alpha.min(beta) < 1.0 => Some(Self::Beta { alpha, beta }),
            ("log-normal", &[mean, sd]) if sd > 20.0 => Some(Self::LogNormal { mean, sd }),
            _ => None,
        }
    }

    /// ln x and ln(1 − x) of a draw x. The second is NaN except for a beta law.
    pub fn sample(self, rng: &mut Stream) -> [f64; 2] {
        match self {
            Self::Gamma { shape, rate } => [log_gamma_draw(shape, rng) - ln(rate), f64::NAN],
            Self::InverseGamma { shape, scale } => {
                [ln(scale) - log_gamma_draw(shape, rng), f64::NAN]
            }
            Self::Beta { alpha, beta } => {
                let logit = log_gamma_draw(alpha, rng) - log_gamma_draw(beta, rng);
                [log_sigmoid(logit), log_sigmoid(-logit)]
            }
            Self::LogNormal { mean, sd } => [mean + sd * rng.normal(), f64::NAN],
        }
    }

    /// The log density of x, given ln x and ln(1 − x).
    pub fn log_density(self, [log, log_rest]: [f64; 2]) -> f64 {
        let gamma = |shape: f64, scaled: f64| shape * scaled - exp(scaled) - ln_gamma(shape) - log;
        match self {
            Self::Gamma { shape, rate } => gamma(shape, log + ln(rate)),
            Self::InverseGamma { shape, scale } => gamma(shape, ln(scale) - log),
            Self::Beta { alpha, beta } => {
                let constant = ln_gamma(alpha + beta) - ln_gamma(alpha) - ln_gamma(beta);
                constant + (alpha - 1.0) * log + (beta - 1.0) * log_rest
            }
            Self::LogNormal { mean, sd } => Normal::new(mean, sd).log_density(&log) - log,
        }
    }
}
