//! A model's parameters: their domains, defaults and priors.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::{Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// The values that a parameter, or each entry of a matrix, may take.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Domain {
    /// Numbers strictly between two bounds, which may be infinite.
    Open(f64, f64),
    /// Finite numbers between two bounds, or at them.
    Closed(f64, f64),
    /// Whole numbers between two bounds, or at them.
    Whole(f64, f64),
}

impl Domain {
    /// Every finite number.
    pub const REAL: Self = Self::Open(f64::NEG_INFINITY, f64::INFINITY);

    /// The lower and upper bound.
    pub fn bounds(self) -> (f64, f64) {
        let (Self::Open(low, high) | Self::Closed(low, high) | Self::Whole(low, high)) = self;
        (low, high)
    }

    /// Whether the value is allowed.
    pub fn contains(self, value: f64) -> bool {
        match self {
            Self::Open(low, high) => low < value && value < high,
            Self::Closed(low, high) => value.is_finite() && (low..=high).contains(&value),
            Self::Whole(low, high) => value.fract() == 0.0 && (low..=high).contains(&value),
        }
    }
}

impl fmt::Display for Domain {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::REAL => write!(formatter, "any finite number"),
            Self::Open(low, f64::INFINITY) => write!(formatter, "above {low}"),
            Self::Open(low, high) => write!(formatter, "strictly between {low} and {high}"),
            Self::Closed(low, f64::INFINITY) => write!(formatter, "{low} or more"),
            Self::Closed(low, high) => write!(formatter, "from {low} to {high}"),
            Self::Whole(low, high) => write!(formatter, "a whole number from {low} to {high}"),
        }
    }
}

/// The value of a parameter, as a user writes it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "a number, a list such as [1, 2], or rows such as [[1, 0], [0, 1]]")]
#[non_exhaustive]
pub enum Setting {
    /// One number.
    Number(f64),
    /// A list of numbers.
    List(Vec<f64>),
    /// The rows of a matrix.
    Rows(Vec<Vec<f64>>),
}

impl Setting {
    /// The value, if it is one number.
    pub fn number(&self) -> Option<f64> {
        if let Self::Number(value) = self { Some(*value) } else { None }
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(value) if *value == 0.0 || (1e-5..1e15).contains(&value.abs()) => {
                write!(formatter, "{value}")
            }
            Self::Number(value) => write!(formatter, "{value:e}"),
            Self::List(values) => write!(formatter, "{values:?}"),
            Self::Rows(rows) => write!(formatter, "{rows:?}"),
        }
    }
}

/// A parameter that holds a vector or a matrix, whose size the model decides.
#[derive(Debug, Clone, PartialEq)]
pub struct Matrix {
    pub(super) name: &'static str,
    pub(super) setting: Setting,
}

impl Matrix {
    /// The number of rows that the user wrote, unless it was a single number.
    pub fn rows(&self) -> Option<usize> {
        match &self.setting {
            Setting::Number(_) => None,
            Setting::List(values) => Some(values.len()),
            Setting::Rows(rows) => Some(rows.len()),
        }
    }

    /// The number of columns, if the user wrote whole rows.
    pub fn columns(&self) -> Option<usize> {
        if let Setting::Rows(rows) = &self.setting { rows.first().map(Vec::len) } else { None }
    }

    /// The entries of a vector of this length. A single number is repeated.
    pub fn vector(&self, length: usize) -> Result<Vec<f64>> {
        match &self.setting {
            Setting::Number(value) => Ok(vec![*value; length]),
            Setting::List(values) if values.len() == length => Ok(values.clone()),
            _ => Err(Error::input(format!(
                "`{}` must be one number or a list of {length}",
                self.name
            ))),
        }
    }

    /// The entries of a matrix of this size, row by row. A number or a list gives the diagonal.
    pub fn entries(&self, rows: usize, columns: usize) -> Result<Vec<f64>> {
        let misfit = || {
            Error::input(format!(
                "`{}` must be {rows} × {columns} here: write its rows as [[…], […]], or its diagonal as a list or one number",
                self.name
            ))
        };
        if let Setting::Rows(given) = &self.setting {
            let fits = given.len() == rows && given.iter().all(|row| row.len() == columns);
            return if fits { Ok(given.concat()) } else { Err(misfit()) };
        }
        let mut entries = vec![0.0; rows * columns];
        for (index, value) in
            self.vector(rows.min(columns)).map_err(|_| misfit())?.into_iter().enumerate()
        {
            entries[index * columns + index] = value;
        }
        Ok(entries)
    }
}

