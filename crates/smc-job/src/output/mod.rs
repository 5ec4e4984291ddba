//! An answer, as a summary, as JSON and as a folder of files.

mod files;
mod json;
mod ownership;
mod parts;
mod report;
mod stan;
mod summary;
mod tables;

use std::io;
use std::path::Path;
use std::sync::Mutex;

pub use files::Destination;
use files::Reserved;
pub use ownership::Signing;
pub use parts::stack;
use smc_core::outcome::Outcome;
use smc_core::plugin::{Assignment, Unit};
use smc_io::{CsvWriter, Dataset, Source, Timeline};
use summary::parameter_line;
pub use summary::{aligned, brief, evidence, seed_line};

use crate::checkpoint::CheckpointFile;
use crate::{Context, Error, Job, Spelling, Verb};

/// A finished job. It serialises as the JSON object of summary.json.
pub struct Answer {
    pub(crate) job: Job,
    pub(crate) assignment: Assignment,
    /// The quantities that a model file derives from those values.
    pub(crate) derived: Vec<(String, f64)>,
    pub(crate) data: Option<Dataset>,
    pub(crate) timeline: Timeline,
    /// For a panel, each unit's data and times. The answer's own timeline is then empty.
    pub(crate) units: Vec<(Dataset, Timeline)>,
    /// Each series with its models; none for a static target.
    pub(crate) models: Vec<Unit>,
    pub(crate) outcome: Outcome,
    /// Those of the job's tables, in order.
    pub(crate) sources: Vec<Source>,
    /// From a check: each law, its verdict and the reason.
    pub(crate) checks: Vec<Vec<String>>,
    /// The unit of time, in words.
    pub(crate) time: Option<String>,
    spelling: Spelling,
    is_detailed: bool,
    reserved: Mutex<Option<Reserved>>,
    /// Why its checkpoint could not be written.
    failure: Option<String>,
}

impl Answer {
    /// An answer with no tables, whose messages are spelt for the front end.
    pub(crate) fn new(
        context: &Context,
        job: Job,
        assignment: Assignment,
        mut data: Option<Dataset>,
        mut outcome: Outcome,
    ) -> Self {
        let of_units = outcome.units.iter_mut().flat_map(|(_, own)| &mut own.warnings);
        let warnings =
            outcome.warnings.iter_mut().chain(of_units).map(|warning| &mut warning.message);
        let settings = outcome.settings.iter_mut().map(|(_, text)| text);
        for text in warnings.chain(settings).chain(data.iter_mut().flat_map(|data| &mut data.notes))
        {
            *text = context.spelling.spell(text);
        }
        Self {
            job,
            assignment,
            derived: Vec::new(),
            data,
            timeline: Timeline::default(),
            units: Vec::new(),
            models: Vec::new(),
            outcome,
            sources: Vec::new(),
            checks: Vec::new(),
            time: None,
            spelling: context.spelling,
            is_detailed: context.detailed,
            reserved: Mutex::default(),
            failure: None,
        }
    }

    /// It holds the folder until it is saved.
    pub(crate) fn holding(self, reserved: Option<Reserved>) -> Self {
        Self { reserved: reserved.into(), ..self }
    }

    /// It tells if this checkpoint's last save failed.
    pub(crate) fn after(mut self, checkpoint: Option<CheckpointFile>) -> Self {
        self.failure = checkpoint.and_then(|own| own.failure());
        let warning = |text| {
            smc_core::Warning::new(
                "not-saved",
                format!("the answer is whole, but its checkpoint is not: {text}"),
            )
        };
        self.outcome.warnings.extend(self.failure.as_ref().map(warning));
        self
    }

    /// The job with every choice settled, which repeats this run.
    pub fn job(&self) -> &Job {
        &self.job
    }

    /// The numbers, tables and warnings. A simulation has the tables `data` and `states`.
    pub fn outcome(&self) -> &Outcome {
        &self.outcome
    }

    /// The same, for adding facts and warnings that only the caller knows before the answer is saved.
    pub fn outcome_mut(&mut self) -> &mut Outcome {
        &mut self.outcome
    }

    /// The text for people, which leaves out the warnings.
    pub fn summary(&self) -> String {
        let Self { job, assignment, checks, .. } = self;
        let seed = job.seed();
        match job.command {
            Verb::Simulate => seed_line(seed, assignment, &self.derived),
            Verb::Check => {
                let table = aligned(checks, "", false);
                format!(
                    "{}, seed {seed}: {}\n\n{table}",
                    job.model_name(),
                    parameter_line(assignment)
                )
            }
            _ => self.inference_summary(),
        }
    }

    /// Fails if this is a check in which a sampler disagreed with its density, or if the job's checkpoint could not
    /// be written.
    pub fn verdict(&self) -> Result<(), Error> {
        self.failure.clone().map_or(Ok(()), |text| Err(smc_core::Error::Failed(text)))?;
        let failed: Vec<&str> =
            self.checks.iter().filter(|row| row[1] == "failed").map(|row| &*row[0]).collect();
        if failed.is_empty() {
            return Ok(());
        }
        let laws = failed.join(", ");
        let message = format!("sampler and density disagree in: {laws}; mend the first of these");
        Err(smc_core::Error::Failed(message).into())
    }

    /// Writes a simulation as CSV that a filter reads back. Other answers write nothing.
    pub fn write_simulation(&self, sink: impl io::Write) -> io::Result<()> {
        let (Verb::Simulate, [data, rest @ ..]) = (self.job.command, &self.outcome.tables[..])
        else {
            return Ok(());
        };
        let mut table = std::borrow::Cow::Borrowed(data);
        if let Some(states) = rest.first().filter(|own| own.name == "states" && self.job.states) {
            let labels = 1
                + usize::from(self.job.unit_column().is_some())
                + usize::from(self.job.paths.is_some());
            table.to_mut().columns.extend_from_slice(&states.columns[labels..]);
        }
        CsvWriter::new(sink).table(&table, &self.timeline)
    }

    /// Writes the tables, the report and the job to a folder, in place of an earlier run's. Data
    /// that came from no file is copied there. Of several processes, only one should call it.
    pub fn save(&self, folder: &Path) -> Result<(), Error> {
        let saved = if self.is_detailed {
            let reserved = self.reserved.lock().ok().and_then(|mut own| own.take());
            Destination::prepare(folder, &self.job, &self.sources, None, reserved)
                .and_then(|destination| destination.answer(self))
        } else {
            Err(smc_core::Error::input("this run kept too little to save; set `Context::detailed`"))
        };
        saved.map_err(|error| Error::from(error).spelt(self.spelling))
    }

    /// The scores of a back-test.
    fn scores(&self) -> Option<&smc_core::outcome::Table> {
        self.outcome
            .tables
            .iter()
            .find(|table| table.name == "scores" && self.job.command == Verb::Backtest)
    }

    /// The data, if it is a series in time.
    fn series(&self) -> Option<&Dataset> {
        self.data.as_ref().filter(|_| !self.timeline.times().is_empty())
    }

    /// The index of the first step that the outcome's tracks cover.
    fn first_step(&self) -> usize {
        let tracks = self
            .outcome
            .states
            .iter()
            .chain(&self.outcome.observations)
            .chain(&self.outcome.totals);
        let covered = tracks.map(|track| track.marginals.len()).next().unwrap_or(0);
        self.timeline.times().len().saturating_sub(covered)
    }
}

impl std::fmt::Debug for Answer {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Answer").field("job", &self.job).finish_non_exhaustive()
    }
}
