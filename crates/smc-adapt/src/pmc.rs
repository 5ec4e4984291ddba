//! Mixture population Monte Carlo (Cappé, Douc, Guillin, Marin and Robert, 2008).

use serde::{Deserialize, Serialize};

use smc_core::outcome::{Axis, Figure, Outcome, Table};
use smc_core::plugin::{Options, Sampler, Target};
use smc_core::{Error, Purpose, Result, Stream, Warning, register_sampler};
use smc_laws::matrix::diagonal;
use smc_laws::posterior::Problem;

use crate::mixture::{Membership, WeightedPoints};
use crate::{Component, Draws, FittedMixture, tempering_power};

const ROUND: Purpose = Purpose::new("mixture PMC round");
const PARTICLES: usize = 20_000;
const PAPER_ROUNDS: usize = 20;
const MOST_ROUNDS: usize = 100;
/// The rounds in which a component that is still on its way to a mode is kept alive.
const CLIMBING_ROUNDS: usize = 50;
const CHECK: Purpose = Purpose::new("mixture PMC check");

/// How a round's draws change the mixture.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Update {
    /// Weights are tempered until enough draws count, and components are split where that pays.
    #[default]
    Tempered,
    /// The paper's Algorithm 1: each draw informs every component.
    RaoBlackwellised,
    /// Its equation 14: each draw informs the component that drew it.
    Plain,
    /// Only the weights change; the components are fixed kernels.
    Weights,
}

/// Importance sampling from a mixture that each round refits to the weighted draws. Estimates come
/// from the last round alone, which nothing was fitted to, so the evidence is unbiased.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MixturePmc {
    /// The rule of the update.
    pub update: Update,
    /// For the tempered update, the most components (8 if unset); else their number (3).
    pub components: Option<usize>,
    /// The degrees of freedom of Student-t components; they are normal if unset.
    pub freedom: Option<f64>,
    /// The share of draws from the starting law: 0.05 for the tempered update if unset, else 0.
    pub defensive: Option<f64>,
}

register_sampler! {
    /// Importance sampling from a mixture that learns the posterior in rounds.
    ///
    /// update: tempered, or the published rao-blackwellised, plain and weights.
    /// components: the most that tempered grows to (8), or the others' number (3).
    /// freedom: makes the components Student-t. defensive: the share of draws from the starting
    /// law (0.05 for tempered, else 0). ‹iterations› fixes the number of rounds.
    "mixture-pmc" => MixturePmc
}

/// A finished run of [`MixturePmc`].
#[non_exhaustive]
pub struct Adapted {
    /// The last proposal, over free points, with any defensive components at its end.
    pub proposal: FittedMixture,
    /// Its draws.
    pub draws: Draws,
    /// The normalised perplexity of each round.
    pub perplexities: Vec<f64>,
    /// How often a component could not be refitted, and was dropped or left as it was.
    pub fallbacks: usize,
}

impl FittedMixture {
    /// One component with the centre and spread of the prior's free coordinates.
    pub fn like_prior(problem: &Problem, freedom: Option<f64>) -> Result<Self> {
        let (mean, sds): (Vec<f64>, Vec<f64>) =
            problem.priors().iter().map(|prior| prior.free_spread()).unzip();
        let variances: Vec<f64> = sds.iter().map(|sd| sd * sd).collect();
        if let Some(index) = variances.iter().position(|variance| !variance.is_normal()) {
            return Err(Error::input(format!(
                "the prior {} of `{}` is too wide or too narrow to compute with; choose another, or change the units",
                problem.priors()[index],
                problem.names()[index]
            )));
        }
        smc_core::memory::ensure(
            800.0 * (sds.len() as f64).powi(2),
            "the covariances",
            "use fewer unknowns",
        )?;
        Self::new([(1.0, Component::new(mean, diagonal(&variances), freedom)?)])
    }
}

impl MixturePmc {
    /// The default settings with this update.
    pub fn new(update: Update) -> Self {
        Self { update, ..Self::default() }
    }

    /// The paper's start: copies of one component, with their means moved by 4.5% of a spread.
    fn copies(&self, whole: &FittedMixture, seed: u64) -> Result<FittedMixture> {
        let rng = &mut Stream::keyed(seed, ROUND, 0, 0);
        let mut parts = Vec::new();
        for (weight, whole) in
            whole.parts().flat_map(|part| std::iter::repeat_n(part, self.components.unwrap_or(3)))
        {
            let moved = whole
                .sample(1, rng)
                .into_iter()
                .zip(whole.mean())
                .map(|(draw, mean)| mean + (draw - mean) / 500f64.sqrt());
            parts.push((
                weight,
                Component::new(moved.collect(), whole.scale().into(), whole.freedom())?,
            ));
        }
        FittedMixture::new(parts)
    }

