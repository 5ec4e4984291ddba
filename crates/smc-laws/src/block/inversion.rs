//! Counts with small means, by adding up their probabilities from zero.

use smc_core::Stream;
use smc_core::math::vectorised;

use super::Lanes;

/// The lanes that search in step. More would wait longer for their slowest.
const GROUP: usize = 32;
/// Under the first probability of any small mean. It ends a search that rounding has left short.
const NEGLIGIBLE: f64 = 1e-30;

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
    /// Draws a count for each entry of `output`. It spoils `first`.
    pub fn run(&mut self, rng: &mut Stream, output: &mut [f64]) {
        let end = output.len().next_multiple_of(GROUP);
        rng.fill_uniform(&mut self.left.0[..output.len()]);
        self.left.0[output.len()..end].fill(0.0);
        self.counts.0[..end].fill(0.0);
        vectorised(
            self,
            #[inline(always)]
            |search| {
                (0..end).step_by(GROUP).for_each(
                    #[inline(always)]
                    |start| search.group(start),
                )
            },
        );
        output.copy_from_slice(&self.counts.0[..output.len()]);
    }

    #[inline(always)]
    fn group(&mut self, start: usize) {
        let Self { first, growth, odds, left, counts } = self;
        let [probabilities, growth, odds, left, counts] =
            [first, growth, odds, left, counts].map(|lanes| &mut lanes.0[start..][..GROUP]);
        for round in 0..64 {
            let inverses = [1, 2, 3, 4].map(|step| f64::from(4 * round + step).recip());
            let mut is_open = false;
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
                is_open |= goes_on;
                probabilities[lane] = if goes_on { probability } else { 0.0 };
                left[lane] = if goes_on { rest } else { 0.0 };
                counts[lane] = count;
            }
            if !is_open {
                return;
            }
        }
    }
}
