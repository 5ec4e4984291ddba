//! From a job to its model and its data.

use smc_core::plugin::{Assignment, Layout, ModelEntry, TargetEntry};
use smc_core::sites::Sites;
use smc_core::{Error, Model, Result, Series, Warning, fingerprint};
use smc_io::{Dataset, Needs, Source, Timeline};

use crate::job::{Data, Job};

/// The job's model before its data is known.
pub struct Recipe<'a> {
    pub entry: &'static ModelEntry,
    job: &'a Job,
    /// With the given parameters and the plain defaults.
    pub unscaled: (Model, Assignment),
}

impl<'a> Recipe<'a> {
    pub fn new(job: &'a Job) -> Result<Self> {
        let entry = ModelEntry::find("model", &job.model).map_err(|error| misplaced(error, job))?;
        Ok(Self { entry, job, unscaled: build(entry, job, &Layout::default())? })
    }

    /// The model for this layout, with defaults scaled to its data if there is any.
    pub fn build(&self, layout: &Layout) -> Result<(Model, Assignment)> {
        build(self.entry, self.job, layout)
    }

    /// Calls `read` with what the model needs of a table.
    pub fn with_needs<T>(&self, read: impl FnOnce(&Needs) -> T) -> T {
        let takes = |columns| {
            let width = |model: &Model| {
                model
                    .extension::<dyn Sites>()
                    .map_or_else(|| model.width(), |sites| sites.structure().grid.sites())
            };
            self.build(&Layout::with_columns(columns))
                .is_ok_and(|(model, _)| width(&model) == columns)
        };
        let mut needs =
            Needs::columns(&takes).with_covariates(&self.unscaled.0.shape().covariate_names);
        needs.sites = self.unscaled.0.extension::<dyn Sites>().is_some();
        read(&needs)
    }
}

fn build(entry: &ModelEntry, job: &Job, layout: &Layout) -> Result<(Model, Assignment)> {
    let given = job.parameters.iter().map(|(name, value)| (name.as_str(), value));
    let assignment = entry.assign(given, layout.data.as_ref())?;
    Ok((entry.build(&assignment.values, layout)?, assignment))
}

/// A better error for a name that belongs to another command.
pub fn misplaced(error: Error, Job { model, command, .. }: &Job) -> Error {
    match (TargetEntry::find("", model), ModelEntry::find("", model)) {
        (Ok(_), Err(_)) => Error::input(format!(
            "`{model}` is a static target, which `smc {command}` does not take; use `smc sample`"
        )),
        (Err(_), Ok(_)) => {
            Error::input(format!("`{model}` is a state-space model; use `smc filter` or `smc fit`"))
        }
        _ => error,
    }
}

/// A table that has been read.
pub struct Input {
    pub source: Source,
    pub table: Dataset,
}

impl Input {
    /// `keep` holds on to standard input, for the output folder.
    pub fn read(data: &Data, needs: &Needs, keep: bool) -> Result<Self> {
        let source = data.source(keep)?;
        Ok(Self { table: smc_io::read(&source, &data.read, needs)?, source })
    }

    /// Records what was read in the job, and warns if an earlier run recorded something else.
    pub fn sign(&self, data: &mut Data) -> Option<Warning> {
        sign(data, self.numbers(usize::MAX))
    }

    /// A hash of the first `rows` rows.
    pub fn fingerprint(&self, rows: usize) -> String {
        fingerprint(self.numbers(rows))
    }

    fn numbers(&self, rows: usize) -> impl Iterator<Item = f64> {
        self.table.series.rows().take(rows).flat_map(|(step, row)| {
            std::iter::once(step.time).chain(row.iter().chain(step.covariates).copied())
        })
    }
}

pub fn sign(data: &mut Data, numbers: impl Iterator<Item = f64>) -> Option<Warning> {
    let now = fingerprint(numbers);
    data.fingerprint.replace(now.clone()).filter(|before| *before != now).map(|_| {
        let message = format!(
            "{} has changed since this job was written, so the results differ from that run's",
            data.name()
        );
        Warning::new("data-changed", message)
    })
}

/// Adds `count` steps to the timeline, or the rows of `inputs`, and returns them as a series in
/// which nothing is observed. `flag` is the one that gave the count.
pub fn steps_ahead(
    model: &Model,
    timeline: &mut Timeline,
    (flag, count): (&str, Option<usize>),
    inputs: Option<&Dataset>,
) -> Result<Series> {
    let (first, rows) = (timeline.times().len(), inputs.map(|inputs| inputs.series.len()));
    let count = count.or(rows).filter(|&count| count > 0).ok_or_else(|| {
        Error::input(format!("there are no steps to take; give {flag} a number from 1"))
    })?;
    let each = 64.0 + 64.0 * (model.width() + model.dimension()) as f64;
    smc_core::memory::ensure(
        count as f64 * each,
        &format!("{count} steps"),
        &format!("lower {flag}"),
    )?;
    if let Some(rows) = rows.filter(|&rows| rows < count) {
        return Err(Error::input(format!(
            "--inputs has {rows} rows, and {flag} asks for {count}; add rows, or lower {flag}"
        )));
    }
    let given = || inputs.into_iter().flat_map(|inputs| inputs.series.rows().take(count));
    match inputs.filter(|inputs| inputs.time_column.is_some()) {
        None => timeline.extend(count),
        Some(inputs) if timeline.times().last() >= inputs.series.times().first() => {
            return Err(Error::input(format!(
                "--inputs starts at {}, which is not after the data's last time, {}; keep only later rows",
                inputs.label(0),
                timeline.label(first - 1)
            )));
        }
        Some(inputs) => {
            given().for_each(|(step, _)| timeline.push(step.time, inputs.label(step.index)))
        }
    }
    Series::from_rows(model.width(), vec![f64::NAN; count * model.width()])?
        .with_times(&timeline.times()[first..])?
        .with_covariates(given().flat_map(|(step, _)| step.covariates).copied().collect::<Vec<_>>())
}

/// Adds to an error where its step is in the user's file.
pub fn located(error: Error, label: &str, line: usize) -> Error {
    let Some(step) = error.step() else { return error };
    let (number, text) = (format!("step {}", step + 1), error.to_string());
    let message = text.replacen(&number, &format!("{number} ({label}, line {line})"), 1);
    if error.is_usage() { Error::Input(message) } else { Error::Failed(message) }
}

/// The same for a warning.
pub fn locate_warning(warning: &mut Warning, table: &Dataset) {
    if let Some((step, line)) = warning.step.and_then(|step| Some((step, table.line(step)?))) {
        let number = format!("step {}", step + 1);
        let place = format!("{number} ({}, line {line})", table.label(step));
        warning.message = warning.message.replacen(&number, &place, 1);
    }
}
