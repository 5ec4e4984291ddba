//! A mixture of experts as a law of the responses given the inputs, both as columns.

use smc_core::Stream;
use smc_core::math::{exp, ln, vectorised};
use smc_laws::matrix::{View, add_product};

use crate::component::Component;

/// One regression and the law of its residuals.
#[derive(Clone)]
pub(super) struct Expert {
    /// μ, with a row for each response and a column for each input.
    pub coefficients: Vec<f64>,
    pub law: Component,
}

#[derive(Clone)]
pub(super) struct FittedMixture {
    pub experts: Vec<Expert>,
    /// β, with a row for each expert. Constant weights use only the intercepts.
    pub gates: Vec<f64>,
}

/// Turns columns of logarithms into shares that add up to one for each of `count` points, and
/// returns the logs of the totals.
fn normalise(terms: &mut [f64], count: usize) -> Vec<f64> {
    let mut peaks = vec![f64::MIN; count];
    let mut totals = vec![0.0; count];
    vectorised(
        terms,
        #[inline(always)]
        |terms| {
            for column in terms.chunks(count) {
                peaks.iter_mut().zip(column).for_each(|(peak, term)| *peak = peak.max(*term));
            }
            for column in terms.chunks_mut(count) {
                for ((term, peak), total) in column.iter_mut().zip(&peaks).zip(&mut totals) {
                    *term = exp(*term - peak);
                    *total += *term;
                }
            }
            for column in terms.chunks_mut(count) {
                column.iter_mut().zip(&totals).for_each(|(term, total)| *term /= total.max(1.0));
            }
            peaks.iter_mut().zip(&totals).for_each(|(peak, total)| *peak += ln(*total));
        },
    );
    peaks
}

/// What a mixture makes of some points.
pub(super) struct Scores {
    pub log_densities: Vec<f64>,
    /// A column for each expert.
    pub responsibilities: Vec<f64>,
    /// The same, of squared Mahalanobis distances.
    pub distances: Vec<f64>,
}

impl FittedMixture {
    fn width(&self) -> usize {
        self.gates.len() / self.experts.len()
    }

    fn logits(&self, inputs: &[f64], count: usize) -> Vec<f64> {
        let mut logits = vec![0.0; self.experts.len() * count];
        add_product(
            &mut logits,
            1.0,
            View::new(&self.gates, self.width()),
            View::new(inputs, count),
        );
        logits
    }

    /// α, as a column for each expert.
    pub fn chances(&self, inputs: &[f64], count: usize) -> Vec<f64> {
        let mut chances = self.logits(inputs, count);
        normalise(&mut chances, count);
        chances
    }

    pub fn score(&self, inputs: &[f64], responses: &[f64], count: usize) -> Scores {
        let mut terms = self.logits(inputs, count);
        let log_totals = normalise(&mut terms.clone(), count);
        let mut distances = Vec::with_capacity(terms.len());
        for (expert, terms) in self.experts.iter().zip(terms.chunks_mut(count)) {
            let mut residuals = responses.to_vec();
            let slopes = View::new(&expert.coefficients, self.width());
            add_product(&mut residuals, -1.0, slopes, View::new(inputs, count));
            let own = expert.law.distances(&residuals);
            vectorised(
                terms,
                #[inline(always)]
                |terms| {
                    for ((term, distance), log_total) in terms.iter_mut().zip(&own).zip(&log_totals)
                    {
                        *term += expert.law.log_density(*distance) - log_total;
                    }
                },
            );
            distances.extend(own);
        }
        Scores { log_densities: normalise(&mut terms, count), responsibilities: terms, distances }
    }

    /// A response for each input.
    pub fn sample(&self, inputs: &[f64], count: usize, rng: &mut Stream) -> Vec<f64> {
        let chances = self.chances(inputs, count);
        let mut members = vec![Vec::new(); self.experts.len()];
        for point in 0..count {
            let mut left = rng.uniform();
            let mut chosen = 0;
            while chosen + 1 < members.len() && left >= chances[chosen * count + point] {
                left -= chances[chosen * count + point];
                chosen += 1;
            }
            members[chosen].push(point);
        }
        let mut responses = vec![0.0; self.experts[0].law.mean().len() * count];
        for (expert, members) in self.experts.iter().zip(&members).filter(|pair| !pair.1.is_empty())
        {
            let noise = expert.law.sample(members.len(), rng);
            let rows = expert.coefficients.chunks(self.width()).zip(noise.chunks(members.len()));
            for (column, (slopes, noise)) in responses.chunks_mut(count).zip(rows) {
                for (&point, noise) in members.iter().zip(noise) {
                    let terms = slopes
                        .iter()
                        .enumerate()
                        .map(|(axis, slope)| slope * inputs[axis * count + point]);
                    column[point] = noise + terms.sum::<f64>();
                }
            }
        }
        responses
    }
}
