//! Several chains, from their start through warm-up to convergence.

mod start;
mod tuning;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use smc_core::outcome::Outcome;
use smc_core::{Error, Purpose, Result, memory};

use super::jumps::Shape;
use super::steps::Chain;
use super::{Fit, report};
use smc_core::diagnostics::{bulk_ess, most_ess, moves, rhat, tail_ess};

const ITERATION: Purpose = Purpose::new("iteration");
/// The ends of the warm-up's windows, as shares of it.
const WINDOWS: [f64; 8] = [0.04, 0.08, 0.14, 0.22, 0.34, 0.5, 0.7, 1.0];
/// In units of `Fit::work`: until the first, the chains aim for an ESS of 2,000; until the second, 400.
const BUDGETS: (f64, f64) = (2.5e9, 2.5e10);
/// Chains that have not moved in so many iterations are given up.
const PATIENCE: usize = 2_000;
const MOST_DRAWS: usize = 4_096;

/// How a chain moves.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Update {
    Marginal,
    Gibbs { ancestor_sampling: bool },
}

#[derive(Serialize, Deserialize)]
pub(super) struct Run {
    pub chains: Vec<Chain>,
    pub particles: usize,
    shape: Shape,
    /// The windows of the warm-up that have ended.
    windows: usize,
    pub warm_up: usize,
    pub iteration: usize,
    /// The iteration at which the next decision is made; `None` once the run is over.
    goal: Option<usize>,
    pub thinning: usize,
}

impl Run {
    /// Lets a saved run go on to the iterations that are now asked for.
    fn reopen(&mut self, iterations: Option<usize>) -> Result<()> {
        let kept = self.iteration.saturating_sub(self.warm_up);
        if iterations.is_some_and(|wanted| wanted < kept) {
            return Err(Error::input(format!(
                "the checkpoint already holds {kept} iterations; give ‹iterations› at least that many, or name another ‹checkpoint›"
            )));
        }
        if self.windows > WINDOWS.len() && (iterations.is_some() || self.goal.is_none()) {
            self.goal = Some(self.iteration);
        }
        Ok(())
    }

    fn width(&self) -> usize {
        self.chains[0].free.len() + 2
    }

    /// Each chain's draws of one column.
    pub fn column(&self, index: usize) -> Vec<Vec<f64>> {
        self.chains
            .iter()
            .map(|chain| chain.draws.chunks(self.width()).map(|draw| draw[index]).collect())
            .collect()
    }

    /// Independent draws from a mixture that fits well are worth several steps of a walk. In many dimensions
    /// it seldom fits well.
    fn independent_share(&self) -> f64 {
        if self.chains[0].free.len() <= 5 { 0.85 } else { 0.6 }
    }

    fn advance(&mut self, fit: &Fit, update: Update, iterations: usize) -> Result<()> {
        let jumps = self.shape.jumps()?;
        let seed = fit.task.options.seed;
        let Self { particles, warm_up, iteration: first, thinning, .. } = *self;
        let independent = match self.windows {
            0..=4 => 0.0,
            5..=8 => 0.6,
            _ => self.independent_share(),
        };
        let team = &fit.task.options.team;
        let own = team.share(self.chains.len());
        // Only the new draws need to travel, so the earlier ones are set aside.
        let earlier: Vec<Vec<f64>> =
            self.chains.iter_mut().map(|chain| std::mem::take(&mut chain.draws)).collect();
        let mut chains: Vec<Chain> = self.chains.drain(own.clone()).collect();
        let results = chains.par_iter_mut().zip(own).map(|(chain, index)| {
            for iteration in first..first + iterations {
                let seed = ITERATION.seed(ITERATION.seed(seed, index as u64), iteration as u64);
                let accepted = match update {
                    Update::Marginal => {
                        chain.marginal_step(fit, (&jumps, independent), particles, seed)?
                    }
                    Update::Gibbs { ancestor_sampling } => {
                        let gain = if iteration < warm_up {
                            (10.0 + iteration as f64).powf(-0.5)
                        } else {
                            0.0
                        };
                        chain.gibbs_step(fit, ancestor_sampling, gain, particles, seed)?
                    }
                };
                chain.accepted += accepted;
                if iteration < warm_up || (iteration + 1 - warm_up).is_multiple_of(thinning) {
                    let height = chain.height();
                    chain.draws.extend(chain.free.iter().copied().chain([height, accepted]));
                }
            }
            Ok(())
        });
        results.collect::<Vec<Result<()>>>().into_iter().collect::<Result<()>>()?;
        self.chains = team.join(chains);
        for (chain, mut draws) in self.chains.iter_mut().zip(earlier) {
            draws.append(&mut chain.draws);
            chain.draws = draws;
        }
        self.iteration += iterations;
        Ok(())
    }

