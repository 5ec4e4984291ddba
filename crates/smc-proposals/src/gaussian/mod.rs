//! Gaussian approximations to the locally optimal proposal, p(xₜ | xₜ₋₁, yₜ) (Naesseth, Lindsten
//! and Schön, Elements of Sequential Monte Carlo, §3.1.2).
//!
//! Each works on the transition's noise: with mean m and covariance L Lᵀ, the state is m + L z,
//! and the approximation is a normal law of z. That puts every coordinate on one scale, and
//! leaves alone those that have no noise.

mod fits;
mod laplace;
mod linearised;
mod plugins;
mod scalar;

use std::f64::consts::PI;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use fits::squared;
pub use fits::{Fits, Fitter, Normals};
pub use plugins::{Extended, Laplace, Optimal, Unscented};
use smc_core::engine::{Block, Particles};
use smc_core::law::{Abilities, weigh_each};
use smc_core::math::{LN_SQRT_TWO_PI, ln, log_add, log_product, wrap_angle};
use smc_core::proposal::{Context, Proposal};
use smc_core::{Error, Model, Result, States, Warning};
use smc_laws::matrix;

use crate::linearity::Part;

/// The proposal that draws from a [`Fitter`]'s laws, mixed with the model's own.
pub struct Gaussian {
    fitter: Box<dyn Fitter>,
    /// How it fits, if vector loops can do the same for a scalar state.
    rule: Option<scalar::Rule>,
    /// The share of draws from the model's own law, which bounds the weights.
    defensive: f64,
    fitted: AtomicUsize,
    failed: AtomicUsize,
    /// The blocks whose weights were spoilt by rounding.
    rounded: AtomicUsize,
}

fn is_gaussian(at: &Context, parents: Option<&States>) -> bool {
    let shape = at.model.shape();
    parents.map_or(shape.initial, |_| shape.transition).has(Abilities::GAUSSIAN)
}

impl Gaussian {
    /// `defensive` is the share of draws from the model's own law.
    pub fn new(fitter: impl Fitter + 'static, defensive: f64) -> Result<Self> {
        if !(0.0..=1.0).contains(&defensive) {
            return Err(Error::input(format!("defensive = {defensive}; give a share from 0 to 1")));
        }
        Ok(Self {
            fitter: Box::new(fitter),
            rule: None,
            defensive,
            fitted: 0.into(),
            failed: 0.into(),
            rounded: 0.into(),
        })
    }

    /// The share of the model's own draws that a fitted proposal keeps, so that it loses no mode and
    /// no tail: `share`, unless the model is Gaussian with a linear observation, and so has neither
    /// to lose.
    pub fn guard(model: &Model, share: f64) -> f64 {
        if Part::Observation.require_linear(model).is_ok() { 0.0 } else { share }
    }

    /// Draws the block's states, and returns the laws that they came from.
    fn draw(
        &self,
        at: &Context,
        parents: Option<&States>,
        block: &mut Block<'_, States>,
    ) -> Result<(Normals, Fits)> {
        let predicted = Normals::predicted(at, parents)?;
        let fits = self.fitter.fit(at, &predicted)?;
        let size = predicted.size;
        self.fitted.fetch_add(predicted.len(), Relaxed);
        self.failed.fetch_add(fits.log_predicted.iter().filter(|x| x.is_nan()).count(), Relaxed);

        let mut own = Vec::new();
        let mut normals = vec![0.0; block.log_weights.len() * size];
        if self.defensive > 0.0 {
            at.sample_model(parents, block)?;
            block.particles.rows(size, &mut own);
        }
        block.rng.fill_normal(&mut normals);
        let angles = &at.model.shape().state_angles;
        let mut rows = Vec::with_capacity(normals.len());
        let mut white = Vec::new();
        for (particle, normals) in normals.chunks(size).enumerate() {
            if self.defensive > 0.0 && block.rng.uniform() < self.defensive {
                rows.extend_from_slice(&own[particle * size..][..size]);
                continue;
            }
            let index = if parents.is_some() { particle } else { 0 };
            white.clear();
            fits.choose(index, block.rng).colour(index, normals, &mut white);
            predicted.colour(index, &white, &mut rows);
            for axis in (0..size).filter(|&axis| angles[axis]) {
                // Each angle has one name within half a turn of the mean; other draws are void.
                let angle = &mut rows[particle * size + axis];
                if (*angle - predicted.parts(index).0[axis]).abs() > PI {
                    block.log_weights[particle] = f64::NEG_INFINITY;
                }
                *angle = wrap_angle(*angle);
            }
        }
        block.particles.set_rows(size, &rows)?;
        Ok((predicted, fits))
    }

    /// Adds ln f − ln q to the weights of the states that were drawn.
    fn correct(
        &self,
        at: &Context,
        parents: Option<&States>,
        (predicted, fits): (&Normals, &Fits),
        block: &mut Block<'_, States>,
    ) -> Result<()> {
        if (0..predicted.len()).step_by(16).any(|parent| fits.is_below_rounding(predicted, parent))
        {
            self.rounded.fetch_add(1, Relaxed);
        }
        let scores = self.score(at, parents, (predicted, fits), block.particles, false)?;
        for (log_weight, score) in block.log_weights.iter_mut().zip(scores) {
            *log_weight = log_product(*log_weight, -score);
        }
        Ok(())
    }

