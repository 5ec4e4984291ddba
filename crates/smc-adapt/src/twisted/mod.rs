//! Twisted targets, learned by the iterated auxiliary particle filter (Guarniero, Johansen and Lee,
//! 2017; Naesseth, Lindsten and Schön, Elements of Sequential Monte Carlo, §3.2).
//!
//! The twisting potential ψ is the proposal's look-ahead. The engine therefore resamples on the
//! twisted weights (73), while the weights that it keeps and shows are those of the filter.

pub(crate) mod pilot;
mod potential;
pub(crate) mod regression;
mod twist;

use pilot::{FAILED, NO_BETTER, Pilots, Score, fallback};
use serde::{Deserialize, Serialize};
use smc_core::proposal::{Proposal, ProposalPlugin};
use smc_core::{Error, Model, Result, Series, register_proposal};
use smc_proposals::Gaussian;
use twist::Twist;

/// The iterated auxiliary particle filter, for a transition that is Gaussian given its parent.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Twisted {
    /// The particles in each pilot run.
    pub pilot_particles: usize,
    /// The most rounds of fitting. They end sooner once the pilots stop improving.
    pub rounds: usize,
    /// The share of particles that follow the filtering law, and ignore later observations. Half
    /// as many are drawn from the transition itself, unless the model is linear and Gaussian.
    pub defensive: f64,
}

impl Default for Twisted {
    fn default() -> Self {
        Self { pilot_particles: 500, rounds: 8, defensive: 0.1 }
    }
}

register_proposal! {
    /// Steers towards all later observations, as learned in pilot runs; for Gaussian transitions.
    ///
    /// It needs the whole series, and gives the most precise log-likelihood. pilot_particles: the
    /// size of each pilot run. rounds: the most rounds of fitting. defensive: the share of particles
    /// that ignore later observations, which keeps the filtered states precise; 0 is best if only
    /// the log-likelihood matters.
    "twisted" => Twisted
}

impl ProposalPlugin for Twisted {
    fn learns_from_data(&self) -> bool {
        true
    }

    fn accepts(&self, model: &Model) -> Result<()> {
        pilot::require_gaussian(model)
    }

    fn build(&self, model: &Model, data: Option<&Series>, seed: u64) -> Result<Box<dyn Proposal>> {
        self.accepts(model)?;
        pilot::validate(self.pilot_particles, self.rounds, self.defensive)?;
        let data = data.ok_or_else(|| {
            Error::unsupported("the proposal `twisted` learns from later rows, which live data does not have yet; give the whole series as a file, or use ‹proposal› laplace")
        })?;
        let own = Gaussian::guard(model, self.defensive / 2.0);
        let pilots = Pilots::new(model, data, self.pilot_particles, seed)?;
        let Some((mut generations, untwisted)) = pilots.run(0, None) else {
            return fallback(FAILED);
        };
        let mut best: Option<(Twist, Score)> = None;
        let mut previous = untwisted;
        for round in 1..=self.rounds {
            let twist = Twist::learn(model, data, &generations, self.defensive)?;
            let Some((next, score)) = pilots.run(round, Some(Gaussian::new(twist.clone(), own)?))
            else {
                break;
            };
            // A later fit rests on better particles, so it wins a tie.
            if best.as_ref().is_none_or(|(_, best)| !best.beats(score)) {
                best = Some((twist, score));
            }
            if round > 1 && !score.beats(previous) && !previous.beats(score) {
                break;
            }
            (generations, previous) = (next, score);
        }
        match best {
            Some((twist, score)) if score.beats(untwisted) => {
                Ok(Box::new(Gaussian::new(twist, own)?))
            }
            _ => fallback(NO_BETTER),
        }
    }
}
