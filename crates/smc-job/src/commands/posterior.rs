//! The fit whose draws a job reads.

use std::path::Path;

use serde::{Deserialize, Serialize};
use smc_core::plugin::{Family, unknown};
use smc_core::{Error, Result, Team, Warning};
use smc_io::{Dataset, Needs, Timeline};

use crate::model_file::ModelText;
use crate::setup::Input;
use crate::spread::require_spread;
use crate::{Data, Job, Verb, clock, panel};

/// The rows that a fit saw.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fitted {
    first: String,
    last: String,
    /// For a panel, the rows of all its units.
    pub steps: usize,
    /// The first steps, to which its defaults were scaled.
    scaled: usize,
    /// Those of its rows and of its model file.
    fingerprint: Option<String>,
    model_fingerprint: Option<String>,
}

impl Fitted {
    pub fn of(summary: &serde_json::Value, fit: &Job) -> Option<Self> {
        let [first, last] =
            ["first", "last"].map(|key| summary["data"][key].as_str().map(String::from));
        let steps = summary["steps"].as_u64().or(summary["data"]["rows"].as_u64())? as usize;
        Some(Self {
            first: first?,
            last: last?,
            steps,
            scaled: fit.scaled_rows.unwrap_or(steps),
            fingerprint: fit.data.as_ref().and_then(|data| data.fingerprint.clone()),
            model_fingerprint: fit.model_fingerprint.clone(),
        })
    }

    /// Warns of data that is not the fit's with further rows.
    pub fn mismatch(&self, input: &Input) -> Option<Warning> {
        let Self { first, last, steps, .. } = self;
        let table = &input.table;
        let start = &table.span[0];
        if start != first {
            let message = format!(
                "the data starts at {start} and the fit's at {first}, so the states begin afresh there; to go on from the fit, give its rows too"
            );
            let is_late = clock::steps_before(&Timeline::of(table), first)? == (0, 0);
            return is_late.then(|| Warning::new("late-start", message));
        }
        let is_changed = table.series.len() >= *steps
            && input.fingerprint(*steps) != *self.fingerprint.as_ref()?;
        let message = format!(
            "the rows up to {last} differ from those that the fit saw, and its draws know nothing of the change; fit again if they were revised"
        );
        is_changed.then(|| Warning::new("data-changed", message))
    }

    /// Warns if a back-test's parameters rest on more than the table's first `known` rows.
    pub fn foresight(&self, table: &Dataset, known: usize) -> Option<Warning> {
        let message = format!(
            "‹parameters› were estimated on rows up to {}, after the earliest origin, {}, so the scores are too good; estimate them on the rows up to there, or leave that to the back-test",
            self.last,
            table.label(known - 1)
        );
        (self.seen(table)? > known).then(|| Warning::new("seen-rows", message))
    }

    /// The steps of a table that do not come after the fit's last.
    pub fn seen(&self, table: &Dataset) -> Option<usize> {
        let (before, at) = clock::steps_before(&Timeline::of(table), &self.last)?;
        let is_longer =
            table.span[0] == self.first && (before + 1..=before + at).contains(&self.steps);
        Some(if is_longer { self.steps } else { before + at })
    }

    /// The rows to which a table's defaults are scaled, if it begins as the fit's data did.
    pub fn scaled_rows(&self, table: &Dataset) -> Option<usize> {
        (table.span[0] == self.first).then_some(self.scaled)
    }
}

/// The summary of a finished run.
pub fn summary_in(folder: &Path) -> Result<serde_json::Value> {
    let text = std::fs::read_to_string(folder.join("summary.json")).ok();
    text.and_then(|text| serde_json::from_str(&text).ok()).ok_or_else(|| {
        Error::input(format!(
            "{} has no summary.json that can be read; give the ‹out› folder of a finished run",
            folder.display()
        ))
    })
}

/// A simulation has no data of its own, so it takes the fit's values of the parameters that were not estimated,
/// and by default its rows.
fn lend(job: &mut Job, fit: &Job, summary: &serde_json::Value, team: &Team) -> Result<()> {
    let is_scaled = fit.model_fingerprint.is_none() && fit.command == Verb::Fit;
    for own in summary["fixed_parameters"].as_array().into_iter().flatten().filter(|_| is_scaled) {
        if let Some((name, value)) = own["name"].as_str().zip(own["value"].as_f64()) {
            job.parameters.entry(name.into()).or_insert(smc_core::plugin::Setting::Number(value));
        }
    }
    job.response = job.response.take().or(fit.response.clone());
    let Some(data) = &fit.data else { return Ok(()) };
    let is_static = fit.command == Verb::Sample;
    if job.inputs.is_none() && (job.steps.is_none() || is_static) {
        let mut inputs = Data::bytes(&data.name(), data.source(team, false)?.to_bytes()?);
        inputs.read = data.read.clone();
        inputs.read.transform.take_if(|_| !is_static);
        job.inputs = Some(inputs);
    }
    for inputs in job.inputs.iter_mut() {
        match is_static {
            true if inputs.read.columns.is_empty() => {
                inputs.read.columns.clone_from(&data.read.columns)
            }
            true => {}
            false => inputs.read.columns.clear(),
        }
    }
    if let Some(table) = fit.covariate_file.as_ref().filter(|_| job.covariate_file.is_none()) {
        let mut own = Data::bytes(&table.name(), table.source(team, false)?.to_bytes()?);
        own.read = table.read.clone();
        job.covariate_file = Some(own);
    }
    Ok(())
}

