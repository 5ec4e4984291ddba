//! Which parameters a fit estimates, and their priors.

use std::ops::Range;

use smc_core::plugin::{Family, Origin, Parameter, Setting, Target, Task, unknown};
use smc_core::{Error, Law, Model, Result, Series, States, Stream};

use crate::posterior::{Posterior, Problem, StatedPriors};
use crate::{Bounds, Prior};

/// Priors alone: the likelihood comes from a filter, with a seed of its own.
struct Priors(Vec<(String, Prior)>);

impl Posterior for Priors {
    fn priors(&self) -> Result<Vec<(String, Prior)>> {
        Ok(self.0.clone())
    }

    fn log_likelihood(&self, _: &[f64], _: Range<usize>) -> f64 {
        0.0
    }
}

/// A wide prior around the default.
fn weak(parameter: &Parameter, default: f64) -> Result<Prior> {
    match parameter.domain.bounds() {
        (low, high) if (high - low).is_finite() => Prior::new("uniform", &[low, high]),
        (low, _) if low.is_finite() && default > low => {
            Ok(Prior::new("log-normal", &[0.0, 2.0])?.scaled(low, default - low))
        }
        _ => Prior::new("normal", &[default, 10.0 * default.abs().max(1.0)]),
    }
}

/// Whether another value of this parameter changes neither the transition nor the observation,
/// as far as the same random numbers show at some of the rows.
pub fn is_initial_only(family: &Family, index: usize, data: &Series) -> bool {
    let draws = |model: &Model, states: &States| {
        let rng = &mut Stream::new(1);
        let mut latest = None;
        let mut all = Vec::new();
        let mut rows = Vec::new();
        for (step, _) in data.rows().skip(1).step_by(data.len().div_ceil(100)) {
            // A rate shows only once its compartment has filled, so the states move on while they can.
            let mut next = model.no_states();
            if model.sample(&step, latest.as_ref().or(Some(states)), 50, rng, &mut next).is_err() {
                model.sample(&step, Some(states), 50, rng, &mut next)?;
            }

            let seen = model.sample_observations(&step, &next, rng)?;
            for (values, size) in [(&next, model.dimension()), (&seen, model.width())] {
                values.rows(size, &mut rows);
                all.extend(rows.iter().map(|value| value.to_bits()));
            }
            latest = Some(next);
        }
        Ok::<_, Error>(all)
    };
    let is_alike = || {
        let model = family.with([]).ok()?;
        let mut states = model.no_states();
        model.sample(&data.rows().next()?.0, None, 50, &mut Stream::new(0), &mut states).ok()?;
        Some(draws(&model, &states).ok()? == draws(&changed(family, index)?, &states).ok()?)
    };
    is_alike().unwrap_or(false)
}

/// Whether another value of this parameter changes the first state.
pub fn sets_first_state(family: &Family, index: usize, data: &Series) -> bool {
    let draws = |model: Model| {
        let mut states = model.no_states();
        let mut rows = Vec::new();
        model.sample(&data.rows().next()?.0, None, 50, &mut Stream::new(0), &mut states).ok()?;
        states.rows(model.dimension(), &mut rows);
        Some(rows)
    };
    family.with([]).ok().and_then(draws) != changed(family, index).and_then(draws)
}

/// The model at a clearly different value of one parameter.
fn changed(family: &Family, index: usize) -> Option<Model> {
    let value = family.assignment.values[index].number()?;
    let (low, high) = family.assignment.parameters[index].domain.bounds();
    let other = (value + 1.0 + value.abs()).min(value.midpoint(high));
    family.with([(index, if other > value { other } else { value.midpoint(low) })]).ok()
}

/// Where an unknown's searches or chains begin: one value, or draws from a law.
#[derive(Debug, Clone)]
pub struct Start(std::result::Result<f64, Prior>);

