//! Fresh evaluations of the likelihood, and what they show of its shape.

use serde::{Deserialize, Serialize};
use smc_core::math::log_mean_exp;
use smc_core::{Error, Purpose, Result};

use crate::journal::Journal;
use crate::space::{Member, Space};

/// A log-likelihood with its Monte Carlo variance.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Score {
    pub value: f64,
    pub variance: f64,
}

impl Score {
    pub const NONE: Self = Self { value: f64::NEG_INFINITY, variance: 0.0 };

    /// The mean of repeated estimates of a likelihood, with the jackknife's variance.
    fn of_repeats(logs: &[f64]) -> Self {
        let value = log_mean_exp(logs);
        if logs.len() < 2 || value == f64::NEG_INFINITY {
            return Self { value, variance: 0.0 };
        }
        let without =
            |at: usize| log_mean_exp(&[&logs[..at], &logs[at + 1..]].concat()).max(value - 10.0);
        let others: Vec<f64> = (0..logs.len()).map(without).collect();
        let count = logs.len() as f64;
        let mean = others.iter().sum::<f64>() / count;
        Self {
            value,
            variance: others.iter().map(|own| (own - mean).powi(2)).sum::<f64>() * (count - 1.0)
                / count,
        }
    }

    pub fn total(parts: &[Self]) -> Self {
        Self {
            value: parts.iter().map(|own| own.value).sum(),
            variance: parts.iter().map(|own| own.variance).sum(),
        }
    }

    /// Whether it is above the other by more than `margin` and three standard errors.
    pub fn exceeds(self, other: Self, margin: f64) -> bool {
        self.value - other.value > margin + 3.0 * (self.variance + other.variance).sqrt()
    }
}

/// The size of an evaluation.
#[derive(Clone, Copy)]
pub struct Effort {
    pub particles: usize,
    pub repeats: usize,
}

/// A free point, and the series on which to evaluate it.
pub type Trial<'a> = (Vec<f64>, &'a [Member]);

impl Space<'_> {
    /// One estimate for one series; −∞ where the model refuses the values or fails at them.
    pub fn log_likelihood(
        &self,
        member: &Member,
        free: &[f64],
        particles: usize,
        seed: u64,
    ) -> Result<f64> {
        let Ok(model) = self.model(member, free) else { return Ok(f64::NEG_INFINITY) };
        match self.likelihood.estimate(&model, &member.unit.data, particles, member.unit.seed(seed))
        {
            Err(Error::ZeroLikelihood { .. } | Error::Model { .. }) => Ok(f64::NEG_INFINITY),
            result => result.map_err(|error| member.unit.blame(error)),
        }
    }

    /// A score for each series of each trial, in order. Averaging within a series has less variance
    /// than averaging whole panels (Bretó, Ionides and King, 2020).
    pub fn parts(
        &self,
        trials: &[Trial],
        effort: Effort,
        journal: &mut Journal,
    ) -> Result<Vec<Score>> {
        let repeats = if self.likelihood.is_exact() { 1 } else { effort.repeats };
        let pairs = trials
            .iter()
            .flat_map(|(free, members)| members.iter().map(move |member| (free, member)));
        let pairs: Vec<_> = pairs.collect();
        journal.scores(pairs.len(), |seed| {
            let logs = self.task.options.team.each(pairs.len() * repeats, |index| {
                let (free, member) = pairs[index / repeats];
                let seed = Purpose::new("evaluation").seed(seed, index as u64);
                self.log_likelihood(member, free, effort.particles, seed)
            })?;
            Ok(logs.chunks(repeats).map(Score::of_repeats).collect())
        })
    }

    /// A score for each trial.
    pub fn scores(
        &self,
        trials: &[Trial],
        effort: Effort,
        journal: &mut Journal,
    ) -> Result<Vec<Score>> {
        let parts = self.parts(trials, effort, journal)?;
        let mut rest = &parts[..];
        Ok(trials
            .iter()
            .map(|(_, members)| Score::total(rest.split_off(..members.len()).unwrap_or_default()))
            .collect())
    }

    /// The point with one unknown moved, on the series that see it.
    pub fn moved(&self, free: &[f64], index: usize, shift: f64) -> Trial<'_> {
        let mut free = free.to_vec();
        free[index] += shift;
        (free, self.seeing(index))
    }

    /// Each unknown's standard error on its free scale, were the others known. A noisy likelihood
    /// shows it only over long strides, which are sought from the `guesses`.
    pub fn sensitivities(
        &self,
        free: &[f64],
        guesses: &[f64],
        particles: usize,
        journal: &mut Journal,
    ) -> Result<Vec<f64>> {
        let is_exact = self.likelihood.is_exact();
        let wanted =
            |index: usize| if is_exact { 0.5 } else { (self.unknowns[index].rows / 16.0).max(4.0) };
        let mut errors = guesses.to_vec();
        for _ in 0..if is_exact { 6 } else { 2 } {
            let stride = |index: usize| {
                let stride = errors[index] * (2.0 * wanted(index)).sqrt();
                if self.unknowns[index].is_transformed() { stride.min(4.0) } else { stride }
            };
            let three = |index: usize| {
                [-1.0, 0.0, 1.0].map(|side| self.moved(free, index, side * stride(index)))
            };
            let trials: Vec<Trial> = (0..free.len()).flat_map(three).collect();
            let scores = self.scores(&trials, Effort { particles, repeats: 1 }, journal)?;
            let error = |(index, own): (usize, &[Score])| {
                // A cliff on one side says little of the other.
                let falls =
                    [0, 2].map(|side| (own[1].value - own[side].value).min(30.0 * wanted(index)));
                let fall = falls[0].midpoint(falls[1]).max(wanted(index) / 9.0);
                stride(index) / (2.0 * fall).sqrt()
            };
            errors = scores.chunks(3).enumerate().map(error).collect();
        }
        Ok(errors)
    }
}
