//! Gaussian approximations to the locally optimal proposal, p(xₜ | xₜ₋₁, yₜ) (Naesseth, Lindsten
//! and Schön, Elements of Sequential Monte Carlo, §3.1.2).
//!
//! Each works on the transition's noise: with mean m and covariance L Lᵀ, the state is m + L z,
//! and the approximation is a normal law of z. That puts every coordinate on one scale, and
//! leaves alone those that have no noise.

mod laplace;
mod linearised;
mod plugins;

use std::f64::consts::PI;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub use plugins::{Extended, Laplace, Optimal, Unscented};
use smc_core::engine::{Block, Particles};
use smc_core::law::{Abilities, Moments};
use smc_core::math::{LN_SQRT_TWO_PI, ln, log_product, log_sum_exp, wrap_angle};
use smc_core::proposal::{Context, Proposal};
use smc_core::{Error, Result, States, Warning};
use smc_laws::matrix;

/// One normal law for each particle of a block, as a mean and a lower Cholesky factor.
#[derive(Debug, Clone)]
pub(crate) struct Normals {
    size: usize,
    means: Vec<f64>,
    lowers: Vec<f64>,
}

impl Normals {
    fn standard(count: usize, size: usize) -> Self {
        let identity = matrix::diagonal(&vec![1.0; size]);
        Self { size, means: vec![0.0; count * size], lowers: identity.repeat(count) }
    }

    /// The moments of the model's own law of each new state.
    fn predicted(at: &Context, parents: Option<&States>) -> Result<Self> {
        let (size, mut moments) = (at.model.dimension(), Moments::default());
        at.model.state_moments(at.step, parents, true, &mut moments)?;
        let mut lowers = Vec::with_capacity(moments.means().len() * size);
        for index in 0..parents.map_or(1, States::len) {
            lowers.extend_from_slice(moments.covariance(index));
            let lower = &mut lowers[index * size * size..];
            if matrix::cholesky(lower, size).is_none() {
                // The draw is then NaN, which is reported unless the parent is already dead.
                lower.fill(f64::NAN);
            }
        }
        Ok(Self { size, means: moments.means().to_vec(), lowers })
    }

    fn len(&self) -> usize {
        self.means.len() / self.size
    }

    #[inline]
    fn parts(&self, index: usize) -> (&[f64], &[f64]) {
        let size = self.size;
        (&self.means[index * size..][..size], &self.lowers[index * size * size..][..size * size])
    }

    #[inline]
    fn set(&mut self, index: usize, mean: &[f64], lower: &[f64]) {
        self.means[index * self.size..][..mean.len()].copy_from_slice(mean);
        self.lowers[index * lower.len()..][..lower.len()].copy_from_slice(lower);
    }

    /// Appends m + L z.
    #[inline]
    fn colour(&self, index: usize, white: &[f64], points: &mut Vec<f64>) {
        let (mean, lower) = self.parts(index);
        for (row, mean) in mean.iter().enumerate() {
            let factors = &lower[row * self.size..][..=row];
            points.push(mean + factors.iter().zip(white).map(|(l, z)| l * z).sum::<f64>());
        }
    }

    /// The log of the product of L's diagonal, over the directions that have noise.
    #[inline]
    fn log_volume(&self, index: usize) -> f64 {
        let diagonal = self.parts(index).1.iter().step_by(self.size + 1);
        diagonal.map(|&entry| if entry == 0.0 { 0.0 } else { ln(entry) }).sum()
    }

    /// The log density at `point`, less that of the standard normal law.
    #[inline]
    fn log_ratio(&self, index: usize, point: &[f64], buffer: &mut Vec<f64>) -> f64 {
        let (mean, lower) = self.parts(index);
        buffer.clear();
        buffer.extend(point.iter().zip(mean).map(|(x, mean)| x - mean));
        matrix::solve_lower(lower, self.size, buffer);
        0.5 * (squared(point) - squared(buffer)) - self.log_volume(index)
    }
}

#[inline]
fn squared(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum()
}

/// For each parent: the law of the noise given the observation, and the log of the observation's
/// predicted density. A parent for which no fit was found keeps the standard law and NaN.
pub(crate) struct Fits {
    noise: Normals,
    log_predicted: Vec<f64>,
}

impl Fits {
    fn none(predicted: &Normals) -> Self {
        let count = predicted.len();
        Self {
            noise: Normals::standard(count, predicted.size),
            log_predicted: vec![f64::NAN; count],
        }
    }
}

type Fitter = fn(&Context, &Normals) -> Result<Fits>;

