//! Tempering importance weights, and judging their tail.

use smc_core::math::{dot, exp, max, normalise, sum, vectorised};

/// The weights with these logarithms, raised to a positive power and normalised.
pub(crate) fn raised(log_weights: &[f64], power: f64) -> Vec<f64> {
    let mut weights: Vec<f64> = log_weights.iter().map(|log| power * log).collect();
    normalise(&mut weights);
    weights
}

/// The largest power, up to `most`, to which these factors can be raised before they cut the
/// effective sample size to this `share`. Particles whose factor is zero are lost at any power,
/// and do not count.
///
/// With unequal `weights` the measure is the conditional ESS of Zhou, Johansen and Aston (2016).
pub fn tempering_power(weights: &[f64], log_factors: &[f64], share: f64, most: f64) -> f64 {
    let alive = || {
        weights.iter().zip(log_factors).filter(|(weight, log)| **weight > 0.0 && log.is_finite())
    };
    let (weights, mut logs): (Vec<f64>, Vec<f64>) = alive().unzip();
    let peak = max(&logs);
    let total = sum(&weights);
    let mut factors = logs.clone();
    logs.iter_mut().for_each(|log| *log -= peak);
    let mut too_far = |power: f64| {
        vectorised(
            &mut factors[..],
            #[inline(always)]
            |factors| {
                factors.iter_mut().zip(&logs).for_each(|(factor, log)| *factor = exp(power * log));
            },
        );
        let mean = dot(&weights, &factors);
        factors.iter_mut().for_each(|factor| *factor *= *factor);
        mean * mean < share * total * dot(&weights, &factors)
    };
    if !too_far(most) {
        return most;
    }
    // The power can be of any size, so the search is on its logarithm.
    let mut low = most / 16.0;
    let mut high = most;
    while low > 1e-300 && too_far(low) {
        (low, high) = (low * low / high / 16.0, low);
    }
    low = low.max(1e-300);
    while high > low * (1.0 + 1e-6) {
        let middle = low.sqrt() * high.sqrt();
        *(if too_far(middle) { &mut high } else { &mut low }) = middle;
    }
    low
}

/// The Pareto shape above which so many draws are too few (Vehtari et al., 2024).
pub(crate) fn pareto_limit(draws: usize) -> f64 {
    (1.0 - 1.0 / (draws as f64).log10()).min(0.7)
}

/// The shape k of a generalised Pareto law fitted to the largest weights (Zhang and Stephens, 2009;
/// Vehtari et al., 2024). Their variance is infinite from 0.5, and above 0.7 no practical sample
/// is large enough. `None` if the tail has too few distinct weights.
pub fn pareto_shape(weights: &[f64]) -> Option<f64> {
    let length = (weights.len() / 5).min(3 * weights.len().isqrt());
    let mut sorted = weights.to_vec();
    let (_, &mut cutoff, tail) =
        sorted.select_nth_unstable_by(weights.len().checked_sub(length + 1)?, f64::total_cmp);
    tail.iter_mut().for_each(|weight| *weight -= cutoff);
    tail.sort_by(f64::total_cmp);
    let count = length as f64;
    let quartile = *tail.get(length / 4).filter(|&&x| length >= 20 && x > 0.0)?;
    let shape = |theta: f64| tail.iter().map(|x| (-theta * x).ln_1p()).sum::<f64>() / count;
    let points = 30 + length.isqrt();
    let theta = |j: usize| {
        1.0 / tail[length - 1]
            + (1.0 - (points as f64 / (j as f64 + 0.5)).sqrt()) / (3.0 * quartile)
    };
    let profile = |theta: f64| count * ((-theta / shape(theta)).ln() - shape(theta) - 1.0);
    let heights: Vec<f64> = (0..points).map(theta).map(profile).collect();
    let total = smc_core::math::log_sum_exp(&heights);
    let mean = heights.iter().enumerate().map(|(j, height)| theta(j) * exp(height - total)).sum();
    // Ten imagined weights with k = 0.5 steady a short tail.
    Some((count * shape(mean) + 5.0) / (count + 10.0)).filter(|shape| shape.is_finite())
}
