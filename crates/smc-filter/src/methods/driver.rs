//! Running any filter over a series and into the future.

use serde::{Deserialize, Serialize};
use smc_core::outcome::{Outcome, Prediction, Track};
use smc_core::plugin::{Checkpoint, Command, Task};
use smc_core::{Error, Result, Series, Shape, Warning, memory};

use super::checked::Checks;
pub use super::checked::online;
use super::derived;
use super::draws::{BAND_DRAWS, OUTPUT, is_filled, or_blank};
use super::prediction::Predicted;
pub use super::recursion::Recursion;

/// The results of the steps so far, as a checkpoint holds them.
#[derive(Serialize, Deserialize)]
struct Record {
    states: Vec<Track>,
    observations: Vec<Track>,
    ess: Vec<f64>,
    /// Each row's log density given the rows before it.
    increments: Vec<f64>,
    predictions: Vec<Prediction>,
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

/// Filters the task's data. A forecast goes on through steps at which nothing is observed.
pub fn tabulate<R: Recursion>(filter: &mut R, task: &Task) -> Result<Outcome> {
    let shape = task.model.shape();
    let is_filter = task.command == Command::Filter;
    let mut options = task.options.clone();
    options.checkpoint = options.checkpoint.filter(|_| is_filter);
    // The run that resumes may want the details of the steps that this one takes.
    let detailed = options.detailed || options.checkpoint.is_some();
    let total = task.data.len() + task.future.map_or(0, |future| future.len());
    let tracks = shape.reported_names().len() + 2 * shape.observation_names.len();
    memory::ensure(
        (total * tracks) as f64 * size_of::<Predicted>() as f64,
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
    for (step, row) in task.data.rows().skip(record.increments.len()) {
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
        options.progress.report("filtering", step.index + 1, total);
        if let Some(checkpoint) = options.due_checkpoint(step.index + 1 == total) {
            filter.save(checkpoint, &record)?;
        }
    }

    let Record { mut states, mut observations, ess, increments, predictions } = record;
    let mut outcome = checks.outcome(filter);
    if options.detailed {
        outcome.tables.extend(filter.samples()?);
    } else {
        observations.iter_mut().for_each(|track| track.marginals.clear());
    }
    filter.add_quantiles();
    let whole = task.future.map(|future| task.data.followed_by(future));
    let paths = outcome
        .particles
        .map_or(derived::MOST_DRAWS, |count| count.clamp(BAND_DRAWS, derived::MOST_DRAWS));
    let last = (!task.scenarios.is_empty() || task.data_scale.is_some())
        .then(|| filter.subsample(paths, OUTPUT.seed(options.seed, 2)))
        .transpose()?;
    for (step, blank) in whole.iter().flat_map(|whole| whole.rows().skip(task.data.len())) {
        filter.update(&step, blank)?;
        Track::push(&mut states, &checks.reported(filter, &step)?);
        match filter.expected(&step, true) {
            Err(Error::Unsupported(reason)) if step.ahead == 1 || observations.is_empty() => {
                let message = format!("only the states are forecast, since {reason}");
                let warning = Warning::new("states-only", message);
                outcome.warnings.extend((step.ahead == 1).then_some(warning));
                observations.clear();
            }
            band => Track::push(&mut observations, &band?),
        }
        options.progress.report("forecasting", step.index + 1, total);
    }
    observations.retain(is_filled);
    outcome.warnings.extend(derived::warning(shape, &states));
    outcome.states = states;
    outcome.observations = observations;
    if let Some((whole, last)) = whole.zip(last)
        && !(task.scenarios.is_empty() && outcome.observations.is_empty())
    {
        super::futures::add(task, &whole, last, &mut outcome)?;
    }
    if is_filter {
        outcome.predictions = predictions;
    }
    outcome.diagnostics.extend((!ess.is_empty()).then(|| ("ess".into(), ess)));
    outcome.diagnostics.push(("log_likelihood".into(), increments));
    Ok(outcome)
}
