//! A filter that is handed one row at a time.

use std::collections::VecDeque;
use std::path::Path;

use serde::{Deserialize, Serialize};
use smc_core::outcome::Outcome;
use smc_core::plugin::likelihood::{decoded, encoded};
use smc_core::plugin::{Command, Family, Layout, Online, Schema, Task};
use smc_core::{Error, Model, Result, Series, Shape, Step, Warning};
use smc_io::Bookmark;

use crate::checkpoint::{self, Identity, Saved, Store};
use crate::gaps::Watch;
use crate::lock::Lock;
use crate::output::seed_line;
use crate::plugins::Plugins;
use crate::setup::Recipe;
use crate::spread::require_spread;
use crate::{Context, Data, Job, Spelling, Verb};

/// The rows after which the filter is packed again, so that no more need be taken twice after a failure.
const REPLAYED: usize = 64;
/// The rows that show a forecast the spacing of the times.
const RECENT: usize = 16;

/// What a stream's checkpoint holds. None of it grows with the rows.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Progress {
    /// The job file, with no path in it.
    pub job: String,
    pub columns: usize,
    pub dates: bool,
    pub steps: usize,
    pub bookmark: Bookmark,
    /// The latest rows: each one's label, time and values.
    pub recent: VecDeque<(String, f64, Vec<f64>)>,
    /// The code of each warning that was given, and its latest step.
    told: Vec<(String, Option<usize>)>,
}

impl Progress {
    /// With the packed filter, which is empty before the first step.
    pub fn of(saved: &Saved, path: &Path) -> Result<(Self, Vec<u8>)> {
        if !saved.header.is_of_stream() {
            return Err(checkpoint::refused(path, "is not that of a stream", ""));
        }
        decoded(&mut &saved.state[..])
    }
}

/// A row that was taken since the filter was packed: its index, time and interval, its values, its covariates
/// and its sides.
type Taken = (usize, [f64; 2], [Vec<f64>; 2], Vec<i8>);

/// A job's filter, in constant memory; see [`Context::live`].
pub struct Live {
    job: Job,
    plugins: Plugins,
    pub(crate) family: Family,
    pub(crate) model: Model,
    pub(crate) filter: Box<dyn Online>,
    schema: Option<Schema>,
    names: Vec<String>,
    numbers: Vec<f64>,
    pub(crate) progress: Progress,
    /// The filter as it was packed, and the rows since; `None` if it cannot be.
    fallback: Option<(Vec<u8>, Vec<Taken>)>,
    /// Whether a row has failed, and could not be taken back.
    is_spoilt: bool,
    gaps: Watch,
    /// Its warning, until that is given.
    uneven: Option<Warning>,
    store: Option<(Store, Option<Lock>)>,
    spelling: Spelling,
}

fn begin(
    plugins: &Plugins,
    command: Command,
    model: &Model,
    packed: &[u8],
) -> Result<Box<dyn Online>> {
    let nothing = Series::new([]);
    let mut task = Task::new(command, model, &nothing, plugins.options.clone());
    task.proposal = plugins.proposal.as_deref().map(|plugin| plugin as _);
    task.options.detailed = false;
    let mut filter = plugins.method.online(&task)?;
    if !packed.is_empty() {
        filter.unpack(packed)?;
    }
    Ok(filter)
}

fn command_of(job: &Job) -> Command {
    if job.command == Verb::Smooth { Command::Smooth } else { Command::Filter }
}

fn refuse_strays(job: &Job) -> Result<()> {
    let stray = if !matches!(job.command, Verb::Filter | Verb::Smooth) {
        "only a filter can stream, or a smoother with ‹method› paris"
    } else if job.target_se.is_some() {
        "‹target_se› needs the whole series; with ‹stream›, use ‹particles›"
    } else if job.posterior.is_some() || !job.quantiles.is_empty() || job.paths.is_some() {
        "a stream gives each row's means and transforms; leave out ‹posterior›, ‹quantiles› and ‹paths›, or ‹stream›"
    } else if job.unit_column().is_some() {
        return Err(Error::unsupported("a stream is one series; leave out ‹unit› or ‹stream›"));
    } else {
        return Ok(());
    };
    Err(Error::input(stray))
}