impl Start {
    /// Reads a number or a law such as `uniform(1, 5)`, for an unknown that lies within `bounds`.
    pub fn parse(name: &str, text: &str, bounds: Bounds) -> Result<Self> {
        let Bounds { low, high } = bounds;
        let start = match text.trim().parse::<f64>() {
            Ok(value) if low < value && value < high => Ok(Ok(value)),
            Ok(_) => Err(Error::input(format!(
                "it must lie between {low} and {high}; choose a value that does"
            ))),
            Err(_) => match text.parse::<Prior>() {
                Ok(law) if !law.is_proper() => {
                    Err(Error::input("a flat law cannot be drawn from; give a uniform one"))
                }
                law => law.and_then(|law| law.within(low, high)).map(Err),
            },
        };
        start.map(Self).map_err(|error| Error::input(format!("the ‹start› of `{name}`: {error}")))
    }

    /// One starting value.
    pub fn sample(&self, rng: &mut Stream) -> f64 {
        self.0.as_ref().map_or_else(|law| law.sample(rng), |&value| value)
    }
}

fn improper(name: &str) -> Error {
    Error::input(format!(
        "a fit needs a proper prior for `{name}`; give a wide uniform one in place of flat"
    ))
}

fn nothing_to_fit() -> Error {
    Error::input(
        "every parameter is fixed, so there is nothing to fit; leave out a ‹parameter›, or give a ‹prior›",
    )
}

/// The parameters that a fit estimates, with their priors, and the place of each among the model's
/// parameters. The likelihood is flat, but for any factor by which the priors tie them together.
pub fn choose_unknowns(family: &Family, task: &Task) -> Result<(Problem, Vec<usize>)> {
    let assignment = &family.assignment;
    let given = &task.options.priors;
    let names = || assignment.parameters.iter().map(|parameter| parameter.name);
    if let Some((name, _)) = given.iter().find(|(name, _)| !names().any(|known| known == name)) {
        return Err(unknown("parameter", name, names()));
    }
    if let Some(stated) = task.model.extension::<dyn StatedPriors>() {
        let (posterior, indices) = stated.unknowns(assignment, given)?;
        if indices.is_empty() {
            return Err(nothing_to_fit());
        }
        let problem = Problem::of(&Target::default().with(posterior), &[])?;
        let mut priors = problem.names().iter().zip(problem.priors());
        return match priors.find(|(_, prior)| !prior.is_proper()) {
            Some((name, _)) => Err(improper(name)),
            None => Ok((problem, indices)),
        };
    }
    let mut priors = Vec::new();
    let mut indices = Vec::new();
    for (index, parameter) in assignment.parameters.iter().enumerate() {
        let name = parameter.name;
        let (shift, scale) = assignment.units[index];
        let in_units = |prior: Prior| {
            if (shift, scale) == (0.0, 1.0) { prior } else { prior.scaled(shift, scale) }
        };
        let own = given.iter().rfind(|(known, _)| known == name);
        let is_given = assignment.origins[index] == Origin::Given;
        let prior = match (own, parameter.prior, &parameter.default) {
            (Some(_), ..) if is_given => {
                return Err(Error::input(format!(
                    "`{name}` is both fixed by ‹parameter› and given a ‹prior›; leave one out"
                )));
            }
            (Some(_), ..) if matches!(parameter.domain, smc_core::plugin::Domain::Whole(..)) => {
                return Err(Error::input(format!(
                    "`{name}` is a whole number, which a fit cannot estimate; set it with ‹parameter›"
                )));
            }
            (Some((_, text)), ..) => text.parse()?,
            _ if is_given || parameter.is_fixed => continue,
            (_, Some(text), _) => in_units(text.parse()?),
            (_, _, &Setting::Number(default)) if !is_initial_only(family, index, task.data) => {
                in_units(weak(parameter, default)?)
            }
            _ => continue,
        };
        if !prior.is_proper() {
            return Err(improper(name));
        }
        let (low, high) = parameter.domain.bounds();
        priors.push((
            name.to_owned(),
            prior.within(low, high).map_err(|error| Error::input(format!("`{name}`: {error}")))?,
        ));
        indices.push(index);
    }
    if priors.is_empty() {
        return Err(nothing_to_fit());
    }
    Ok((Problem::new(Priors(priors))?, indices))
}
