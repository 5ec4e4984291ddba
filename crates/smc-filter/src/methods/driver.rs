//! Running any filter over a series and into the future.

use serde::{Deserialize, Serialize};
use smc_core::outcome::{Outcome, Prediction, Track};
use smc_core::plugin::{Checkpoint, Command, Task};
use smc_core::{Result, Series, Shape, Step, memory};

use super::checked::Checks;
pub use super::checked::online;
use super::draws::{OUTPUT, is_filled, or_blank};
use super::paths::{Group, Paths, normal};
use super::prediction::Predicted;
pub use super::recursion::Recursion;
use super::{derived, forecast, futures};

/// The results of the steps so far, as a checkpoint holds them.
#[derive(Serialize, Deserialize)]
struct Record {
    states: Vec<Track>,
    observations: Vec<Track>,
    ess: Vec<f64>,
    /// Each row's log density given the rows before it.
    increments: Vec<f64>,
    predictions: Vec<Prediction>,
    /// For each step, the further quantiles of each prediction, state and observation in turn.
    further: Vec<f64>,
}

impl Record {
    fn new(shape: &Shape) -> Self {
        let observations = Track::named(&shape.observation_names);
        Self {
            states: Track::named(&shape.reported_names()),
            predictions: observations.iter().cloned().map(Prediction::from).collect(),
            observations,
            ess: Vec::new(),
            increments: Vec::new(),
            further: Vec::new(),
        }
    }

    /// Takes up the saved run, if there is one.
    fn resume(self, filter: &mut impl Recursion, checkpoint: &dyn Checkpoint) -> Result<Self> {
        filter.can_save()?;
        if checkpoint.format() > 1 {
            return Ok(filter.resume(checkpoint)?.unwrap_or(self));
        }
        let Some((states, observations, ess, increments)) = filter.resume(checkpoint)? else {
            return Ok(self);
        };
        // The first format has no predictions.
        let mut record = Self { states, observations, ess, increments, ..self };
        let unknown = vec![Predicted::unknown(); record.predictions.len()];
        (0..record.increments.len()).for_each(|_| record.push_prediction(&unknown));
        Ok(record)
    }

    fn push_prediction(&mut self, cells: &[Predicted]) {
        for (prediction, cell) in self.predictions.iter_mut().zip(cells) {
            prediction.track.marginals.push(cell.law);
            prediction.pit.push(cell.pit);
        }
    }

    /// Gives the tracks their further quantiles, which are exact where their laws `are_normal`.
    fn add_quantiles(&mut self, task: &Task, are_normal: bool) {
        let levels = &task.options.quantiles;
        let derived =
            task.model.width() + task.model.dimension()..task.model.width() + self.states.len();
        let predicted = self.predictions.iter_mut().map(|own| &mut own.track);
        let tracks: Vec<_> =
            predicted.chain(&mut self.states).chain(&mut self.observations).collect();
        let count = tracks.len();
        for (index, track) in tracks.into_iter().enumerate().filter(|_| !levels.is_empty()) {
            for step in 0..track.marginals.len() {
                let exact = normal(track.marginals[step], levels).1;
                let simulated =
                    self.further.get((step * count + index) * levels.len()..).unwrap_or_default();
                track.push_quantiles(
                    levels,
                    if are_normal && !derived.contains(&index) { &exact } else { simulated },
                );
            }
        }
    }

    /// Shows the checks the rows that an earlier run took.
    fn replay(&self, checks: &mut Checks, data: &Series) {
        for ((step, row), &increment) in data.rows().zip(&self.increments) {
            let cell = |prediction: &Prediction| Predicted {
                law: prediction.track.marginals[step.index],
                pit: prediction.pit[step.index],
            };
            checks.cells = self.predictions.iter().map(cell).collect();
            checks.judge(&step, row, increment, self.ess.get(step.index).copied());
        }
    }
}

