//! A proposal that is fitted afresh before each step (Cornebise, Moulines and Olsson, 2012,
//! Adaptive sequential Monte Carlo by means of mixture of experts).
//!
//! The fit uses draws of its own, which are then thrown away, so the evidence stays unbiased.

mod em;
mod frame;
mod learner;
mod mixture;
mod multipliers;
mod start;

use serde::{Deserialize, Serialize};
use smc_core::law::Abilities;
use smc_core::proposal::{Proposal, ProposalPlugin};
use smc_core::{Error, Model, Result, Series, register_proposal};

/// A mixture of linear regressions of the new state on the old, fitted by online EM.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Experts {
    /// The number of experts, d.
    pub experts: usize,
    /// Whether their weights are logistic in the parent (Algorithm 2) or constant (Algorithm 1).
    pub gating: bool,
    /// Whether they are Student-t rather than normal.
    pub student: bool,
    /// The degrees of freedom of Student-t experts, ν.
    pub freedom: f64,
    /// Whether they share one covariance.
    pub pooled: bool,
    /// The share α of a step's draws that goes to learning: N particles bring N α / (1 − α) more
    /// draws. A round takes at least 100, and more for many experts or coordinates.
    pub share: f64,
    /// The draws in a round, in place of `share`.
    pub draws: Option<usize>,
    /// The draws in the first round, N₀, which come from the transition; unset, twice a later round's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_draws: Option<usize>,
    /// The rounds of EM before each step, L. An observation far in the tail adds up to 10.
    pub rounds: usize,
    /// The weight λ of the latest round in the running statistics.
    pub step_size: f64,
    /// The power by which that weight falls: round ℓ has λ ℓ^(−decay). The paper suggests 0.6.
    pub decay: f64,
    /// Whether to flatten weights that rest on a few draws, add rounds for a far observation, damp the
    /// gates' steps, and keep the transition where it is better. The paper does none of these.
    pub safeguards: bool,
    /// The share of draws from the transition itself, which bounds the weights.
    pub defensive: f64,
    /// Whether to learn adjustment multipliers too, which favour the parents that suit the
    /// observation when the filter resamples.
    pub multipliers: bool,
}

impl Default for Experts {
    fn default() -> Self {
        Self {
            experts: 3,
            gating: true,
            student: true,
            freedom: 5.0,
            pooled: true,
            share: 0.2,
            draws: None,
            first_draws: None,
            rounds: 5,
            step_size: 0.5,
            decay: 0.0,
            safeguards: true,
            defensive: 0.05,
            multipliers: false,
        }
    }
}

register_proposal! {
    /// A mixture of regressions on the previous state, learned before each step.
    ///
    /// experts: how many. gating: whether their weights depend on the previous state.
    /// student, freedom: Student-t experts in place of normal ones. pooled: one covariance for all.
    /// share: the part of a step's draws that goes to learning; draws sets a round's size instead.
    /// first_draws: the size of the first round. rounds, step_size, decay: the rounds of online EM, the
    /// weight of the latest, and the power by which it falls. safeguards=false: the paper's bare EM.
    /// defensive: the share of draws from the transition itself.
    /// multipliers: also learn which parents suit the observation, and resample by that.
    "experts" => Experts
}

impl Experts {
    fn validate(&self) -> Result<()> {
        let rules = [
            ((1..=64).contains(&self.experts), "experts", "from 1 to 64"),
            (self.freedom > 0.0 && self.freedom.is_finite(), "freedom", "above 0, such as 5"),
            (self.share > 0.0 && self.share < 1.0, "share", "above 0 and below 1"),
            (self.draws.is_none_or(|draws| draws >= 10), "draws", "of 10 or more"),
            (self.first_draws.is_none_or(|draws| draws >= 10), "first_draws", "of 10 or more"),
            ((0.0..=1.0).contains(&self.decay), "decay", "from 0 to 1"),
            (self.rounds > 0, "rounds", "of 1 or more"),
            (self.step_size > 0.0 && self.step_size <= 1.0, "step_size", "above 0 and at most 1"),
            ((0.0..=1.0).contains(&self.defensive), "defensive", "from 0 to 1"),
        ];
        rules.iter().find(|rule| !rule.0).map_or(Ok(()), |(_, name, range)| {
            Err(Error::input(format!("the experts proposal needs a value {range} for `{name}`")))
        })
    }

    /// The draws in each round but the first.
    fn round_size(&self, particles: usize, dimension: usize) -> usize {
        let budget = particles as f64 * self.share / (1.0 - self.share);
        let least = (5 * self.experts * (2 * dimension + 1)).max(100);
        self.draws.unwrap_or(((budget / (self.rounds as f64 + 1.0)) as usize).max(least))
    }
}

impl ProposalPlugin for Experts {
    fn accepts(&self, model: &Model) -> Result<()> {
        let shape = model.shape();
        shape.require_state_laws(Abilities::CONTINUOUS)?;
        shape.observation.require(Abilities::DENSITY, "observation law")?;
        if !shape.numeric_states {
            return Err(Error::unsupported("the model's states are not rows of real numbers"));
        }
        if shape.state_angles.contains(&true) {
            return Err(Error::unsupported("the model's state holds an angle"));
        }
        smc_filter::require_transition_density(model)
    }

    fn build(&self, model: &Model, _: Option<&Series>, seed: u64) -> Result<Box<dyn Proposal>> {
        self.validate()?;
        self.accepts(model)?;
        Ok(Box::new(learner::Learner::new(*self, seed)))
    }

    fn looks_ahead(&self, _: &Model) -> Result<()> {
        let lack = || Error::unsupported("experts look ahead only with multipliers=true");
        self.multipliers.then_some(()).ok_or_else(lack)
    }
}
