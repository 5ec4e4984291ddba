//! From a job to its model and its data.

use std::collections::BTreeMap;
use std::sync::Arc;

use smc_core::plugin::{
    Assignment, Family, Layout, ModelFactory, Registry, Schema, Setting, TargetFactory,
};
use smc_core::sites::Sites;
use smc_core::{Error, Model, Result, Series, Team, Warning, fingerprint};
use smc_io::{Dataset, Needs, Source, Timeline};

use crate::data::Content;
use crate::model_file::{ModelText, Parsed};
use crate::{Data, Job, Place, panel};

/// The job's model file, if it has one. `is_static` is what the command needs of it.
fn parse_file(job: &Job, is_static: bool) -> Result<Option<Arc<dyn Parsed>>> {
    match job.model_text().map(ModelText::parse).transpose()? {
        Some(file) if file.is_static() != is_static => {
            // A mistake in the text comes before the choice of command.
            file.schema(&given(&job.parameters))?;
            let Job { model, command, .. } = job;
            Err(Error::input(if is_static {
                format!(
                    "{model} has states, so it is a state-space model; use `smc filter` or `smc fit`"
                )
            } else {
                format!(
                    "{model} has no states, so it is a static target, which `smc {command}` does not take; use `smc sample`, or add `initial` and `transition` blocks"
                )
            }))
        }
        file => Ok(file),
    }
}

/// Whether the job names a static target, and not a state-space model.
pub fn is_static(registry: &Registry, job: &Job) -> Result<bool> {
    let is_registered = registry.target(&job.model).is_ok() && registry.model(&job.model).is_err();
    Ok(job
        .model_text()
        .map(ModelText::parse)
        .transpose()?
        .map_or(is_registered, |file| file.is_static()))
}

/// The static target that a job names.
pub fn find_target(registry: &Registry, job: &Job) -> Result<Arc<dyn TargetFactory>> {
    let registered =
        || registry.target(&job.model).cloned().map_err(|error| misplaced(error, registry, job));
    parse_file(job, true)?.map_or_else(registered, |file| Ok(file as _))
}

/// A job's parameters, as a factory takes them.
pub fn given(parameters: &BTreeMap<String, Setting>) -> Vec<(&str, &Setting)> {
    parameters.iter().map(|(name, value)| (name.as_str(), value)).collect()
}

/// The job's model before its data is known.
pub struct Recipe<'a> {
    factory: Arc<dyn ModelFactory>,
    file: Option<Arc<dyn Parsed>>,
    job: &'a Job,
    /// The job's parameters, less those of single units.
    shared: BTreeMap<String, Setting>,
    pub schema: Option<Schema>,
    /// The job's covariate file.
    pub covariates: Option<Input>,
    /// With the given parameters and the plain defaults.
    pub unscaled: (Model, Family),
}

impl<'a> Recipe<'a> {
    /// `keep` holds on to a covariate table that came from no file.
    pub fn new(registry: &Registry, job: &'a Job, team: &Team, keep: bool) -> Result<Self> {
        let file = parse_file(job, false)?;
        let factory: Arc<dyn ModelFactory> = match &file {
            Some(file) => file.clone(),
            None => registry
                .model(&job.model)
                .cloned()
                .map_err(|error| misplaced(error, registry, job))?,
        };
        let shared = panel::parameters_of(job, None);
        let schema = factory.schema(&given(&shared))?;
        let read = |table| read_covariates(job, table, schema.as_ref(), team, keep);
        let covariates = job.covariate_file.as_ref().map(read).transpose()?;
        let dates = covariates.as_ref().is_some_and(|input| input.table.dates);
        let layout = with_covariates(
            Layout::default(),
            dates,
            covariates.as_ref().map(|input| &input.table),
        )?;
        let unscaled = build(&*factory, &shared, &layout)?;
        Ok(Self { factory, file, job, shared, schema, covariates, unscaled })
    }

    /// The model for this layout and its family, with defaults scaled to any data. `dates` says
    /// whether the times of its rows are dates.
    pub fn build(&self, layout: Layout, dates: bool) -> Result<(Model, Family)> {
        let covariates = self.covariates.as_ref().map(|input| &input.table);
        build(&*self.factory, &self.shared, &with_covariates(layout, dates, covariates)?)
    }