/// Draws from the fitted laws, mixed with the model's own.
pub(crate) struct Gaussian {
    fitter: Fitter,
    /// The share of draws from the model's own law, which bounds the weights.
    defensive: f64,
    fitted: AtomicUsize,
    failed: AtomicUsize,
}

fn nothing_seen(at: &Context) -> bool {
    at.row.iter().all(|value| value.is_nan())
}

fn is_gaussian(at: &Context, parents: Option<&States>) -> bool {
    let shape = at.model.shape();
    parents.map_or(shape.initial, |_| shape.transition).has(Abilities::GAUSSIAN)
}

impl Gaussian {
    fn new(fitter: Fitter, defensive: f64) -> Result<Self> {
        if !(0.0..=1.0).contains(&defensive) {
            return Err(Error::input(format!("defensive = {defensive}; give a share from 0 to 1")));
        }
        Ok(Self { fitter, defensive, fitted: 0.into(), failed: 0.into() })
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
        let (size, angles) = (predicted.size, &at.model.shape().state_angles);
        let (mut rows, mut scores) = (Vec::new(), vec![0.0; states.len()]);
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
            let log_ratio = fits.noise.log_ratio(index, white, &mut buffer);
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
        log_sum_exp(&[fitted + ln(1.0 - self.defensive), own + ln(self.defensive)])
    }
}

impl Proposal for Gaussian {
    fn propose(
        &self,
        at: &Context,
        parents: Option<&States>,
        block: &mut Block<'_, States>,
    ) -> Result<()> {
        if nothing_seen(at) {
            return at.sample_model(parents, block);
        }
        let predicted = Normals::predicted(at, parents)?;
        let (fits, size) = ((self.fitter)(at, &predicted)?, predicted.size);
        self.fitted.fetch_add(predicted.len(), Relaxed);
        self.failed.fetch_add(fits.log_predicted.iter().filter(|x| x.is_nan()).count(), Relaxed);

        let (mut own, mut normals) = (Vec::new(), vec![0.0; block.log_weights.len() * size]);
        if self.defensive > 0.0 {
            at.sample_model(parents, block)?;
            block.particles.rows(size, &mut own);
        }
        block.rng.fill_normal(&mut normals);
        let angles = &at.model.shape().state_angles;
        let (mut rows, mut white) = (Vec::with_capacity(normals.len()), Vec::new());
        for (particle, normals) in normals.chunks(size).enumerate() {
            if self.defensive > 0.0 && block.rng.uniform() < self.defensive {
                rows.extend_from_slice(&own[particle * size..][..size]);
                continue;
            }
            let index = if parents.is_some() { particle } else { 0 };
            white.clear();
            fits.noise.colour(index, normals, &mut white);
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
        let scores = self.score(at, parents, (&predicted, &fits), block.particles, false)?;
        for (log_weight, score) in block.log_weights.iter_mut().zip(scores) {
            *log_weight = log_product(*log_weight, -score);
        }
        Ok(())
    }

    fn weigh(
        &self,
        at: &Context,
        parents: Option<&States>,
        states: &States,
        log_weights: &mut [f64],
    ) -> Result<()> {
        if nothing_seen(at) {
            return at.model.weigh_states(at.step, parents, states, log_weights);
        }
        let predicted = Normals::predicted(at, parents)?;
        let fits = (self.fitter)(at, &predicted)?;
        let scores = self.score(at, parents, (&predicted, &fits), states, true)?;
        log_weights.iter_mut().zip(scores).for_each(|(log_weight, score)| *log_weight += score);
        Ok(())
    }

    fn look_ahead(&self, at: &Context, parents: &States, log_guesses: &mut [f64]) -> Result<()> {
        if !nothing_seen(at) {
            let fits = (self.fitter)(at, &Normals::predicted(at, Some(parents))?)?;
            // A parent with no fit must keep a chance, so it gets the lowest guess of its block.
            let lowest = fits.log_predicted.iter().copied().fold(f64::NAN, f64::min);
            let otherwise = if lowest.is_nan() { 0.0 } else { lowest };
            for (guess, fitted) in log_guesses.iter_mut().zip(fits.log_predicted) {
                *guess += if fitted.is_nan() { otherwise } else { fitted };
            }
        }
        Ok(())
    }

    fn warnings(&self) -> Vec<Warning> {
        let share = self.failed.load(Relaxed) as f64 / self.fitted.load(Relaxed) as f64;
        let message = format!(
            "the proposal found no Gaussian fit for {:.0}% of its draws, which ignored the observation. The answer is still valid; another --proposal may be more precise",
            100.0 * share
        );
        Vec::from_iter((share >= 0.01).then(|| Warning::new("proposal-fallback", message)))
    }
}