fn names(shape: &Shape, command: Command) -> Vec<String> {
    let prefix = if command == Command::Smooth { "sum_" } else { "" };
    let states = shape
        .reported_names()
        .into_iter()
        .flat_map(|name| ["mean", "sd"].map(|own| format!("{prefix}{name}_{own}")));
    let predicted = shape.observation_names.iter().filter(|_| command == Command::Filter);
    let predicted = predicted
        .flat_map(|name| ["predicted", "predicted_sd", "pit"].map(|own| format!("{name}_{own}")));
    states
        .chain(["ess", "log_evidence", "log_likelihood"].map(String::from))
        .chain(predicted)
        .collect()
}

impl Live {
    /// `open` gives the source of the rows, their number of columns and whether their times are dates. Unless
    /// it `saves`, it only reads any checkpoint.
    pub(crate) fn start<T>(
        context: &Context,
        mut job: Job,
        saves: bool,
        open: impl FnOnce(&Recipe) -> Result<(T, usize, bool)>,
    ) -> Result<(T, Self)> {
        require_spread(&context.team, false, "‹stream›")?;
        refuse_strays(&job)?;
        let path = context.checkpoint.as_deref();
        let lock = if saves { checkpoint::lock(context)? } else { None };
        let saved = path.map(|path| Saved::read(path, &context.team)).transpose()?.flatten();
        let earlier =
            saved.as_ref().zip(path).map(|(saved, path)| Progress::of(saved, path)).transpose()?;
        job.seed = job.seed.or(saved.as_ref().map(|saved| saved.header.seed));
        let _span = super::span(context, &mut job);
        let change = job.read_model(context.registry, &context.team)?;
        if job.command == Verb::Smooth {
            job.method.get_or_insert_with(|| crate::Choice::named("paris"));
        }
        let asked = job.clone();
        let recipe = Recipe::new(context.registry, &asked, &context.team, false)?;
        let (rows, columns, dates) = open(&recipe)?;
        let mut layout = Layout::with_columns(columns);
        layout.live = true;
        let (model, family) = recipe.build(layout, dates)?;
        let command = command_of(&job);
        let plugins = Plugins::choose(context, &mut job, command, &model, None)?;
        if command == Command::Smooth && plugins.method.commands().contains(&Command::Filter) {
            return Err(Error::unsupported(
                "this smoother needs the whole series; use ‹method› paris, or leave out ‹stream›",
            ));
        }
        let header =
            Identity::new(&job, &family.assignment, None).header().of_stream(&job, columns, dates);
        saved
            .iter()
            .zip(path)
            .try_for_each(|(saved, path)| header.require_same(&saved.header, path))?;
        let (mut progress, packed) = earlier.unwrap_or_default();
        let filter = begin(&plugins, command, &model, &packed)?;
        let can_pack = filter.pack().map(drop);
        let store = path
            .filter(|_| saves)
            .map(|path| can_pack.clone().and_then(|()| Store::prepare(context, path, header)));
        let mut data = Data::at("-");
        data.read = job.data.as_ref().map(|own| own.read.clone()).unwrap_or_default();
        progress.job =
            Job { data: Some(data), covariate_file: None, ..job.comparable() }.to_toml()?;
        progress.columns = columns;
        progress.dates = dates;
        let observer = context.observer;
        if saves {
            observer.status(&seed_line(
                job.seed(),
                &family.assignment,
                &recipe.derived(&family.assignment)?,
            ));
            recipe.warnings()?.iter().chain(&change).for_each(|warning| observer.warning(warning));
        }
        if let Some((path, (label, ..))) = path.zip(progress.recent.back()) {
            observer.status(&format!(
                "resuming from {}, after {} rows up to {label}",
                path.display(),
                progress.steps
            ));
        }
        let live = Self {
            names: names(model.shape(), command),
            numbers: Vec::new(),
            fallback: can_pack.ok().map(|()| (packed, Vec::new())),
            is_spoilt: false,
            gaps: Watch::default(),
            uneven: None,
            store: store.transpose()?.map(|store| (store, lock)),
            spelling: context.spelling,
            schema: recipe.schema.clone(),
            job,
            plugins,
            family,
            model,
            filter,
            progress,
        };
        Ok((rows, live))
    }

    /// The job with every choice settled.
    pub fn job(&self) -> &Job {
        &self.job
    }

    /// What its model observes, and its covariates.
    pub fn shape(&self) -> &Shape {
        self.model.shape()
    }

    /// The texts that stand for 1, 2, … in a covariate; none if it is a number.
    pub fn levels(&self, covariate: &str) -> &[String] {
        crate::setup::levels(self.schema.as_ref(), covariate)
    }

