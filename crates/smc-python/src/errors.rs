//! A job's error as one of the package's exceptions.

use pyo3::prelude::*;
use smc_job::Error;

pub fn raised(py: Python, error: Error) -> PyErr {
    let make = || {
        let fields = serde_json::json!(error).to_string();
        py.import("smc._errors")?.call_method1("from_native", (fields,))
    };
    make().map_or_else(|failure| failure, PyErr::from_value)
}