    /// The same for one unit of a panel, or for the only series if the name is empty.
    pub fn build_unit(&self, unit: &str, layout: Layout, dates: bool) -> Result<(Model, Family)> {
        let covariates = self.covariates.as_ref().map(|input| input.of(unit)).transpose()?;
        let parameters = panel::parameters_of(self.job, Some(unit));
        build(&*self.factory, &parameters, &with_covariates(layout, dates, covariates)?)
    }

    /// Calls `read` with what the model needs of a table.
    pub fn with_needs<T>(&self, read: impl FnOnce(&Needs) -> T) -> T {
        let takes = |columns| {
            let width = |model: &Model| {
                model
                    .extension::<dyn Sites>()
                    .map_or_else(|| model.width(), |sites| sites.structure().grid.sites())
            };
            self.schema.is_some()
                || self
                    .build(Layout::with_columns(columns), false)
                    .is_ok_and(|(model, _)| width(&model) == columns)
        };
        let mut needs = self.inputs(&self.unscaled.0);
        needs.takes = Some(&takes);
        needs.sites = self.unscaled.0.extension::<dyn Sites>().is_some();
        needs.bounds = self.unscaled.0.shape().scores_bounds && !needs.sites;
        read(&needs)
    }

    /// What a model needs of a table of times and covariates.
    pub fn inputs<'m>(&'m self, model: &'m Model) -> Needs<'m> {
        let mut needs = Needs::inputs(&model.shape().covariate_names);
        needs.schema = self.schema.as_ref();
        needs
    }

    /// What is doubtful in a model file.
    pub fn warnings(&self) -> Result<Vec<Warning>> {
        let given = given(&self.shared);
        self.file.as_ref().map_or(Ok(Vec::new()), |file| file.warnings(&given))
    }

    /// A model file's derived quantities that rest on the parameters alone.
    pub fn derived(&self, assignment: &Assignment) -> Result<Vec<(String, f64)>> {
        self.file.as_ref().map_or(Ok(Vec::new()), |file| file.derived(assignment))
    }
}

fn read_covariates(
    job: &Job,
    table: &Data,
    schema: Option<&Schema>,
    team: &Team,
    keep: bool,
) -> Result<Input> {
    let model = job.model_name();
    let schema = schema.ok_or_else(|| {
        Error::input(format!(
            "only a model file takes ‹covariate_file›; give the covariates of `{model}` as columns of the data"
        ))
    })?;
    if schema.covariates.is_empty() {
        return Err(Error::input(format!(
            "{model} has no covariates; declare them as in `covariate rain held`, or leave out ‹covariate_file›"
        )));
    }
    if table.is_stdin() && job.data.iter().chain(&job.inputs).any(Data::is_stdin) {
        return Err(Error::input(
            "only one table can come from standard input; give ‹covariate_file› a path",
        ));
    }
    let names: Vec<String> = schema.covariates.iter().map(|(name, _)| name.clone()).collect();
    let mut needs = Needs::inputs(&names);
    needs.schema = Some(schema);
    needs.is_covariate_table = true;
    Input::read(table, &needs, team, keep)
}

fn with_covariates(
    mut layout: Layout,
    dates: bool,
    covariates: Option<&Dataset>,
) -> Result<Layout> {
    layout.dates = dates;
    if let Some(table) = covariates {
        layout.covariate_dates = table.dates;
        layout.covariates = Some((table.covariates.clone(), table.series.clone()));
    }
    Ok(layout)
}

