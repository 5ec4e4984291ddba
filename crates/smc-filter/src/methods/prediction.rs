//! One-step predictions, from some of a filter's particles moved by the model's own laws.

use smc_core::engine::{Marginal, Particles};
use smc_core::law::{Abilities, Moments};
use smc_core::math::{dot, normal_cdf, sum, vectorised, wrap_angle};

use smc_core::{Error, Model, Purpose, Result, States, Step, Stream};

use super::draws::{BAND_DRAWS, OUTPUT, band_of, band_size, band_stream, choose};
use super::recursion::Recursion;

const PREDICT: Purpose = Purpose::new("one-step prediction");
/// The fewest simulated observations among which a value is ranked.
const RANKED: usize = 128;
/// Wider rows have covariances, and wider states have moves, that cost more than they gain here.
const NARROW: usize = 8;

/// One cell of a row, as the rows before it predicted it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Predicted {
    pub law: Marginal,
    /// The probability integral transform; NaN if the cell is missing.
    pub pit: f64,
}

impl Predicted {
    pub fn normal(mean: f64, sd: f64, seen: f64) -> Self {
        Self { law: Marginal::normal(mean, sd), pit: normal_cdf((seen - mean) / sd) }
    }

    pub fn unknown() -> Self {
        Self::of(f64::NAN, f64::NAN, f64::NAN)
    }

    fn of(mean: f64, sd: f64, pit: f64) -> Self {
        let mut law = Marginal::default();
        law.mean = mean;
        law.sd = sd;
        Self { law, pit }
    }
}

/// Predicts rows by simulation. Its random numbers are its own, so it changes no other result.
pub(super) struct Predictor {
    model: Model,
    seed: u64,
    /// The number of particles that it moves.
    count: usize,
    band_size: usize,
    pub with_quantiles: bool,
    moments: Moments,
}

/// The states, repeated until there are at least `count`.
fn repeated(states: &States, weights: &[f64], count: usize) -> (States, Vec<f64>) {
    let copies = count.div_ceil(weights.len().max(1));
    let indices: Vec<u32> = (0..weights.len() as u32).collect();
    (states.select(&indices.repeat(copies)), weights.repeat(copies))
}

/// The rank of `seen` among weighted draws and itself, spread evenly over ties by `uniform`.
fn rank(draws: &[f64], weights: &[f64], seen: f64, uniform: f64) -> f64 {
    if seen.is_nan() {
        return f64::NAN;
    }
    let total = sum(weights);
    let own = dot(weights, weights) / total;
    let share = |(&draw, weight): (&f64, &f64)| {
        weight * (f64::from(draw < seen) + uniform * f64::from(draw == seen))
    };
    (draws.iter().zip(weights).map(share).sum::<f64>() + uniform * own) / (total + own)
}

impl Predictor {
    pub fn new(model: &Model, particles: usize, seed: u64) -> Self {
        let fewest = if super::forecast::is_field(model) { 16 } else { particles.clamp(32, 200) };
        // It runs on one thread, so it must stay a small part of a step's cost.
        let count = (5 * particles.isqrt() / 2).max(particles / 200).clamp(fewest, 20_000);
        Self {
            model: model.clone(),
            seed,
            count,
            band_size: band_size(model, particles),
            with_quantiles: false,
            moments: Moments::default(),
        }
    }

    /// Weighted draws of the state at `step`. `filter` has taken the rows before, if there are any.
    fn states(
        &self,
        filter: Option<&impl Recursion>,
        step: &Step,
        count: usize,
        rng: &mut Stream,
    ) -> Result<(States, Vec<f64>)> {
        let (parents, weights) = match filter {
            Some(filter) => filter
                .subsample(count, rng.word())
                .map(|(states, weights)| (Some(states), weights))?,
            None => (None, vec![1.0; count]),
        };
        let mut states = self.model.no_states();
        self.model.sample(step, parents.as_ref(), count, rng, &mut states)?;
        Ok((states, weights))
    }