/// Gives the job the draws in a fit's folder, and the parameters that the fit held fixed.
pub fn attach(mut job: Job, folder: &Path, team: &Team) -> Result<Job> {
    let fit = Job::load(&folder.join("job.toml"), team).map_err(|error| {
        Error::input(format!("‹posterior› takes the ‹out› folder of `smc fit`: {error}"))
    })?;
    // A fit still serves a file that has been edited since, with a warning.
    let is_same = |file: &ModelText| {
        fit.model_fingerprint == Some(file.fingerprint()) || fit.model.ends_with(&file.copy_name())
    };
    let is_simulation = job.command == Verb::Simulate;
    let has_draws = fit.command == Verb::Fit || is_simulation && fit.command == Verb::Sample;
    if !has_draws || !job.model_text().map_or(fit.model == job.model, is_same) {
        let path = folder.display();
        let Job { command, model, .. } = fit;
        return Err(Error::input(format!(
            "{path} holds `smc {command} {model}`; give the folder of `smc fit {}`",
            job.model
        )));
    }
    let transform = |job: &Job| job.data.as_ref().and_then(|data| data.read.transform);
    if transform(&fit) != transform(&job) && !is_simulation {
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
    let summary = summary_in(folder)?;
    job.per_unit.extend(fit.per_unit.clone());
    job.per_unit.sort();
    job.per_unit.dedup();
    job.parameters = fit.parameters.clone().into_iter().chain(job.parameters).collect();
    if is_simulation {
        lend(&mut job, &fit, &summary, team)?;
    }
    job.fitted = Fitted::of(&summary, &fit);
    job.posterior = Some(Data::at(draws));
    Ok(job)
}

/// The columns of a table of draws that are `wanted`.
fn read_some(draws: &Data, wanted: impl Fn(&String) -> bool, team: &Team) -> Result<Input> {
    // Naming the columns keeps one called `t` or `step` from being taken for the time.
    let mut data = draws.clone();
    let header = smc_io::decoded(&draws.source(team, false)?.to_bytes().unwrap_or_default());
    let mut reader = csv::Reader::from_reader(header.as_bytes());
    let columns = reader.headers().into_iter().flatten().map(smc_io::unguarded).map(String::from);
    data.read.columns = columns.filter(wanted).collect();
    data.read.time = Some("none".into());
    data.read.decimal = Some(smc_io::Decimal::Point);
    Input::read(&data, &Needs::columns(&|_| true), team, false)
}

pub fn read_all(draws: &Data, team: &Team) -> Result<Input> {
    read_some(draws, |_| true, team)
}

/// The draws of this family's parameters.
pub fn read(draws: &Data, job: &Job, family: &Family, team: &Team) -> Result<Input> {
    require_spread(team, false, "‹posterior›")?;
    let names = || family.assignment.parameters.iter().map(|parameter| parameter.name);
    // The other columns of a model file's draws are derived quantities.
    let is_parameter = |column: &String| {
        let stem = panel::split(job, column).map_or(column.as_str(), |(stem, _)| stem);
        names().any(|name| name == stem)
    };
    let is_read = |column: &String| job.model_text().is_none() || is_parameter(column);
    let input = read_some(draws, is_read, team)?;
    let stranger = input.table.columns.iter().find(|column| !is_parameter(column));
    stranger.map(|column| unknown("parameter", column, names())).map_or(Ok(input), Err)
}

/// What is doubtful about the fit whose draws the job reads.
pub fn doubts(job: &Job) -> Vec<Warning> {
    let Some(draws) = &job.posterior else { return Vec::new() };
    let beside = || Job::load(&draws.path.with_file_name("job.toml"), &Team::default()).ok();
    let then = job.fitted.as_ref().and_then(|fit| fit.model_fingerprint.clone());
    let then = then.or_else(|| beside()?.model_fingerprint);
    let edited = then.filter(|then| Some(then) != job.model_fingerprint.as_ref()).map(|_| {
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
