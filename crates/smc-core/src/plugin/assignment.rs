//! A value for each of a model's parameters.

use super::parameter::Units;
use super::{Parameter, Setting, unknown};
use crate::{Error, Result, Series};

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

/// Three digits are easier to read, and what the summary prints is what was used.
fn three_digits(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

/// The first observation and the standard deviation of all, if there are any.
fn level_and_spread(data: &Series) -> Option<(f64, f64)> {
    let values = || data.rows().flat_map(|(_, row)| row).filter(|value| value.is_finite());
    let first = *values().next()?;
    let count = values().count() as f64;
    let mean = values().sum::<f64>() / count;
    let sd = (values().map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt();
    Some((first, if sd > 0.0 && sd.is_finite() { sd } else { 1.0 }))
}

/// The place of the parameter with this name, or the places of that vector's entries.
fn places(parameters: &[Parameter], name: &str) -> Result<Vec<usize>> {
    let name = name.replace(' ', "");
    let is_meant = |&index: &usize| {
        let rest = parameters[index].name.strip_prefix(&name);
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('['))
    };
    let found: Vec<usize> = (0..parameters.len()).filter(is_meant).collect();
    if found.is_empty() {
        return Err(unknown("parameter", &name, parameters.iter().map(|parameter| parameter.name)));
    }
    Ok(found)
}

impl Assignment {
    /// Checks the values that the user gave, and fills in the others' defaults, scaled to any data.
    /// A vector may be given whole, or by its entries.
    pub fn new<'a>(
        parameters: Vec<Parameter>,
        given: impl IntoIterator<Item = (&'a str, &'a Setting)>,
        data: Option<&Series>,
    ) -> Result<Self> {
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
        let mut given: Vec<_> = given.into_iter().collect();
        // One entry outranks its whole vector, in whichever order they come.
        given.sort_by_key(|(name, _)| name.contains('['));
        for (name, setting) in given {
            let places = places(&parameters, name)?;
            let entries = match (&places[..], setting) {
                (&[one], _) if parameters[one].name == name => vec![setting.clone()],
                (_, Setting::Number(_)) => vec![setting.clone(); places.len()],
                (_, Setting::List(list)) => list.iter().copied().map(Setting::Number).collect(),
                (_, Setting::Rows(rows)) => {
                    rows.concat().into_iter().map(Setting::Number).collect()
                }
            };
            if entries.len() != places.len() {
                return Err(Error::input(format!(
                    "`{name}` has {} entries, and {} were given; give them all, or one number for all",
                    places.len(),
                    entries.len()
                )));
            }
            for (place, entry) in places.into_iter().zip(entries) {
                values[place] = entry;
                origins[place] = Origin::Given;
            }
        }
        parameters.iter().zip(&values).try_for_each(|(parameter, value)| parameter.check(value))?;
        let units = |parameter: &Parameter| match (parameter.units, scale) {
            (Units::Level, Some((first, sd))) => (first, three_digits(sd)),
            (Units::Spread, Some((_, sd))) => (0.0, three_digits(sd)),
            _ => (0.0, 1.0),
        };
        Ok(Self { units: parameters.iter().map(units).collect(), parameters, values, origins })
    }

    /// The place of the parameter with this name, or the places of that vector's entries.
    pub fn places(&self, name: &str) -> Result<Vec<usize>> {
        places(&self.parameters, name)
    }

    /// A copy without the parameters that were estimated, which are those with these names unless
    /// the user gave them.
    pub fn without<'a>(&self, names: impl Iterator<Item = &'a str> + Clone) -> Self {
        let mut fixed = self.clone();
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
}