    /// How many iterations to have kept before the next look; `None` if these are enough.
    fn extension(&mut self, fit: &Fit, update: Update) -> Option<usize> {
        let kept = self.iteration - self.warm_up;
        let width = self.width();
        if let Some(wanted) = fit.task.options.iterations {
            return (kept < wanted).then_some(wanted);
        }
        let columns: Vec<_> = (0..width - 2).map(|index| self.column(index)).collect();
        let ess = columns
            .iter()
            .map(|column| bulk_ess(column).min(2.0 * tail_ess(column)).min(most_ess(column)))
            .fold(f64::INFINITY, f64::min);
        let agreed = kept > 0 && columns.iter().all(|column| rhat(column) < 1.01);
        // Gibbs's passes keep their history and draw their parents one by one.
        let each = fit.work(self.particles) * if update == Update::Marginal { 1.0 } else { 2.0 };
        let work = each * (self.iteration * self.chains.len()) as f64;
        // With the scoring of its path for each unknown, an iteration of Gibbs takes far longer
        // than its particles suggest, and it gains less. So it settles for the lower aim sooner.
        let haste = if update == Update::Marginal { 1.0 } else { 4.0 };
        let wanted = if haste * work < BUDGETS.0 { 2_000.0 } else { 400.0 };
        let is_stuck = kept >= PATIENCE && columns.iter().any(|column| moves(column) == 0);
        if agreed && ess >= wanted || is_stuck || kept > 0 && (work >= BUDGETS.1 || kept >= 400_000)
        {
            return None;
        }
        if self.chains[0].draws.len() > MOST_DRAWS * width {
            self.thinning *= 2;
            self.chains.iter_mut().for_each(|chain| {
                chain.draws = chain.draws.chunks(width).step_by(2).flatten().copied().collect()
            });
        }
        // Close to the goal, a shorter stretch avoids running far past it.
        let share = if agreed && ess > 0.8 * wanted { 12 } else { 4 };
        Some((kept + kept / share).max(500))
    }

    /// Runs to the end, or only through the warm-up.
    pub fn finish(&mut self, fit: &Fit, update: Update, only_warm_up: bool) -> Result<()> {
        let options = &fit.task.options;
        let checkpoint = options.checkpoint.filter(|_| !only_warm_up);
        while let Some(goal) = self.goal {
            if self.iteration < goal {
                let stride = (1e7 / fit.work(self.particles)).clamp(1.0, 500.0) as usize;
                self.advance(fit, update, stride.min(goal - self.iteration))?;
                let (stage, total) = if goal <= self.warm_up {
                    ("warming up", self.warm_up)
                } else {
                    ("sampling", goal)
                };
                options.progress.report(stage, self.iteration, total);
            } else {
                if self.windows <= WINDOWS.len() {
                    self.end_window(fit, update)?;
                }
                self.goal = match WINDOWS.get(self.windows) {
                    Some(share) => Some((share * self.warm_up as f64) as usize),
                    None if only_warm_up => None,
                    None => {
                        self.extension(fit, update).map(|kept| self.warm_up.saturating_add(kept))
                    }
                };
                self.windows += 1;
            }
            if let Some(checkpoint) =
                checkpoint.filter(|checkpoint| self.goal.is_none() || checkpoint.is_due())
            {
                for Chain { path, latent, .. } in &mut self.chains {
                    path.iter().for_each(|path| path.rows(fit.task.model.dimension(), latent));
                }
                checkpoint.keep(self)?;
            }
        }
        Ok(())
    }
}

impl Chain {
    fn height(&self) -> f64 {
        self.log_prior + self.log_likelihood
    }
}

/// Fits by so many chains. `warm_up` is the number of iterations that tune them, if the user chose.
pub(crate) fn run_chains(
    fit: &Fit,
    update: Update,
    count: usize,
    warm_up: Option<usize>,
) -> Result<Outcome> {
    let task = fit.task;
    let options = &task.options;
    let size = fit.indices.len();
    let usual = (400 + 200 * size) * if update == Update::Marginal { 1 } else { 3 };
    let usual = if options.earlier.is_some() { usual / 4 } else { usual };
    let warm_up =
        warm_up.unwrap_or(options.iterations.map_or(usual, |kept| kept.clamp(100, usual)));
    let draws = options.iterations.unwrap_or(0).max(warm_up) as f64 * count as f64;
    memory::ensure(80.0 * draws * (size + 2) as f64, "the draws", "use fewer iterations")?;
    let numbers =
        fit.correlated.map_or(0, |own| own.length(fit.rows(), options.particles.unwrap_or(100)));
    memory::ensure(
        32.0 * numbers as f64 * count as f64,
        "the chains' random numbers",
        "use fewer particles",
    )?;
    let saved =
        options.checkpoint.map(|checkpoint| checkpoint.resume::<Run>()).transpose()?.flatten();
    let mut run = saved.map_or_else(|| Run::start(fit, update, count, warm_up), Ok)?;
    run.reopen(options.iterations)?;
    for chain in
        run.chains.iter_mut().filter(|chain| update != Update::Marginal && !chain.latent.is_empty())
    {
        chain
            .path
            .insert(task.model.no_states())
            .set_rows(task.model.dimension(), &chain.latent)?;
    }
    run.finish(fit, update, false)?;
    report::of_chains(fit, &run, update)
}
