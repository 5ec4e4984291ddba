//! A forecast that starts from a stream's checkpoint, which it only reads.

use std::ops::ControlFlow;
use std::path::Path;

use smc_core::plugin::{Command, Schema, Task};
use smc_core::{Error, Result, Series};
use smc_io::{CsvWriter, Dataset, Needs, ReadOptions, Repeats, Source, Timeline};

use super::live::Progress;
use super::scenario::Written;
use crate::checkpoint::Saved;
use crate::choose::options;
use crate::gaps::Watch;
use crate::observer::observed;
use crate::output::Destination;
use crate::setup::{Input, Recipe, steps_to_forecast};
use crate::{Answer, Context, Job, Live, Verb};

/// The stream's own job, with whatever this one sets. The checkpoint then refuses any difference.
fn stream_job(job: &Job, progress: &Progress) -> Result<Job> {
    let damaged = |error| {
        Error::input(format!("the checkpoint's job cannot be read: {error}; install a newer smc"))
    };
    let own: Job = toml::from_str(&progress.job).map_err(damaged)?;
    let choice = |given: &Option<crate::Choice>, own: Option<crate::Choice>| {
        given.clone().filter(|given| own.as_ref().is_none_or(|own| own.name != given.name)).or(own)
    };
    let mut data = job.data.clone().or(own.data.clone());
    for (data, own) in
        data.iter_mut().zip(own.data).filter(|(data, _)| data.read == ReadOptions::default())
    {
        data.read = own.read;
    }
    Ok(Job {
        command: Verb::Filter,
        seed: job.seed.or(own.seed),
        replicate: job.replicate.or(own.replicate),
        particles: job.particles.or(own.particles),
        ess_threshold: job.ess_threshold.or(own.ess_threshold),
        parameters: own.parameters.into_iter().chain(job.parameters.clone()).collect(),
        method: choice(&job.method, own.method),
        proposal: choice(&job.proposal, own.proposal),
        resample: choice(&job.resample, own.resample),
        bad_rows: own.bad_rows,
        data,
        horizon: None,
        inputs: None,
        paths: None,
        quantiles: Vec::new(),
        scenarios: Vec::new(),
        ..job.clone()
    })
}

/// The stream's latest rows as a table. They are read again from their labels, which show the calendar.
fn recent(live: &Live, schema: Option<&Schema>) -> Result<Dataset> {
    let Progress { recent, columns, .. } = &live.progress;
    let names = &live.shape().observation_names;
    let mut text = Vec::new();
    let write = |mut csv: CsvWriter<_>| {
        std::iter::once("time")
            .chain(names.iter().map(String::as_str))
            .try_for_each(|name| csv.text(name))?;
        for (label, _, row) in recent {
            csv.end_row()?;
            csv.text(label)?;
            row.iter().try_for_each(|&cell| csv.number(cell))?;
        }
        csv.end_row().and_then(|()| csv.flush())
    };
    write(CsvWriter::new(&mut text)).map_err(|error| Error::Failed(error.to_string()))?;
    let given = live.job().data.as_ref().map(|data| data.read.clone()).unwrap_or_default();
    let mut read = ReadOptions::default();
    read.time = Some("time".into());
    read.columns.clone_from(names);
    read.dates = given.dates;
    read.weeks = given.weeks;
    read.decimal = Some(smc_io::Decimal::Point);
    read.repeats = Some(Repeats::Keep);
    let mut schema = schema.cloned();
    schema.iter_mut().for_each(|own| own.covariates.clear());
    let mut needs = Needs::columns(&|_| true);
    needs.schema = schema.as_ref();
    let times: Vec<f64> = recent.iter().map(|row| row.1).collect();
    match smc_io::read(&Source::Bytes("the stream".into(), text), &read, &needs) {
        Ok(table) if table.series.times() == times => Ok(table),
        _ => {
            let values: Vec<f64> = recent.iter().flat_map(|row| &row.2).copied().collect();
            Dataset::of(
                Series::from_rows(*columns, values)?.with_times(times)?,
                names.clone(),
                &needs,
            )
        }
    }
}

pub fn run(context: &Context, mut job: Job, path: &Path) -> Result<Answer, crate::Error> {
    let team = &context.team;
    let absent = || {
        Error::input(format!(
            "{} holds no rows of a stream; run `smc filter` with ‹stream› and this ‹checkpoint› first",
            path.display()
        ))
    };
    let (progress, _) = Progress::of(&Saved::read(path, team)?.ok_or_else(absent)?, path)?;
    let own = stream_job(&job, &progress)?;
    let mut live = match job.data {
        Some(_) => {
            super::stream::filtered(context, own, false, &mut |_| ControlFlow::Continue(()))?
        }
        None => Live::start(context, own, false, |_| Ok(((), progress.columns, progress.dates)))?.1,
    };
    let last = live.progress.recent.back().ok_or_else(absent)?.0.clone();
    let settled = live.job().clone();
    let recipe = Recipe::new(context.registry, &settled, team, context.detailed)?;
    let mut table = recent(&live, recipe.schema.as_ref())?;
    table.notes.clear();
    table.data_scale =
        settled.data.as_ref().and_then(|data| live.progress.bookmark.data_scale(&data.read));
    let read = |inputs| Input::read(inputs, &recipe.inputs(&live.model), team, context.detailed);
    let inputs = job.inputs.as_ref().map(read).transpose()?;
    let mut timeline = Timeline::of(&table);
    let future = steps_to_forecast(
        &live.model,
        &mut timeline,
        job.horizon,
        inputs.as_ref().map(|own| &own.table),
    )?;
    let written = Written::parse_all(&job.scenarios, &timeline, table.series.len())?;
    let scenarios =
        written.iter().map(|own| own.build(&live.family, &[])).collect::<Result<Vec<_>>>()?;
    let Job {
        seed,
        replicate,
        particles,
        ess_threshold,
        parameters,
        method,
        proposal,
        resample,
        ..
    } = settled.clone();
    job = Job {
        seed,
        replicate,
        particles,
        ess_threshold,
        parameters,
        method,
        proposal,
        resample,
        options: Vec::new(),
        ..job
    };
    let stream = job.data.iter().map(|data| Source::Path(data.path.clone()));
    let sources: Vec<_> = stream
        .chain(inputs.iter().chain(&recipe.covariates).map(|own| own.source.clone()))
        .collect();
    let lock = Destination::foresee(context, &job, &sources)?;
    let model = live.model.clone();
    let mut outcome = observed(context, None, |progress| {
        let mut task =
            Task::new(Command::Forecast, &model, &table.series, options(context, &job, None)?);
        task.options.progress = progress;
        task.future = Some(&future);
        task.scenarios = &scenarios;
        task.data_scale = table.data_scale.as_ref();
        live.filter.forecast(&task)
    })?;
    outcome.settings.push((
        "stream".into(),
        format!("{} rows up to {last}, from ‹checkpoint›", live.progress.steps),
    ));
    outcome.warnings.extend(recipe.warnings()?);
    if let Some(((step, _), (_, row))) = future.rows().next().zip(table.series.rows().next_back()) {
        let rows =
            timeline.times().iter().enumerate().map(|(at, &time)| (timeline.label(at), time));
        outcome.warnings.extend(Watch::default().see(
            (&model, table.dates),
            [row, step.covariates],
            rows,
        ));
    }
    let mut answer =
        Answer::new(context, job, live.family.assignment.clone(), Some(table), outcome)
            .holding(lock);
    answer.timeline = timeline;
    answer.sources = sources;
    Ok(answer)
}
