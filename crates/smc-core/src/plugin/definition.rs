//! Building a registered model from named values.

use super::parameter::Units;
use super::{Entry, Matrix, Parameter, Setting, unknown};
use crate::{Error, Model, Result, Series};

/// A registered model.
pub type ModelEntry = Entry<Definition<Model>>;

/// A list of parameters, and the function that makes a `T` from their values.
#[derive(Debug)]
pub struct Definition<T, Input: ?Sized = Layout> {
    parameters: fn() -> Vec<Parameter>,
    build: fn(&[Setting], &Input) -> Result<T>,
}

impl<T, Input: ?Sized> Definition<T, Input> {
    #[doc(hidden)]
    pub const fn new(
        parameters: fn() -> Vec<Parameter>,
        build: fn(&[Setting], &Input) -> Result<T>,
    ) -> Self {
        Self { parameters, build }
    }
}

/// What a model may learn about the data as it is built.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Layout {
    /// The number of observed columns, if there is data.
    pub columns: Option<usize>,
    /// The whole series, if there is one.
    pub data: Option<Series>,
    /// Whether the data arrives a row at a time.
    pub live: bool,
}

impl Layout {
    /// The layout of data with this many observed columns.
    pub fn with_columns(columns: usize) -> Self {
        Self { columns: Some(columns), ..Self::default() }
    }

    /// The layout of this data.
    pub fn of(data: &Series) -> Self {
        Self { data: Some(data.clone()), ..Self::with_columns(data.width()) }
    }

    /// The data's own grid if it has one, and otherwise one of this size.
    pub fn grid(&self, rows: usize, columns: usize) -> crate::sites::Grid {
        self.data.as_ref().and_then(Series::grid).unwrap_or(crate::sites::Grid { rows, columns })
    }
}

/// Where a parameter's value came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Origin {
    /// The user gave it.
    Given,
    /// It is the model's default.
    Default,
    /// It is the model's default, scaled to the data.
    Data,
}

/// A value for every parameter of a model, in the model's order.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Assignment {
    /// The parameters.
    pub parameters: Vec<Parameter>,
    /// Their values.
    pub values: Vec<Setting>,
    /// Where each value came from.
    pub origins: Vec<Origin>,
    /// The shift and the scale that take each default prior to the data's units.
    pub units: Vec<(f64, f64)>,
}

/// A registered model whose parameters can be given other values.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Family {
    entry: &'static ModelEntry,
    layout: Layout,
    /// The values from which they start.
    pub assignment: Assignment,
}

impl Family {
    /// The model for this data, with these values given and the others at their defaults.
    pub fn new<'a>(
        entry: &'static ModelEntry,
        given: impl IntoIterator<Item = (&'a str, &'a Setting)>,
        data: &Series,
    ) -> Result<Self> {
        Ok(Self { entry, layout: Layout::of(data), assignment: entry.assign(given, Some(data))? })
    }

    /// Leaves the named parameters out of a copy of its assignment, because they are not fixed.
    #[doc(hidden)]
    pub fn fixed_apart_from<'a>(&self, names: impl Iterator<Item = &'a str> + Clone) -> Assignment {
        let mut fixed = self.assignment.clone();
        for index in (0..fixed.parameters.len()).rev() {
            if fixed.origins[index] != Origin::Given
                && names.clone().any(|name| name == fixed.parameters[index].name)
            {
                fixed.parameters.remove(index);
                fixed.values.remove(index);
                fixed.origins.remove(index);
                fixed.units.remove(index);
            }
        }
        fixed
    }

    /// The model with new values for the parameters at these indices.
    pub fn with(&self, changes: impl IntoIterator<Item = (usize, f64)>) -> Result<Model> {
        let mut values = self.assignment.values.clone();
        for (index, value) in changes {
            let parameter = self
                .assignment
                .parameters
                .get(index)
                .ok_or_else(|| Error::input("there is no such parameter"))?;
            values[index] = Setting::Number(value);
            parameter.check(&values[index])?;
        }
        self.entry.build(&values, &self.layout)
    }
}

