//! A panel's parameters: those that its units share, and those named `NAME[UNIT]`.

use std::collections::BTreeMap;

use smc_core::outcome::Outcome;
use smc_core::plugin::{Assignment, Setting, Unit, unknown};
use smc_core::{Error, Result};

use crate::Job;

/// The parameter and the unit in a name such as `tau[London]`, if it is one of the job's.
pub fn split<'a>(job: &Job, name: &'a str) -> Option<(&'a str, &'a str)> {
    let is_own = |stem: &str| {
        job.per_unit.iter().any(|own| own == stem || stem.split('[').next() == Some(own))
    };
    name.strip_suffix(']')?.rsplit_once('[').filter(|(stem, _)| is_own(stem))
}

/// The place among a unit's parameters of the unknown with this name, if the unit sees it.
pub fn place(unit: &Unit, name: &str) -> Option<usize> {
    let find =
        |name: &str| unit.family.assignment.parameters.iter().position(|own| own.name == name);
    let stem = || name.strip_suffix(']')?.strip_suffix(&unit.name)?.strip_suffix('[');
    find(name).or_else(|| find(stem()?))
}

/// The values that are given to all units, and then those for this one alone.
pub fn parameters_of(job: &Job, unit: Option<&str>) -> BTreeMap<String, Setting> {
    let shared = job.parameters.iter().filter(|(name, _)| split(job, name).is_none());
    let own = job.parameters.iter().filter_map(|(name, value)| {
        split(job, name).filter(|(_, own)| Some(*own) == unit).map(|(stem, _)| (stem, value))
    });
    let all = shared.map(|(name, value)| (name.as_str(), value)).chain(own);
    all.map(|(name, value)| (name.into(), value.clone())).collect()
}

/// The outcome of a panel from those of its units, whose likelihoods multiply.
pub fn together(units: Vec<(String, Outcome)>) -> Outcome {
    let each = || units.iter().map(|(_, own)| own);
    let variances = each().map(|own| own.log_evidence_se.map(|error| error * error));
    let mut outcome = Outcome::default();
    outcome.log_evidence = each().map(|own| own.log_evidence).sum();
    outcome.log_evidence_se = variances.sum::<Option<f64>>().map(f64::sqrt);
    outcome.particles = each().filter_map(|own| own.particles).max();
    outcome.units = units;
    outcome
}

/// Fails unless the job's parameters for single units are the model's, and their units the data's.
pub fn validate(job: &Job, assignment: &Assignment, units: &[&str]) -> Result<()> {
    job.per_unit.iter().try_for_each(|name| assignment.places(name).map(drop))?;
    match job
        .parameters
        .keys()
        .filter_map(|name| split(job, name))
        .find(|(_, unit)| !units.contains(unit))
    {
        Some((name, unit)) => Err(Error::input(format!(
            "`{name}[{unit}]`: {}",
            unknown("unit", unit, units.iter().copied())
        ))),
        None => Ok(()),
    }
}
