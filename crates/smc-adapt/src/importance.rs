//! One round of importance sampling, and the method `importance`.

use serde::{Deserialize, Serialize};
use smc_core::engine::{Block, Engine, FeynmanKac, Health, Particles, Rows};
use smc_core::math::{ln, log_product};
use smc_core::outcome::Outcome;
use smc_core::plugin::{Options, Sampler, Target};
use smc_core::{Error, Result, Team, Warning, register_sampler};
use smc_laws::posterior::Problem;
use smc_laws::sampling::WeightedSample;

use crate::mixture::TILE;
use crate::weights::pareto_limit;
use crate::{FittedMixture, describe_sample, pareto_shape};

/// A likelihood in NumPy may hold a number for each point and each row of its data.
const MOST_AT_ONCE: usize = 5_000;

/// Unconstrained points with their importance weights: the posterior's density over the proposal's.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Draws {
    /// Each is a point, and then the component that drew it.
    rows: Rows,
    log_weights: Vec<f64>,
}

struct Round<'a> {
    problem: &'a Problem,
    proposal: Option<&'a FittedMixture>,
}

impl FeynmanKac for Round<'_> {
    type Particles = Rows;

    fn advance(&self, _: Option<&Rows>, block: &mut Block<'_, Rows>) -> Result<()> {
        let size = self.problem.names().len();
        let count = block.log_weights.len();
        block.particles.resize(count);
        let log_densities = self.proposal.map(|proposal| proposal.fill(block.particles, block.rng));
        for row in block.particles.iter_mut().filter(|_| self.proposal.is_none()) {
            self.problem.sample_prior(block.rng, &mut row[..size]);
        }
        let free = block.particles.iter().map(|row| &row[..size]);
        let rows = 0..self.problem.posterior().observations();
        let mut found = Vec::with_capacity(count);
        self.problem.evaluate_all(free, rows, &mut Vec::with_capacity(count * size), &mut found);
        for (index, [log_prior, log_likelihood]) in found.into_iter().enumerate() {
            block.log_weights[index] = log_densities
                .as_ref()
                .map_or(log_likelihood, |own| log_product(log_prior, log_likelihood - own[index]));
        }
        Ok(())
    }
}

impl Draws {
    /// `count` independent draws from a mixture over free points, or else from the prior.
    pub fn new(
        problem: &Problem,
        proposal: Option<&FittedMixture>,
        count: usize,
        seed: u64,
    ) -> Result<Self> {
        Self::shared(problem, proposal, count, seed, &Team::default())
    }

    /// The same draws, whose cost a team shares.
    pub fn shared(
        problem: &Problem,
        proposal: Option<&FittedMixture>,
        count: usize,
        seed: u64,
        team: &Team,
    ) -> Result<Self> {
        let size = problem.names().len();
        match proposal {
            Some(mixture) if mixture.dimension() != size => {
                return Err(Error::input(format!(
                    "the proposal must have the target's {size} coordinates"
                )));
            }
            Some(_) => {}
            None => problem.require_proper()?,
        }
        let settings = smc_filter::settings(count)
            .seed(seed)
            .standard_error(false)
            .block_size(problem.block_size(TILE).min(MOST_AT_ONCE))
            .team(team);
        let mut engine = Engine::new(&Rows::new(size + 1), settings)?;
        engine.step(&Round { problem, proposal }, &mut ()).map_err(|error| match error {
            Error::ZeroLikelihood { .. } => Error::Failed(
                "the likelihood is zero at every draw; check the priors and the data, or use more particles".into(),
            ),
            error => error,
        })?;
        let population = engine.population();
        let level = engine.log_evidence() + ln(count as f64);
        let log_weights =
            population.log_weights().into_iter().map(|log_weight| log_weight + level).collect();
        Ok(Self { rows: population.particles(), log_weights })
    }

    /// Each free point, with the index of the component that drew it.
    pub fn points(&self) -> impl Iterator<Item = (&[f64], usize)> {
        let size = self.rows.width() - 1;
        self.rows.iter().map(move |row| (&row[..size], row[size] as usize))
    }

