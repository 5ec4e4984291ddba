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
use super::draws::{is_filled, or_blank};
use super::driver::{Recursion, online, tabulate};
use super::paths::{KEPT, add_table, columns, describe_all, normal, push};
use crate::KalmanFilter;
use crate::innovations::Innovations;
use crate::kalman::{Smoothing, expected_observation, marginals, smoothing};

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

    fn kalman(&self) -> Option<&KalmanFilter> {
        Some(&self.filter)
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

/// Puts the smoothed laws in place of the filter's, and adds some paths.
fn smooth(task: &Task, mut outcome: Outcome) -> Result<Outcome> {
    let Task { model, options, .. } = task;
    let shape = model.shape();
    let levels = &options.quantiles;
    let usual = (2_000_000 / (task.data.len() * model.dimension()).max(1)).clamp(1, KEPT);
    let count = if options.detailed { options.paths.unwrap_or(usual) } else { 0 };
    let Smoothing { beliefs, paths, .. } = smoothing(model, task.data, count, options.seed)?;
    outcome.states = Track::named(&shape.reported_names());
    outcome.observations = Track::named(&shape.observation_names);
    let exact =
        |laws: Vec<Marginal>| laws.into_iter().map(|law| normal(law, levels)).collect::<Vec<_>>();
    for (belief, (step, _)) in beliefs.iter().zip(task.data.rows()) {
        let mut laws = exact(marginals(belief));
        if !shape.derived_names.is_empty() {
            let (states, _) = draws(model, belief, derived::FEWEST_DRAWS, options.seed)?;
            laws.extend(describe_all(
                &columns(&model.derive(&step, &states)?, shape.derived_names.len()),
                &[],
                levels,
            ));
        }
        push(&mut outcome.states, &laws, levels);
        if options.detailed {
            let band = expected_observation(model, &step, belief).map(|law| marginals(&law));
            push(&mut outcome.observations, &exact(or_blank(model, band)?), levels);
        }
    }
    outcome.observations.retain(is_filled);
    let steps: Vec<&[f64]> = paths.iter().map(Vec::as_slice).collect();
    add_table(&mut outcome, (&shape.state_names, 0), &steps, (0, task.data.times()));
    Ok(outcome)
}

impl Method for Kalman {
    fn commands(&self) -> &[Command] {
        &[Command::Filter, Command::Smooth, Command::Forecast]
    }

    fn accepts(&self, model: &Model) -> Result<()> {
        KalmanFilter::accepts(model)
    }

    fn run(&self, task: &Task) -> Result<Outcome> {
        let outcome = tabulate(&mut start(task)?, task)?;
        if task.command == Command::Smooth { smooth(task, outcome) } else { Ok(outcome) }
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
