//! Proposals that minimise the inclusive divergence KL(posterior ‖ proposal) (Naesseth, Lindsten
//! and Schön, Elements of Sequential Monte Carlo, §3.1.3 and Algorithm 6).

mod laws;

use laws::{StepLaws, Tally};
use serde::{Deserialize, Serialize};
use smc_core::math::{dot, exp, sum};
use smc_core::proposal::{Context, Proposal, ProposalPlugin};
use smc_core::{Error, Model, Purpose, Result, Series, States, Stream, memory, register_proposal};
use smc_proposals::Gaussian;

use crate::twisted::pilot::{self, FAILED, Generation, NO_BETTER, Pilots, fallback, is_gaussian};
use crate::twisted::regression::flattened;

const SIMULATE: Purpose = Purpose::new("amortised training");
/// The most steps of each simulated series.
const HORIZON: usize = 50;

/// A linear-Gaussian proposal, fitted by the inclusive KL divergence.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct InclusiveKl {
    /// Whether to learn one map from observations to proposals on simulated data (48), in place of
    /// a proposal for each step of the data at hand (44).
    pub amortised: bool,
    /// The particles in each pilot run, or the series simulated in each round.
    pub pilot_particles: usize,
    /// The gradient steps.
    pub rounds: usize,
    /// The later steps whose weights count in a step's gradient; unused if amortised. The length of
    /// the series gives (44) itself, which rests on few distinct paths if that is long.
    pub lag: usize,
    /// The share of draws from the transition itself, which bounds the weights.
    pub defensive: f64,
}

impl Default for InclusiveKl {
    fn default() -> Self {
        Self { amortised: false, pilot_particles: 1000, rounds: 6, lag: 1, defensive: 0.05 }
    }
}

register_proposal! {
    /// A linear-Gaussian law fitted to the posterior by the inclusive KL divergence.
    ///
    /// amortised: learn from simulated data, not from pilot runs; this also serves live data.
    /// pilot_particles: the size of each round. rounds: the gradient steps. lag: the later rows that
    /// a step's proposal heeds. defensive: the share of draws from the transition itself.
    "inclusive-kl" => InclusiveKl
}

/// For each particle of the first generation, the weight of its descendants in the last.
fn inherited(generations: &[Generation]) -> Vec<f64> {
    let last = generations[generations.len() - 1].log_weights.iter().map(|&log| exp(log)).collect();
    generations[1..].iter().rev().fold(last, |later: Vec<f64>, generation| {
        let mut weights = vec![0.0; later.len()];
        generation
            .ancestors
            .iter()
            .zip(later)
            .for_each(|(&parent, weight)| weights[parent as usize] += weight);
        weights
    })
}

impl InclusiveKl {
    /// Adds a pilot's draws to each step's tally. `rough` marks the tallies that hold flattened
    /// weights, which serve for one round only.
    fn absorb(
        &self,
        model: &Model,
        data: &Series,
        generations: &[Generation],
        tallies: &mut [(Tally, bool)],
    ) -> Result<()> {
        for ((step, row), (tally, rough)) in data.rows().zip(tallies) {
            let at = Context::new(model, &step, row);
            let now = step.index;
            if !is_gaussian(&at) {
                continue;
            }
            let last = now.saturating_add(self.lag).min(generations.len() - 1);
            let least = 10.0 * (model.dimension() + 1) as f64;
            let mut weights = inherited(&generations[now..=last]);
            let mut flat = false;
            if dot(&weights, &weights) * least > 1.0 {
                // Too few particles have descendants, so the step's own weights stand in.
                (weights, flat) = flattened(&generations[now].log_weights, least);
            }
            let Generation { states, ancestors, .. } = &generations[now];
            let parents =
                now.checked_sub(1).map(|before| generations[before].states.select(ancestors));
            // A round counts for its effective sample size, which makes the step sizes about 1 / n.
            let scale = sum(&weights) / dot(&weights, &weights);
            weights.iter_mut().for_each(|weight| *weight *= scale);
            if std::mem::replace(rough, flat) {
                *tally = Tally::default();
            }
            tally.add(&at, parents.as_ref(), states, &[], &weights)?;
        }
        Ok(())
    }

