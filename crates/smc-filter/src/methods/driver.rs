//! Running any filter over a series and into the future.

use serde::Serialize;
use serde::de::DeserializeOwned;
use smc_core::engine::Marginal;
use smc_core::outcome::{Outcome, Table, Track};
use smc_core::plugin::{Checkpoint, Command, Online, Task};
use smc_core::{Result, Step, memory};

/// What a filter offers beyond [`Online`], for reports and forecasts.
pub trait Recursion: Online {
    /// Fails if it cannot be saved.
    fn can_save(&self) -> Result<()> {
        Ok(())
    }

    /// Saves the filter, and the results `so_far`.
    fn save(&self, checkpoint: &dyn Checkpoint, so_far: &impl Serialize) -> Result<()>;

    /// Takes up the saved run, if there is one, and returns its results so far.
    fn resume<T: DeserializeOwned>(&mut self, checkpoint: &dyn Checkpoint) -> Result<Option<T>>;

    /// The law of the observation at `step`, the latest one. Unless it is to be `precise`, a
    /// few thousand draws will do.
    fn expected(&self, step: &Step, precise: bool) -> Result<Vec<Marginal>>;

    /// Computes quantiles from now on.
    fn add_quantiles(&mut self) {}

    /// The latest particles, as tables.
    fn samples(&self) -> Result<Vec<Table>> {
        Ok(Vec::new())
    }
}

/// Filters the task's data. A forecast goes on through steps at which nothing is observed.
pub fn tabulate<R: Recursion>(filter: &mut R, task: &Task) -> Result<Outcome> {
    let (shape, mut options) = (task.model.shape(), task.options.clone());
    options.checkpoint = options.checkpoint.filter(|_| task.command == Command::Filter);
    // The run that resumes may want the details of the steps that this one takes.
    let detailed = options.detailed || options.checkpoint.is_some();
    let total = task.data.len() + task.future.map_or(0, |future| future.len());
    let tracks = shape.state_names.len() + shape.observation_names.len();
    memory::ensure(
        (total * tracks) as f64 * size_of::<Marginal>() as f64,
        "the results of every step",
        "use fewer steps, or --stream",
    )?;
    let (mut states, mut observations) =
        (Track::named(&shape.state_names), Track::named(&shape.observation_names));
    let (mut ess, mut increments) = (Vec::<f64>::new(), Vec::<f64>::new());
    if let Some(checkpoint) = options.checkpoint {
        filter.can_save()?;
        if let Some(so_far) = filter.resume(checkpoint)? {
            (states, observations, ess, increments) = so_far;
        }
    }
    if detailed && task.future.is_none() {
        filter.add_quantiles();
    }
    for (step, row) in task.data.rows().skip(increments.len()) {
        let before = filter.log_evidence();
        filter.update(&step, row)?;
        increments.push(filter.log_evidence() - before);
        ess.extend(filter.ess());
        if task.future.is_none() {
            Track::push(&mut states, filter.marginals());
            if detailed {
                Track::push(&mut observations, &filter.expected(&step, false)?);
            }
        }
        options.progress.report("filtering", step.index + 1, total);
        if let Some(checkpoint) = options.due_checkpoint(step.index + 1 == total) {
            filter.save(checkpoint, &(&states, &observations, &ess, &increments))?;
        }
    }
    let mut outcome = filter.outcome();
    if options.detailed {
        outcome.tables.extend(filter.samples()?);
    } else {
        observations.iter_mut().for_each(|track| track.marginals.clear());
    }

    filter.add_quantiles();
    let mut previous = task.data.times().last().copied();
    for (ahead, blank) in task.future.iter().flat_map(|future| future.rows()) {
        let elapsed = ahead.time - previous.replace(ahead.time).unwrap_or(ahead.time);
        let step = Step::new(task.data.len() + ahead.index)
            .at(ahead.time, elapsed)
            .with_covariates(ahead.covariates);
        filter.update(&step, blank)?;
        Track::push(&mut states, filter.marginals());
        Track::push(&mut observations, &filter.expected(&step, true)?);
        options.progress.report("forecasting", step.index + 1, total);
    }
    observations.retain(|track| !track.marginals.is_empty());
    (outcome.states, outcome.observations) = (states, observations);
    outcome.diagnostics.extend((!ess.is_empty()).then(|| ("ess".into(), ess)));
    outcome.diagnostics.push(("log_likelihood".into(), increments));
    Ok(outcome)
}
