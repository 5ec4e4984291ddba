//! The first fit, from draws of the transition. The paper places its first experts by hand, and
//! they ignore the parent; clusters of the new states stand in for them.

use smc_core::Stream;
use smc_core::math::{dot, sum};

use super::Experts;
use super::em::{Batch, Fit};
use super::frame::standardiser;

/// Weighted k-means from spread seeds (Arthur and Vassilvitskii, 2007). Returns a column of
/// zeros and ones for each cluster.
fn cluster(columns: &[f64], weights: &[f64], clusters: usize, rng: &mut Stream) -> Vec<f64> {
    let count = weights.len();
    let scales: Vec<f64> =
        columns.chunks(count).map(|column| standardiser(column, weights).1).collect();
    let mut nearest = vec![f64::INFINITY; count];
    let mut labels = vec![0; count];
    let claim = |label: usize, centre: Vec<f64>, nearest: &mut [f64], labels: &mut [usize]| {
        let mut distances = vec![0.0; count];
        for ((column, centre), scale) in columns.chunks(count).zip(centre).zip(&scales) {
            distances
                .iter_mut()
                .zip(column)
                .for_each(|(total, x)| *total += ((x - centre) * scale).powi(2));
        }
        for point in 0..count {
            if distances[point] < nearest[point] {
                (nearest[point], labels[point]) = (distances[point], label);
            }
        }
    };
    let mut chances = weights.to_vec();
    for label in 0..clusters {
        let mut left = rng.uniform() * sum(&chances);
        let reached = |chance: &f64| {
            left -= chance;
            left < 0.0
        };
        let seed = chances.iter().position(reached).unwrap_or(0);
        claim(
            label,
            columns[seed..].iter().step_by(count).copied().collect(),
            &mut nearest,
            &mut labels,
        );
        chances =
            weights.iter().zip(&nearest).map(|(weight, distance)| weight * distance).collect();
    }
    let members = |labels: &[usize]| {
        let mut members = vec![0.0; clusters * count];
        labels.iter().enumerate().for_each(|(point, label)| members[label * count + point] = 1.0);
        members
    };
    for _ in 0..3 {
        nearest.fill(f64::INFINITY);
        for (label, members) in members(&labels).chunks(count).enumerate() {
            let own: Vec<f64> =
                members.iter().zip(weights).map(|(member, weight)| member * weight).collect();
            // An empty cluster's centre is NaN, and claims nothing.
            let centre =
                columns.chunks(count).map(|column| dot(column, &own) / sum(&own)).collect();
            claim(label, centre, &mut nearest, &mut labels);
        }
    }
    members(&labels)
}

/// Experts that split the new `states`, or with the safeguards their parents if that fits better.
/// `None` if the draws are too few or too alike for any regression.
pub(super) fn first_fit(
    options: Experts,
    batch: &Batch,
    (weights, tempered): (&[f64], bool),
    states: &[f64],
    rng: &mut Stream,
) -> Option<Fit> {
    let whole = Fit::new(options, batch, weights)?;
    if !options.safeguards {
        return Some(whole.first_round(
            batch,
            weights,
            &cluster(states, weights, options.experts, rng),
        ));
    }
    let starts = [states, &batch.inputs].map(|columns| {
        let mut fit = whole.clone();
        let members = cluster(columns, weights, options.experts, rng);
        fit.fit_experts(batch, weights, &members, None, 1.0);
        for _ in 0..2 {
            fit.fit_gates(batch, weights, &members, 1.0);
        }
        fit.update(batch, weights, tempered);
        (
            dot(
                &fit.mixture.score(&batch.inputs, &batch.responses, batch.len()).log_densities,
                weights,
            ),
            fit,
        )
    });
    let usable = starts.into_iter().filter(|(score, _)| score.is_finite());
    usable.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, fit)| fit)
}