/// How a parameter's default and prior follow the data.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Units {
    Own,
    Spread,
    Level,
}

/// The one lasting copy of a text. A parameter's texts are `'static` so that they can be passed
/// around freely, and a program meets few different ones.
fn interned(text: &str) -> &'static str {
    static TEXTS: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let mut texts = TEXTS.lock().unwrap_or_else(PoisonError::into_inner);
    texts.get(text).copied().unwrap_or_else(|| {
        let copy = &*String::leak(text.into());
        texts.insert(copy);
        copy
    })
}

/// What the registry knows about one parameter.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Parameter {
    /// Its name.
    pub name: &'static str,
    /// What it means.
    pub about: &'static str,
    /// The values that it may take.
    pub domain: Domain,
    /// Its value unless the user gives one.
    pub default: Setting,
    /// Its prior unless the user gives one. Without any, a fit makes a weak one from the domain.
    pub prior: Option<&'static str>,
    /// Whether a fit leaves it alone unless the user gives it a prior.
    pub is_fixed: bool,
    pub(super) units: Units,
}

impl Parameter {
    /// A number in this domain, with this default.
    pub fn new(domain: Domain, default: f64) -> Self {
        Self {
            name: "",
            about: "",
            domain,
            default: Setting::Number(default),
            prior: None,
            is_fixed: matches!(domain, Domain::Whole(..)),
            units: Units::Own,
        }
    }

    /// Any finite number, with this default.
    pub fn real(default: f64) -> Self {
        Self::new(Domain::REAL, default)
    }

    /// A number above zero, with this default.
    pub fn positive(default: f64) -> Self {
        Self::new(Domain::Open(0.0, f64::INFINITY), default)
    }

    /// A number strictly between two bounds.
    pub fn between(low: f64, high: f64, default: f64) -> Self {
        Self::new(Domain::Open(low, high), default)
    }

    /// A whole number from `low` to `high`.
    pub fn whole(low: usize, high: usize, default: usize) -> Self {
        Self::new(Domain::Whole(low as f64, high as f64), default as f64)
    }

    /// Sets the default prior, written as on the command line: `"normal(0, 5)"`.
    pub fn prior(self, prior: &str) -> Self {
        Self { prior: Some(interned(prior)), ..self }
    }

    /// Keeps a fit from estimating it unless the user gives it a prior, as when the data cannot
    /// tell it from another. Parameters of the initial law alone are treated so without this.
    pub fn fixed(self) -> Self {
        Self { is_fixed: true, ..self }
    }

    /// Measures the default and the prior in standard deviations of the data.
    pub fn scaled_to_data(self) -> Self {
        Self { units: Units::Spread, ..self }
    }

    /// Measures the default and the prior from the first observation, in standard deviations of
    /// the data.
    pub fn centred_on_data(self) -> Self {
        Self { units: Units::Level, ..self }
    }

    /// How the default follows the data, in words; empty if it does not.
    pub fn units(&self) -> &'static str {
        match self.units {
            Units::Own => "",
            Units::Spread => "× the data's sd",
            Units::Level => "× the data's sd + the first observation",
        }
    }

    /// Gives it its name, and says what it means.
    pub fn named(self, name: &str, about: &str) -> Self {
        Self { name: interned(name), about: interned(about.trim()), ..self }
    }

    /// A vector of so many parameters like this one, named `NAME[1]`, `NAME[2]`, …
    pub fn entries(self, length: usize) -> impl Iterator<Item = Self> {
        let entry =
            move |number| self.clone().named(&format!("{}[{number}]", self.name), self.about);
        (1..=length).map(entry)
    }

    /// Fails unless every number in the setting is in the domain.
    pub(super) fn check(&self, setting: &Setting) -> Result<()> {
        let allowed = |values: &[f64]| values.iter().all(|&value| self.domain.contains(value));
        let valid = match setting {
            Setting::Number(value) => allowed(&[*value]),
            Setting::List(values) => !values.is_empty() && allowed(values),
            Setting::Rows(rows) => {
                !rows.is_empty() && rows.iter().all(|row| !row.is_empty() && allowed(row))
            }
        };
        let Self { name, domain, .. } = self;
        if valid {
            Ok(())
        } else {
            Err(Error::input(format!(
                "{name} = {setting} is out of range: `{name}` must be {domain}"
            )))
        }
    }
}