    /// ln q − ln f for each state, or ln q itself if `absolute`.
    fn score(
        &self,
        at: &Context,
        parents: Option<&States>,
        (predicted, fits): (&Normals, &Fits),
        states: &States,
        absolute: bool,
    ) -> Result<Vec<f64>> {
        let size = predicted.size;
        let angles = &at.model.shape().state_angles;
        let mut rows = Vec::new();
        let mut scores = vec![0.0; states.len()];
        states.rows(size, &mut rows);
        let gaussian = is_gaussian(at, parents);
        if !gaussian {
            at.model.weigh_states(at.step, parents, states, &mut scores)?;
        }
        let mut buffer = Vec::new();
        for (particle, (white, score)) in rows.chunks_mut(size).zip(&mut scores).enumerate() {
            let index = if parents.is_some() { particle } else { 0 };
            let (mean, lower) = predicted.parts(index);
            for ((value, mean), &angle) in white.iter_mut().zip(mean).zip(angles) {
                *value = if angle { wrap_angle(*value - mean) } else { *value - mean };
            }
            matrix::solve_lower(lower, size, white);
            let log_ratio = fits.log_ratio(index, white, &mut buffer);
            if gaussian && !absolute {
                *score = self.mixed(log_ratio, 0.0);
                continue;
            }
            let rank = lower.iter().step_by(size + 1).filter(|&&entry| entry != 0.0).count();
            let log_normal =
                -0.5 * squared(white) - predicted.log_volume(index) - rank as f64 * LN_SQRT_TWO_PI;
            let own = if gaussian { log_normal } else { *score };
            *score = self.mixed(log_normal + log_ratio, own) - if absolute { 0.0 } else { own };
        }
        Ok(scores)
    }

    #[inline]
    fn mixed(&self, fitted: f64, own: f64) -> f64 {
        if self.defensive == 0.0 {
            return fitted;
        }
        log_add(fitted + ln(1.0 - self.defensive), own + ln(self.defensive))
    }
}

impl Proposal for Gaussian {
    fn propose(
        &self,
        at: &Context,
        parents: Option<&States>,
        block: &mut Block<'_, States>,
    ) -> Result<()> {
        if !self.fitter.applies(at) {
            return at.sample_model(parents, block);
        }
        let (predicted, fits) = self.draw(at, parents, block)?;
        self.correct(at, parents, (&predicted, &fits), block)
    }

    fn advance(
        &self,
        at: &Context,
        parents: Option<&States>,
        block: &mut Block<'_, States>,
    ) -> Result<()> {
        if !self.fitter.applies(at) {
            at.sample_model(parents, block)?;
        } else if let Some((rule, parents)) = self.rule.zip(parents)
            && scalar::advance((rule, self.fitter.is_exact(), self.defensive), at, parents, block)?
        {
            self.fitted.fetch_add(parents.len(), Relaxed);
            return Ok(());
        } else {
            let (predicted, fits) = self.draw(at, parents, block)?;
            let is_exact =
                self.fitter.is_exact() && self.defensive == 0.0 && is_gaussian(at, parents);
            if is_exact && !fits.log_predicted.iter().any(|guess| guess.is_nan()) {
                // The weight is then known, however sharp the observation is.
                weigh_each(fits.log_predicted.iter().cycle(), |&guess| guess, block.log_weights);
                return Ok(());
            }
            self.correct(at, parents, (&predicted, &fits), block)?;
        }
        at.model.weigh_observation(at.step, block.particles, at.row, block.log_weights)
    }

    fn weigh(
        &self,
        at: &Context,
        parents: Option<&States>,
        states: &States,
        log_weights: &mut [f64],
    ) -> Result<()> {
        if !self.fitter.applies(at) {
            return at.model.weigh_states(at.step, parents, states, log_weights);
        }
        let predicted = Normals::predicted(at, parents)?;
        let fits = self.fitter.fit(at, &predicted)?;
        let scores = self.score(at, parents, (&predicted, &fits), states, true)?;
        log_weights.iter_mut().zip(scores).for_each(|(log_weight, score)| *log_weight += score);
        Ok(())
    }

    fn look_ahead(&self, at: &Context, parents: &States, log_look_ahead: &mut [f64]) -> Result<()> {
        if self.fitter.applies(at) {
            let fits = self.fitter.fit(at, &Normals::predicted(at, Some(parents))?)?;
            // A parent with no fit must keep a chance, so it gets the lowest guess of its block.
            let lowest = fits.log_predicted.iter().copied().fold(f64::NAN, f64::min);
            let otherwise = if lowest.is_nan() { 0.0 } else { lowest };
            for (guess, fitted) in log_look_ahead.iter_mut().zip(fits.log_predicted) {
                *guess += if fitted.is_nan() { otherwise } else { fitted };
            }
        }
        Ok(())
    }

    fn counts(&self) -> Option<Vec<usize>> {
        Some([&self.fitted, &self.failed, &self.rounded].map(|count| count.load(Relaxed)).into())
    }

    fn set_counts(&mut self, counts: &[usize]) {
        let own = [&mut self.fitted, &mut self.failed, &mut self.rounded];
        own.into_iter().zip(counts).for_each(|(own, &count)| *own = count.into());
    }

    fn always_looks_ahead(&self) -> bool {
        self.fitter.always_looks_ahead()
    }

    fn warnings(&self) -> Vec<Warning> {
        let share = self.failed.load(Relaxed) as f64 / self.fitted.load(Relaxed) as f64;
        let message = format!(
            "the proposal found no Gaussian fit for {:.0}% of its draws, which ignored the observation. The answer is still valid; another ‹proposal› may be more precise",
            100.0 * share
        );
        let mut warnings = self.fitter.warnings();
        warnings.extend((share >= 0.01).then(|| Warning::new("proposal-fallback", message)));
        if self.rounded.load(Relaxed) > 0 {
            let message = "the observations fix the state to more digits than a number holds, so rounding has spoilt the weights and the log-likelihood; give the observations more noise, or use ‹proposal› optimal or ‹method› kalman";
            warnings.push(Warning::new("lost-precision", message));
        }
        warnings
    }
}
