//! An answer, as a summary, as JSON and as a folder of files.

mod files;
mod json;
mod ownership;
mod summary;

use std::time::Instant;

pub use files::Destination;
use smc_core::Result;
use smc_core::outcome::Outcome;
use smc_core::plugin::Assignment;
use smc_io::{Dataset, Timeline};
pub use summary::{evidence, parameter_line};

use crate::cli::Delivery;
use crate::job::Job;
use crate::terminal::{print, tell};

/// A finished run, with every choice settled.
pub struct Answer<'a> {
    pub job: Job,
    pub assignment: Assignment,
    pub data: Option<&'a Dataset>,
    pub timeline: Timeline,
    pub outcome: Outcome,
}

impl Answer<'_> {
    /// Prints before it writes, so that a full disk does not lose the result.
    pub fn deliver(
        &self,
        delivery: &Delivery,
        destination: Option<Destination>,
        started: Instant,
    ) -> Result<()> {
        if !crate::cluster::is_first() {
            return Ok(());
        }
        let printed = print(if delivery.json { self.json() } else { self.summary() });
        for warning in &self.outcome.warnings {
            tell(format_args!("warning: {}", warning.message));
        }
        let next = match destination {
            Some(destination) => format!("; open {}", destination.answer(self)?.display()),
            None if delivery.json => String::new(),
            None => "; --out DIR writes every table and a report".into(),
        };
        tell(format_args!("done in {:.2} s{next}", started.elapsed().as_secs_f64()));
        printed
    }

    /// The data, if it is a series in time.
    fn series(&self) -> Option<&Dataset> {
        self.data.filter(|_| !self.timeline.times().is_empty())
    }

    /// The index of the first step that the outcome's tracks cover.
    fn first_step(&self) -> usize {
        let tracks = self.outcome.states.iter().chain(&self.outcome.observations);
        let covered = tracks.map(|track| track.marginals.len()).next().unwrap_or(0);
        self.timeline.times().len().saturating_sub(covered)
    }
}
