//! A step of the engine that writes to the tape.

use std::sync::{Mutex, PoisonError};

use smc_core::engine::{Block, FeynmanKac};
use smc_core::{Error, Result, Step};

use super::Differentiable;
use crate::gradient::Tape;
use crate::{Tensor, Var};

/// One step of a run, on the tape.
pub(super) struct Layer<'t> {
    pub states: Var<'t>,
    pub log_weights: Var<'t>,
    pub guesses: Option<Var<'t>>,
    pub parents: Vec<usize>,
    /// The state of each particle's parent.
    pub inherited: Option<Var<'t>>,
    /// The normalised weights and ln Ẑ after the step, and whether it began by resampling.
    pub weights: Vec<f64>,
    pub log_evidence: f64,
    pub resampled: bool,
}

/// A step as the engine sees it: a particle is only the index of its row on the tape.
pub(super) struct Taping<'a, 't> {
    pub model: &'a dyn Differentiable,
    pub tape: &'t Tape,
    pub parameters: &'a [Var<'t>],
    /// The same as constants, for the look-ahead, unless the gradient is to be unbiased. Without the
    /// score term, a look-ahead's gradient points away from the guesses that would help.
    pub frozen: Option<&'a [Var<'t>]>,
    pub now: (Step<'a>, &'a [f64]),
    pub next: Option<(Step<'a>, &'a [f64])>,
    pub layers: &'a Mutex<Vec<Layer<'t>>>,
}

impl FeynmanKac for Taping<'_, '_> {
    type Particles = Vec<usize>;

    fn advance(
        &self,
        parents: Option<&Vec<usize>>,
        block: &mut Block<'_, Vec<usize>>,
    ) -> Result<()> {
        let count = block.log_weights.len();
        let size = self.model.dimension();
        let mut layers = self.layers.lock().unwrap_or_else(PoisonError::into_inner);
        let mut noise = Tensor::filled(count, size, 0.0);
        block.rng.fill_normal(&mut noise.values);
        let before = layers.last().zip(parents);
        let chosen = before.map(|(layer, parents)| layer.states.rows(parents));
        let moved = self.model.advance(
            self.parameters,
            &self.now.0,
            self.now.1,
            chosen,
            self.tape.constant(noise),
        );
        let (states, mut log_weights) = self.tape.status().and(moved)?;
        if states.shape() != (count, size) || log_weights.shape() != (count, 1) {
            return Err(Error::input(format!(
                "`advance` gave states of shape {:?} and log-weights of shape {:?}; give ({count}, {size}) and ({count}, 1)",
                states.shape(),
                log_weights.shape()
            )));
        }
        let guess = |(step, row): (Step, &[f64])| match self.frozen {
            Some(frozen) => self.model.look_ahead(frozen, &step, row, states.frozen()),
            None => self.model.look_ahead(self.parameters, &step, row, states),
        };
        let guesses = self.next.map(guess).transpose()?.flatten();
        if let Some(guesses) = guesses {
            log_weights = log_weights + guesses.row_sums();
        }
        if let Some((Layer { guesses: Some(earlier), .. }, parents)) = before {
            log_weights = log_weights - earlier.row_sums().rows(parents);
        }
        self.tape.status()?;
        smc_core::law::weigh_each(log_weights.value().values(), |&term| term, block.log_weights);
        *block.particles = (0..count).collect();
        let parents = parents.cloned().unwrap_or_default();
        layers.push(Layer {
            states,
            log_weights,
            guesses,
            parents,
            inherited: chosen,
            weights: Vec::new(),
            log_evidence: 0.0,
            resampled: false,
        });
        Ok(())
    }
}