    /// Replaces `cells` with the prediction of each cell of `row`.
    pub fn predict(
        &mut self,
        filter: Option<&impl Recursion>,
        step: &Step,
        row: &[f64],
        cells: &mut Vec<Predicted>,
    ) -> Result<()> {
        cells.clear();
        let rng = &mut Stream::keyed(self.seed, PREDICT, step.index, 0);
        let (states, weights) = self.states(filter, step, self.count, rng)?;
        let shape = self.model.shape();
        let has_moments = shape.observation.has(Abilities::MOMENTS)
            && row.len() <= NARROW
            && !shape.observation_angles.contains(&true);
        let is_gaussian = has_moments && shape.observation.has(Abilities::GAUSSIAN);
        if has_moments {
            self.model.observation_moments(step, &states, true, &mut self.moments)?;
            let cell = |(index, &seen)| self.mixture(index, &weights, is_gaussian.then_some(seen));
            cells.extend(row.iter().enumerate().map(cell));
        }
        if !is_gaussian {
            let (states, weights) = repeated(&states, &weights, RANKED);
            let draws = self.model.sample_observations(step, &states, rng)?;
            let mut buffer = Vec::new();
            for (index, &seen) in row.iter().enumerate() {
                let draws = draws.column(index, &mut buffer);
                let uniform = rng.uniform();
                if has_moments {
                    cells[index].pit = rank(draws, &weights, seen, uniform);
                } else if shape.observation_angles[index] {
                    let law = Marginal::weighted_angles(draws, &weights, false);
                    let turns: Vec<f64> = draws.iter().map(|x| wrap_angle(x - law.mean)).collect();
                    let pit = rank(&turns, &weights, wrap_angle(seen - law.mean), uniform);
                    cells.push(Predicted { law, pit });
                } else {
                    let law = Marginal::weighted(draws, &weights, false);
                    cells.push(Predicted { law, pit: rank(draws, &weights, seen, uniform) });
                }
            }
        }
        if self.with_quantiles {
            self.add_quantiles(filter, step, (states, weights), cells)?;
        }
        Ok(())
    }

    /// One cell's law from each state's moments, which is more precise than from draws. `seen` is
    /// given if the moments are those of normal laws.
    fn mixture(&self, index: usize, weights: &[f64], seen: Option<f64>) -> Predicted {
        let width = self.model.width();
        let particles = 0..weights.len();
        let means: Vec<f64> = particles.clone().map(|at| self.moments.mean(at)[index]).collect();
        let mut terms: Vec<f64> =
            particles.map(|at| self.moments.covariance(at)[index * (width + 1)]).collect();
        let between = Marginal::weighted(&means, weights, false);
        let total = sum(weights);
        let sd = (between.sd.powi(2) + dot(&terms, weights) / total).sqrt();
        let pit = seen.map_or(f64::NAN, |seen| {
            vectorised(
                &mut terms[..],
                #[inline(always)]
                |terms| {
                    for (term, mean) in terms.iter_mut().zip(&means) {
                        *term = normal_cdf((seen - mean) / term.sqrt());
                    }
                },
            );
            dot(&terms, weights) / total
        });
        Predicted::of(between.mean, sd, pit)
    }

    /// Every step uses the same random numbers, so that a band drawn through the steps is smooth.
    fn add_quantiles(
        &self,
        filter: Option<&impl Recursion>,
        step: &Step,
        few: (States, Vec<f64>),
        cells: &mut [Predicted],
    ) -> Result<()> {
        let count = self.band_size;
        let equal = |(states, weights): (States, Vec<f64>)| {
            choose(&weights, count, self.seed).map(|chosen| states.select(&chosen))
        };
        let rng = &mut band_stream(count, self.seed);
        let states = if self.count >= BAND_DRAWS || self.model.dimension() > NARROW {
            equal(few)?
        } else {
            let parents =
                filter.map(|filter| equal(filter.subsample(count, OUTPUT.seed(self.seed, 0))?));
            let mut states = self.model.no_states();
            self.model.sample(step, parents.transpose()?.as_ref(), count, rng, &mut states)?;
            states
        };
        let laws = match band_of(&self.model, step, &states, rng) {
            // Draws that overflow leave the band out, and nothing else.
            Err(Error::Model { .. }) => Vec::new(),
            laws => laws?,
        };
        cells.iter_mut().zip(laws).for_each(|(cell, law)| cell.law.quantiles = law.quantiles);
        Ok(())
    }
}