/// Three digits are easier to read, and what the summary prints is what was used.
fn three_digits(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

/// The first observation and the standard deviation of all, if there are any.
fn level_and_spread(data: &Series) -> Option<(f64, f64)> {
    let values = || data.rows().flat_map(|(_, row)| row).filter(|value| value.is_finite());
    let (first, count) = (*values().next()?, values().count() as f64);
    let mean = values().sum::<f64>() / count;
    let sd = (values().map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt();
    Some((first, if sd > 0.0 && sd.is_finite() { sd } else { 1.0 }))
}

impl<T, Input: ?Sized> Entry<Definition<T, Input>> {
    /// Its parameters.
    pub fn parameters(&self) -> Vec<Parameter> {
        (self.item.parameters)()
    }

    /// Checks the values that the user gave, and fills in the others' defaults.
    pub fn assign<'a>(
        &self,
        given: impl IntoIterator<Item = (&'a str, &'a Setting)>,
        data: Option<&Series>,
    ) -> Result<Assignment> {
        let parameters = self.parameters();
        let follows_data = parameters.iter().any(|parameter| parameter.units != Units::Own);
        let scale = data.filter(|_| follows_data).and_then(level_and_spread);
        let default = |parameter: &Parameter| match (&parameter.default, parameter.units, scale) {
            (Setting::Number(value), Units::Level, Some((first, sd))) => {
                (Setting::Number(first + value * sd), Origin::Data)
            }
            (Setting::Number(value), Units::Spread, Some((_, sd))) => {
                (Setting::Number(three_digits(value * sd)), Origin::Data)
            }
            (setting, ..) => (setting.clone(), Origin::Default),
        };
        let (mut values, mut origins): (Vec<_>, Vec<_>) = parameters.iter().map(default).unzip();
        for (name, setting) in given {
            let names = || parameters.iter().map(|parameter| parameter.name);
            let index = names()
                .position(|known| known == name)
                .ok_or_else(|| unknown("parameter", name, names()))?;
            (values[index], origins[index]) = (setting.clone(), Origin::Given);
        }
        parameters.iter().zip(&values).try_for_each(|(parameter, value)| parameter.check(value))?;
        let units = |parameter: &Parameter| match (parameter.units, scale) {
            (Units::Level, Some((first, sd))) => (first, three_digits(sd)),
            (Units::Spread, Some((_, sd))) => (0.0, three_digits(sd)),
            _ => (0.0, 1.0),
        };
        Ok(Assignment {
            units: parameters.iter().map(units).collect(),
            parameters,
            values,
            origins,
        })
    }

    /// Builds it from a value for each parameter, which the caller has checked against the
    /// domains. It is cheap enough to call for every iteration of a fit.
    pub fn build(&self, values: &[Setting], input: &Input) -> Result<T> {
        (self.item.build)(values, input)
    }
}

impl ModelEntry {
    /// The model with its default parameters.
    pub fn with_defaults(&self) -> Result<Model> {
        self.build(&self.assign([], None)?.values, &Layout::default())
    }
}

/// A type that a registered model's field can have.
pub trait Argument: Sized {
    /// Converts the value of the parameter called `name`.
    fn take(setting: Option<&Setting>, name: &'static str) -> Result<Self>;
}

impl Argument for f64 {
    fn take(setting: Option<&Setting>, name: &'static str) -> Result<Self> {
        match setting {
            Some(&Setting::Number(value)) => Ok(value),
            _ => Err(Error::input(format!("`{name}` takes one number"))),
        }
    }
}

impl Argument for usize {
    fn take(setting: Option<&Setting>, name: &'static str) -> Result<Self> {
        let whole = crate::Value::from_coordinates(&[f64::take(setting, name)?]);
        whole.ok_or_else(|| Error::input(format!("`{name}` takes a whole number")))
    }
}

impl Argument for Matrix {
    fn take(setting: Option<&Setting>, name: &'static str) -> Result<Self> {
        let setting =
            setting.cloned().ok_or_else(|| Error::input(format!("`{name}` has no value")))?;
        Ok(Self { name, setting })
    }
}
