//! Reading tables and writing results, through the public interface.

mod dialects;
mod faults;
mod properties;
mod schemas;
mod streams;
mod writers;

use smc_core::Result;
use smc_io::{Dataset, Needs, ReadOptions, Source};

fn source(bytes: impl AsRef<[u8]>) -> Source {
    Source::Bytes("table".into(), bytes.as_ref().to_vec())
}

fn options(set: impl FnOnce(&mut ReadOptions)) -> ReadOptions {
    let mut options = ReadOptions::default();
    set(&mut options);
    options
}

/// Reads a table for a model that observes one column.
fn read_with(bytes: impl AsRef<[u8]>, set: impl FnOnce(&mut ReadOptions)) -> Result<Dataset> {
    smc_io::read(&source(bytes), &options(set), &Needs::columns(&|count| count == 1))
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Dataset> {
    read_with(bytes, |_| {})
}

fn column(name: &str) -> impl FnOnce(&mut ReadOptions) {
    move |options| options.columns.push(name.into())
}

/// The first observed column, in a form in which gaps compare equal.
fn values(data: &Dataset) -> Vec<Option<f64>> {
    data.series.column(0).map(|value| (!value.is_nan()).then_some(value)).collect()
}

#[track_caller]
fn assert_values(data: Result<Dataset>, expected: &[f64]) -> Dataset {
    let data = data.unwrap();
    let expected: Vec<_> = expected.iter().map(|&x| (!x.is_nan()).then_some(x)).collect();
    assert_eq!(values(&data), expected);
    data
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T>, phrases: &[&str]) {
    let message = result.unwrap_err().to_string();
    for phrase in phrases {
        assert!(message.contains(phrase), "`{phrase}` is not in: {message}");
    }
}

#[track_caller]
fn assert_noted(data: &Dataset, phrase: &str) {
    assert!(data.notes.iter().any(|note| note.contains(phrase)), "{:?}", data.notes);
}
