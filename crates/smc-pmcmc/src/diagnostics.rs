//! R-hat and effective sample sizes of several chains (Vehtari, Gelman, Simpson, Carpenter and
//! Bürkner, 2021). Each splits the chains in half, and is NaN with fewer than four draws in each.

use smc_core::math::{LN_SQRT_TWO_PI, dot, exp, ln, log_normal_cdf, sum};

fn split(chains: &[Vec<f64>]) -> Option<Vec<Vec<f64>>> {
    let half = chains.iter().map(Vec::len).min().filter(|&length| length >= 4)? / 2;
    Some(
        chains
            .iter()
            .flat_map(|chain| [chain[..half].to_vec(), chain[chain.len() - half..].to_vec()])
            .collect(),
    )
}

fn mapped(chains: &[Vec<f64>], function: impl Fn(f64) -> f64) -> Vec<Vec<f64>> {
    chains.iter().map(|chain| chain.iter().map(|&value| function(value)).collect()).collect()
}

fn sorted(chains: &[Vec<f64>]) -> Vec<f64> {
    let mut values = chains.concat();
    values.sort_unstable_by(f64::total_cmp);
    values
}

fn quantile(sorted: &[f64], level: f64) -> f64 {
    let place = level * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[place as usize], sorted[place.ceil() as usize]);
    below + place.fract() * (above - below)
}

/// Newton's method on ln Φ, which is concave.
fn normal_quantile(level: f64) -> f64 {
    let target = ln(level.min(1.0 - level));
    let mut x = 1.18 - (-2.0 * target).sqrt();
    for _ in 0..5 {
        let height = log_normal_cdf(x);
        x -= (height - target) * exp(height + 0.5 * x * x + LN_SQRT_TWO_PI);
    }
    if level > 0.5 { -x } else { x }
}

/// Each draw as the normal quantile of its rank; ties share their mean rank.
fn normalised(chains: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let all = sorted(chains);
    mapped(chains, |value| {
        let rank = (all.partition_point(|&x| x < value) + all.partition_point(|&x| x <= value) + 1)
            as f64
            / 2.0;
        normal_quantile((rank - 0.375) / (all.len() as f64 + 0.25))
    })
}

/// Centres the chains, and returns their mean variance and the estimate of the target's.
fn variances(chains: &mut [Vec<f64>]) -> (f64, f64) {
    let (count, length) = (chains.len() as f64, chains[0].len() as f64);
    let means: Vec<f64> = chains.iter().map(|chain| sum(chain) / length).collect();
    chains
        .iter_mut()
        .zip(&means)
        .for_each(|(chain, mean)| chain.iter_mut().for_each(|value| *value -= mean));
    let within =
        chains.iter().map(|chain| dot(chain, chain)).sum::<f64>() / (count * (length - 1.0));
    let centre = sum(&means) / count;
    let between = means.iter().map(|mean| (mean - centre).powi(2)).sum::<f64>() / (count - 1.0);
    (within, within * (length - 1.0) / length + between)
}

fn is_constant(chains: &[Vec<f64>]) -> bool {
    chains.iter().flatten().all(|&value| value == chains[0][0])
}

/// From Geyer's initial monotone sequence of paired autocorrelations.
fn effective_size(mut chains: Vec<Vec<f64>>) -> f64 {
    let (length, total) = (chains[0].len(), (chains.len() * chains[0].len()) as f64);
    if is_constant(&chains) {
        return total;
    }
    let (within, variance) = variances(&mut chains);
    let correlation = |lag: usize| {
        1.0 - (within - chains.iter().map(|chain| dot(chain, &chain[lag..])).sum::<f64>() / total)
            / variance
    };
    let (mut even, mut pair, mut lag) = (1.0, 1.0 + correlation(1), 1);
    let (mut time, mut ceiling) = (-1.0, f64::INFINITY);
    while lag + 3 < length && pair > 0.0 {
        ceiling = pair.min(ceiling);
        time += 2.0 * ceiling;
        even = correlation(lag + 1);
        (pair, lag) = (even + correlation(lag + 2), lag + 2);
    }
    time += if even > 0.0 || pair >= 0.0 { even } else { 0.0 };
    total / time.max(1.0 / total.log10())
}

/// The rank-normalised split R-hat: the larger of that of the draws and that of their distances
/// from the median. Chains that have converged give about 1.
pub fn rhat(chains: &[Vec<f64>]) -> f64 {
    let Some(halves) = split(chains) else { return f64::NAN };
    let median = quantile(&sorted(&halves), 0.5);
    let ratio = |chains: &[Vec<f64>]| {
        let (within, variance) = variances(&mut normalised(chains));
        if is_constant(chains) { 1.0 } else { (variance / within).sqrt() }
    };
    ratio(&halves).max(ratio(&mapped(&halves, |value| (value - median).abs())))
}

/// The effective sample size for the mean.
pub fn ess(chains: &[Vec<f64>]) -> f64 {
    split(chains).map_or(f64::NAN, effective_size)
}

/// The same after rank normalisation, which holds for heavy tails too.
pub fn bulk_ess(chains: &[Vec<f64>]) -> f64 {
    split(chains).map_or(f64::NAN, |halves| effective_size(normalised(&halves)))
}

/// The lower of the effective sample sizes for the 5% and the 95% quantile.
pub fn tail_ess(chains: &[Vec<f64>]) -> f64 {
    if split(chains).is_none() {
        return f64::NAN;
    }
    let all = sorted(chains);
    let [low, high] = [0.05, 0.95]
        .map(|level| quantile(&all, level))
        .map(|cut| ess(&mapped(chains, |value| f64::from(value <= cut))));
    low.min(high)
}
