//! Drawing from the model itself.

use serde::{Deserialize, Serialize};
use smc_core::engine::Block;
use smc_core::proposal::{Context, Proposal, ProposalPlugin};
use smc_core::{Model, Result, Series, States, register_proposal};

use crate::Laplace;

/// The model's own transition (Gordon, Salmond and Smith, 1993).
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Bootstrap {}

register_proposal! {
    /// The model's own transition: the cheapest, and the only one for a simulator.
    "bootstrap" => Bootstrap
}

impl Proposal for Bootstrap {
    fn counts(&self) -> Option<Vec<usize>> {
        Some(Vec::new())
    }

    fn propose(
        &self,
        at: &Context,
        parents: Option<&States>,
        block: &mut Block<'_, States>,
    ) -> Result<()> {
        at.sample_model(parents, block)
    }

    fn weigh(
        &self,
        at: &Context,
        parents: Option<&States>,
        states: &States,
        log_weights: &mut [f64],
    ) -> Result<()> {
        at.model.weigh_states(at.step, parents, states, log_weights)
    }

    /// The observation's density at the predicted mean alone would be far too sharp a guess when
    /// the observation is precise, so this integrates over the transition's noise.
    fn look_ahead(&self, at: &Context, parents: &States, log_look_ahead: &mut [f64]) -> Result<()> {
        // The guess does not depend on the share, and choosing one would probe the model each time.
        let laplace = Laplace { defensive: Some(0.0) };
        laplace.build(at.model, None, 0)?.look_ahead(at, parents, log_look_ahead)
    }
}

impl ProposalPlugin for Bootstrap {
    fn accepts(&self, _: &Model) -> Result<()> {
        Ok(())
    }

    fn build(&self, _: &Model, _: Option<&Series>, _: u64) -> Result<Box<dyn Proposal>> {
        Ok(Box::new(*self))
    }

    fn looks_ahead(&self, model: &Model) -> Result<()> {
        Laplace::default().accepts(model)
    }

    fn is_model_itself(&self) -> bool {
        true
    }

    fn preference(&self) -> u8 {
        1
    }
}
