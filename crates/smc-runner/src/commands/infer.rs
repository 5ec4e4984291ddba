//! The commands that ask a method about a model and a series.

use std::time::Instant;

use smc_core::outcome::Outcome;
use smc_core::plugin::{Command, Family, Layout, Task};
use smc_core::sites::Sites;
use smc_core::{Error, Result};
use smc_io::{Needs, Timeline};

use super::{merge, posterior};
use crate::checkpoint::{CheckpointFile, Identity};
use crate::choose::Plugins;
use crate::cli::Delivery;
use crate::job::Job;
use crate::output::{Answer, Destination};
use crate::setup::{Input, Recipe, locate_warning, located, steps_ahead};
use crate::terminal::Bar;

pub fn run(mut job: Job, delivery: &Delivery) -> Result<()> {
    let (started, keep) = (Instant::now(), delivery.out.is_some());
    let (Some(command), Some(data)) = (job.command.question(), &job.data) else {
        return Err(Error::input("the job has no data; add a [data] table with its `path`"));
    };
    let recipe = Recipe::new(&job)?;
    let input = recipe.with_needs(|needs| Input::read(data, needs, keep))?;
    let (table, series) = (&input.table, &input.table.series);
    let (model, assignment) = recipe.build(&Layout::of(series))?;
    let grid = model.extension::<dyn Sites>().map(|sites| sites.structure().grid);

    let given = job.parameters.iter().map(|(name, value)| (name.as_str(), value));
    let family = Family::new(recipe.entry, given, series)?;
    let draws = job.posterior.as_ref().map(|draws| posterior::read(draws, &family)).transpose()?;
    if draws.is_some() && (command == Command::Fit || job.target_se.is_some()) {
        return Err(Error::input(
            "--posterior goes with smooth and forecast, and not with --target-se",
        ));
    }

    let (covariates, mut timeline) = (&model.shape().covariate_names, Timeline::of(table));
    let read_inputs = |inputs| Input::read(inputs, &Needs::inputs(covariates), keep);
    let inputs = job.inputs.as_ref().map(read_inputs).transpose()?;
    let future = match (command, &inputs) {
        (Command::Forecast, None) if !covariates.is_empty() => {
            return Err(Error::input(format!(
                "a forecast needs the future values of {}; give them in a table with --inputs FILE",
                covariates.join(", ")
            )));
        }
        (Command::Forecast, _) => {
            let inputs = inputs.as_ref().map(|inputs| &inputs.table);
            Some(steps_ahead(&model, &mut timeline, ("--horizon", job.horizon), inputs)?)
        }
        _ => None,
    };
    let Plugins { method, proposal, options } = Plugins::choose(&mut job, command, &model)?;
    let read: Vec<&Input> = std::iter::once(&input).chain(&inputs).chain(&draws).collect();
    let changes: Vec<_> =
        job.tables().zip(&read).filter_map(|(data, input)| input.sign(data)).collect();
    let sources = read.iter().map(|input| &input.source);
    // A model of sites may take its constants from the whole series.
    let can_grow = command == Command::Filter
        && grid.is_none()
        && job.target_se.is_none()
        && !proposal.as_ref().is_some_and(|proposal| proposal.learns_from_data());
    let identity = Identity { job: &job, assignment: &assignment, input: Some(&input), can_grow };
    let checkpoint =
        CheckpointFile::open(delivery, &identity, method.resumes(command) && draws.is_none())?;
    let destination = Destination::prepare(delivery, &mut job, sources)?;

    let bar = Bar::new(!delivery.verbose && !delivery.quiet);
    let mut task = Task::new(command, &model, series, options);
    task.options.checkpoint = checkpoint.as_ref().map(|file| file as _);
    (task.options.detailed, task.options.progress) = (keep, &bar);
    (task.future, task.proposal) = (future.as_ref(), proposal.as_deref().map(|plugin| plugin as _));
    task.family = Some(&family);
    let mut training = Outcome::default();
    let trained = task
        .proposal
        .filter(|_| job.merged.is_empty())
        .map_or(Ok(()), |plugin| plugin.train(&model, series, &task.options, &mut training));
    let outcome = trained.and_then(|()| {
        if !job.merged.is_empty() {
            return merge::pooled(&job, Some(model.shape()), &task.options);
        }
        task.options.run_to_target(|options| {
            let mut task = task.clone();
            task.options = options;
            match &draws {
                Some(draws) => posterior::average(&*method, &task, &family, &draws.table),
                None => method.run(&task),
            }
        })
    });
    drop(task);
    drop(bar);
    let mut outcome = outcome.map_err(|error| {
        match error.step().and_then(|step| Some((table.label(step), table.line(step)?))) {
            Some((label, line)) => located(error, label, line),
            None => error,
        }
    })?;
    outcome.settings.extend(training.settings);
    outcome.settings.extend(job.replicate_setting());
    outcome.facts.extend(training.facts);
    outcome.figures.extend(training.figures);
    outcome.warnings.extend(training.warnings);
    outcome.warnings.extend(job.posterior.as_ref().and_then(posterior::doubt));
    outcome.warnings.iter_mut().for_each(|warning| locate_warning(warning, table));
    outcome.warnings.extend(changes);
    outcome.grid = grid;
    let drawn = draws.iter().flat_map(|draws| &draws.table.columns);
    let unknowns = outcome.parameters.iter().map(|estimate| &estimate.name).chain(drawn);
    let assignment = family.assignment.without(unknowns.filter_map(|name| name.split('[').next()));
    let answer = Answer { job, assignment, data: Some(table), timeline, outcome };
    answer.deliver(delivery, destination, started)
}
