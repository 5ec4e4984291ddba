//! The method `kalman`.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use smc_core::engine::Marginal;
use smc_core::math::dot;
use smc_core::outcome::{Outcome, Track};
use smc_core::plugin::likelihood::{Likelihood, Pass};
use smc_core::plugin::{Checkpoint, Command, Method, Online, Task};
use smc_core::{
    Error, Model, Result, Series, States, Step, Stream, TimeInvariant, register_method,
};
use smc_laws::linear::Belief;
use smc_laws::matrix::cholesky;

use super::derived;
use super::draws::or_blank;
use super::driver::{Recursion, online, tabulate};
use crate::innovations::Innovations;
use crate::kalman::{expected_observation, marginals};
use crate::{KalmanFilter, kalman_smoother};

/// The Kalman filter and smoother.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Kalman {}

register_method! {
    /// The exact answer, for a linear-Gaussian model.
    "kalman" => Kalman
}

struct Running {
    filter: KalmanFilter,
    marginals: Vec<Marginal>,
}

fn start(task: &Task) -> Result<Running> {
    Ok(Running { filter: KalmanFilter::new(task.model)?, marginals: Vec::new() })
}

/// Equally weighted draws, in opposite pairs so that their mean is exact.
fn draws(model: &Model, belief: &Belief, count: usize, seed: u64) -> Result<(States, Vec<f64>)> {
    let size = belief.mean.len();
    let mut lower = belief.covariance.clone();
    cholesky(&mut lower, size).ok_or_else(|| {
        Error::Failed(
            "the state's covariance is too ill-conditioned to draw from; use a particle filter"
                .into(),
        )
    })?;
    let rng = &mut Stream::new(seed);
    let mut noise = vec![0.0; size];
    let mut rows = Vec::with_capacity((count + 1) * size);
    for _ in 0..count.div_ceil(2) {
        rng.fill_normal(&mut noise);
        for sign in [1.0, -1.0] {
            let pairs = belief.mean.iter().zip(lower.chunks(size)).enumerate();
            rows.extend(
                pairs.map(|(at, (mean, row))| mean + sign * dot(&row[..=at], &noise[..=at])),
            );
        }
    }
    let mut states = model.no_states();
    states.set_rows(size, &rows)?;
    Ok((states, vec![1.0; rows.len() / size]))
}

impl Online for Running {
    fn update(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        self.filter.update(step, row)?;
        self.marginals = marginals(self.filter.belief());
        Ok(())
    }

    fn marginals(&self) -> &[Marginal] {
        &self.marginals
    }

    fn log_evidence(&self) -> f64 {
        self.filter.log_evidence()
    }

    fn ess(&self) -> Option<f64> {
        None
    }

    fn outcome(&self) -> Outcome {
        let mut outcome = Outcome::default();
        (outcome.log_evidence, outcome.log_evidence_se) = (Some(self.log_evidence()), Some(0.0));
        outcome
    }
}

impl Recursion for Running {
    fn save(&self, checkpoint: &dyn Checkpoint, so_far: &impl Serialize) -> Result<()> {
        checkpoint.keep(&(self.filter.saved(), so_far))
    }

    fn resume<T: DeserializeOwned>(&mut self, checkpoint: &dyn Checkpoint) -> Result<Option<T>> {
        let Some((saved, so_far)) = checkpoint.resume()? else { return Ok(None) };
        self.filter.restore(saved, checkpoint.format())?;
        Ok(Some(so_far))
    }

    fn subsample(&self, count: usize, seed: u64) -> Result<(States, Vec<f64>)> {
        draws(self.filter.model(), self.filter.belief(), count, seed)
    }

    fn exact_prediction(&self) -> Option<&[(f64, f64)]> {
        Some(self.filter.predicted())
    }

    fn expected(&self, step: &Step, _: bool) -> Result<Vec<Marginal>> {
        Ok(marginals(&expected_observation(self.filter.model(), step, self.filter.belief())?))
    }
}

impl Likelihood for Kalman {
    fn start(&self, model: &Model, _: Option<&Series>, _: usize, _: u64) -> Result<Box<dyn Pass>> {
        Ok(Box::new(Innovations::new(model.clone())))
    }

    fn cost(&self, model: &Model, _: usize) -> f64 {
        let size = model.dimension().max(model.width()) as f64;
        let probing = if model.extension::<dyn TimeInvariant>().is_some() { 0.0 } else { 500.0 };
        20.0 + probing + size.powi(3)
    }

    fn is_exact(&self) -> bool {
        true
    }
}

impl Method for Kalman {
    fn commands(&self) -> &[Command] {
        &[Command::Filter, Command::Smooth, Command::Forecast]
    }

    fn accepts(&self, model: &Model) -> Result<()> {
        KalmanFilter::accepts(model)
    }

    fn run(&self, task: &Task) -> Result<Outcome> {
        let mut outcome = tabulate(&mut start(task)?, task)?;
        if task.command == Command::Smooth {
            outcome
                .states
                .iter_mut()
                .chain(&mut outcome.observations)
                .for_each(|track| track.marginals.clear());
            for (belief, (step, _)) in
                kalman_smoother(task.model, task.data)?.0.iter().zip(task.data.rows())
            {
                let draw = || draws(task.model, belief, derived::FEWEST_DRAWS, task.options.seed);
                let laws = [marginals(belief), derived::laws(task.model, &step, true, draw)?];
                Track::push(&mut outcome.states, &laws.concat());
                if task.options.detailed {
                    let band = expected_observation(task.model, &step, belief);
                    let band = or_blank(task.model, band.map(|law| marginals(&law)))?;
                    Track::push(&mut outcome.observations, &band);
                }
            }
        }
        Ok(outcome)
    }

    fn likelihood<'a>(&'a self, _: &'a Task<'a>) -> Option<Box<dyn Likelihood + 'a>> {
        Some(Box::new(*self))
    }

    fn resumes(&self, command: Command) -> bool {
        command == Command::Filter
    }

    fn online(&self, task: &Task) -> Result<Box<dyn Online>> {
        Ok(online(start(task)?, task))
    }

    fn takes_proposal(&self) -> bool {
        false
    }

    fn resampler(&self) -> Option<&'static str> {
        None
    }
}
