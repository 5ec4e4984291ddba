//! One run on the tape, and the estimates of the ELBO's gradient that it gives.

use std::sync::{Mutex, PoisonError};

use smc_core::engine::{Engine, Settings};
use smc_core::{Error, Result, Series, Step, memory};

use super::taping::{Layer, Taping};
use super::{Differentiable, Gradient, add};
use crate::gradient::Tape;
use crate::{Tensor, Var};

/// The random choices whose score is part of the gradient.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scores {
    None,
    Ancestors,
    AncestorsAndStates,
}

/// The parts of a [`Vsmc`](super::Vsmc) that training leaves alone.
pub(super) struct Runner<M> {
    pub model: M,
    pub settings: Settings,
    pub scores: Scores,
}

/// Each step's log-weights, with a `coefficient` of the normalised weights that they add up to.
/// Weights accumulate until a resampling, so those are the ones found there.
fn weighted<'t>(layers: &[Layer<'t>], coefficient: fn(f64) -> f64) -> Vec<(Var<'t>, Vec<f64>)> {
    let mut seeds = Vec::new();
    let mut weights = None;
    for layer in layers.iter().rev() {
        let own = weights.get_or_insert(&layer.weights).iter();
        seeds.push((layer.log_weights, own.copied().map(coefficient).collect()));
        weights.take_if(|_| layer.resampled);
    }
    seeds
}

/// How far the log evidence still to come is above its running mean, which then takes it in.
fn surprise(future: f64, baseline: &mut f64) -> f64 {
    let surprise = if baseline.is_nan() { future } else { future - *baseline };
    *baseline = if baseline.is_nan() { future } else { *baseline + 0.05 * surprise };
    surprise
}

impl<M: Differentiable> Runner<M> {
    pub fn run<'t>(
        &self,
        tape: &'t Tape,
        parameters: &[Var<'t>],
        data: &Series,
        particles: usize,
        seed: u64,
    ) -> Result<Vec<Layer<'t>>> {
        if data.is_empty() {
            return Err(Error::input("a sequence has no steps; leave it out"));
        }
        let bytes = 400.0 * data.len() as f64 * particles as f64 * self.model.dimension() as f64;
        memory::ensure(bytes, "the record of a run", "train with fewer particles")?;
        let settings = self.settings.clone().particles(particles).seed(seed).standard_error(false);
        let mut engine = Engine::new(&Vec::new(), settings.block_size(particles))?;
        let layers = Mutex::default();
        let frozen: Option<Vec<Var>> = (self.scores == Scores::None)
            .then(|| parameters.iter().map(|var| var.frozen()).collect());
        let frozen = frozen.as_deref();
        for (now, next) in data.rows().zip(data.rows().skip(1).map(Some).chain([None])) {
            let model = &self.model;
            let step = Taping { model, tape, parameters, frozen, now, next, layers: &layers };
            engine.step(&step, &mut ())?;
            if let Some(layer) = layers.lock().unwrap_or_else(PoisonError::into_inner).last_mut() {
                let population = engine.population();
                layer.weights = population.weights();
                layer.log_evidence = population.log_evidence();
                layer.resampled = population.resampled();
            }
        }
        Ok(layers.into_inner().unwrap_or_else(PoisonError::into_inner))
    }

    /// A column of ln r, in which only the parameters are live.
    pub fn log_proposal<'t>(
        &self,
        parameters: &[Var<'t>],
        (step, row): (Step, &[f64]),
        parents: Option<Var<'t>>,
        states: Var<'t>,
    ) -> Result<Var<'t>> {
        let parents = parents.map(Var::frozen);
        let column = self.model.log_proposal(parameters, &step, row, parents, states.frozen())?;
        let count = states.shape().0;
        if column.shape() != (count, 1) {
            return Err(Error::input(format!(
                "`log_proposal` gave shape {:?}; give ({count}, 1)",
                column.shape()
            )));
        }
        Ok(column)
    }

    /// `baselines` holds the running means of the log evidence that is still to come after each step,
    /// and last of the whole. They are the control variates of the score term.
    pub fn gradient(
        &self,
        parameters: &[Tensor],
        data: &Series,
        seed: u64,
        baselines: &mut Vec<f64>,
    ) -> Result<Gradient> {
        let tape = Tape::default();
        let vars = tape.parameters(parameters);
        let layers = self.run(&tape, &vars, data, self.settings.particles, seed)?;
        let elbo = layers[layers.len() - 1].log_evidence;
        let mut reparameterised = tape.gradients(weighted(&layers, |weight| weight), &vars);
        if self.scores != Scores::None {
            let score = tape.gradients(self.score_seeds(&vars, &layers, data, baselines)?, &vars);
            return Ok(Gradient { elbo, reparameterised, score });
        }
        if let Some(own) = vars.get(..self.model.along_paths()).filter(|own| !own.is_empty()) {
            // E[w ∇ ln r] = E[w (1 − w) ∇ ln w along the path since the last resampling], so the
            // score that the model left out can be put back without its noise. Before a resampling
            // it stays out. The gradient there lacks the resampling's score, which keeps the weights
            // even, and with this one alone a training can settle tens of nats lower.
            let last = &layers[layers.iter().rposition(|layer| layer.resampled).unwrap_or(0)..];
            let seeds = weighted(last, |weight| weight * (1.0 - weight));
            add(&mut reparameterised, -1.0, &tape.gradients_until(seeds, last[0].inherited, own));
        }
        Ok(Gradient { elbo, reparameterised, score: Vec::new() })
    }

    /// The log density of each choice, times the surprise in the evidence that followed it.
    fn score_seeds<'t>(
        &self,
        parameters: &[Var<'t>],
        layers: &[Layer<'t>],
        data: &Series,
        baselines: &mut Vec<f64>,
    ) -> Result<Vec<(Var<'t>, Vec<f64>)>> {
        let last = layers.len() - 1;
        let elbo = layers[last].log_evidence;
        baselines.resize(layers.len(), f64::NAN);
        let mut seeds = Vec::new();
        let mut excess = surprise(elbo, &mut baselines[last]);
        for (index, (layer, now)) in layers.iter().zip(data.rows()).enumerate() {
            let count = layer.weights.len();
            if layer.resampled {
                let before = &layers[index - 1];
                excess = surprise(elbo - before.log_evidence, &mut baselines[index - 1]);
                let expected = -(count as f64) * excess;
                let mut seed: Vec<f64> = before.weights.iter().map(|own| expected * own).collect();
                layer.parents.iter().for_each(|&parent| seed[parent] += excess);
                seeds.push((before.log_weights, seed));
            }
            if self.scores == Scores::AncestorsAndStates {
                if layer.states.is_live() {
                    return Err(Error::input(
                        "the score-function gradient needs states that are constants; freeze them in `advance`",
                    ));
                }
                let column = self.log_proposal(parameters, now, layer.inherited, layer.states)?;
                seeds.push((column, vec![excess; count]));
            }
        }
        Ok(seeds)
    }
}
