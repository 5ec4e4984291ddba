//! Weighted quantiles in linear time: one histogram finds the bin of each, and only that bin is
//! sorted. Weights are added as whole numbers, so the order of the sums does not matter, and a
//! team needs to share only the histogram and those bins.

use crate::Team;
use crate::math::{floor, vectorised};

pub(super) const LEVELS: [f64; 3] = [0.05, 0.5, 0.95];
/// The values that are binned, or searched, at a time.
const RUN: usize = 16;

/// Runs of values with their weights, and the factor that makes those weights shares of the whole.
pub(super) type Part<'a> = (&'a [f64], &'a [f64], f64);

/// A share from 0 to 1, in units of 2⁻⁵¹.
#[inline(always)]
fn whole(share: f64) -> u64 {
    (2.0 + share).to_bits().wrapping_sub(2f64.to_bits())
}

/// Writes the smallest values at which the cumulative weight reaches each level. `count` is the number
/// of the whole team's values, and `centre` and `spread` say roughly where they lie.
pub(super) fn quantiles<'a>(
    parts: impl Iterator<Item = Part<'a>> + Clone,
    (count, centre, spread): (usize, f64, f64),
    team: &Team,
    (levels, found): (&[f64], &mut [f64]),
) {
    let size = (count / 4).clamp(1, 2048);
    let scale = size as f64 / (6.0 * spread);
    let last = (size - 1) as f64;
    let mut masses = vec![0u64; size];
    let mut bins = vec![0u16; parts.clone().map(|part| part.0.len()).sum()];
    let mut rest = &mut bins[..];
    for (values, weights, factor) in parts.clone() {
        let own = rest.split_off_mut(..values.len()).unwrap_or_default();
        vectorised(
            own,
            #[inline(always)]
            |bins| {
                for (bin, value) in bins.iter_mut().zip(values) {
                    // NaN fails the first comparison.
                    let place = (value - centre) * scale + 0.5 * last;
                    let place = if place > 0.0 { place } else { 0.0 };
                    *bin = floor(if place < last { place } else { last }).0 as u16;
                }
            },
        );
        for (&bin, weight) in own.iter().zip(weights) {
            let mass = &mut masses[usize::from(bin)];
            *mass = mass.wrapping_add(whole(weight * factor));
        }
    }
    if !team.is_alone() {
        let histograms = team.gather(masses);
        masses = (0..size).map(|bin| histograms.iter().map(|own| own[bin]).sum()).collect();
    }
    let mut total = 0u64;
    for mass in &mut masses {
        total = total.wrapping_add(*mass);
        *mass = total;
    }
    for (level, found) in levels.iter().zip(found) {
        let target = ((level * total as f64) as u64).max(1);
        let bin = masses.partition_point(|&reached| reached < target);
        let mut members = team.join(members(parts.clone(), &bins, bin as u16));
        members.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut reached = bin.checked_sub(1).map_or(0, |before| masses[before]);
        let reaches = |&&(_, mass): &&(f64, u64)| {
            reached = reached.wrapping_add(mass);
            reached >= target
        };
        *found = members.iter().find(reaches).map_or(f64::NAN, |member| member.0);
    }
}

/// The values in one bin, with their weights.
fn members<'a>(
    parts: impl Iterator<Item = Part<'a>>,
    mut bins: &[u16],
    bin: u16,
) -> Vec<(f64, u64)> {
    let mut members = Vec::with_capacity(32);
    for (values, weights, factor) in parts {
        let (runs, rest) = bins.split_off(..values.len()).unwrap_or_default().as_chunks::<RUN>();
        let mut tail = [u16::MAX; RUN];
        tail[..rest.len()].copy_from_slice(rest);
        for (number, run) in runs.iter().chain([&tail]).enumerate() {
            if run.iter().fold(false, |any, &own| any | (own == bin)) {
                let places = (number * RUN..).zip(run).filter(|(_, own)| **own == bin);
                members.extend(places.map(|(at, _)| (values[at], whole(weights[at] * factor))));
            }
        }
    }
    members
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Stream;
    use crate::engine::Marginal;
    use crate::math::sum;

    #[test]
    fn quantiles_match_a_full_sort() {
        let mut rng = Stream::new(3);
        for size in [1, 2, 7, 100, 5000] {
            let mut pairs: Vec<(f64, f64)> =
                (0..size).map(|_| (rng.normal().exp(), rng.uniform())).collect();
            let (values, weights): (Vec<f64>, Vec<f64>) =
                pairs.iter().copied().chain([(f64::NAN, 0.0)]).unzip();
            pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
            let exact = LEVELS.map(|level| {
                let mut left = level * sum(&weights);
                pairs
                    .iter()
                    .find(|pair| {
                        left -= pair.1;
                        left <= 0.0
                    })
                    .unwrap()
                    .0
            });
            assert_eq!(Marginal::quantiles_at(&values, &weights, &LEVELS), exact);
        }
        assert_eq!(Marginal::quantiles_at(&[2.0; 40], &[1.0; 40], &LEVELS), [2.0; 3]);
    }
}
