//! From a job to its model and its data.

use std::collections::BTreeMap;
use std::sync::Arc;

use smc_core::plugin::{Family, Layout, ModelFactory, Registry, Setting, TargetFactory};
use smc_core::sites::Sites;
use smc_core::{Error, Model, Result, Series, Team, Warning, fingerprint};
use smc_io::{Dataset, Needs, Source, Timeline};

use crate::data::Content;
use crate::{Data, Job, Place};

/// The state-space model that a job names.
fn find_model(registry: &Registry, job: &Job) -> Result<Arc<dyn ModelFactory>> {
    registry.model(&job.model).cloned().map_err(|error| misplaced(error, registry, job))
}

/// The static target that a job names.
pub fn find_target(registry: &Registry, job: &Job) -> Result<Arc<dyn TargetFactory>> {
    registry.target(&job.model).cloned().map_err(|error| misplaced(error, registry, job))
}

/// A job's parameters, as a factory takes them.
pub fn given(parameters: &BTreeMap<String, Setting>) -> Vec<(&str, &Setting)> {
    parameters.iter().map(|(name, value)| (name.as_str(), value)).collect()
}

/// The job's model before its data is known.
pub struct Recipe<'a> {
    factory: Arc<dyn ModelFactory>,
    job: &'a Job,
    /// With the given parameters and the plain defaults.
    pub unscaled: (Model, Family),
}

impl<'a> Recipe<'a> {
    pub fn new(registry: &Registry, job: &'a Job) -> Result<Self> {
        let factory = find_model(registry, job)?;
        Ok(Self { unscaled: build(&*factory, job, &Layout::default())?, factory, job })
    }

    /// The model for this layout and its family, with defaults scaled to any data.
    pub fn build(&self, layout: &Layout) -> Result<(Model, Family)> {
        build(&*self.factory, self.job, layout)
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

fn build(factory: &dyn ModelFactory, job: &Job, layout: &Layout) -> Result<(Model, Family)> {
    let family = factory.family(&given(&job.parameters), layout)?;
    Ok((family.with([])?, family))
}

/// A better error for a name that belongs to another command.
fn misplaced(error: Error, registry: &Registry, Job { model, command, .. }: &Job) -> Error {
    match (registry.target(model), registry.model(model)) {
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
    pub fn read(data: &Data, needs: &Needs, team: &Team, keep: bool) -> Result<Self> {
        if let Some(Content::Series(series, columns)) = data.content.as_deref() {
            if data.read != smc_io::ReadOptions::default() {
                return Err(Error::input(
                    "a series is taken as it is; leave out the options for reading",
                ));
            }
            let table = Dataset::of(series.clone(), columns.clone(), needs)?;
            let copy = if keep { as_csv(&table, needs) } else { Vec::new() };
            return Ok(Self { source: Source::Bytes(data.name(), copy), table });
        }
        let source = data.source(team, keep)?;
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

/// A table that reads back as this series, to the last digit.
fn as_csv(table: &Dataset, needs: &Needs) -> Vec<u8> {
    let names = table.time_column.iter().chain(&table.columns).chain(needs.covariates);
    let names: Vec<String> =
        names.map(|name| format!("\"{}\"", name.replace('"', "\"\""))).collect();
    let mut text = names.join(",") + "\n";
    for (step, row) in table.series.rows() {
        let time = table.time_column.as_ref().map(|_| &step.time);
        let cell = |value: &f64| if value.is_nan() { "NA".into() } else { value.to_string() };
        let cells: Vec<String> =
            time.into_iter().chain(row).chain(step.covariates).map(cell).collect();
        text += &(cells.join(",") + "\n");
    }
    text.into_bytes()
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
/// which nothing is observed. `setting` is the one that gave the count.
pub fn steps_ahead(
    model: &Model,
    timeline: &mut Timeline,
    (setting, count): (&str, Option<usize>),
    inputs: Option<&Dataset>,
) -> Result<Series> {
    let (first, rows) = (timeline.times().len(), inputs.map(|inputs| inputs.series.len()));
    let count = count.or(rows).filter(|&count| count > 0).ok_or_else(|| {
        Error::input(format!("there are no steps to take; give {setting} a number from 1"))
    })?;
    let each = 64.0 + 64.0 * (model.width() + model.dimension()) as f64;
    smc_core::memory::ensure(
        count as f64 * each,
        &format!("{count} steps"),
        &format!("lower {setting}"),
    )?;
    if let Some(rows) = rows.filter(|&rows| rows < count) {
        return Err(Error::input(format!(
            "‹inputs› has {rows} rows, and {setting} asks for {count}; add rows, or lower {setting}"
        )));
    }
    let given = || inputs.into_iter().flat_map(|inputs| inputs.series.rows().take(count));
    match inputs.filter(|inputs| inputs.time_column.is_some()) {
        None => timeline.extend(count),
        Some(inputs) if timeline.times().last() >= inputs.series.times().first() => {
            return Err(Error::input(format!(
                "‹inputs› starts at {}, which is not after the data's last time, {}; keep only later rows",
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

/// The label and the line of the step with this index, if the table has such a step.
pub fn find_step(table: &Dataset, index: usize) -> Option<(&str, Option<usize>)> {
    (index < table.series.len()).then(|| (table.label(index), table.line(index)))
}

/// Adds to a warning where its step is in the user's file.
pub fn locate_warning(warning: &mut Warning, table: &Dataset) {
    if let Some(index) = warning.step
        && let Some((label, line)) = find_step(table, index)
    {
        let place = Place { step: index + 1, label: Some(label.into()), line };
        let number = format!("step {}", place.step);
        warning.message = warning.message.replacen(&number, &place.to_string(), 1);
    }
}
