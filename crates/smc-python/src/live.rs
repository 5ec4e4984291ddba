//! A filter that Python hands one row at a time.

use std::sync::{Arc, Mutex};

use pyo3::prelude::*;
use smc_core::Step;
use smc_job::Observer;

use crate::session::{Session, locked};

#[pyclass(module = "smc._native")]
pub struct Live {
    filter: Arc<Mutex<smc_job::Live>>,
    session: Session,
    #[pyo3(get)]
    seed: Option<u64>,
    /// The number of rows and the latest time, when it started.
    #[pyo3(get)]
    place: (usize, Option<f64>),
    /// Those of the numbers that a row yields.
    #[pyo3(get)]
    names: Vec<String>,
    #[pyo3(get)]
    observations: Vec<String>,
    /// Each with the texts that stand for 1, 2, …
    #[pyo3(get)]
    covariates: Vec<(String, Vec<String>)>,
}

impl Live {
    pub fn new(filter: smc_job::Live, session: Session) -> Self {
        let covariates = filter.shape().covariate_names.iter();
        Self {
            seed: filter.job().seed,
            place: filter.place(),
            names: filter.names().into(),
            observations: filter.shape().observation_names.clone(),
            covariates: covariates.map(|name| (name.clone(), filter.levels(name).into())).collect(),
            filter: Arc::new(Mutex::new(filter)),
            session,
        }
    }
}

#[pymethods]
impl Live {
    /// The row's numbers, and the standard error of the log-likelihood.
    fn update(
        &mut self,
        watcher: Bound<PyAny>,
        step: (usize, f64, f64),
        label: String,
        row: Vec<f64>,
        covariates: Vec<f64>,
    ) -> PyResult<(Vec<f64>, Option<f64>)> {
        let filter = Arc::clone(&self.filter);
        self.session.run(watcher.py(), Some(&watcher), move |monitor| {
            let mut filter = locked(&filter);
            let (index, time, elapsed) = step;
            let step = Step::new(index).at(time, elapsed).with_covariates(&covariates);
            let numbers = filter.update(&step, &label, &row)?.to_vec();
            filter.new_warnings().iter().for_each(|warning| monitor.warning(warning));
            Ok((numbers, filter.outcome().log_evidence_se))
        })
    }

    fn save(&self, py: Python) -> PyResult<()> {
        let filter = Arc::clone(&self.filter);
        self.session.run(py, None, move |_| locked(&filter).save())
    }
}
