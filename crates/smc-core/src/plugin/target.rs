//! Static targets, and the methods that sample them.

use std::sync::Arc;

use super::{Definition, Entry, Options, Schema};
use crate::outcome::Outcome;
use crate::{Extensions, Result, Series, Warning};

/// A registered static target.
pub type TargetEntry = Entry<Definition<Target, dyn TargetData>>;

/// A static target, as the traits through which methods can use it. A posterior over real numbers
/// and a factor graph share nothing else.
#[derive(Default)]
pub struct Target {
    forms: Extensions,
    warnings: Vec<Warning>,
}

impl Target {
    /// Offers `form` to the methods that ask for a `T`, which is usually a `dyn Trait`.
    pub fn with<T: ?Sized + Send + Sync + 'static>(mut self, form: Arc<T>) -> Self {
        self.forms.provide(form);
        self
    }

    /// Adds what the user should know about how the data was used.
    pub fn with_warnings(mut self, warnings: impl IntoIterator<Item = Warning>) -> Self {
        self.warnings.extend(warnings);
        self
    }

    /// The target as a `T`, if it is one.
    pub fn get<T: ?Sized + 'static>(&self) -> Option<Arc<T>> {
        self.forms.get()
    }

    /// What the user should know about how the data was used.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }
}

/// The columns that a target reads.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wanted {
    /// One column.
    One,
    /// Any number.
    Any,
    /// Any number of predictors, and then the response.
    Regression,
}

/// Complete rows of a table, in the order of the file.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Columns {
    /// The name of each column.
    pub names: Vec<String>,
    /// The values of each column.
    pub values: Vec<Vec<f64>>,
    /// The line of the file that holds each row.
    pub lines: Vec<usize>,
    /// Says which rows were left out because a value is missing, if any were.
    pub warning: Option<Warning>,
}

impl Columns {
    /// The complete rows of a series. `line` gives the line of each of its rows.
    pub fn complete(
        names: Vec<String>,
        series: &Series,
        line: impl Fn(usize) -> usize,
    ) -> Result<Self> {
        let mut values = vec![Vec::new(); series.width()];
        let mut lines = Vec::new();
        let mut dropped = Vec::new();
        for (step, row) in series.rows() {
            if row.iter().any(|value| value.is_nan()) {
                dropped.push(line(step.index));
            } else {
                values.iter_mut().zip(row).for_each(|(column, &value)| column.push(value));
                lines.push(line(step.index));
            }
        }
        if lines.is_empty() {
            return Err(crate::Error::input(
                "every row has a missing value; choose other columns with ‹column›",
            ));
        }
        let warning = dropped.first().map(|first| {
            let count = dropped.len();
            let all = series.len();
            let message = format!("{count} of {all} rows have a missing value and were left out, the first on line {first}");
            Warning::new("rows-left-out", message)
        });
        Ok(Self { names, values, lines, warning })
    }
}

/// The user's data, which a target reads as it is built, in the form that it needs.
pub trait TargetData {
    /// The data as a table.
    fn columns(&self, wanted: Wanted) -> Result<Columns>;

    /// Every row of the columns that a schema names, and the line of the file that holds each.
    fn rows(&self, schema: &Schema) -> Result<(Series, Vec<usize>)> {
        let _ = schema;
        Err(crate::Error::input("this target needs a table with named columns"))
    }

    /// The priors that the user gave, each a name and a text, for a target that applies them itself.
    fn priors(&self) -> &[(String, String)] {
        &[]
    }

    /// For a format of the target's own: the name and the text of the data file, or with a suffix
    /// such as `.evid`, of the file beside it. `None` if there is no such file beside it.
    fn text(&self, suffix: &str) -> Result<Option<(String, String)>> {
        let _ = suffix;
        Err(crate::Error::input("this target needs a text file"))
    }
}

/// An algorithm that samples static targets. Its fields are its options.
pub trait Sampler: Send + Sync {
    /// Fails with what the target lacks, if the method cannot serve it.
    fn accepts(&self, target: &Target) -> Result<()>;

    /// Samples a target that it accepts.
    fn run(&self, target: &Target, options: &Options) -> Result<Outcome>;

    /// Whether it saves to [`Options::checkpoint`] when it samples this target.
    fn resumes(&self, target: &Target) -> bool {
        let _ = target;
        false
    }

    /// Whether a finished run's checkpoint goes on to rows that were appended to this target's data.
    fn takes_more_rows(&self, _target: &Target) -> bool {
        false
    }

    /// Whether it shares its work among [`Options::team`] when it samples this target.
    fn spreads(&self, target: &Target) -> bool {
        let _ = target;
        false
    }

    /// The name of its resampling scheme unless the user chooses; `None` if it never resamples.
    fn resampler(&self) -> Option<&'static str> {
        Some("systematic")
    }

    /// Of the methods that accept a target, the one with the highest preference is the default.
    fn preference(&self) -> u8 {
        0
    }
}
