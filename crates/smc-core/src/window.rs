//! The past of rows that come one at a time.

use serde::{Deserialize, Serialize};

use crate::{Past, Result, Series, Step};

/// The latest rows, which a model may look back on.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Window {
    lags: usize,
    first: f64,
    /// Their times, their observations and their covariates.
    columns: [Vec<f64>; 3],
}

impl Window {
    /// It keeps so many rows, and at least one.
    pub fn new(lags: usize) -> Self {
        Self { lags: lags.max(1), first: f64::NAN, columns: Default::default() }
    }

    /// The step with these rows as its past.
    pub fn behind<'a>(&'a self, step: &Step<'a>) -> Step<'a> {
        let [times, observations, covariates] = &self.columns;
        Step { past: Past { first: self.first, times, observations, covariates }, ..*step }
    }

    /// Adds a row, and forgets the oldest.
    pub fn push(&mut self, step: &Step, row: &[f64]) {
        if self.first.is_nan() {
            self.first = step.time;
        }
        for (kept, values) in self.columns.iter_mut().zip([&[step.time], row, step.covariates]) {
            kept.extend(values);
            kept.drain(..kept.len().saturating_sub(values.len().saturating_mul(self.lags)));
        }
    }

    /// The rows that it holds. It fails if there are none.
    pub fn series(&self) -> Result<Series> {
        let [times, observations, covariates] = &self.columns;
        Series::from_rows(observations.len() / times.len().max(1), &observations[..])?
            .with_times(&times[..])?
            .with_partial_covariates(&covariates[..])
    }
}
