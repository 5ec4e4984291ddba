//! One iteration of one chain.

use serde::{Deserialize, Serialize};
use smc_core::math::{exp, ln};
use smc_core::{Model, Result, States, Stream};

use super::jumps::Jumps;
use super::{Fit, or_zero};
use crate::Sweeper;
use crate::smoothing::conditional_settings;

/// The rounds of parameter moves for each new path, which costs far more than they do.
const ROUNDS: usize = 2;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Chain {
    pub free: Vec<f64>,
    pub log_prior: f64,
    /// The filter's estimate; for particle Gibbs, the density of the path and the data.
    pub log_likelihood: f64,
    /// Particle Gibbs's step for each unknown, whose sign is the direction of its next move.
    pub strides: Vec<f64>,
    #[serde(skip)]
    pub path: Option<States>,
    /// For particle Gibbs, the path's coordinates as a checkpoint holds them. For correlated moves, the filter's
    /// random numbers.
    pub latent: Vec<f64>,
    /// For each draw: the free point, its log density, and the share of its moves accepted.
    pub draws: Vec<f64>,
    pub accepted: f64,
    /// The proposals at which the model gave NaN.
    pub invalid: u64,
}

impl Chain {
    /// Particle marginal Metropolis–Hastings. Returns 1 if it moved.
    pub fn marginal_step(
        &mut self,
        fit: &Fit,
        (jumps, independent): (&Jumps, f64),
        particles: usize,
        seed: u64,
    ) -> Result<f64> {
        let rng = &mut Stream::new(seed);
        let (free, log_ratio) = jumps.propose(&self.free, independent, rng);
        let Some(candidate) = fit.candidate(&free) else { return Ok(0.0) };
        let (estimate, numbers) = fit.next_estimate(&candidate, &self.latent, particles, seed);
        let log_likelihood = or_zero(estimate, &mut self.invalid)?;
        let gain = candidate.log_prior + log_likelihood - self.log_prior - self.log_likelihood;
        let accepted = ln(rng.uniform()) < gain + log_ratio;
        if accepted {
            self.free = free;
            self.log_prior = candidate.log_prior;
            self.log_likelihood = log_likelihood;
            self.latent = numbers;
        }
        Ok(f64::from(accepted))
    }

    /// A new path by conditional SMC, then Metropolis moves of each unknown given it. While `gain`
    /// is above zero their sizes adapt. Returns the share of those that were accepted.
    ///
    /// Each unknown keeps its direction until a move is refused (Gustafson, 1998, A guided walk
    /// Metropolis algorithm). A path pins the parameters down, and so they drift less slowly.
    pub fn gibbs_step(
        &mut self,
        fit: &Fit,
        ancestor_sampling: bool,
        gain: f64,
        particles: usize,
        seed: u64,
    ) -> Result<f64> {
        let (Some(current), data) = (fit.candidate(&self.free), fit.task.data) else {
            return Ok(0.0);
        };
        let settings = fit.task.options.inner(conditional_settings(particles), particles, seed);
        let sweeper =
            Sweeper::new(&current.model, data, settings)?.with_proposal(fit.task.proposal);
        let sweeper = sweeper.ancestor_sampling(ancestor_sampling);
        let path = self
            .path
            .as_ref()
            .map_or_else(|| sweeper.first(seed), |path| sweeper.sweep(Some(path), seed))?
            .path;
        let states: Vec<States> = (0..data.len() as u32).map(|step| path.select(&[step])).collect();
        self.path = Some(path);
        let rows: Vec<_> = data.rows().collect();
        let joint = |model: &Model| {
            let mut density = [0.0];
            for ((step, row), state) in rows.iter().zip(&states) {
                // Where no time passes, a model in continuous time has no density and nothing to learn from.
                let mut own = [0.0];
                model.weigh_states(
                    step,
                    step.index.checked_sub(1).map(|before| &states[before]),
                    state,
                    &mut own,
                )?;
                density[0] += if own[0].is_nan() && step.index > 0 && step.elapsed == 0.0 {
                    0.0
                } else {
                    own[0]
                };
                model.weigh_observation(step, state, row, &mut density)?;
            }
            Ok::<_, smc_core::Error>(density[0])
        };
        self.log_likelihood = joint(&current.model)?;
        let rng = &mut Stream::new(seed);
        let size = self.free.len();
        let mut moved = 0.0;
        for axis in (0..size).cycle().take(ROUNDS * size) {
            let mut free = self.free.clone();
            free[axis] += self.strides[axis] * (0.8 + 0.4 * rng.uniform());
            let mut accepted = false;
            if let Some(candidate) = fit.candidate(&free) {
                let log_likelihood = joint(&candidate.model)?;
                self.invalid += u64::from(log_likelihood.is_nan());
                accepted = ln(rng.uniform())
                    < candidate.log_prior + log_likelihood - self.log_prior - self.log_likelihood;
                if accepted {
                    (self.free, self.log_prior, self.log_likelihood) =
                        (free, candidate.log_prior, log_likelihood);
                }
            }
            self.strides[axis] *= if accepted { exp(0.56 * gain) } else { -exp(-0.44 * gain) };
            moved += f64::from(accepted);
        }
        Ok(moved / (ROUNDS * size) as f64)
    }
}
