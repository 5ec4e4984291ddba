//! A method run at each of a fit's draws, and the results pooled.

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;
use smc_core::outcome::Outcome;
use smc_core::plugin::{Family, Method, Origin, Task, Unit, unknown};
use smc_core::{Error, Purpose, Result, Team, Warning};
use smc_io::{Dataset, Needs};

use super::scenario::Written;
use crate::model_file::ModelText;
use crate::setup::Input;
use crate::spread::require_spread;
use crate::{Data, Job, Verb, panel};

const DRAWS: usize = 200;
/// At each draw, unless the user chooses.
const PARTICLES: usize = 1_000;

/// Gives the job the draws in a fit's folder, and the parameters that the fit held fixed.
pub fn attach(mut job: Job, folder: &Path, team: &Team) -> Result<Job> {
    let fit = Job::load(&folder.join("job.toml"), team).map_err(|error| {
        Error::input(format!("‹posterior› takes the ‹out› folder of `smc fit`: {error}"))
    })?;
    // A fit still serves a file that has been edited since, with a warning.
    let is_same = |file: &ModelText| {
        fit.model_fingerprint == Some(file.fingerprint()) || fit.model.ends_with(&file.copy_name())
    };
    if fit.command != Verb::Fit || !job.model_text().map_or(fit.model == job.model, is_same) {
        let path = folder.display();
        let Job { command, model, .. } = fit;
        return Err(Error::input(format!(
            "{path} holds `smc {command} {model}`; give the folder of `smc fit {}`",
            job.model
        )));
    }
    let transform = |job: &Job| job.data.as_ref().and_then(|data| data.read.transform);
    if transform(&fit) != transform(&job) {
        let flag =
            transform(&fit).map_or("no ‹transform›".into(), |how| format!("‹transform› {how}"));
        return Err(Error::input(format!("that fit was made with {flag}; give the same here")));
    }
    let draws = folder.join("draws_equal_weight.csv");
    if !draws.exists() {
        return Err(Error::input(format!(
            "the fit in {} has no draws; give the values in its parameters.csv with ‹parameter›, or fit by a method that draws from the posterior",
            folder.display()
        )));
    }
    if !fit.per_unit.is_empty() && job.unit_column().is_none() {
        return Err(Error::input(
            "that fit has parameters for each unit; give its panel, with ‹unit›",
        ));
    }
    job.per_unit.extend(fit.per_unit);
    job.per_unit.sort();
    job.per_unit.dedup();
    job.parameters = fit.parameters.into_iter().chain(job.parameters).collect();
    job.posterior = Some(Data::at(draws));
    Ok(job)
}

pub fn read(draws: &Data, job: &Job, family: &Family, team: &Team) -> Result<Input> {
    require_spread(team, false, "‹posterior›")?;
    // Naming the columns keeps one called `t` or `step` from being taken for the time.
    let mut data = draws.clone();
    let header = smc_io::decoded(&draws.source(team, false)?.to_bytes().unwrap_or_default());
    let names = || family.assignment.parameters.iter().map(|parameter| parameter.name);
    let mut reader = csv::Reader::from_reader(header.as_bytes());
    let columns = reader.headers().into_iter().flatten().map(smc_io::unguarded).map(String::from);
    // The other columns of a model file's draws are derived quantities.
    let is_parameter = |column: &String| {
        let stem = panel::split(job, column).map_or(column.as_str(), |(stem, _)| stem);
        names().any(|name| name == stem)
    };
    let is_read = |column: &String| job.model_text().is_none() || is_parameter(column);
    data.read.columns = columns.filter(is_read).collect();
    (data.read.time, data.read.decimal) = (Some("none".into()), Some(smc_io::Decimal::Point));
    let input = Input::read(&data, &Needs::columns(&|_| true), team, false)?;
    let stranger = input.table.columns.iter().find(|column| !is_parameter(column));
    stranger.map(|column| unknown("parameter", column, names())).map_or(Ok(input), Err)
}

