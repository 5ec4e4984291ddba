//! Counts with small means, by adding up their probabilities from zero.

use smc_core::Stream;
use smc_core::math::vectorised;

use super::Lanes;

/// The lanes that search in step. More would wait longer for their slowest.
const GROUP: usize = 32;
/// Under the first probability of any small mean. It ends a search that rounding has left short.
const NEGLIGIBLE: f64 = 1e-30;
/// 1 / k, from k = 1 to past the reach of any small mean.
const INVERSES: [f64; 256] = {
    let mut inverses = [0.0; 256];
    let mut count = 0;
    while count < 256 {
        inverses[count] = 1.0 / (count + 1) as f64;
        count += 1;
    }
    inverses
};

/// Laws in which P(k) = P(k − 1) × (`growth` / k − `odds`), as the binomial and the Poisson are.
#[derive(Clone, Default)]
pub(super) struct Search {
    /// P(0).
    pub first: Lanes,
    pub growth: Lanes,
    pub odds: Lanes,
    /// The probability that is still to be passed.
    left: Lanes,
    counts: Lanes,
}

impl Search {
    /// Draws a count for each entry of `output`.
    pub fn run(&mut self, (rng, key): (&mut Stream, Option<u64>), output: &mut [f64]) {
        let end = output.len().next_multiple_of(GROUP);
        super::fill_uniform((rng, key), 0, &mut self.left.0[..output.len()]);
        self.left.0[output.len()..end].fill(0.0);
        vectorised(
            self,
            #[inline(always)]
            |search| {
                for group in 0..end / GROUP {
                    search.group(group);
                }
            },
        );
        output.copy_from_slice(&self.counts.0[..output.len()]);
    }

    #[inline(always)]
    fn group(&mut self, group: usize) {
        // Copies stay in the processor's registers through all the rounds.
        let mut probabilities: [f64; GROUP] = self.first.0.as_chunks().0[group];
        let mut left: [f64; GROUP] = self.left.0.as_chunks().0[group];
        let growth: [f64; GROUP] = self.growth.0.as_chunks().0[group];
        let odds: [f64; GROUP] = self.odds.0.as_chunks().0[group];
        let mut counts = [0.0; GROUP];
        for inverses in INVERSES.as_chunks::<4>().0 {
            let mut open = 0;
            for lane in 0..GROUP {
                let mut probability = probabilities[lane];
                let mut rest = left[lane];
                let mut count = counts[lane];
                for inverse in inverses {
                    rest -= probability;
                    count += if rest > 0.0 { 1.0 } else { 0.0 };
                    probability *= growth[lane] * inverse - odds[lane];
                }
                let goes_on = (rest > 0.0) & (probability > NEGLIGIBLE);
                open |= u64::from(goes_on);
                probabilities[lane] = if goes_on { probability } else { 0.0 };
                left[lane] = if goes_on { rest } else { 0.0 };
                counts[lane] = count;
            }
            if open == 0 {
                break;
            }
        }
        self.counts.0.as_chunks_mut().0[group] = counts;
    }
}