    /// The names of the numbers that each row yields: each state's mean and sd; `ess`, `log_evidence` and the
    /// row's own `log_likelihood`; and each column's prediction, its sd and its transform.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The number of rows so far and the time of the latest, those before a restart included.
    pub fn place(&self) -> (usize, Option<f64>) {
        (self.progress.steps, self.progress.recent.back().map(|row| row.1))
    }

    /// Takes the next row, whose time is written as `label`, and yields those numbers. A row that fails leaves
    /// the filter as it was, if the filter is one that can be saved.
    pub fn update(
        &mut self,
        step: &Step,
        label: &str,
        row: &[f64],
    ) -> Result<&[f64], crate::Error> {
        let spelling = self.spelling;
        self.take(step, label, row).map_err(|error| crate::Error::from(error).spelt(spelling))?;
        self.progress.bookmark = Bookmark::after(step);
        Ok(&self.numbers)
    }

    pub(crate) fn take(&mut self, step: &Step, label: &str, row: &[f64]) -> Result<&[f64]> {
        let before = self.filter.log_evidence();
        if let Err(error) = self.filter.update(step, row) {
            self.is_spoilt = self.take_back().is_none();
            return Err(error);
        }
        let filter = &self.filter;
        self.numbers.clear();
        self.numbers.extend(filter.marginals().iter().flat_map(|law| [law.mean, law.sd]));
        self.numbers.extend([
            filter.ess().unwrap_or(f64::NAN),
            filter.log_evidence(),
            filter.log_evidence() - before,
        ]);
        self.numbers
            .extend(filter.predictions().iter().flat_map(|(law, pit)| [law.mean, law.sd, *pit]));
        self.numbers.resize(self.names.len(), f64::NAN);
        if let Some((packed, since)) = &mut self.fallback {
            since.push((
                step.index,
                [step.time, step.elapsed],
                [row.into(), step.covariates.into()],
                step.sides.into(),
            ));
            if since.len() == REPLAYED {
                *packed = filter.pack()?;
                since.clear();
            }
        }
        let Progress { recent, steps, dates, .. } = &mut self.progress;
        *steps += 1;
        recent.push_back((label.into(), step.time, row.into()));
        recent.drain(..recent.len().saturating_sub(RECENT));
        let rows = recent.iter().map(|row| (row.0.as_str(), row.1));
        self.uneven = self
            .gaps
            .see((&self.model, *dates), [row, step.covariates], rows)
            .or(self.uneven.take());
        Ok(&self.numbers)
    }

    /// Rebuilds the filter as it was before the row that failed.
    fn take_back(&mut self) -> Option<()> {
        let (packed, since) = self.fallback.as_ref()?;
        let mut filter = begin(&self.plugins, command_of(&self.job), &self.model, packed).ok()?;
        for (index, [time, elapsed], [row, covariates], sides) in since {
            let mut step = Step::new(*index).at(*time, *elapsed).with_covariates(covariates);
            step.sides = sides;
            filter.update(&step, row).ok()?;
        }
        self.filter = filter;
        Some(())
    }

    pub(crate) fn is_spoilt(&self) -> bool {
        self.is_spoilt
    }

    /// Writes its checkpoint, if it has one.
    pub fn save(&self) -> Result<(), crate::Error> {
        let Some((store, _)) = self.store.as_ref().filter(|_| !self.is_spoilt) else {
            return Ok(());
        };
        let write = || {
            let packed = if self.progress.steps > 0 { self.filter.pack()? } else { Vec::new() };
            store.write(&encoded(&(&self.progress, packed))?, &[])
        };
        write().map_err(|error| crate::Error::from(error).spelt(self.spelling))
    }

    /// The warnings that it has not given before, since a stream may never end. One of a known kind is new if
    /// it concerns another step.
    pub fn new_warnings(&mut self) -> Vec<Warning> {
        let told = &mut self.progress.told;
        let mut warnings = self.filter.outcome().warnings;
        warnings.retain(|warning| {
            let key = (warning.code.clone(), warning.step);
            if told.contains(&key) {
                return false;
            }
            told.retain(|(code, _)| *code != warning.code);
            told.push(key);
            true
        });
        warnings.extend(self.uneven.take());
        warnings.iter_mut().for_each(|own| own.message = self.spelling.spell(&own.message));
        warnings
    }

    /// The log-likelihood so far, and its error.
    pub fn outcome(&self) -> Outcome {
        self.filter.outcome()
    }
}

impl std::fmt::Debug for Live {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Live").field("job", &self.job).finish_non_exhaustive()
    }
}
