//! The forecast of one filter.

use smc_core::law::Abilities;
use smc_core::outcome::{Outcome, Track};
use smc_core::plugin::Task;
use smc_core::sites::Sites;
use smc_core::{Error, Model, Result, Step};

use super::checked::Checks;
use super::derived;
use super::draws::{OUTPUT, is_filled};
use super::ensemble::Member;
use super::futures::{self, states_only};
use super::paths::{Group, normal, push};
use super::recursion::Recursion;

/// Whether it is a random field, whose whole state is drawn by hundreds of Metropolis sweeps.
pub(super) fn is_field(model: &Model) -> bool {
    model.extension::<dyn Sites>().is_some() && !model.shape().transition.has(Abilities::DENSITY)
}

/// Takes the filter itself through steps at which nothing is observed. That gives no paths and no totals.
fn stepwise<'a>(
    filter: &mut impl Recursion,
    checks: &Checks,
    task: &Task,
    steps: impl Iterator<Item = Step<'a>>,
) -> Result<Outcome> {
    let shape = task.model.shape();
    let mut outcome = Outcome::default();
    outcome.states = Track::named(&shape.reported_names());
    outcome.observations = Track::named(&shape.observation_names);
    filter.add_quantiles();
    for step in steps {
        filter.update(&step, &vec![f64::NAN; task.model.width()])?;
        Track::push(&mut outcome.states, &checks.reported(filter, &step)?);
        match filter.expected(&step, true) {
            Err(Error::Unsupported(reason))
                if step.ahead == 1 || outcome.observations.is_empty() =>
            {
                outcome.warnings.extend((step.ahead == 1).then(|| states_only(&reason)));
                outcome.observations.clear();
            }
            band => Track::push(&mut outcome.observations, &band?),
        }
        task.options.progress.report(
            "forecasting",
            step.ahead,
            task.future.map_or(0, |own| own.len()),
        );
    }
    outcome.observations.retain(is_filled);
    outcome.warnings.extend(derived::warning(shape, &outcome.states));
    Ok(outcome)
}

/// The states, the observations and the totals, if the filter knows them exactly.
fn exact<'a>(
    filter: &impl Recursion,
    task: &Task,
    steps: impl Iterator<Item = Step<'a>>,
) -> Result<Option<[Vec<Track>; 3]>> {
    let shape = task.model.shape();
    let levels = &task.options.quantiles;
    let mut tracks = [&shape.state_names, &shape.observation_names, &shape.observation_names]
        .map(|names| Track::named(names));
    let Some(kalman) = filter.kalman() else { return Ok(None) };
    let is_known = kalman.look_ahead(steps, |laws| {
        for (tracks, laws) in tracks.iter_mut().zip(laws) {
            push(tracks, &laws.iter().map(|&law| normal(law, levels)).collect::<Vec<_>>(), levels);
        }
    })?;
    Ok(is_known.then_some(tracks))
}

/// The task's forecast at these steps, which follow the filter's latest.
pub(super) fn of_filter<'a>(
    filter: &mut impl Recursion,
    checks: &Checks,
    task: &Task,
    steps: impl ExactSizeIterator<Item = Step<'a>> + Clone,
) -> Result<Outcome> {
    let options = &task.options;
    let seed = OUTPUT.seed(options.seed, 2);
    let needs_paths = !task.scenarios.is_empty() || task.data_scale.is_some();
    let is_asked = needs_paths
        || options.paths.is_some_and(|count| count > 0)
        || !options.quantiles.is_empty();
    if !is_asked && (is_field(task.model) || filter.subsample(1, seed).is_err()) {
        return stepwise(filter, checks, task, steps);
    }
    let exact = exact(filter, task, steps.clone())?;
    let particles = filter.outcome().particles.unwrap_or(0);
    let count = match exact {
        Some(_) if !needs_paths && task.model.shape().derived_names.is_empty() => {
            futures::kept(task).max(1)
        }
        _ if is_field(task.model) => particles.max(options.paths.unwrap_or(0)),
        _ => futures::count(task, particles),
    };
    let member = Member::new(task.model.clone(), task.scenarios.into());
    let draw = |count| Ok(vec![Group::of(0, count, filter.subsample(count, seed)?, seed)?]);
    let mut outcome = futures::of_paths(task, &[member], (count, draw), steps)?;
    exact.into_iter().for_each(|exact| futures::correct(&mut outcome, exact));
    Ok(outcome)
}
