//! The method `paris`.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use smc_core::engine::{Marginal, Particles};
use smc_core::outcome::{Axis, Estimate, Figure, Outcome, Track};
use smc_core::plugin::{Checkpoint, Command, Method, Online, Task};
use smc_core::{
    Error, Model, Result, Series, StateColumns, States, Step, Warning, Window, register_method,
};

use super::held;
use super::particle::{can_save, filter};
use super::recursion::Recursion;
use super::replicated::{Replicated, standard_error};
use crate::{Paris, ParticleFilter, require_transition_density};

/// In each run, unless the user chooses.
const PARTICLES: usize = 2_000;

/// The smoothed sum over time of each state and each derived quantity; see [`Paris`].
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SmoothedSums {
    /// The Metropolis steps of each particle at each time.
    pub moves: usize,
    /// The independent runs, whose spread gives the errors.
    pub runs: usize,
}

impl Default for SmoothedSums {
    fn default() -> Self {
        Self { moves: 2, runs: 8 }
    }
}

register_method! {
    /// The sum over time of each state and derived quantity, in constant memory, also on a stream.
    ///
    /// moves: the Metropolis steps of each particle at each time. runs: the independent runs, each with
    /// all the particles, whose spread gives the errors.
    "paris" => SmoothedSums
}

fn terms(model: &Model, step: &Step, states: &States) -> Result<StateColumns> {
    let size = model.dimension();
    let count = model.shape().derived_names.len();
    let derived = (count > 0).then(|| model.derive(step, states)).transpose()?;
    let mut terms = StateColumns::new(size + count);
    terms.resize(states.len());
    let mut buffer = Vec::new();
    for sum in 0..size + count {
        let own = derived.as_ref().zip(sum.checked_sub(size)).map(|(own, at)| own.get(at));
        terms.get_mut(sum).copy_from_slice(own.unwrap_or_else(|| states.column(sum, &mut buffer)));
    }
    Ok(terms)
}

impl SmoothedSums {
    fn start(&self, task: &Task, data: Option<&Series>) -> Result<Replicated<Paris>> {
        if task.proposal.is_some_and(|proposal| proposal.learns_from_data()) {
            return Err(Error::unsupported(
                "this proposal learns from the whole series, and paris takes a row at a time; choose another ‹proposal›",
            ));
        }
        Replicated::new(task, ("runs", self.runs), &[], |task| {
            let model = task.model.clone();
            Paris::of_blocks(filter(task, data, PARTICLES)?, self.moves, move |step, _, states| {
                terms(&model, step, states)
            })
        })
    }
}

impl Online for Paris {
    fn update(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        self.update(step, row)
    }

    fn marginals(&self) -> &[Marginal] {
        self.sums()
    }

    fn log_evidence(&self) -> f64 {
        self.filter().log_evidence()
    }

    fn ess(&self) -> Option<f64> {
        Some(self.filter().population().ess())
    }

    fn outcome(&self) -> Outcome {
        super::particle::outcome(self.filter())
    }
}

impl Recursion for Paris {
    fn can_save(&self) -> Result<()> {
        can_save(self.filter())
    }

    fn save(&self, checkpoint: &dyn Checkpoint, so_far: &impl Serialize) -> Result<()> {
        self.save(checkpoint, so_far)
    }

    fn resume<T: DeserializeOwned>(&mut self, checkpoint: &dyn Checkpoint) -> Result<Option<T>> {
        self.resume(checkpoint)
    }

    fn expected(&self, _: &Step, _: bool) -> Result<Vec<Marginal>> {
        Err(Error::unsupported("paris gives only sums"))
    }
}

/// The runs, for rows that bring no past of their own.
struct Live(Replicated<Paris>, Window);

impl Online for Live {
    fn update(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        self.0.update(&self.1.behind(step), row).map(|()| self.1.push(step, row))
    }

    fn marginals(&self) -> &[Marginal] {
        self.0.marginals()
    }

    fn log_evidence(&self) -> f64 {
        self.0.log_evidence()
    }

    fn ess(&self) -> Option<f64> {
        self.0.ess()
    }

    fn outcome(&self) -> Outcome {
        self.0.outcome()
    }

    fn pack(&self) -> Result<Vec<u8>> {
        self.0.can_save().and_then(|()| held::pack(&self.0, &self.1))
    }

    fn unpack(&mut self, bytes: &[u8]) -> Result<()> {
        held::unpack(&mut self.0, bytes).map(|window| self.1 = window)
    }
}

impl Method for SmoothedSums {
    fn commands(&self) -> &[Command] {
        &[Command::Smooth]
    }

    fn accepts(&self, model: &Model) -> Result<()> {
        ParticleFilter::accepts(model).and_then(|()| require_transition_density(model))
    }

    fn run(&self, task: &Task) -> Result<Outcome> {
        let mut sums = self.start(task, Some(task.data))?;
        let mut totals = Track::named(&task.model.shape().reported_names());
        for (step, row) in task.data.rows() {
            sums.update(&step, row)?;
            Track::push(&mut totals, sums.marginals());
            task.options.progress.report("summing", step.index + 1, task.data.len());
        }
        let mut outcome = sums.outcome();
        for (index, (track, &law)) in totals.iter().zip(sums.marginals()).enumerate() {
            let means: Vec<f64> = sums.runs.iter().map(|run| run.sums()[index].mean).collect();
            let name = format!("sum of {}", track.name);
            outcome
                .parameters
                .push(Estimate::new(&name, law).with("mean_se", standard_error(&means)));
            if task.options.detailed && index < 6 {
                let points = task
                    .data
                    .times()
                    .iter()
                    .zip(&track.marginals)
                    .map(|(&time, law)| (time, law.mean));
                let figure = Figure::new(&name, Axis::Time, name.as_str()).line("", points);
                outcome.figures.push(
                    figure.caption("The sum up to each time, given the data up to that time."),
                );
            }
        }
        // The bias grows as T / N and the error as its root, so the first overtakes the second.
        let needed = task.data.len() * self.runs / 8;
        if outcome.particles.is_some_and(|particles| particles < needed) {
            let message = format!(
                "with so many rows the sums may be biased by more than their errors; use at least {needed} particles"
            );
            outcome.warnings.push(Warning::new("few-particles", message));
        }
        outcome.totals = totals;
        Ok(outcome)
    }

    fn online(&self, task: &Task) -> Result<Box<dyn Online>> {
        Ok(Box::new(Live(self.start(task, None)?, Window::new(task.model.shape().lags))))
    }
}
