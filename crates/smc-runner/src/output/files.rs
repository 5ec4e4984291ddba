//! The `--out` folder.

use std::path::PathBuf;

use smc_core::Result;
use smc_core::outcome::Table;
use smc_io::{CsvWriter, Folder, Report, Source, Timeline, standard_figures, standard_tables};

use super::Answer;
use crate::cli::Delivery;
use crate::job::{Job, Verb};

/// Where standard input is kept, so that the job can be run again.
const COPY: &str = "standard-input.dat";

/// A folder that was writable before the run began.
pub struct Destination {
    folder: Folder,
    standard_input: Option<Vec<u8>>,
}

impl Destination {
    /// `sources` are those of the job's tables, in order.
    pub fn prepare<'a>(
        delivery: &Delivery,
        job: &mut Job,
        sources: impl Iterator<Item = &'a Source>,
    ) -> Result<Option<Self>> {
        let Some(path) = delivery.out.as_ref().filter(|_| crate::cluster::is_first()) else {
            return Ok(None);
        };
        let mut destination = Self { folder: Folder::prepare(path)?, standard_input: None };
        for (data, source) in job.tables().zip(sources) {
            if let (Source::Bytes(_, bytes), true) = (source, data.is_stdin()) {
                (destination.standard_input, data.copy) = (Some(bytes.clone()), Some(COPY.into()));
            }
            destination.folder.protect(&data.path);
        }
        job.to_toml().map(|_| Some(destination))
    }

    pub fn tables<'a>(
        &self,
        tables: impl IntoIterator<Item = &'a Table>,
        timeline: &Timeline,
    ) -> Result<()> {
        tables.into_iter().try_for_each(|table| {
            let name = format!("{}.csv", table.name);
            self.folder.write(&name, |file| CsvWriter::new(file).table(table, timeline))
        })
    }

    pub fn job(&self, job: &Job) -> Result<()> {
        if let Some(bytes) = &self.standard_input {
            self.folder.write_bytes(COPY, bytes)?;
        }
        self.folder.write_bytes("job.toml", job.to_toml()?)
    }

    /// Writes everything, and returns the report's path.
    pub(super) fn answer(&self, answer: &Answer) -> Result<PathBuf> {
        let (Answer { job, outcome, timeline, .. }, data) = (answer, answer.series());
        let standard = standard_tables(outcome, data, timeline);
        let tables = || standard.iter().chain(&outcome.tables);
        self.tables(tables(), timeline)?;
        self.folder.write_bytes("summary.json", answer.json())?;
        self.job(job)?;
        let files: Vec<_> = tables().map(|table| format!("{}.csv", table.name)).collect();
        self.folder.write_bytes("report.html", report(answer, &files)?)?;
        Ok(self.folder.path().join("report.html"))
    }
}

fn report(answer: &Answer, files: &[String]) -> Result<String> {
    let (Answer { job, outcome, timeline, .. }, data) = (answer, answer.series());
    let (question, given) = match job.command {
        Verb::Filter => {
            ("The hidden state at each time, given the data so far.", "the data so far")
        }
        Verb::Sample => ("The posterior and its normalising constant.", ""),
        Verb::Fit => {
            ("The parameters, and the hidden state with their uncertainty.", "all the data")
        }
        Verb::Forecast => ("States and observations after the data ends.", "all the data"),
        _ => ("The hidden state at each time, given all the data.", "all the data"),
    };
    let subject = job.data.as_ref().map(|data| format!(" on {}", data.name()));
    let mut report =
        Report::new(&format!("{}{}", job.model, subject.unwrap_or_default()), question);
    outcome.warnings.iter().for_each(|warning| report.warning(&warning.message));
    report.headlines(&answer.headlines());
    if let Some(mut rows) = answer.estimates() {
        let rest = super::summary::shorten(&mut rows);
        report.table(&rows[0], &rows[1..]);
        rest.iter().for_each(|rest| report.paragraph(&format!("… {rest}, in parameters.csv.")));
    }
    let standard = data.map(|data| standard_figures(outcome, data, timeline, given));
    report.figures(standard.iter().flatten().chain(&outcome.figures), timeline)?;
    report.heading("Settings");
    report.table(&[], &answer.settings());
    report.paragraph(&format!(
        "A number after ± is a Monte Carlo standard error. The values are in {}, beside this page; \
         smc run job.toml repeats the run. Made by smc {}.",
        files.join(", "),
        env!("CARGO_PKG_VERSION")
    ));
    Ok(report.html())
}
