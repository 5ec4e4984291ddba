//! The evidence by importance sampling from the mixture that was fitted to the posterior.
//!
//! The stages' errors add up along the path, while this has a single small one. It fails unseen where
//! the mixture misses some of the posterior, so the particles, which are there, decide if it is used.

use smc_adapt::{Component, Draws, FittedMixture};
use smc_core::math::{exp, log_sum_exp};
use smc_core::outcome::Outcome;
use smc_core::{Purpose, Result, Warning};

use super::Cloud;
use super::stage::scores;

const DRAWS: Purpose = Purpose::new("direct evidence");
/// Fewer particles cannot vouch for the mixture.
const FEWEST_PARTICLES: usize = 1_000;
/// The relative variance of the weights at which they keep five sixths of the draws. A looser fit
/// is a sign of small modes that the mixture misses, and its error then comes out too small.
const MOST_VARIANCE: f64 = 0.2;
/// The draws of a cross-check, at the least.
const FEWEST_DRAWS: usize = 250;
/// The standard errors by which the two estimates may differ.
const MOST_ERRORS: f64 = 4.0;

/// The mixture with a fifth of its weight on Student-t copies, which bound the weights in the tails.
fn defended(mixture: &FittedMixture) -> Result<FittedMixture> {
    let widen = |(weight, part): (f64, &Component)| {
        Ok((weight, Component::new(part.mean().to_vec(), part.scale().to_vec(), Some(3.0))?))
    };
    let wide = FittedMixture::new(mixture.parts().map(widen).collect::<Result<Vec<_>>>()?)?;
    mixture.mixed_with(&wide, 0.2)
}

impl Cloud {
    /// The relative variance of the weights w that `proposal` would give. It is E[w] E[1 / w] − 1
    /// under the posterior, which needs no evidence.
    fn foreseen_variance(&self, proposal: &FittedMixture) -> f64 {
        let population = self.engine.population();
        let mut own = Vec::new();
        for block in population.blocks() {
            let points: Vec<f64> =
                block.iter().flat_map(|row| &row[..self.size()]).copied().collect();
            let heights = block.iter().map(|row| self.target.log_density(scores(row)));
            own.extend(heights.zip(proposal.log_densities(&points)).map(|(a, b)| a - b));
        }
        let log_ratios = self.engine.settings().team.join(own);
        let log_weights = population.log_weights();
        let log_mean = |sign: f64| {
            let terms = log_weights.iter().zip(&log_ratios).map(|(log, ratio)| log + sign * ratio);
            log_sum_exp(&terms.collect::<Vec<_>>())
        };
        exp(log_mean(1.0) + log_mean(-1.0)) - 1.0
    }

    /// The log evidence and its standard error, if that promises to be under half of `error`. The
    /// choice is made before the draws, so it leaves their mean weight unbiased.
    pub fn direct_evidence(&self, error: f64) -> Result<Option<(f64, f64)>> {
        let settings = self.engine.settings();
        if settings.particles < FEWEST_PARTICLES || settings.ess_threshold < 1.0 {
            return Ok(None);
        }
        let proposal = defended(&self.tuning.mixture)?;
        // Where the likelihood is all the cost, a draw here is worth hundreds in the stages.
        let moves: f64 = self.path.iter().map(|stage| stage[1]).sum();
        let share = if self.target.problem.posterior().is_costly() {
            0.5 * moves
        } else {
            (self.path.len() as f64 / 12.0).clamp(0.25, 2.0)
        };
        let count = (share * settings.particles as f64) as usize;
        let variance = self.foreseen_variance(&proposal);
        let foreseen = (variance / count as f64).sqrt();
        if !(variance <= MOST_VARIANCE && foreseen < 0.5 * error) {
            return Ok(None);
        }
        let (log_evidence, seen) = self.sample_evidence(&proposal, count)?;
        Ok(Some((log_evidence, seen.max(foreseen))))
    }

    fn sample_evidence(&self, proposal: &FittedMixture, count: usize) -> Result<(f64, f64)> {
        let settings = self.engine.settings();
        let seed = DRAWS.seed(settings.seed, 0);
        let draws =
            Draws::shared(&self.target.problem, Some(proposal), count, seed, &settings.team)?;
        Ok(draws.weighted()?.log_evidence())
    }

    /// Warns if importance sampling finds more evidence than the stages did, as when the particles
    /// lagged behind their target. A poor mixture gives too little, so a lower figure proves nothing.
    pub fn cross_check(&self, outcome: &mut Outcome) {
        let Some(error) = outcome.log_evidence_se.filter(|_| outcome.warnings.is_empty()) else {
            return;
        };
        let count = (self.engine.settings().particles / 4).max(FEWEST_DRAWS);
        let found = defended(&self.tuning.mixture)
            .and_then(|mixture| self.sample_evidence(&mixture, count));
        if let Ok((higher, own_error)) = found
            && higher - self.log_evidence() > MOST_ERRORS * error.hypot(own_error)
        {
            let message = format!(
                "importance sampling from the posterior's fit gives a log evidence of {higher:.2} ± {own_error:.2}, so that of the stages is too low; use more particles, or raise ‹option› moves"
            );
            outcome.warnings.push(Warning::new("low-evidence", message));
        }
    }
}
