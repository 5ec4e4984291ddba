//! The calls that a front end makes.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use crate::commands::{self, posterior};
use crate::setup::Recipe;
use crate::spread::require_spread;
use crate::{Answer, Comparison, Context, Error, Job, Line, Live, catalogue, merge, parameters};

impl Context<'_> {
    /// Runs a job. Its open choices are settled in the answer's copy of it.
    pub fn run(&self, job: &Job) -> Result<Answer, Error> {
        self.spelt(commands::run(self, job.clone()))
    }

    /// Filters the job's data as it arrives, in constant memory, until it ends or `each` breaks. For a plain
    /// simulation it yields the rows as they are made.
    pub fn stream(
        &self,
        job: &Job,
        mut each: impl FnMut(Line) -> ControlFlow<()>,
    ) -> Result<(), Error> {
        self.spelt(commands::stream::run(self, job.clone(), &mut each))
    }

    /// Starts the job's filter for rows that the caller will hand it, each of so many `columns` or else of the model's own.
    /// `dates` says whether their times are days since 1970. The job has no data. With a checkpoint it goes on from there,
    /// and [`Live::save`] writes that.
    pub fn live(&self, job: &Job, columns: Option<usize>, dates: bool) -> Result<Live, Error> {
        let open = |recipe: &Recipe| Ok(((), columns.unwrap_or(recipe.unscaled.0.width()), dates));
        self.spelt(Live::start(self, job.clone(), true, open).map(|((), live)| live))
    }

    /// Reads a job file, or the one in a saved folder. Its relative paths start from its own folder.
    pub fn load(&self, path: &Path) -> Result<Job, Error> {
        self.spelt(Job::load(path, &self.team))
    }

    /// The job that pools the runs saved in these folders. `data` is where their data is now, if it
    /// has moved.
    pub fn merge(&self, folders: &[PathBuf], data: Option<PathBuf>) -> Result<Job, Error> {
        let alone = require_spread(&self.team, false, "`smc merge`");
        self.spelt(alone.and_then(|()| merge::job(folders, data)))
    }

    /// The job, averaged over the draws of the fit saved in this folder, and with the parameters
    /// that the fit held fixed.
    pub fn with_posterior(&self, mut job: Job, folder: &Path) -> Result<Job, Error> {
        self.spelt(job.read_model(self.registry, &self.team))?;
        self.spelt(posterior::attach(job, folder, &self.team))
    }

    /// The job with the values in this table, or with those of the maximum saved in this folder. Its
    /// own values prevail.
    pub fn with_parameters(&self, job: Job, path: &Path) -> Result<Job, Error> {
        self.spelt(parameters::attach(job, path, &self.team))
    }

    /// The job, beginning where the fit or the search that is saved in this folder ended.
    pub fn with_start(&self, job: Job, folder: &Path) -> Result<Job, Error> {
        self.spelt(crate::earlier::attach(job, folder, self))
    }

    /// Sets the runs saved in these folders side by side.
    pub fn compare(&self, folders: &[PathBuf]) -> Result<Comparison, Error> {
        self.spelt(Comparison::of(folders, self.spelling))
    }

    /// What is registered and what combines with what, for people.
    pub fn list(&self) -> String {
        catalogue::list(self)
    }

    /// The same for programs.
    pub fn list_json(&self) -> serde_json::Value {
        catalogue::list_json(self)
    }

    /// The parameters or options of whatever has this name, or of a model file, for people.
    pub fn describe(&self, name: &str) -> Result<String, Error> {
        self.spelt(catalogue::describe(self, name))
    }

    fn spelt<T>(&self, result: Result<T, impl Into<Error>>) -> Result<T, Error> {
        result.map_err(|error| error.into().spelt(self.spelling))
    }
}
