//! A finished job, as plain Python values.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use numpy::IntoPyArray;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use smc_core::Warning;
use smc_core::outcome::{Axis, Cells, Figure, Layer, Table};
use smc_job::Error;

use crate::session::{Session, locked};

type Columns<'py> = Vec<(String, Bound<'py, PyAny>)>;

#[pyclass(module = "smc._native")]
pub struct Answer {
    answer: Arc<Mutex<smc_job::Answer>>,
    session: Session,
    /// Each one's code and message.
    #[pyo3(get)]
    warnings: Vec<(String, String)>,
}

/// Each column as an array of numbers or a list of texts.
fn columns(py: Python, table: Table) -> PyResult<Columns> {
    let column = |(name, cells)| match cells {
        Cells::Numbers(values) => Ok((name, values.into_pyarray(py).into_any())),
        Cells::Text(texts) => Ok((name, texts.into_bound_py_any(py)?)),
        _ => Ok((name, py.None().into_bound(py))),
    };
    table.columns.into_iter().map(column).collect()
}

fn figure(py: Python, figure: Figure) -> PyResult<Bound<PyAny>> {
    let axis = |axis| match axis {
        Axis::Linear(label) => ("linear", label),
        Axis::Log(label) => ("log", label),
        _ => ("time", String::new()),
    };
    let layer = |layer| match layer {
        Layer::Line(label, points) => ("line", label, points).into_bound_py_any(py),
        Layer::Points(label, points) => ("points", label, points).into_bound_py_any(py),
        Layer::Band(label, spans) => ("band", label, spans).into_bound_py_any(py),
        Layer::Grid(times, rows) => ("grid", "", (times, rows)).into_bound_py_any(py),
        Layer::Maps(maps) => ("maps", "", maps).into_bound_py_any(py),
        _ => ("", "", py.None()).into_bound_py_any(py),
    };
    let layers = figure.layers.into_iter().map(layer).collect::<PyResult<Vec<_>>>()?;
    (figure.title, axis(figure.x), axis(figure.y), figure.small, layers).into_bound_py_any(py)
}

impl Answer {
    pub fn new(answer: smc_job::Answer, mut session: Session) -> Self {
        session.saves = false;
        let warnings = answer.outcome().warnings.iter();
        let warnings = warnings.map(|own| (own.code.clone(), own.message.clone())).collect();
        Self { answer: Arc::new(Mutex::new(answer)), session, warnings }
    }

    fn with<T: Send + 'static>(
        &self,
        py: Python,
        work: impl FnOnce(&mut smc_job::Answer) -> Result<T, Error> + Send + 'static,
    ) -> PyResult<T> {
        let answer = Arc::clone(&self.answer);
        self.session.run(py, None, move |_| work(&mut locked(&answer)))
    }
}

#[pymethods]
impl Answer {
    fn json(&self, py: Python) -> PyResult<String> {
        self.with(py, |answer| Ok(answer.json().to_string()))
    }

    fn summary(&self, py: Python) -> PyResult<String> {
        self.with(py, |answer| Ok(answer.summary()))
    }

    fn report(&self, py: Python) -> PyResult<String> {
        self.with(py, |answer| answer.report())
    }

    fn save(&self, py: Python, folder: PathBuf) -> PyResult<()> {
        self.with(py, move |answer| answer.save(&folder))
    }

    fn verdict(&self, py: Python) -> PyResult<()> {
        self.with(py, |answer| answer.verdict())
    }

    fn add_fact(&mut self, name: String, value: f64) {
        locked(&self.answer).outcome_mut().facts.push((name, value));
    }

    fn add_warning(&mut self, code: String, message: String) {
        locked(&self.answer).outcome_mut().warnings.push(Warning::new(&code, &message));
        self.warnings.push((code, message));
    }

    fn tables<'py>(&self, py: Python<'py>) -> PyResult<Vec<(String, Columns<'py>)>> {
        let tables = self.with(py, |answer| Ok(answer.tables()))?.into_iter();
        tables.map(|table| Ok((table.name.clone(), columns(py, table)?))).collect()
    }

    /// The days in a unit of time, and the figures.
    fn figures<'py>(&self, py: Python<'py>) -> PyResult<(Option<f64>, Vec<Bound<'py, PyAny>>)> {
        let (dates, figures) =
            self.with(py, |answer| Ok((answer.days_each(), answer.figures())))?;
        Ok((dates, figures.into_iter().map(|own| figure(py, own)).collect::<PyResult<_>>()?))
    }

    fn observed<'py>(&self, py: Python<'py>) -> PyResult<Option<Columns<'py>>> {
        self.with(py, |answer| Ok(answer.observed()))?.map(|table| columns(py, table)).transpose()
    }

    fn replicated<'py>(
        &self,
        py: Python<'py>,
        values: Vec<(String, f64)>,
        seed: u64,
    ) -> PyResult<Columns<'py>> {
        columns(py, self.with(py, move |answer| answer.replicated(&values, seed))?)
    }
}
