//! A job as Python puts it together.

use std::path::PathBuf;
use std::sync::Arc;

use pyo3::prelude::*;
use smc_core::Error;
use smc_core::plugin::Registry;
use smc_job::{Context, Data, Job};

use crate::answer::Answer;
use crate::errors::raised;
use crate::functions;
use crate::likelihood::Likelihood;
use crate::live::Live;
use crate::session::Session;

/// A job, with the models that it may name.
#[pyclass(module = "smc._native")]
pub struct Request {
    job: Job,
    registry: Registry,
    session: Session,
}

fn parsed<T: for<'a> serde::Deserialize<'a>>(py: Python, text: &str) -> PyResult<T> {
    serde_json::from_str(text).map_err(|error| {
        let text = error.to_string();
        let cause = text.rsplit_once(" at line ").map_or(&*text, |(cause, _)| cause);
        raised(
            py,
            Error::input(format!("a keyword has a value that it cannot take: {cause}")).into(),
        )
    })
}

impl Request {
    fn of(job: Job, threads: usize) -> Self {
        let mut session = Session::default();
        session.threads = threads;
        Self { job, registry: Registry::linked(), session }
    }

    fn edit(
        &mut self,
        py: Python,
        edit: impl FnOnce(&Context, Job) -> Result<Job, smc_job::Error>,
    ) -> PyResult<()> {
        let job = edit(&Context::new(&self.registry), self.job.clone());
        self.job = job.map_err(|error| raised(py, error))?;
        Ok(())
    }
}

#[pymethods]
impl Request {
    /// `job` has the keys of a job file, and `options` is a list of names and values, both as JSON.
    #[new]
    fn new(py: Python, job: &str, options: &str, threads: usize) -> PyResult<Self> {
        let mut job: Job = parsed(py, job)?;
        job.options = parsed(py, options)?;
        Ok(Self::of(job, threads))
    }

    /// The job in a file, or the one that pools several folders.
    #[staticmethod]
    fn load(py: Python, paths: Vec<PathBuf>, is_merge: bool, threads: usize) -> PyResult<Self> {
        let registry = Registry::linked();
        let context = Context::new(&registry);
        let job = match &paths[..] {
            [path] if !is_merge => context.load(path),
            _ => context.merge(&paths, None),
        };
        Ok(Self::of(job.map_err(|error| raised(py, error))?, threads))
    }

    /// Gives one of the job's tables its content, which keeps its options for reading.
    fn set_table(&mut self, role: &str, name: &str, content: &[u8]) {
        let job = &mut self.job;
        let table = match role {
            "data" => &mut job.data,
            "inputs" => &mut job.inputs,
            "posterior" => &mut job.posterior,
            _ => &mut job.covariate_file,
        };
        let read = table.take().map(|table| table.read).unwrap_or_default();
        table.insert(Data::bytes(name, content)).read = read;
    }

    fn set_model_text(&mut self, text: &str) {
        self.job = self.job.clone().with_model_text(text);
    }

    fn set_functions(&mut self, adapter: Bound<PyAny>) -> PyResult<()> {
        let py = adapter.py();
        let session = self.session.clone();
        functions::register(&mut self.registry, adapter.extract()?, adapter.unbind(), session)
            .map_err(|error| raised(py, error.into()))
    }

    fn set_likelihood(&mut self, function: Py<PyAny>, priors: Vec<(String, String)>) {
        self.registry.add_target(Arc::new(Likelihood {
            name: self.job.model.clone(),
            priors,
            function: Arc::new(function),
            session: self.session.clone(),
        }));
    }

    fn add_parameters(&mut self, py: Python, path: PathBuf) -> PyResult<()> {
        self.edit(py, |context, job| context.with_parameters(job, &path))
    }

    fn add_posterior(&mut self, py: Python, folder: PathBuf) -> PyResult<()> {
        self.edit(py, |context, job| context.with_posterior(job, &folder))
    }

    fn add_start(&mut self, py: Python, folder: PathBuf) -> PyResult<()> {
        self.edit(py, |context, job| context.with_start(job, &folder))
    }

    /// Runs the job, and keeps its seed for another run.
    fn run(
        &mut self,
        watcher: Bound<PyAny>,
        is_detailed: bool,
        out: Option<PathBuf>,
        checkpoint: Option<PathBuf>,
        checkpoint_every: Option<f64>,
    ) -> PyResult<Answer> {
        let job = self.job.clone();
        let registry = self.registry.clone();
        self.session.saves = checkpoint.is_some();
        let answer = self.session.run(watcher.py(), Some(&watcher), move |monitor| {
            let mut context = Context::new(&registry);
            context.observer = monitor;
            context.detailed = is_detailed;
            context.out = out;
            context.checkpoint = checkpoint;
            context.checkpoint_every = checkpoint_every.unwrap_or(context.checkpoint_every);
            context.run(&job)
        })?;
        self.job.seed = answer.job().seed;
        Ok(Answer::new(answer, self.session.clone()))
    }

    /// Starts the job's filter for rows of so many columns.
    fn live(
        &self,
        watcher: Bound<PyAny>,
        columns: Option<usize>,
        dates: bool,
        checkpoint: Option<PathBuf>,
    ) -> PyResult<Live> {
        let job = self.job.clone();
        let registry = self.registry.clone();
        let live = self.session.run(watcher.py(), Some(&watcher), move |monitor| {
            let mut context = Context::new(&registry);
            context.observer = monitor;
            context.checkpoint = checkpoint;
            context.live(&job, columns, dates)
        })?;
        Ok(Live::new(live, self.session.clone()))
    }
}
