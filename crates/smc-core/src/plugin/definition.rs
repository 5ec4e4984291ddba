//! Building a registered model from named values.

use super::{Assignment, Entry, Layout, Matrix, Parameter, Setting};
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
    /// A definition from plain functions, as the registering macros write it.
    pub const fn new(
        parameters: fn() -> Vec<Parameter>,
        build: fn(&[Setting], &Input) -> Result<T>,
    ) -> Self {
        Self { parameters, build }
    }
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
        Assignment::new(self.parameters(), given, data)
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
