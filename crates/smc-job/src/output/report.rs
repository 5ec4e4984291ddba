//! An answer as figures, and as a page.

use smc_core::Result;
use smc_core::outcome::Figure;
use smc_io::{Report, standard_figures};

use super::Answer;
use crate::{Error, Verb};

impl Answer {
    /// What the job answers, and what its states are conditioned on.
    fn question(&self) -> [&'static str; 2] {
        const AT_ESTIMATE: &str = "the data so far, at the estimate";
        match self.job.command {
            Verb::Filter => {
                ["The hidden state at each time, given the data so far.", "the data so far"]
            }
            Verb::Sample => ["The posterior and its normalising constant.", ""],
            Verb::Fit => {
                ["The parameters, and the hidden state with their uncertainty.", "all the data"]
            }
            Verb::Maximise => ["The parameters of highest likelihood.", AT_ESTIMATE],
            Verb::Profile => ["The profile likelihood of a parameter.", AT_ESTIMATE],
            Verb::Backtest => ["Forecasts of rows that are now known, and how good they were.", ""],
            Verb::Forecast => ["States and observations after the data ends.", "all the data"],
            _ => ["The hidden state at each time, given all the data.", "all the data"],
        }
    }

    fn main_figures(&self) -> Vec<Figure> {
        let Self { outcome, timeline, .. } = self;
        let of_series = |data| standard_figures(outcome, data, timeline, self.question()[1]);
        let mut groups = [
            self.series().filter(|_| self.scores().is_none()).map(of_series).unwrap_or_default(),
            outcome.figures.clone(),
        ];
        if self.job.command.searches() {
            groups.reverse();
        }
        groups.concat()
    }

    /// The report's figures, with a unit's name in the titles of its own.
    pub fn figures(&self) -> Vec<Figure> {
        let mut figures = self.main_figures();
        for (heading, mut own, _) in self.part_figures(self.question()[1]) {
            for figure in own.iter_mut().filter(|_| !self.units.is_empty()) {
                figure.title = format!("{heading}: {}", figure.title);
            }
            figures.extend(own);
        }
        figures
    }

    /// The days in a unit of those figures' times, which then count from 1970; `None` for plain
    /// numbers.
    pub fn days_each(&self) -> Option<f64> {
        self.units.first().map_or(&self.timeline, |(_, own)| own).days_each()
    }

    /// The report, as one HTML page.
    pub fn report(&self) -> Result<String, Error> {
        self.page(None).map_err(|error| Error::from(error).spelt(self.spelling))
    }

    /// `files` are the tables that lie beside it, if it is saved.
    pub(super) fn page(&self, files: Option<&[String]>) -> Result<String> {
        let Self { job, outcome, timeline, .. } = self;
        let [question, given] = self.question();
        let subject = job.data.as_ref().map(|data| format!(" on {}", data.name()));
        let mut report =
            Report::new(&format!("{}{}", job.model_name(), subject.unwrap_or_default()), question);
        outcome.warnings.iter().for_each(|warning| report.warning(&warning.message));
        report.headlines(&self.headlines());
        if let Some(mut rows) = self.estimates() {
            let rest = super::summary::shorten(&mut rows);
            report.table(&rows[0], &rows[1..]);
            rest.iter().for_each(|rest| report.paragraph(&format!("… {rest}, in parameters.csv.")));
        }
        for rows in
            self.score_rows().into_iter().chain(self.unit_rows()).chain(self.scenario_rows())
        {
            report.table(&rows[0], &rows[1..]);
        }
        report.figures(&self.main_figures(), timeline)?;
        for (heading, figures, timeline) in self.part_figures(given) {
            report.heading(&heading);
            report.figures(&figures, timeline)?;
        }
        let worst = self.series().map(|data| smc_io::worst_rows(outcome, data, timeline));
        if let Some((header, rows)) = worst.unwrap_or_default().split_first() {
            report.heading("The rows that fit worst");
            report.table(header, rows);
        }
        report.heading("Settings");
        report.table(&[], &self.settings());
        let beside = files.map(|files| {
            format!(
                "The values are in {}, beside this page; smc run job.toml repeats the run. ",
                files.join(", ")
            )
        });
        report.paragraph(&format!(
            "A number after ± is a Monte Carlo standard error. {}Made by smc {}.",
            beside.unwrap_or_default(),
            env!("CARGO_PKG_VERSION")
        ));
        Ok(report.html())
    }
}
