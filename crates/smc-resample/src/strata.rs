//! The schemes that put one point in each unit of expected offspring (Kitagawa, 1996).
//!
//! The number of points below a position needs no search: it is the whole part of the position,
//! plus one if that unit's point is below the rest.

use serde::{Deserialize, Serialize};
use smc_core::math::{floor, vectorised};
use smc_core::resampling::{Resampler, Share};
use smc_core::{Stream, register_resampler};

use crate::sums::running_sums;

/// Evenly spaced points with one random offset.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Systematic {}

/// One independent point in each of N equal strata.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Stratified {}

register_resampler! {
    /// Evenly spaced points with one random offset: the fastest, and usually the least noisy.
    "systematic" => Systematic
}

register_resampler! {
    /// One independent point in each of N equal strata: never noisier than multinomial.
    "stratified" => Stratified
}

#[inline(always)]
fn points_below(position: f64, offset: impl Fn(u32) -> f64) -> u32 {
    let (whole, rest) = floor(position);
    whole.wrapping_add(u32::from(offset(whole) < rest))
}

fn allot(shares: &mut [Share], offset: impl Fn(u64, u32) -> f64) {
    for share in shares {
        let below = |position| points_below(position, |unit| offset(share.key, unit));
        share.count = below(share.end) - below(share.start);
    }
}

#[inline(always)]
fn count(weights: &[f64], share: &Share, offset: impl Fn(u32) -> f64, ends: &mut [u32]) {
    let mut sums = [0.0; 128];
    let mut sum = 0.0;
    for (weights, ends) in weights.chunks(sums.len()).zip(ends.chunks_mut(sums.len())) {
        sum = running_sums(sum, weights, &mut sums);
        vectorised(
            ends,
            #[inline(always)]
            |ends| {
                for (end, sum) in ends.iter_mut().zip(&sums) {
                    *end = points_below(share.start + share.scale * sum, &offset)
                        .wrapping_sub(share.first);
                }
            },
        );
    }
}

impl Resampler for Systematic {
    fn allot(&self, shares: &mut [Share], _: u32, _: &mut Stream) {
        allot(shares, |key, _| Stream::uniform_at(key, 0));
    }

    fn count(&self, weights: &[f64], share: &Share, _: &mut Stream, ends: &mut [u32]) {
        let offset = Stream::uniform_at(share.key, 0);
        count(weights, share, |_| offset, ends);
    }
}

impl Resampler for Stratified {
    fn allot(&self, shares: &mut [Share], _: u32, _: &mut Stream) {
        allot(shares, |key, unit| Stream::uniform_at(key, unit.into()));
    }

    fn count(&self, weights: &[f64], share: &Share, _: &mut Stream, ends: &mut [u32]) {
        count(weights, share, |unit| Stream::uniform_at(share.key, unit.into()), ends);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The systematic scheme with its offset fixed.
    struct Offset(f64);

    impl Resampler for Offset {
        fn allot(&self, shares: &mut [Share], _: u32, _: &mut Stream) {
            allot(shares, |_, _| self.0);
        }

        fn count(&self, weights: &[f64], share: &Share, _: &mut Stream, ends: &mut [u32]) {
            count(weights, share, |_| self.0, ends);
        }
    }

    #[test]
    fn rounding_in_the_running_total_never_picks_a_zero_weight() {
        let tenths = [[0.1; 10].as_slice(), &[0.0]].concat();
        let across_blocks = [[0.0; 600].as_slice(), &[0.1; 1000], &[0.0; 700]].concat();
        for weights in [tenths, across_blocks] {
            for offset in [0.0, 1f64.next_down()] {
                let mut ancestors = vec![u32::MAX; weights.len()];
                crate::resample(&Offset(offset), &weights, 0, &mut ancestors).unwrap();
                assert!(ancestors.iter().all(|&parent| weights[parent as usize] > 0.0));
            }
        }
    }
}
