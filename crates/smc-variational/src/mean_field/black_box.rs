//! Black-box variational inference (Ranganath, Gerrish and Blei, 2014): the score function,
//! Rao-Blackwellised, with the score itself as a control variate.

use smc_core::{Error, Purpose, Result};

use super::factor::Draw;
use super::{Estimator, Joint, Structure};
use crate::gradient::Tape;
use crate::{Tensor, Var};

const SAMPLES: Purpose = Purpose::new("black-box samples");

/// Sums over the samples, for one parameter. h is its score and f the terms that involve its variable.
#[derive(Clone, Copy, Default)]
struct Sums {
    /// Σ h² f and Σ h² over the first half. Their ratio is the best multiple of h to take away.
    control: [f64; 2],
    gradient: f64,
}

impl<J: Joint> Structure<J> {
    /// The log joint density of a draw, and the terms of it that involve each entry.
    fn blankets(&self, draws: &[Draw]) -> Result<(f64, Vec<Tensor>)> {
        let tape = Tape::default();
        let latents: Vec<Var> = draws.iter().map(|own| tape.constant(own.values.clone())).collect();
        let (density, blankets) = self.joint.blankets(&latents);
        tape.status()?;
        let shapes = blankets.iter().map(|blanket| blanket.shape());
        if !shapes.eq(latents.iter().map(|own| own.shape())) {
            return Err(Error::input("`blankets` must give a matrix of each factor's shape"));
        }
        Ok((density.sum().value().values[0], blankets.into_iter().map(Var::value).collect()))
    }

    /// As [`Structure::gradient`], from so many samples. As many others set the control variates,
    /// which keeps it unbiased.
    pub(super) fn black_box(
        &self,
        parameters: &[Tensor],
        seed: u64,
        samples: usize,
    ) -> Result<(f64, f64, Vec<Tensor>)> {
        let blank = |own: &Tensor| vec![Sums::default(); own.values.len()];
        let mut sums: Vec<_> = parameters.iter().map(blank).collect();
        let share = 1.0 / samples as f64;
        let mut density = 0.0;
        let mut entropy = 0.0;
        for sample in 0..2 * samples {
            let draws = self.draw(parameters, Estimator::Score, SAMPLES.seed(seed, sample as u64));
            let (own, blankets) = self.blankets(&draws)?;
            density += 0.5 * share * own;
            entropy = draws.iter().map(|draw| draw.entropy).sum();
            for (index, sums) in sums.iter_mut().enumerate() {
                let terms = draws[index / 2].entries.iter().zip(&blankets[index / 2].values);
                for (Sums { control, gradient }, (entry, term)) in sums.iter_mut().zip(terms) {
                    let score = entry.corrections[index % 2];
                    if sample < samples {
                        *control = [control[0] + score * score * term, control[1] + score * score];
                    } else {
                        let baseline = if control[1] > 0.0 { control[0] / control[1] } else { 0.0 };
                        *gradient +=
                            share * (score * (term - baseline) + entry.entropy_slopes[index % 2]);
                    }
                }
            }
        }
        let gradient = |(sums, own): (Vec<Sums>, &Tensor)| {
            Tensor::of(own.columns(), sums.iter().map(|sums| sums.gradient).collect())
        };
        Ok((density, entropy, sums.into_iter().zip(parameters).map(gradient).collect()))
    }
}