/// The further quantiles at a step, by simulation: those of the states and the observations if the filter
/// has taken the step, and else those of its prediction.
fn further(filter: &impl Recursion, task: &Task, step: &Step, is_taken: bool) -> Result<Vec<f64>> {
    let levels = &task.options.quantiles;
    let particles =
        if step.index > 0 || is_taken { filter.outcome().particles.unwrap_or(0) } else { 0 };
    let count = if forecast::is_field(task.model) {
        200
    } else {
        particles.clamp(2 * derived::FEWEST_DRAWS, derived::MOST_DRAWS)
    };
    let seed = OUTPUT.seed(task.options.seed, 3);
    let group = match step.index + usize::from(is_taken) {
        0 => Group { model: 0, count, states: None },
        _ => Group::of(0, count, filter.subsample(count, seed)?, seed)?,
    };
    match Paths::new(task.model.shape(), &[group], seed).glance(
        |_| task.model,
        (step, is_taken),
        levels,
    ) {
        // A guided filter may never go where the model's own draws fail.
        Err(_) if !is_taken => Ok(vec![f64::NAN; levels.len() * task.model.width()]),
        laws => Ok(laws?.concat().into_iter().flat_map(|(_, further)| further).collect()),
    }
}

/// Filters the task's data, and makes any forecast from there.
pub fn tabulate<R: Recursion>(filter: &mut R, task: &Task) -> Result<Outcome> {
    let shape = task.model.shape();
    let is_filter = task.command == Command::Filter;
    let mut options = task.options.clone();
    options.checkpoint = options.checkpoint.filter(|_| is_filter);
    // The run that resumes may want the details of the steps that this one takes.
    let detailed = options.detailed || options.checkpoint.is_some();
    let total = task.data.len();
    let tracks = shape.reported_names().len() + 2 * shape.observation_names.len();
    memory::ensure(
        (total * tracks) as f64 * (size_of::<Predicted>() + 24 * options.quantiles.len()) as f64,
        "the results of every step",
        "use fewer steps, or ‹stream›",
    )?;
    let mut checks = Checks::new(filter, task);
    checks.predictor.with_quantiles = detailed && is_filter;
    let mut record = Record::new(shape);
    if let Some(checkpoint) = options.checkpoint {
        record = record.resume(filter, checkpoint)?;
        record.replay(&mut checks, task.data);
    }
    if detailed && task.future.is_none() {
        filter.add_quantiles();
    }
    let is_exact = filter.exact_prediction().is_some();
    let simulates =
        is_filter && !options.quantiles.is_empty() && !(is_exact && shape.derived_names.is_empty());
    for (step, row) in task.data.rows().skip(record.increments.len()) {
        if simulates {
            record.further.extend(further(filter, task, &step, false)?);
        }
        record.increments.push(checks.update(filter, &step, row)?);
        record.ess.extend(filter.ess());
        if is_filter {
            record.push_prediction(&checks.cells);
        }
        if task.future.is_none() {
            Track::push(&mut record.states, &checks.reported(filter, &step)?);
            if detailed {
                let band = or_blank(task.model, filter.expected(&step, false))?;
                Track::push(&mut record.observations, &band);
            }
        }
        if simulates {
            record.further.extend(further(filter, task, &step, true)?);
        }
        options.progress.report("filtering", step.index + 1, total);
        if let Some(checkpoint) = options.due_checkpoint(step.index + 1 == total) {
            filter.save(checkpoint, &record)?;
        }
    }

    if is_filter {
        record.add_quantiles(task, is_exact);
    }
    let Record { states, mut observations, ess, increments, predictions, .. } = record;
    let mut outcome = checks.outcome(filter);
    if options.detailed {
        outcome.tables.extend(filter.samples()?);
    } else {
        observations.iter_mut().for_each(|track| track.marginals.clear());
    }
    observations.retain(is_filled);
    outcome.warnings.extend(derived::warning(shape, &states));
    outcome.states = states;
    outcome.observations = observations;

    if is_filter {
        outcome.predictions = predictions;
    }
    outcome.diagnostics.extend((!ess.is_empty()).then(|| ("ess".into(), ess)));
    outcome.diagnostics.push(("log_likelihood".into(), increments));
    let Some(future) = task.future else { return Ok(outcome) };
    let whole = task.data.followed_by(future);
    let steps = whole.rows().skip(total).map(|(step, _)| step);
    Ok(futures::join(outcome, forecast::of_filter(filter, &checks, task, steps)?))
}