/// What is doubtful about the fit whose draws the job reads.
pub fn doubts(job: &Job) -> Vec<Warning> {
    let Some(draws) = &job.posterior else { return Vec::new() };
    let fit = Job::load(&draws.path.with_file_name("job.toml"), &Team::default());
    let edited = fit.ok().filter(|fit| fit.model_fingerprint != job.model_fingerprint).map(|_| {
        let message = format!(
            "{} has changed since the fit, whose draws may no longer be its posterior; fit it again",
            job.model_name()
        );
        Warning::new("model-changed", message)
    });
    doubt(draws).into_iter().chain(edited).collect()
}

/// Passes on the first warning of the fit, if its summary lies beside its draws.
fn doubt(draws: &Data) -> Option<Warning> {
    let text = std::fs::read_to_string(draws.path.with_file_name("summary.json")).ok()?;
    let summary: serde_json::Value = serde_json::from_str(&text).ok()?;
    let message = summary["warnings"][0]["message"].as_str()?;
    Some(Warning::new(
        "doubtful-posterior",
        format!("the bands rest on a fit that warned: {message}"),
    ))
}

/// A parameter that the user fixes again keeps that value.
pub fn average(
    method: &dyn Method,
    task: &Task,
    unit: &Unit,
    draws: &Dataset,
    scenarios: &[Written],
) -> Result<Outcome> {
    let family = &unit.family;
    let assignment = &family.assignment;
    let options = &task.options;
    let done = AtomicUsize::new(0);
    let is_free = |&index: &usize| assignment.origins[index] != Origin::Given;
    let suffix = format!("[{}]", unit.name);
    let place_of = |name: &str| assignment.parameters.iter().position(|own| own.name == name);
    let place = |name: &String| panel::place(unit, name).filter(is_free);
    let of_any_unit = draws.columns.iter().filter(|name| place_of(name).is_none());
    let stems = of_any_unit.filter_map(|name| Some(name.rsplit_once('[')?.0));
    for stem in stems.filter(|stem| place_of(stem).filter(is_free).is_some()) {
        if !draws.columns.contains(&format!("{stem}{suffix}")) {
            return Err(Error::input(format!(
                "the fit has no draws of `{stem}` for this unit; fit it too, or give `{stem}{suffix}` with ‹parameter›"
            )));
        }
    }
    let rows: Vec<&[f64]> = draws
        .series
        .rows()
        .map(|(_, row)| row)
        .step_by(draws.series.len().div_ceil(DRAWS))
        .collect();
    let run = |(index, row): (usize, &&[f64])| {
        let drawn =
            draws.columns.iter().zip(*row).filter_map(|(name, &value)| Some((place(name)?, value)));
        let drawn: Vec<_> = drawn.collect();
        let model = family.with(drawn.iter().copied())?;
        let scenarios =
            scenarios.iter().map(|own| own.build(family, &drawn)).collect::<Result<Vec<_>>>()?;
        let mut task = task.clone();
        task.scenarios = &scenarios;
        (task.model, task.options.progress, task.options.checkpoint) = (&model, &(), None);
        task.options.seed = Purpose::new("posterior draw").seed(options.seed, index as u64);
        task.options.particles = options.particles.or(Some(PARTICLES));
        let mut outcome = method.run(&task)?;
        (outcome.tables, outcome.figures) = Default::default();
        options.progress.report("parameter draws", done.fetch_add(1, Relaxed) + 1, rows.len());
        Ok(outcome)
    };
    let runs = rows
        .par_iter()
        .enumerate()
        .map(run)
        .collect::<Vec<_>>()
        .into_iter()
        .collect::<Result<Vec<_>>>()?;
    let mut outcome = Outcome::pool(&runs, task.model.shape());
    for (index, (name, _)) in runs[0].scenarios.iter().enumerate() {
        let mut futures: Vec<Outcome> =
            runs.iter().map(|run| run.scenarios[index].1.clone()).collect();
        let mut future = Outcome::pool(&futures, task.model.shape());
        futures.iter_mut().for_each(|own| own.states = std::mem::take(&mut own.differences));
        future.differences = Outcome::pool(&futures, task.model.shape()).states;
        outcome.scenarios.push((name.clone(), future));
    }
    let names: Vec<&str> =
        draws.columns.iter().filter(|name| place(name).is_some()).map(String::as_str).collect();
    outcome
        .settings
        .push(("posterior".into(), format!("{} draws of {}", rows.len(), names.join(", "))));
    Ok(outcome)
}
