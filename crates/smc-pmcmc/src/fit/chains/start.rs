//! Where the chains start.

use smc_core::engine::Marginal;
use smc_core::plugin::{EarlierFit, Setting, unknown};
use smc_core::{Error, Purpose, Result, Stream};
use smc_laws::Start;

use super::{Run, Update, WINDOWS};
use crate::fit::jumps::Shape;
use crate::fit::steps::Chain;
use crate::fit::{Fit, or_zero};

const START: Purpose = Purpose::new("starting points");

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
}
