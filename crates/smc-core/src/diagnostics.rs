//! R-hat and effective sample sizes of several chains (Vehtari, Gelman, Simpson, Carpenter and
//! Bürkner, 2021). Each splits the chains in half, and is NaN with fewer than four draws in each.
//! Chains that never move have no effective size, which is NaN. Their R-hat is NaN too, or infinite
//! if they stand at different values.

use crate::Warning;
use crate::math::{dot, normal_quantile, sum};
use crate::outcome::Estimate;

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
    let below = sorted[place as usize];
    let above = sorted[place.ceil() as usize];
    below + place.fract() * (above - below)
}

/// Each draw as the normal quantile of its rank; ties share their mean rank.
fn normalised(chains: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let all = sorted(chains);
    let mut passed = 0.0;
    let score = |ties: &[f64]| {
        let rank = passed + 0.5 * (ties.len() + 1) as f64;
        passed += ties.len() as f64;
        (ties[0], normal_quantile((rank - 0.375) / (all.len() as f64 + 0.25)))
    };
    let scores: Vec<(f64, f64)> = all.chunk_by(|a, b| a == b).map(score).collect();
    mapped(chains, |value| {
        scores.get(scores.partition_point(|own| own.0 < value)).map_or(f64::NAN, |own| own.1)
    })
}

/// Centres the chains, and returns their mean variance and the estimate of the target's.
fn variances(chains: &mut [Vec<f64>]) -> (f64, f64) {
    let count = chains.len() as f64;
    let length = chains[0].len() as f64;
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

/// How often a draw differs from the one before.
pub fn moves(chains: &[Vec<f64>]) -> usize {
    chains.iter().flat_map(|chain| chain.windows(2)).filter(|pair| pair[0] != pair[1]).count()
}

/// The most that chains of a continuous quantity can be worth. A few brief excursions from one
/// value have little autocorrelation, and yet show nothing of the law.
pub fn most_ess(chains: &[Vec<f64>]) -> f64 {
    let moves = moves(chains);
    let is_sticky = 4 * moves < chains.iter().map(Vec::len).sum();
    if is_sticky { moves as f64 } else { f64::INFINITY }
}

/// From Geyer's initial monotone sequence of paired autocorrelations.
fn effective_size(mut chains: Vec<Vec<f64>>) -> f64 {
    let length = chains[0].len();
    let total = (chains.len() * chains[0].len()) as f64;
    if moves(&chains) == 0 {
        return f64::NAN;
    }
    let (within, variance) = variances(&mut chains);
    let correlation = |lag: usize| {
        1.0 - (within - chains.iter().map(|chain| dot(chain, &chain[lag..])).sum::<f64>() / total)
            / variance
    };
    let mut even = 1.0;
    let mut pair = 1.0 + correlation(1);
    let mut lag = 1;
    let mut time = -1.0;
    let mut ceiling = f64::INFINITY;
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
        match moves(chains) {
            0 if chains.iter().all(|chain| chain[0] == chains[0][0]) => f64::NAN,
            0 => f64::INFINITY,
            _ => (variance / within).sqrt(),
        }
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

/// Gives each estimate the diagnostics of its column of draws, which holds chains of this `length`
/// end to end, and returns the reasons to doubt them. The remedies are for chains that disagree or
/// are worth little, and for chains that are stuck.
pub fn judge(
    estimates: &mut [Estimate],
    columns: &[(String, Vec<f64>)],
    length: usize,
    [remedy, unsticking]: [&str; 2],
) -> Vec<Warning> {
    let mut stuck = None;
    let mut highest = (0.0, "");
    let mut lowest = (f64::INFINITY, "");
    for (estimate, (name, values)) in estimates.iter_mut().zip(columns) {
        let chains: Vec<Vec<f64>> = values.chunks(length).map(<[f64]>::to_vec).collect();
        let most = most_ess(&chains);
        let [plain, bulk, tail] = [ess, bulk_ess, tail_ess]
            .map(|measure| measure(&chains))
            .map(|size| if size > most { most } else { size });
        let still = chains.chunks(1).filter(|chain| moves(chain) == 0).count();
        let rhat = if still == chains.len() { f64::NAN } else { rhat(&chains) };
        let error = estimate.marginal.sd / plain.sqrt();
        let measures = [("mean_se", error), ("ess", bulk), ("tail_ess", tail), ("rhat", rhat)];
        estimate.diagnostics.extend(measures.map(|(name, value)| (name.into(), value)));
        if length >= 4 && stuck.is_none() {
            if still == chains.len() {
                stuck = Some(format!(
                    "the chains never moved in `{name}`, so it has no R-hat or effective size, and its mean and sd are not the posterior's"
                ));
            } else if still > 0 {
                stuck =
                    Some(format!("{still} of the {} chains never moved in `{name}`", chains.len()));
            } else if most < 0.01 * values.len() as f64 {
                stuck = Some(format!(
                    "the chains moved only {most} times in `{name}`, over {} draws",
                    values.len()
                ));
            }
        }
        if rhat > highest.0 {
            highest = (rhat, name);
        }
        // Chains too short to measure give NaN, which counts as no draws.
        let size = bulk.min(tail).max(0.0);
        if size < lowest.0 && (still < chains.len() || length < 4) {
            lowest = (size, name);
        }
    }
    let (rhat, name) = highest;
    let apart = (rhat > 1.01).then(|| {
        format!("the chains disagree on `{name}`: R-hat is {rhat:.3}, above 1.01; {remedy}")
    });
    let unsettled = stuck.map(|fault| format!("{fault}; {unsticking}")).or(apart);
    let (size, name) = lowest;
    let few = (size < 400.0).then(|| {
        format!("the draws of `{name}` are worth {size:.0} independent ones, under 400; {remedy}")
    });
    let messages = [("not-converged", unsettled), ("low-ess", few)];
    messages.into_iter().filter_map(|(code, message)| Some(Warning::new(code, message?))).collect()
}
