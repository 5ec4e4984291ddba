//! Counts driven by hidden dynamics that are neural networks.

use smc_core::{Error, Result, Step, Stream};

use crate::{Diagonal, Differentiable, Tensor, Var};

/// The deep Markov model with Poisson observations (Krishnan, Shalit and Sontag, 2017), with the
/// amortised proposal of Naesseth, Linderman, Ranganath and Blei (2018, §5).
///
/// Its parameters are four networks of four matrices each: the transition, the log rates, and the
/// two normal factors of the proposal, of the parent and of the observation. The state before the
/// first is zero.
#[derive(Debug, Clone)]
pub struct DeepMarkov {
    dimension: usize,
    width: usize,
    pub(super) start: Vec<Tensor>,
}

impl DeepMarkov {
    /// With `dimension` hidden coordinates, `width` counts a step, and so many units in the hidden
    /// layer of each network.
    pub fn new(dimension: usize, width: usize, hidden_units: usize, seed: u64) -> Self {
        let rng = &mut Stream::new(seed);
        let ends = [
            (dimension, 2 * dimension),
            (dimension, width),
            (dimension, 2 * dimension),
            (width, 2 * dimension),
        ];
        let start = ends
            .into_iter()
            .flat_map(|(inputs, outputs)| Tensor::network(&[inputs, hidden_units, outputs], rng));
        Self { dimension, width, start: start.collect() }
    }

    /// The parents, which are zero at first, and the proposal's law for each.
    fn proposal<'t>(
        &self,
        parameters: &[Var<'t>],
        step: &Step,
        row: &[f64],
        parents: Option<Var<'t>>,
    ) -> Result<(Var<'t>, Diagonal<'t>)> {
        let ([.., of_parent, of_counts], true) =
            (parameters.as_chunks::<4>().0, row.len() == self.width)
        else {
            let message =
                format!("the row has {} counts, and the model observes {}", row.len(), self.width);
            return Err(Error::Observation { step: step.index, message });
        };
        let constant = |values| of_counts[0].constant(Tensor::row(values));
        let parents = parents.unwrap_or_else(|| constant(vec![0.0; self.dimension]));
        // Square roots even out the counts' spread.
        let seen = row.iter().map(|count| if count.is_nan() { 0.0 } else { count.sqrt() });
        let evidence = Diagonal::from_halves(constant(seen.collect()).through(of_counts));
        Ok((parents, Diagonal::from_halves(parents.through(of_parent)).times(evidence)))
    }
}

impl Differentiable for DeepMarkov {
    fn dimension(&self) -> usize {
        self.dimension
    }

    fn parameters(&self) -> Vec<Tensor> {
        self.start.clone()
    }

    fn advance<'t>(
        &self,
        parameters: &[Var<'t>],
        step: &Step,
        row: &[f64],
        parents: Option<Var<'t>>,
        noise: Var<'t>,
    ) -> Result<(Var<'t>, Var<'t>)> {
        let (parents, proposal) = self.proposal(parameters, step, row, parents)?;
        let constant = super::log_factorials(row)?;
        let states = proposal.draw(noise);
        let counts = super::log_poisson(states.through(&parameters[4..8]), row);
        let prior = Diagonal::from_halves(parents.through(&parameters[..4]));
        Ok((states, counts - constant + prior.log_density(states) - proposal.log_density(states)))
    }

    fn log_proposal<'t>(
        &self,
        parameters: &[Var<'t>],
        step: &Step,
        row: &[f64],
        parents: Option<Var<'t>>,
        states: Var<'t>,
    ) -> Result<Var<'t>> {
        Ok(self.proposal(parameters, step, row, parents)?.1.log_density(states))
    }
}
