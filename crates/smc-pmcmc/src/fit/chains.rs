//! Several chains, from their start through warm-up to convergence.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use smc_core::engine::Marginal;
use smc_core::outcome::Outcome;
use smc_core::plugin::{EarlierFit, Setting, unknown};
use smc_core::{Error, Purpose, Result, Stream, memory};
use smc_laws::Start;

use super::jumps::Shape;
use super::steps::Chain;
use super::{Fit, or_zero, report};
use smc_core::diagnostics::{bulk_ess, most_ess, moves, rhat, tail_ess};

const START: Purpose = Purpose::new("starting points");
const ITERATION: Purpose = Purpose::new("iteration");
const NOISE: Purpose = Purpose::new("likelihood noise");
/// The ends of the warm-up's windows, as shares of it.
const WINDOWS: [f64; 8] = [0.04, 0.08, 0.14, 0.22, 0.34, 0.5, 0.7, 1.0];
/// The variance of the log-likelihood that makes PMMH about as efficient as it gets (Doucet, Pitt,
/// Deligiannidis and Kohn, 2015).
const BEST_VARIANCE: f64 = 0.8;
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
    /// Starts each chain at one of the best of the defaults and some draws from the prior.
    pub fn start(fit: &Fit, update: Update, count: usize, warm_up: usize) -> Result<Self> {
        let options = &fit.task.options;
        let priors = fit.problem.priors();
        if !(1..=1_000).contains(&count) {
            return Err(Error::input("give `chains` a number from 1 to 1000"));
        }
        let tuned = options
            .earlier
            .as_ref()
            .and_then(|own| own.particles)
            .filter(|_| update == Update::Marginal);
        let particles = options.particles.or(tuned).unwrap_or(match update {
            Update::Marginal if fit.likelihood.is_quasi_random() || fit.correlated.is_some() => 32,
            Update::Marginal => 100,
            Update::Gibbs { ancestor_sampling: true } => 16,
            Update::Gibbs { ancestor_sampling: false } => {
                (2 * fit.task.data.len()).clamp(100, 2_000)
            }
        });
        if let Some(earlier) = &options.earlier {
            return Self::after(fit, earlier, update, [count, warm_up, particles]);
        }
        let mut starts = Vec::new();
        for (name, text) in &options.starts {
            let names = fit.problem.names();
            let index = names.iter().position(|known| known == name);
            let index = index.ok_or_else(|| {
                unknown("estimated parameter", name, names.iter().map(String::as_str))
            })?;
            starts.push((index, Start::parse(name, text, priors[index].bounds())?));
        }
        let spreads: Vec<f64> = priors.iter().map(|prior| prior.free_spread().1).collect();
        let scored = |index: usize| {
            let mut free = vec![0.0; priors.len()];
            let rng = &mut Stream::keyed(options.seed, START, index, 0);
            fit.problem.sample_prior(rng, &mut free);
            for (((free, prior), &place), spread) in free
                .iter_mut()
                .zip(priors)
                .zip(&fit.indices)
                .zip(&spreads)
                .filter(|_| index.is_multiple_of(4))
            {
                let bounds = prior.bounds();
                if let Setting::Number(value) = fit.family.assignment.values[place]
                    && bounds.low < value
                    && value < bounds.high
                {
                    *free = bounds.unconstrain(value) + 0.2 * spread.min(1.0) * rng.normal();
                }
            }
            for (index, start) in &starts {
                free[*index] = priors[*index].bounds().unconstrain(start.sample(rng));
            }
            Chain::at(
                fit,
                free,
                spreads.iter().map(|spread| 0.1 * spread).collect(),
                particles.max(100),
                rng.word(),
            )
        };
        let mut chains: Vec<Chain> =
            options.team.each(25 * count.max(4), scored)?.into_iter().flatten().collect();
        if chains.len() < count {
            return Err(Error::Failed(
                "the likelihood is zero at nearly every starting point; narrow the priors, or use more particles".into(),
            ));
        }
        chains.sort_by(|a, b| b.height().total_cmp(&a.height()));
        chains.truncate(count);
        let shape = Shape::like_prior(&fit.problem, 0.003)?;
        Ok(Self {
            chains,
            particles,
            shape,
            windows: 0,
            warm_up,
            iteration: 0,
            goal: Some(0),
            thinning: 1,
        })
    }

    /// Starts each chain at one of an earlier fit's draws, with a proposal that is fitted to them all. Only the
    /// last window of the warm-up is left.
    fn after(
        fit: &Fit,
        earlier: &EarlierFit,
        update: Update,
        [count, warm_up, particles]: [usize; 3],
    ) -> Result<Self> {
        let column = |name: &String| {
            earlier.draws.get(name).ok_or_else(|| {
            Error::input(format!("the fit in ‹start› has no draws of `{name}`; fix that with ‹parameter›, or leave out ‹start›"))
        })
        };
        let columns = fit.problem.names().iter().map(column).collect::<Result<Vec<_>>>()?;
        let values = |row: usize| columns.iter().map(|own| own[row]).collect::<Vec<_>>();
        let rows = columns.iter().map(|own| own.len()).min().unwrap_or(0);
        let points: Vec<_> = (0..rows).map(|row| fit.problem.free_point(&values(row))).collect();
        let weights = vec![1.0; rows];
        let stride = |axis: usize| {
            0.5 * Marginal::weighted(
                &points.iter().map(|own| own[axis]).collect::<Vec<_>>(),
                &weights,
                false,
            )
            .sd
        };
        let strides: Vec<f64> = (0..columns.len()).map(stride).collect();
        let options = &fit.task.options;
        // A large prime scatters the candidates over the earlier chains.
        let start = |index: usize| {
            let free = points[index * 7_919 % rows].clone();
            Chain::at(fit, free, strides.clone(), particles, START.seed(options.seed, index as u64))
        };
        let chains: Vec<Chain> = options
            .team
            .each((4 * count).min(rows * count), start)?
            .into_iter()
            .flatten()
            .take(count)
            .collect();
        if chains.len() < count {
            return Err(Error::Failed(
                "the likelihood is zero at the earlier fit's draws; leave out ‹start›".into(),
            ));
        }
        let shape = Shape::like_prior(&fit.problem, 0.003)?.refit(
            points.iter().map(Vec::as_slice),
            &weights,
            2,
        )?;
        let windows = WINDOWS.len() - 1;
        let mut run = Self {
            chains,
            particles,
            shape,
            windows,
            warm_up,
            iteration: 0,
            goal: Some(0),
            thinning: 1,
        };
        if update == Update::Marginal && options.particles.is_none() && !fit.likelihood.is_exact() {
            run.choose_particles(fit)?;
        }
        Ok(run)
    }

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

    /// Sets the number of particles from the likelihood's noise at the chains' points.
    fn choose_particles(&mut self, fit: &Fit) -> Result<()> {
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
    fn end_window(&mut self, fit: &Fit, update: Update) -> Result<()> {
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
    /// A chain at a free point, unless the posterior is zero there.
    fn at(
        fit: &Fit,
        free: Vec<f64>,
        strides: Vec<f64>,
        particles: usize,
        seed: u64,
    ) -> Result<Option<Self>> {
        let Some(candidate) = fit.candidate(&free) else { return Ok(None) };
        let log_likelihood = or_zero(fit.log_likelihood(&candidate, particles, seed), &mut 0)?;
        let chain = Self {
            free,
            log_prior: candidate.log_prior,
            log_likelihood,
            strides,
            ..Self::default()
        };
        Ok(log_likelihood.is_finite().then_some(chain))
    }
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
