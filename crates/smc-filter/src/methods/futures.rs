//! A forecast from whole paths: its laws, its running totals, its scenarios, which all take the same random
//! numbers, and the scale that the data had before its transform.

use smc_core::engine::Marginal;
use smc_core::law::Abilities;
use smc_core::math::exp;
use smc_core::outcome::{Outcome, Track};
use smc_core::plugin::{DataScale, Task};
use smc_core::{Error, Model, Result, Step, Warning, memory};

use super::derived;
use super::ensemble::Member;
use super::paths::{Group, KEPT, Paths, Wanted, add_table, describe_all, push};

/// One future, as far as it has come.
struct Future {
    paths: Paths,
    /// The latest value in each path of every state, derived quantity and observation, and then of
    /// any untransformed one.
    columns: Vec<Vec<f64>>,
    /// What each observed column has added up to in each path.
    totals: Vec<Vec<f64>>,
    outcome: Outcome,
}

/// The latest observations on the data's own scale.
fn untransformed(scale: &DataScale, seen: &[Vec<f64>], totals: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let column = |index: usize| {
        let (values, factor, start) = match &scale.differences {
            Some((factor, last)) => (&totals[index], *factor, last[index]),
            None => (&seen[index], 1.0, 0.0),
        };
        let levels = values.iter().map(|value| start + value / factor);
        levels.map(|level| if scale.is_log { exp(level) } else { level }).collect()
    };
    (0..seen.len()).map(column).collect()
}

impl Future {
    fn new(task: &Task, groups: &[Group]) -> Self {
        let shape = task.model.shape();
        let mut outcome = Outcome::default();
        outcome.states = Track::named(&shape.reported_names());
        outcome.observations = Track::named(&shape.observation_names);
        outcome.totals.clone_from(&outcome.observations);
        if task.data_scale.is_some() {
            let names = shape.observation_names.iter().map(|name| format!("untransformed {name}"));
            outcome.untransformed = Track::named(&names.collect::<Vec<_>>());
        }
        let mut paths = Paths::new(shape, groups, task.options.seed);
        paths.is_paired = !task.scenarios.is_empty();
        let totals =
            vec![vec![0.0; groups.iter().map(|group| group.count).sum()]; task.model.width()];
        Self { paths, columns: Vec::new(), totals, outcome }
    }

    fn advance<'m>(
        &mut self,
        model: impl Fn(usize) -> &'m Model + Sync,
        step: &Step,
        task: &Task,
    ) -> Result<()> {
        let shape = task.model.shape();
        let levels = &task.options.quantiles;
        let outcome = &mut self.outcome;
        // A derived quantity may be left blank, but not a state or an observation.
        let add = |tracks: &mut [Track], columns: &[Vec<f64>], angles: &[bool]| {
            let laws = describe_all(columns, angles, levels);
            push(tracks, &laws, levels);
            let mut needed = laws.iter().take(angles.len()).enumerate();
            needed.try_for_each(|(index, (law, _))| law.finite(index, step.index).map(drop))
        };
        let values = self.paths.advance(model, step, Wanted::default())?;
        add(&mut outcome.states, &values.reported, &shape.state_angles)?;
        self.columns = values.reported;
        let seen = match values.observations {
            Err(Error::Unsupported(reason))
                if step.ahead == 1 || outcome.observations.is_empty() =>
            {
                outcome.warnings.extend((step.ahead == 1).then(|| states_only(&reason)));
                (outcome.observations, outcome.totals, outcome.untransformed) = Default::default();
                return Ok(());
            }
            seen => seen?,
        };
        add(&mut outcome.observations, &seen, &shape.observation_angles)?;
        self.totals
            .iter_mut()
            .flatten()
            .zip(seen.iter().flatten())
            .for_each(|(total, own)| *total += own);
        add(&mut outcome.totals, &self.totals, &[])?;
        let own_scale = task
            .data_scale
            .map(|scale| untransformed(scale, &seen, &self.totals))
            .unwrap_or_default();
        add(&mut outcome.untransformed, &own_scale, &[])?;
        self.columns.extend(seen.into_iter().chain(own_scale));
        Ok(())
    }

    /// Adds the latest step's differences from the unchanged future, path by path.
    fn subtract(&mut self, unchanged: &Self, task: &Task) {
        let shape = task.model.shape();
        let Outcome { states, observations, untransformed, differences, .. } = &mut self.outcome;
        if differences.is_empty() {
            let names = states
                .iter()
                .chain(&*observations)
                .chain(&*untransformed)
                .map(|own| own.name.clone());
            *differences = Track::named(&names.collect::<Vec<_>>());
        }
        let angles = [
            &shape.state_angles[..],
            &vec![false; shape.derived_names.len()],
            &shape.observation_angles,
        ];
        let gaps = |(own, other): (&Vec<f64>, &Vec<f64>)| {
            own.iter().zip(other).map(|(own, other)| own - other).collect()
        };
        let gaps: Vec<_> = self.columns.iter().zip(&unchanged.columns).map(gaps).collect();
        let levels = &task.options.quantiles;
        push(differences, &describe_all(&gaps, &angles.concat(), levels), levels);
    }
}