    /// The logarithm of each weight; the mean weight estimates the evidence without bias.
    pub fn log_weights(&self) -> &[f64] {
        &self.log_weights
    }

    /// The draws' indices with their weights, for estimates and their errors.
    pub fn weighted(&self) -> Result<WeightedSample<usize>> {
        WeightedSample::new((0..self.rows.len()).collect(), &self.log_weights)
    }

    /// Why the weights cannot be trusted, if they cannot, and their Pareto shape.
    pub fn doubt(sample: &WeightedSample<usize>, remedy: &str) -> (Option<Warning>, Option<f64>) {
        let count = sample.weights().len();
        let ess = sample.ess();
        let shape = pareto_shape(sample.weights());
        let warning = if ess < Health::collapse_level(count) {
            Some((
                "weight-collapse",
                format!("the weights collapsed: the effective sample size is {ess:.1} of {count}"),
            ))
        } else {
            // Nearly equal weights can have any shape, and it does no harm.
            let limit = pareto_limit(count);
            let heavy = shape.filter(|&shape| shape > limit && ess < 0.8 * count as f64);
            heavy.map(|shape| {
                (
                    "heavy-tail",
                    format!(
                        "the weights' tail is too heavy: Pareto k is {shape:.2}, above {limit:.2}"
                    ),
                )
            })
        };
        let explain = |(code, cause)| {
            Warning::new(
                code,
                format!("{cause}. The estimates and their errors are not to be trusted; {remedy}"),
            )
        };
        (warning.map(explain), shape)
    }

    /// The evidence, the estimates with their errors, and the diagnostics.
    pub(crate) fn outcome(
        &self,
        problem: &Problem,
        options: &Options,
        remedy: &str,
    ) -> Result<Outcome> {
        let sample = self.weighted()?;
        let (log_evidence, error) = sample.log_evidence();
        let (warning, shape) = Self::doubt(&sample, remedy);
        let mut outcome = Outcome::of_evidence(
            self.rows.len(),
            log_evidence,
            Some(error),
            Vec::from_iter(warning),
        );
        let points = self.points().map(|point| point.0);
        outcome.warnings.extend(problem.beyond_reach(points.zip(sample.weights().iter().copied())));
        outcome.settings.push(("priors".into(), problem.describe_priors()));
        outcome.facts.extend([
            ("ess".into(), sample.ess().round()),
            ("perplexity".into(), sample.perplexity()),
        ]);
        outcome.facts.extend(shape.map(|shape| ("pareto_k".into(), shape)));
        let columns = problem.columns(self.points().map(|point| point.0));
        describe_sample(&mut outcome, &columns, &self.log_weights, options)?;
        for (estimate, (_, values)) in outcome.parameters.iter_mut().zip(&columns) {
            estimate
                .diagnostics
                .push(("mean_se".into(), sample.self_normalised(|&index| values[index]).1));
        }
        Ok(outcome)
    }
}

/// Importance sampling from the prior.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Importance {}

register_sampler! {
    /// Draws from the prior, weighted by the likelihood: enough only when the data says little.
    "importance" => Importance
}

impl Sampler for Importance {
    fn resumes(&self, _: &Target) -> bool {
        true
    }

    fn accepts(&self, target: &Target) -> Result<()> {
        Problem::of(target, &[]).map(drop)
    }

    fn run(&self, target: &Target, options: &Options) -> Result<Outcome> {
        let problem = Problem::of(target, &options.priors)?;
        let count = options.particles.unwrap_or(problem.particles(100_000, 0));
        let draw = || Draws::new(&problem, None, count, options.seed);
        let draws = options.resumed()?.map_or_else(draw, Ok)?;
        options.keep(true, || &draws)?;
        draws.outcome(
            &problem,
            options,
            "the prior is too far from the posterior, so leave out ‹method›, or try mixture-pmc",
        )
    }

    fn resampler(&self) -> Option<&'static str> {
        None
    }
}