    /// Learns from the model's own simulations, at the times and covariates of `design`.
    fn amortise(&self, model: &Model, design: &Series, seed: u64) -> Result<StepLaws> {
        let count = self.pilot_particles;
        let inputs = model.dimension() + model.width();
        let bytes = count as f64 * 16.0 * (inputs as f64 + 2.0).powi(2);
        memory::ensure(
            bytes,
            &format!("{count} simulated series"),
            "lower ‹option› pilot_particles",
        )?;
        let mut tallies = [Tally::default(), Tally::default()];
        let weights = vec![1.0; count];
        let mut seen = Vec::new();
        for round in 0..self.rounds {
            let mut parents: Option<States> = None;
            for (step, row) in design.rows().take(HORIZON) {
                model.validate(&step, row)?;
                let rng = &mut Stream::keyed(seed, SIMULATE, step.index, round);
                let mut states = model.no_states();
                model.sample(&step, parents.as_ref(), count, rng, &mut states)?;
                model.sample_observations(&step, &states, rng)?.rows(model.width(), &mut seen);
                let at = Context::new(model, &step, row);
                if is_gaussian(&at) {
                    tallies[step.index.min(1)].add(
                        &at,
                        parents.as_ref(),
                        &states,
                        &seen,
                        &weights,
                    )?;
                }
                parents = Some(states);
            }
        }
        Ok(StepLaws {
            laws: tallies.iter().map(|tally| tally.solve(inputs)).collect(),
            amortised: true,
        })
    }

    fn for_live_data(&self, model: &Model, seed: u64) -> Result<Box<dyn Proposal>> {
        if !self.amortised {
            return Err(Error::unsupported(
                "the proposal `inclusive-kl` learns from the whole series, which live data does not have yet; give it as a file, or add ‹option› amortised=true",
            ));
        }
        if !model.shape().covariate_names.is_empty() {
            return Err(Error::unsupported(
                "the proposal `inclusive-kl` cannot simulate this model before its covariates arrive; give the whole series as a file, or use ‹proposal› laplace",
            ));
        }
        let design = Series::from_rows(model.width(), vec![f64::NAN; HORIZON * model.width()])?;
        Ok(Box::new(Gaussian::new(self.amortise(model, &design, seed)?, self.defensive)?))
    }
}

impl ProposalPlugin for InclusiveKl {
    fn learns_from_data(&self) -> bool {
        true
    }

    fn accepts(&self, model: &Model) -> Result<()> {
        pilot::require_gaussian(model)
    }

    fn build(&self, model: &Model, data: Option<&Series>, seed: u64) -> Result<Box<dyn Proposal>> {
        self.accepts(model)?;
        pilot::validate(self.pilot_particles, self.rounds, self.defensive)?;
        let Some(data) = data else { return self.for_live_data(model, seed) };
        let pilots = Pilots::new(model, data, self.pilot_particles, seed)?;
        let Some((mut generations, unguided)) = pilots.run(0, None) else {
            return fallback(FAILED);
        };
        let mut tallies = vec![(Tally::default(), false); data.len()];
        let mut latest = None;
        for round in 1..=if self.amortised { 1 } else { self.rounds } {
            let family = if self.amortised {
                self.amortise(model, data, seed)?
            } else {
                self.absorb(model, data, &generations, &mut tallies)?;
                let laws = tallies.iter().map(|(tally, _)| tally.solve(model.dimension()));
                StepLaws { laws: laws.collect(), amortised: false }
            };
            let Some((next, score)) =
                pilots.run(round, Some(Gaussian::new(family.clone(), self.defensive)?))
            else {
                break;
            };
            (generations, latest) = (next, Some((family, score)));
        }
        match latest {
            Some((family, score)) if !unguided.beats(score) => {
                Ok(Box::new(Gaussian::new(family, self.defensive)?))
            }
            _ => fallback(NO_BETTER),
        }
    }

    fn looks_ahead(&self, _: &Model) -> Result<()> {
        Err(Error::unsupported("it learns where to draw, and not which parents to prefer"))
    }
}
