//! Choosing the filter that gives a fit its likelihood.

use smc_core::engine::{Marginal, Settings};
use smc_core::plugin::{Command, Origin};
use smc_core::plugin::{Family, MethodEntry, Options, Task};
use smc_core::{Error, Result, Series};

use crate::ParticleFilter;
use crate::sorted::{Inputs, with_sobol_points};

/// The model with every parameter that a fit may move a little way from its start. A term that
/// its default switches off then shows.
fn moved(family: &Family) -> Result<smc_core::Model> {
    let assignment = &family.assignment;
    let change = |index: usize| {
        let parameter = &assignment.parameters[index];
        let value = assignment.values[index].number()?;
        let (low, high) = parameter.domain.bounds();
        let up = (value + 0.1 * (1.0 + value.abs())).min(value.midpoint(high));
        let is_open = assignment.origins[index] != Origin::Given && !parameter.is_fixed;
        is_open.then(|| (index, if up > value { up } else { value.midpoint(low) }))
    };
    family.with((0..assignment.parameters.len()).filter_map(change))
}

/// The names of the registered filters that can compute these models' likelihood on this data. An
/// exact one comes first, and the others by their preference.
pub fn likelihoods(family: &Family, data: &Series) -> Result<Vec<&'static str>> {
    let model = family.with([])?;
    let other = moved(family).unwrap_or_else(|_| model.clone());
    let task = Task::new(Command::Fit, &model, data, Options::new(0));
    let rank = |entry: &&'static MethodEntry| {
        let method = entry.with_defaults();
        method.accepts(&model).and_then(|()| method.accepts(&other)).ok()?;
        let likelihood = method.likelihood(&task)?;
        // A model may be linear only near its first state.
        let holds =
            |model| !matches!(likelihood.estimate(model, data, 0, 0), Err(Error::Unsupported(_)));
        let is_gaussian = likelihood.is_exact() || entry.name() == "rao-blackwellised";
        let has_bounds = || data.rows().any(|(step, _)| step.has_bounds());
        let is_usable = !(is_gaussian && has_bounds())
            && (!likelihood.is_exact() || holds(&model) && holds(&other));
        is_usable.then(|| {
            (std::cmp::Reverse((likelihood.is_exact(), method.preference())), entry.name())
        })
    };
    let mut found: Vec<_> = MethodEntry::all().iter().filter_map(rank).collect();
    found.sort();
    Ok(found.into_iter().map(|(_, name)| name).collect())
}

/// Whether a pilot finds that `sqmc` gives the likelihood more precisely than the bootstrap filter does at the
/// same cost. Its seeds are fixed, so that replicates of a fit all choose alike.
pub fn quasi_random_wins(family: &Family, data: &Series) -> Result<bool> {
    const RUNS: usize = 24;
    const PARTICLES: usize = 64;
    /// Two variances from so few runs differ by this factor one time in a hundred.
    const MARGIN: f64 = 2.7;
    let model = family.with([])?;
    let Ok(inputs) = Inputs::of(&model) else { return Ok(false) };
    let variance = |start: &dyn Fn(Settings) -> Result<ParticleFilter>| {
        let run = |seed: usize| {
            let mut filter =
                start(crate::settings(PARTICLES).seed(seed as u64).standard_error(false))?;
            data.rows().take(1_000).try_for_each(|(step, row)| filter.update(&step, row))?;
            Ok(filter.log_evidence())
        };
        let logs: Vec<f64> = (0..RUNS).map(run).collect::<Result<_>>().ok()?;
        Some(Marginal::weighted(&logs, &[1.0; RUNS], false).sd.powi(2))
    };
    let even = variance(&|settings| with_sobol_points(&model, settings, inputs));
    let plain = variance(&|settings| ParticleFilter::new(&model, settings));
    let dearer = inputs.cost(&model, PARTICLES) / super::cost(&model, PARTICLES);
    Ok(even.zip(plain).is_some_and(|(even, plain)| even * dearer.max(MARGIN) < plain))
}