    /// Runs the rounds from `start`, or else from a law like the prior.
    pub fn adapt(
        &self,
        problem: &Problem,
        start: Option<FittedMixture>,
        options: &Options,
    ) -> Result<Adapted> {
        let tempered = self.update == Update::Tempered;
        let count = options.particles.unwrap_or(problem.particles(PARTICLES, 40));
        let defensive = self.defensive.unwrap_or(if tempered { 0.05 } else { 0.0 });
        if !(0.0..1.0).contains(&defensive)
            || self.components.is_some_and(|count| !(1..=1_000).contains(&count))
        {
            return Err(Error::input(
                "give `defensive` a share from 0 to below 1, and `components` a number from 1 to 1000",
            ));
        }
        let broad =
            start.clone().map_or_else(|| FittedMixture::like_prior(problem, self.freedom), Ok)?;
        let mut mixture = if tempered || start.is_some() {
            broad.clone()
        } else {
            self.copies(&broad, options.seed)?
        };
        let mut rounds =
            options.iterations.unwrap_or(if tempered { MOST_ROUNDS } else { PAPER_ROUNDS });
        let mut perplexities = Vec::new();
        let mut fallbacks = 0;
        let mut settled = 0;
        if let Some(saved) = options.resumed()? {
            (mixture, rounds, perplexities, fallbacks, settled) = saved;
        }
        loop {
            // The last round's draws follow from its mixture, so a finished run repeats that round.
            options.keep(perplexities.len() + 1 >= rounds, || {
                (&mixture, rounds, &perplexities, fallbacks, settled)
            })?;
            let proposal = mixture.mixed_with(&broad, defensive)?;
            let draws = Draws::new(
                problem,
                Some(&proposal),
                count,
                ROUND.seed(options.seed, perplexities.len() as u64),
            )?;
            let sample = draws.weighted()?;
            perplexities.push(sample.perplexity());
            options.progress.report("adapting", perplexities.len(), rounds);
            if perplexities.len() >= rounds {
                return Ok(Adapted { proposal, draws, perplexities, fallbacks });
            }
            let next = if tempered {
                let apart =
                    (perplexities.len() <= CLIMBING_ROUNDS).then(|| climb(&draws, &mixture));
                let (weights, power) = apart.flatten().unwrap_or_else(|| temper(&draws, &mixture));
                settled = if power < 1.0 { 0 } else { settled + 1 };
                if settled == 3 && options.iterations.is_none() {
                    rounds = perplexities.len() + 1;
                }
                // A fit that is already near perfect has nothing to gain from another component.
                let most = if sample.ess() > 0.85 * count as f64 {
                    0
                } else {
                    self.components.unwrap_or(8)
                };
                mixture.grown(&WeightedPoints::new(draws.points(), &weights), most)
            } else {
                let cloud = WeightedPoints::new(draws.points(), sample.weights());
                let next = self.published_update(&proposal, mixture.parts().len(), &cloud);
                fallbacks +=
                    next.as_ref().map_or(0, |next| mixture.parts().len() - next.parts().len());
                next
            };
            fallbacks += usize::from(next.is_none());
            mixture = next.unwrap_or(mixture);
        }
    }

    /// One EM step for the first `count` components. One that dies or turns singular is dropped.
    fn published_update(
        &self,
        proposal: &FittedMixture,
        count: usize,
        cloud: &WeightedPoints,
    ) -> Option<FittedMixture> {
        let membership =
            if self.update == Update::Plain { Membership::Drawn } else { Membership::Expected };
        let tallies = proposal.tally(cloud, count, membership).0;
        let parts = tallies.iter().zip(proposal.parts()).filter_map(|(tally, (_, old))| {
            let new = if self.update == Update::Weights {
                old.clone()
            } else {
                tally.component(old, 0.0).ok()?
            };
            Some((tally.mass, new))
        });
        FittedMixture::new(parts).ok()
    }
}

/// The weights raised to a power that leaves enough draws to fit the mixture to, and that power.
/// They then stand for a law between the proposal and the target.
fn temper(draws: &Draws, mixture: &FittedMixture) -> (Vec<f64>, f64) {
    let logs = draws.log_weights();
    let needed = 20.0 * (mixture.dimension() * mixture.parts().len()) as f64;
    let share = (needed / logs.len() as f64).clamp(0.05, 0.5);
    let power = tempering_power(&vec![1.0; logs.len()], logs, share, 1.0);
    (crate::weights::raised(logs, power), power)
}

