//! `smc._native`: `smc-job` for the Python package in `python/smc`, which is its only caller.
#![cfg(feature = "python")]

mod answer;
mod errors;
mod functions;
mod likelihood;
mod live;
mod request;
mod session;

use std::ffi::OsString;
use std::path::PathBuf;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use smc_core::plugin::{Named, Registry, ResamplerEntry, TargetFactory};
use smc_job::Context;
use smc_language::ModelFile;

use crate::errors::raised;
use crate::session::Session;

/// Runs the `smc` command, and returns its exit status.
#[pyfunction]
fn command(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| smc_runner::run(arguments))
}

/// Compiles a model file, and returns the columns that it observes.
#[pyfunction]
fn observed_columns(py: Python, name: String, text: String) -> PyResult<Vec<String>> {
    Session::default().run(py, None, move |_| {
        let file = ModelFile::parse(&name, &text)?;
        file.assign(&[])?;
        Ok(file.schema(&[])?.unwrap_or_default().observed)
    })
}

/// What `smc describe` prints, or without a name `smc list`.
#[pyfunction]
fn describe(py: Python, name: Option<String>) -> PyResult<String> {
    Session::default().run(py, None, move |_| {
        let registry = Registry::linked();
        let context = Context::new(&registry);
        name.map_or_else(|| Ok(context.list()), |name| context.describe(&name))
    })
}

/// The JSON of `smc compare`.
#[pyfunction]
fn compare(py: Python, folders: Vec<PathBuf>) -> PyResult<String> {
    Session::default().run(py, None, move |_| {
        let comparison = Context::new(&Registry::default()).compare(&folders)?;
        Ok(serde_json::json!(comparison).to_string())
    })
}

/// So many ancestors, drawn by weight.
#[pyfunction]
fn resample<'py>(
    py: Python<'py>,
    weights: PyReadonlyArray1<f64>,
    scheme: &str,
    count: usize,
    seed: u64,
) -> PyResult<Bound<'py, PyArray1<u32>>> {
    let weights = weights.as_slice()?;
    let draw = || {
        let scheme = ResamplerEntry::find("scheme", scheme)?.with_defaults();
        smc_core::memory::ensure(12.0 * count as f64, "the ancestors", "ask for fewer")?;
        let mut ancestors = vec![0; count];
        smc_resample::resample(&*scheme, weights, seed, &mut ancestors).map(|()| ancestors)
    };
    Ok(draw().map_err(|error| raised(py, error.into()))?.into_pyarray(py))
}

#[pymodule(name = "_native")]
fn native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<request::Request>()?;
    module.add_class::<answer::Answer>()?;
    module.add_class::<live::Live>()?;
    module.add_function(wrap_pyfunction!(command, module)?)?;
    module.add_function(wrap_pyfunction!(observed_columns, module)?)?;
    module.add_function(wrap_pyfunction!(describe, module)?)?;
    module.add_function(wrap_pyfunction!(compare, module)?)?;
    module.add_function(wrap_pyfunction!(resample, module)?)
}