pub(super) fn states_only(reason: &str) -> Warning {
    Warning::new("states-only", format!("only the states are forecast, since {reason}"))
}

/// The paths that are written out. By default there are fewer where they would fill a large file.
pub(super) fn kept(task: &Task) -> usize {
    let cells = task.future.map_or(0, |future| future.len())
        * (2 + task.model.dimension() + task.model.width());
    let usual = (2_000_000 / cells.max(1)).clamp(1, KEPT);
    if task.options.detailed { task.options.paths.unwrap_or(usual) } else { 0 }
}

/// The paths behind a forecast from so many particles: more than those where they are cheap, for the tails.
pub(super) fn count(task: &Task, particles: usize) -> usize {
    let shape = task.model.shape();
    let is_slow = shape.needs_own_past() || !shape.transition.has(Abilities::DENSITY);
    let each = if is_slow { 50 } else { 1 } + task.model.dimension() + task.model.width();
    let steps = task.future.map_or(1, |future| future.len());
    let affordable = (20_000_000 / (each * steps).max(1)).clamp(2_000, derived::MOST_DRAWS);
    affordable.max(particles.min(1_000_000)).max(task.options.paths.unwrap_or(0))
}

/// The task's forecast at these steps, from the groups that `draw` gives for `count` paths.
pub(super) fn of_paths<'a>(
    task: &Task,
    members: &[Member],
    (count, draw): (usize, impl FnOnce(usize) -> Result<Vec<Group>>),
    steps: impl ExactSizeIterator<Item = Step<'a>>,
) -> Result<Outcome> {
    let shape = task.model.shape();
    let horizon = steps.len();
    let kept = kept(task).min(count);
    let width = shape.reported_names().len() + task.model.width();
    let futures = 1 + task.scenarios.len();
    let bytes =
        48.0 * width as f64 * (count as f64 * futures as f64 + kept as f64 * horizon as f64);
    memory::ensure(bytes, "the forecast's paths", "lower ‹paths› or ‹particles›")?;
    let groups = draw(count)?;
    let mut unchanged = Future::new(task, &groups);
    let mut changed: Vec<_> = task.scenarios.iter().map(|_| Future::new(task, &groups)).collect();
    drop(groups);
    let mut rows: Vec<Vec<f64>> = Vec::new();
    let mut times = Vec::new();
    for step in steps {
        unchanged.advance(|member| &members[member].model, &step, task)?;
        for (index, future) in changed.iter_mut().enumerate() {
            let model = |member: usize| {
                let Member { model, scenarios } = &members[member];
                if step.ahead > scenarios[index].delay { &scenarios[index].model } else { model }
            };
            future.advance(model, &step, task)?;
            future.subtract(&unchanged, task);
        }
        // Neighbours are relatives, so the paths that are kept lie far apart.
        let columns = &unchanged.columns[..width.min(unchanged.columns.len())];
        let (states, rest) = columns.split_at(task.model.dimension());
        let listed = || states.iter().chain(&rest[shape.derived_names.len()..]);
        let path =
            |path: usize| listed().map(move |column| column[(2 * path + 1) * count / (2 * kept)]);
        rows.push((0..kept).flat_map(path).collect());
        times.push(step.time);
        task.options.progress.report("forecasting", step.ahead, horizon);
    }
    let mut outcome = unchanged.outcome;
    let observed = outcome.observations.iter().map(|own| own.name.clone());
    let names: Vec<String> = shape.state_names.iter().cloned().chain(observed).collect();
    let drawn = if outcome.observations.is_empty() { 0 } else { task.model.dimension() };
    let rows: Vec<&[f64]> = rows.iter().map(Vec::as_slice).collect();
    add_table(&mut outcome, (&names, drawn), &rows, (task.data.len(), &times));
    let names = task.scenarios.iter().map(|scenario| scenario.name.clone());
    outcome.scenarios = names.zip(changed.into_iter().map(|future| future.outcome)).collect();
    outcome.warnings.extend(
        derived::warning(shape, &outcome.states).into_iter().chain(blank_scale(task, &outcome)),
    );
    Ok(outcome)
}

