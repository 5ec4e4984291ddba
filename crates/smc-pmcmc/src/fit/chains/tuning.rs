//! What the warm-up tunes: the proposal, and the number of particles.

use smc_core::engine::Marginal;
use smc_core::{Purpose, Result};

use super::{BUDGETS, Run, Update, WINDOWS};
use crate::fit::steps::Chain;
use crate::fit::{Fit, or_zero};

const NOISE: Purpose = Purpose::new("likelihood noise");
/// The variance of the log-likelihood that makes PMMH about as efficient as it gets (Doucet, Pitt,
/// Deligiannidis and Kohn, 2015).
const BEST_VARIANCE: f64 = 0.8;

impl Run {
    /// Sets the number of particles from the likelihood's noise at the chains' points.
    pub(super) fn choose_particles(&mut self, fit: &Fit) -> Result<()> {
        const REPEATS: usize = 12;
        let seed = NOISE.seed(fit.task.options.seed, self.iteration as u64);
        let estimate = |chain: &Chain, numbers: &[f64], particles: usize, index: usize| {
            let Some(model) = fit.candidate(&chain.free) else {
                return Ok((f64::NEG_INFINITY, Vec::new()));
            };
            let (estimate, numbers) =
                fit.next_estimate(&model, numbers, particles, NOISE.seed(seed, index as u64));
            or_zero(estimate, &mut 0).map(|estimate| (estimate, numbers))
        };
        // Correlated estimates vary only by a move from the chain's own numbers.
        let logs = fit.task.options.team.each(REPEATS * self.chains.len(), |index| {
            let chain = &self.chains[index / REPEATS];
            Ok(estimate(chain, &chain.latent, self.particles, index)?.0)
        })?;
        // An estimate of zero makes the variance NaN, and counts as the most that one window allows for.
        let variance = |logs: &[f64]| {
            Marginal::weighted(logs, &[1.0; REPEATS], false).sd.powi(2).min(4.0 * BEST_VARIANCE)
        };
        let mean = logs.chunks(REPEATS).map(variance).sum::<f64>() / self.chains.len() as f64
            * REPEATS as f64
            / (REPEATS - 1) as f64;
        let wanted = self.particles as f64 * (mean / BEST_VARIANCE).max(0.5);
        let affordable = (BUDGETS.1 / 20_000.0 / fit.work(1_000) * 1_000.0).max(500.0);
        self.particles = if fit.likelihood.is_quasi_random() {
            // Twice the particles divide the variance by about four, so a lower one pays.
            let wanted = self.particles as f64 * (mean / (0.3 * BEST_VARIANCE)).sqrt();
            1 << (wanted.min(affordable).log2().round() as u32).max(4)
        } else {
            (wanted.min(affordable) as usize)
                .max(if fit.correlated.is_some() { 16 } else { 48 })
                .next_multiple_of(16)
        };
        for (index, chain) in self.chains.iter_mut().enumerate() {
            let (fresh, numbers) =
                estimate(chain, &chain.latent, self.particles, logs.len() + index)?;
            if fresh.is_finite() {
                chain.log_likelihood = fresh;
                chain.latent = numbers;
            }
        }
        Ok(())
    }

    /// Refits the proposal to the window's draws. Early on, a chain far below the best joins it.
    pub(super) fn end_window(&mut self, fit: &Fit, update: Update) -> Result<()> {
        let width = self.width();
        let length = self.chains[0].draws.len() / self.width();
        if update == Update::Marginal && length > 0 {
            let best = self.chains.iter().max_by(|a, b| a.height().total_cmp(&b.height()));
            let (free, log_prior, log_likelihood, latent) = best
                .map(|best| {
                    (best.free.clone(), best.log_prior, best.log_likelihood, best.latent.clone())
                })
                .unwrap_or_default();
            for chain in self.chains.iter_mut().filter(|_| self.windows <= 5) {
                if chain.height() < log_prior + log_likelihood - 10.0 - width as f64 {
                    chain.free.clone_from(&free);
                    chain.latent.clone_from(&latent);
                    chain.log_prior = log_prior;
                    chain.log_likelihood = log_likelihood;
                    chain.draws.clear();
                }
            }
            let points = || {
                self.chains
                    .iter()
                    .flat_map(|chain| chain.draws.chunks(width).step_by(length.div_ceil(400)))
            };
            self.shape = self.shape.refit(
                points(),
                &vec![1.0; points().count()],
                if self.windows > 6 { 3 } else { 1 },
            )?;
            let is_open = fit.task.options.particles.is_none() && !fit.likelihood.is_exact();
            if is_open && self.windows < WINDOWS.len() {
                self.choose_particles(fit)?;
            }
        }
        self.chains.iter_mut().for_each(|chain| (chain.draws, chain.accepted) = (Vec::new(), 0.0));
        Ok(())
    }
}
