//! The basic Monte Carlo methods: inversion, rejection and importance sampling.
//!
//! ```
//! use smc_laws::{Normal, Stream, sampling::WeightedSample};
//!
//! // The mean of a half-normal law, whose density is known up to a constant.
//! let target = |x: &f64| if *x > 0.0 { -x * x / 2.0 } else { f64::NEG_INFINITY };
//! let sample = WeightedSample::draw(target, &Normal::new(0.0, 2.0), 10_000, &mut Stream::new(1))?;
//! let (mean, error) = sample.self_normalised(|x| *x);
//! assert!((mean - (2.0 / std::f64::consts::PI).sqrt()).abs() < 4.0 * error);
//! # Ok::<(), smc_core::Error>(())
//! ```

use smc_core::math::{exp, ln, log_mean_exp, sum, vectorised};
use smc_core::{Error, Law, Result, Stream};

/// One draw from the law with this distribution function, by bisection between two finite bounds
/// that hold its mass. With a quantile function in hand, call that on [`Stream::uniform`] instead.
pub fn inverse_cdf(
    cdf: impl Fn(f64) -> f64,
    [mut low, mut high]: [f64; 2],
    rng: &mut Stream,
) -> Result<f64> {
    let level = rng.uniform();
    if !(low < high && (high - low).is_finite() && cdf(high) >= level) {
        return Err(Error::input("the bounds must be finite, in order, and hold the law's mass"));
    }
    loop {
        let middle = low + (high - low) / 2.0;
        if middle <= low || middle >= high {
            return Ok(high);
        }
        match cdf(middle) {
            value if value >= level => high = middle,
            value if value < level => low = middle,
            _ => return Err(Error::input(format!("the distribution function is NaN at {middle}"))),
        }
    }
}

/// One draw from the density proportional to exp(`log_target`), and the number of tries it took.
/// The target must be at most exp(`log_bound`) times the proposal's density.
pub fn rejection<T>(
    log_target: impl Fn(&T) -> f64,
    proposal: &impl Law<T>,
    log_bound: f64,
    rng: &mut Stream,
) -> Result<(T, usize)> {
    const MOST_TRIES: usize = 10_000_000;
    for tries in 1..=MOST_TRIES {
        let draw = proposal.sample(rng);
        let log_chance = log_target(&draw) - proposal.log_density(&draw) - log_bound;
        if log_chance.is_nan() || log_chance > 1e-9 {
            return Err(Error::input(format!(
                "the log of the target over its bound is {log_chance} at a draw; raise the bound, or mend the densities"
            )));
        }
        if ln(rng.uniform()) < log_chance {
            return Ok((draw, tries));
        }
    }
    Err(Error::Failed(format!(
        "none of {MOST_TRIES} draws was accepted; tighten the bound or the proposal"
    )))
}

/// Independent draws with their importance weights. Each estimate comes with its standard error.
#[derive(Debug, Clone, PartialEq)]
pub struct WeightedSample<T> {
    values: Vec<T>,
    /// Divided by their mean.
    weights: Vec<f64>,
    log_mean: f64,
}

impl<T> WeightedSample<T> {
    /// `count` draws from the proposal, weighted by exp(`log_target`) over its density.
    pub fn draw(
        log_target: impl Fn(&T) -> f64,
        proposal: &impl Law<T>,
        count: usize,
        rng: &mut Stream,
    ) -> Result<Self> {
        let values: Vec<T> = (0..count).map(|_| proposal.sample(rng)).collect();
        let log_weights: Vec<f64> =
            values.iter().map(|x| log_target(x) - proposal.log_density(x)).collect();
        Self::new(values, &log_weights)
    }

    /// Draws that are already weighted.
    pub fn new(values: Vec<T>, log_weights: &[f64]) -> Result<Self> {
        if values.len() < 2 || values.len() != log_weights.len() {
            return Err(Error::input("give at least two draws, and a log-weight for each"));
        }
        let log_mean = log_mean_exp(log_weights);
        if !log_mean.is_finite() {
            return Err(Error::Failed(format!(
                "the log of the mean weight is {log_mean}; check the target, and that the proposal reaches it"
            )));
        }
        let mut weights = log_weights.to_vec();
        vectorised(
            &mut weights[..],
            #[inline(always)]
            |weights| weights.iter_mut().for_each(|own| *own = exp(*own - log_mean)),
        );
        Ok(Self { values, weights, log_mean })
    }

    /// The draws.
    pub fn values(&self) -> &[T] {
        &self.values
    }

    /// Their weights, divided by the mean weight.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// The mean of w × `function` over the draws, and its standard error.
    fn average(&self, function: impl Fn(&T) -> f64) -> (f64, f64) {
        let term = |(value, &weight): (&T, &f64)| {
            if weight > 0.0 { weight * function(value) } else { 0.0 }
        };
        let terms: Vec<f64> = self.values.iter().zip(&self.weights).map(term).collect();
        let count = terms.len() as f64;
        let mean = terms.iter().sum::<f64>() / count;
        let squares: f64 = terms.iter().map(|term| (term - mean).powi(2)).sum();
        (mean, (squares / (count * (count - 1.0))).sqrt())
    }

    /// The unbiased estimate of ∫ `function` × target, which is an expectation if the target is
    /// normalised.
    pub fn plain(&self, function: impl Fn(&T) -> f64) -> (f64, f64) {
        let (mean, error) = self.average(function);
        let scale = exp(self.log_mean);
        (scale * mean, scale * error)
    }

    /// The expectation of `function` under the normalised target; its error is by the delta method.
    pub fn self_normalised(&self, function: impl Fn(&T) -> f64) -> (f64, f64) {
        let mean = self.average(&function).0;
        (mean, self.average(|value| function(value) - mean).1)
    }

    /// The log of the target's normalising constant.
    pub fn log_evidence(&self) -> (f64, f64) {
        (self.log_mean, self.average(|_| 1.0).1)
    }

    /// The effective sample size, (Σw)² / Σw².
    pub fn ess(&self) -> f64 {
        (self.weights.len() as f64).powi(2) / smc_core::math::dot(&self.weights, &self.weights)
    }

    /// The exponential of the weights' entropy over their number: 1 when they are equal, and an
    /// estimate of exp(−KL) from the target to the proposal.
    pub fn perplexity(&self) -> f64 {
        let mut terms = self.weights.clone();
        vectorised(
            &mut terms[..],
            #[inline(always)]
            |terms| terms.iter_mut().for_each(|term| *term = crate::x_ln_y(*term, *term)),
        );
        exp(-sum(&terms) / self.weights.len() as f64)
    }
}