fn blank_scale(task: &Task, outcome: &Outcome) -> Option<Warning> {
    outcome.untransformed.iter().flat_map(|track| &track.marginals).find(|law| law.sd.is_nan())?;
    let mut last_levels = task.data_scale?.differences.iter().flat_map(|(_, levels)| levels);
    let message = if last_levels.any(|level| level.is_nan()) {
        "the last row has a missing value, so that column's differences have no level to add up from, and its forecast on the data's own scale is blank; end the data at a complete row"
    } else {
        "on the data's own scale some paths overflow, and the forecast is blank there; shorten the ‹horizon›"
    };
    Some(Warning::new(derived::CODE, message))
}

/// The states, the observations and the totals.
pub(super) fn tracks(outcome: &mut Outcome) -> [&mut Vec<Track>; 3] {
    [&mut outcome.states, &mut outcome.observations, &mut outcome.totals]
}

/// Puts the exact tracks in place of the paths' own, and moves each scenario's laws by the error that the
/// unchanged future's means had.
pub(super) fn correct(outcome: &mut Outcome, exact: [Vec<Track>; 3]) {
    for (part, exact) in exact.into_iter().enumerate() {
        for (index, exact) in exact.into_iter().enumerate() {
            let errors = |own: &Track| -> Vec<f64> {
                exact
                    .marginals
                    .iter()
                    .zip(&own.marginals)
                    .map(|(exact, own)| exact.mean - own.mean)
                    .collect()
            };
            let Some(shifts) = tracks(outcome)[part].get(index).map(errors) else { continue };
            for (_, future) in &mut outcome.scenarios {
                let track = &mut tracks(future)[part][index];
                for (step, shift) in shifts.iter().enumerate() {
                    let law: &mut Marginal = &mut track.marginals[step];
                    law.mean += shift;
                    law.quantiles =
                        law.quantiles.map(|quantiles| quantiles.map(|value| value + shift));
                    track.quantiles.iter_mut().for_each(|(_, values)| values[step] += shift);
                }
            }
            tracks(outcome)[part][index] = exact;
        }
    }
}

/// Adds a forecast to the outcome of the filters that it went on from.
pub(super) fn join(filtered: Outcome, mut future: Outcome) -> Outcome {
    future.particles = filtered.particles;
    future.log_evidence = filtered.log_evidence;
    future.log_evidence_se = filtered.log_evidence_se;
    future.diagnostics = filtered.diagnostics;
    future.facts = filtered.facts;
    future.warnings.splice(..0, filtered.warnings);
    future.tables.splice(..0, filtered.tables);
    future
}
