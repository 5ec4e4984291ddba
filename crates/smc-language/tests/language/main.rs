//! Model files against exact answers, plain evaluation and bad input.

mod exact;
mod meaning;
mod mistakes;
mod priors;
mod programs;

use std::sync::Arc;

use smc_core::plugin::{Columns, Layout, ModelFactory, Schema, TargetData, TargetFactory, Wanted};
use smc_core::{Error, Model, Result, Series};
use smc_language::ModelFile;
use smc_laws::posterior::Posterior;

fn build(text: &str, layout: &Layout) -> Result<Model> {
    ModelFile::parse("test.smc", text)?.family(&[], layout)?.with([])
}

#[track_caller]
fn model(text: &str) -> Model {
    build(text, &Layout::default()).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

struct Table(Series);

impl TargetData for Table {
    fn columns(&self, _: Wanted) -> Result<Columns> {
        Err(Error::input("a model file asks by name"))
    }

    fn rows(&self, _: &Schema) -> Result<(Series, Vec<usize>)> {
        Ok((self.0.clone(), (2..self.0.len() + 2).collect()))
    }
}

fn target(text: &str, data: &Series) -> Result<Arc<dyn Posterior>> {
    let file = ModelFile::parse("test.smc", text)?;
    Ok(file.target(&file.assign(&[])?, &Table(data.clone()))?.get().unwrap())
}

/// The first rows of a series of missing observations, at these times.
fn blank(times: &[f64]) -> Series {
    Series::new(vec![f64::NAN; times.len()]).with_times(times).unwrap()
}