fn build(
    factory: &dyn ModelFactory,
    parameters: &BTreeMap<String, Setting>,
    layout: &Layout,
) -> Result<(Model, Family)> {
    let family = factory.family(&given(parameters), layout)?;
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
    /// For a panel, its first unit's.
    pub table: Dataset,
    /// Each unit's name and rows; none if it is no panel.
    pub units: Vec<(String, Dataset)>,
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
            if needs.is_covariate_table {
                return Err(Error::input(
                    "‹covariate_file› finds its columns by name; give a file or its bytes",
                ));
            }
            let table = Dataset::of(series.clone(), columns.clone(), needs)?;
            let copy = if keep { as_csv(&table, needs) } else { Vec::new() };
            return Ok(Self { source: Source::Bytes(data.name(), copy), table, units: Vec::new() });
        }
        let source = data.source(team, keep)?;
        let mut units = smc_io::read_units(&source, &data.read, needs)?;
        let table = if units[0].0.is_empty() { units.remove(0).1 } else { units[0].1.clone() };
        Ok(Self { source, table, units })
    }

    /// Each unit's name and rows. A table that is no panel is one unit with no name.
    pub fn each(&self) -> impl Iterator<Item = (&str, &Dataset)> {
        let whole = self.units.is_empty().then_some(("", &self.table));
        whole.into_iter().chain(self.units.iter().map(|(name, table)| (name.as_str(), table)))
    }

    /// The rows for this unit, which are all of them if the table is no panel.
    pub fn of(&self, unit: &str) -> Result<&Dataset> {
        let found = self.each().find(|(name, _)| name.is_empty() || *name == unit);
        found.map(|(_, table)| table).ok_or_else(|| {
            Error::input(format!(
                "{} has no rows for the unit `{unit}`; add some",
                self.source.name()
            ))
        })
    }

    /// The reader's doubts, each once.
    pub fn warnings(&self) -> Vec<Warning> {
        let mut all: Vec<Warning> = Vec::new();
        for warning in self.each().flat_map(|(_, table)| &table.warnings) {
            if all.iter().all(|known| known.code != warning.code) {
                all.push(warning.clone());
            }
        }
        all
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
        self.each().flat_map(move |(unit, table)| {
            let numbers = table.series.rows().take(rows).flat_map(move |(step, row)| {
                // A row with no bound has the same numbers whatever the other rows hold.
                let sides = if step.has_bounds() { step.sides } else { &[] };
                let cells = row.iter().chain(step.covariates).copied();
                let time = table.written_time(step.index);
                std::iter::once(time).chain(cells).chain(sides.iter().map(|&side| side.into()))
            });
            unit.bytes().map(f64::from).chain(numbers)
        })
    }
}

/// The texts that stand for 1, 2, … in this covariate; none if it is a number.
pub fn levels<'a>(schema: Option<&'a Schema>, name: &str) -> &'a [String] {
    let mut covariates = schema.into_iter().flat_map(|schema| &schema.covariates);
    covariates.find(|(own, _)| own == name).map_or(&[], |(_, levels)| levels)
}

/// The text that stands for this value.
pub fn level(levels: &[String], value: f64) -> Option<&String> {
    levels.get((value as usize).checked_sub(1)?)
}

/// A table that reads back as this series, to the last digit.
fn as_csv(table: &Dataset, needs: &Needs) -> Vec<u8> {
    let quoted = |text: &String| format!("\"{}\"", text.replace('"', "\"\""));
    let schema = needs.schema.filter(|_| needs.takes.is_some());
    let observed = schema.map_or(&table.columns, |schema| &schema.observed);
    let names = table.time_column.iter().chain(observed).chain(needs.covariates);
    let mut text = names.map(quoted).collect::<Vec<_>>().join(",") + "\n";
    let number = |value: f64| if value.is_nan() { "NA".into() } else { value.to_string() };
    for (step, row) in table.series.rows() {
        let time = table.time_column.as_ref().map(|_| number(step.time));
        let observed =
            row.iter().enumerate().map(|(column, &value)| match step.sides.get(column) {
                Some(-1) => format!("<{value}"),
                Some(1) => format!(">{value}"),
                _ => number(value),
            });
        let covariates = needs.covariates.iter().zip(step.covariates).map(|(name, &value)| {
            level(levels(needs.schema, name), value).map_or_else(|| number(value), quoted)
        });
        let cells: Vec<String> = time.into_iter().chain(observed).chain(covariates).collect();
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
    let first = timeline.times().len();
    let rows = inputs.map(|inputs| inputs.series.len());
    let count = count.or(rows).filter(|&count| count > 0).ok_or_else(|| {
        Error::input(format!("there are no steps to take; give {setting} a number from 1"))
    })?;
    let tracks = (2 * model.width() + model.shape().reported_names().len()) as f64;
    let each = 128.0 + tracks * if setting == "‹horizon›" { 400.0 } else { 48.0 };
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
        .with_partial_covariates(
            given().flat_map(|(step, _)| step.covariates).copied().collect::<Vec<_>>(),
        )
}

/// The same for a forecast, which must be given any covariates.
pub fn steps_to_forecast(
    model: &Model,
    timeline: &mut Timeline,
    horizon: Option<usize>,
    inputs: Option<&Dataset>,
) -> Result<Series> {
    let covariates = &model.shape().covariate_names;
    if inputs.is_none() && !covariates.is_empty() {
        return Err(Error::input(format!(
            "a forecast needs the future values of {}; give them in a table with ‹inputs› FILE",
            covariates.join(", ")
        )));
    }
    steps_ahead(model, timeline, ("‹horizon›", horizon), inputs)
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
