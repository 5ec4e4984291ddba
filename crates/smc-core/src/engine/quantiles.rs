//! Weighted quantiles in linear time: one histogram finds the bin of each, and only that bin is
//! sorted. Weights are added as whole numbers, so the order of the sums does not matter, and a
//! team needs to share only the histogram and those bins.

use crate::Team;

pub(super) const LEVELS: [f64; 3] = [0.05, 0.5, 0.95];

/// The whole number that the weights add up to.
const WHOLE: f64 = (1u64 << 61) as f64;

/// The smallest values at which the cumulative weight reaches each level. `total` is the weight of
/// all the team's values.
pub(super) fn quantiles(values: &[f64], weights: &[f64], total: f64, team: &Team) -> [f64; 3] {
    let weighted = || {
        let pairs = values.iter().zip(weights).filter(|(_, weight)| **weight > 0.0);
        pairs.map(|(&x, &weight)| (x, (weight / total * WHOLE) as i64))
    };
    let widen =
        |(low, high): (f64, f64), (least, most): (f64, f64)| (low.min(least), high.max(most));
    let nothing = (f64::INFINITY, f64::NEG_INFINITY);
    let own = weighted().fold(nothing, |range, (x, _)| widen(range, (x, x)));
    let extents = team.gather((own, values.len()));
    let (low, high) = extents.iter().fold(nothing, |range, extent| widen(range, extent.0));
    let mut masses =
        vec![0i64; (extents.iter().map(|extent| extent.1).sum::<usize>() / 8).clamp(1, 2048)];
    let last = masses.len() - 1;
    let scale = masses.len() as f64 / (high - low);
    let bin = |x: f64| (((x - low) * scale) as u32 as usize).min(last);
    weighted().for_each(|(x, weight)| masses[bin(x)] = masses[bin(x)].saturating_add(weight));
    let histograms = team.gather(masses);
    let masses: Vec<i64> =
        (0..=last).map(|bin| histograms.iter().map(|masses| masses[bin]).sum()).collect();
    let whole = masses.iter().map(|&mass| mass as f64).sum::<f64>();
    let targets = LEVELS.map(|level| reach(masses.iter().copied(), (level * whole) as i64));
    let mut members = team.join(
        weighted().filter(|&(x, _)| targets.iter().any(|target| target.0 == bin(x))).collect(),
    );
    members.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    targets.map(|(index, left)| {
        let own: Vec<_> = members.iter().filter(|member| bin(member.0) == index).collect();
        own.get(reach(own.iter().map(|member| member.1), left).0)
            .map_or(f64::NAN, |member| member.0)
    })
}

/// The first index at which the running sum reaches `target`, and how much was left to reach there.
fn reach(masses: impl ExactSizeIterator<Item = i64>, mut target: i64) -> (usize, i64) {
    let last = masses.len().saturating_sub(1);
    for (index, mass) in masses.enumerate() {
        if mass >= target {
            return (index, target);
        }
        target -= mass;
    }
    (last, target)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Stream;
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
            assert_eq!(quantiles(&values, &weights, sum(&weights), &Team::default()), exact);
        }
        assert_eq!(quantiles(&[2.0; 40], &[1.0; 40], 40.0, &Team::default()), [2.0; 3]);
    }
}
