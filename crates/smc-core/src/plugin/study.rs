//! Several series of one model, and several futures of one series.

use super::Family;
use crate::{Error, Model, Purpose, Series};

/// One of a panel's independent series.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Unit {
    /// What the data calls it.
    pub name: String,
    /// Its rows.
    pub data: Series,
    /// Its models, with any values that were given for this unit alone.
    pub family: Family,
}

impl Unit {
    /// A unit from its parts.
    pub fn new(name: impl Into<String>, data: Series, family: Family) -> Self {
        Self { name: name.into(), data, family }
    }

    /// Its own seed, which depends neither on its place in the panel nor on the other units.
    pub fn seed(&self, seed: u64) -> u64 {
        const UNIT: Purpose = Purpose::new("unit of a panel");
        self.name.bytes().fold(seed, |seed, byte| UNIT.seed(seed, byte.into()))
    }

    /// The error with the unit's name, if it has one. Its step is then no row of the task's data.
    pub fn blame(&self, error: Error) -> Error {
        let message = format!("unit `{}`: {error}", self.name);
        match error {
            _ if self.name.is_empty() => error,
            _ if error.is_usage() => Error::Input(message),
            _ => Error::Failed(message),
        }
    }
}

/// Independent series whose models have the same parameters.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Panel {
    /// In an order that does not depend on that of the file.
    pub units: Vec<Unit>,
    /// The parameters that have a value for each unit, named `NAME[UNIT]`. The others are shared.
    pub per_unit: Vec<String>,
}

impl Panel {
    /// Whether each unit has its own value of this parameter, or of the array that it is an entry of.
    pub fn is_per_unit(&self, name: &str) -> bool {
        self.per_unit.iter().any(|own| own == name || name.split('[').next() == Some(own))
    }
}

/// The way from what a model observes back to the data before its transform.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct DataScale {
    /// Where the model observes differences: what they are multiplied by, and each column's last level.
    pub differences: Option<(f64, Vec<f64>)>,
    /// Whether the levels are logarithms.
    pub is_log: bool,
}

/// A future in which the parameters change.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Scenario {
    /// What the user calls it.
    pub name: String,
    /// The model after the change.
    pub model: Model,
    /// The number of steps of the forecast that the unchanged model still takes.
    pub delay: usize,
}

impl Scenario {
    /// A scenario from its parts.
    pub fn new(name: impl Into<String>, model: Model, delay: usize) -> Self {
        Self { name: name.into(), model, delay }
    }
}