/// While some component is far from a mode, weights that give each an equal share and a power of
/// its own, and the least of those powers. Under one power, the component that leads would take all
/// the weight, and the others' modes would be lost.
fn climb(draws: &Draws, mixture: &FittedMixture) -> Option<(Vec<f64>, f64)> {
    let count = mixture.parts().len();
    let logs = draws.log_weights();
    let mut members = vec![Vec::new(); count];
    for (index, (_, origin)) in draws.points().enumerate() {
        if origin < count && logs[index].is_finite() {
            members[origin].push(index);
        }
    }
    let (mut weights, shared_power) = temper(draws, mixture);
    let mut least: f64 = 1.0;
    for members in members.iter().filter(|members| count > 1 && !members.is_empty()) {
        let own: Vec<f64> = members.iter().map(|&index| logs[index]).collect();
        let share = (20.0 * mixture.dimension() as f64 / own.len() as f64).clamp(0.05, 0.5);
        let power = tempering_power(&vec![1.0; own.len()], &own, share, 1.0);
        least = least.min(power);
        for (&index, weight) in members.iter().zip(crate::weights::raised(&own, power)) {
            weights[index] = weight / count as f64;
        }
    }
    (least < 1.0).then_some((weights, least.min(shared_power)))
}

/// The published updates can lose a mode and leave even weights, so a tempered run is the judge.
fn missed_mode(problem: &Problem, found: &Outcome, options: &Options) -> Option<Warning> {
    let mut own = Options::new(CHECK.seed(options.seed, 0));
    own.particles = options.particles;
    let check = MixturePmc::default().adapt(problem, None, &own).ok()?;
    let (higher, error) = check.draws.weighted().ok()?.log_evidence();
    let gap = higher - found.log_evidence?;
    (gap > 4.0 * error.hypot(found.log_evidence_se?)).then(|| {
        let message = format!(
            "the default update finds a log evidence that is higher by {gap:.2}, so this run has missed some of the posterior; leave out ‹option› update"
        );
        Warning::new("missed-mode", message)
    })
}

impl Sampler for MixturePmc {
    fn resumes(&self, _: &Target) -> bool {
        true
    }

    fn accepts(&self, target: &Target) -> Result<()> {
        Problem::of(target, &[]).map(drop)
    }

    fn run(&self, target: &Target, options: &Options) -> Result<Outcome> {
        let problem = Problem::of(target, &options.priors)?;
        let Adapted { proposal, draws, perplexities, fallbacks } =
            self.adapt(&problem, None, options)?;
        let remedy = "use more particles or rounds, or heavier tails with ‹option› freedom=5";
        let mut outcome = draws.outcome(&problem, options, remedy)?;
        outcome.facts.push(("rounds".into(), perplexities.len() as f64));
        outcome.facts.push(("components".into(), proposal.parts().len() as f64));
        if self.update != Update::Tempered {
            outcome.warnings.extend(missed_mode(&problem, &outcome, options));
        }
        // A split must gain more than a penalty that grows as d² / N, and a mode is lost meanwhile.
        let size = problem.names().len();
        let needed = (10 * size * (size + 1)).min(PARTICLES);
        if draws.log_weights().len() < needed {
            let message = format!(
                "the draws are too few to tell modes apart among {size} unknowns, so one may be missing; use at least {needed} particles"
            );
            outcome.warnings.push(Warning::new("few-particles", message));
        }
        if fallbacks > 0 {
            let message = format!(
                "{fallbacks} times a component had no weight or a singular covariance, and was dropped or left as it was. A mode may be missing; use more particles, with the default update"
            );
            outcome.warnings.push(Warning::new("component-fallback", message));
        }
        if options.detailed {
            let rounds = || (1..=perplexities.len()).map(|round| round as f64);
            let figure = Figure::new(
                "How well each round's proposal fits",
                "round",
                Axis::Log("normalised perplexity".into()),
            );
            outcome.figures.push(
                figure
                    .line("", rounds().zip(perplexities.iter().copied()))
                    .caption("1 is a perfect fit."),
            );
            outcome.tables.push(
                Table::new("rounds")
                    .with_numbers("round", rounds())
                    .with_numbers("perplexity", perplexities.clone()),
            );
        }
        Ok(outcome)
    }

    fn resampler(&self) -> Option<&'static str> {
        None
    }

    fn preference(&self) -> u8 {
        1
    }
}
