//! A method's answer, averaged over a fit's draws.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;
use smc_core::engine::Marginal;
use smc_core::outcome::{Cells, Outcome, Table};
use smc_core::plugin::{Command, Method, Task, Unit};
use smc_core::sites::Sites;
use smc_core::{Error, Purpose, Result, Warning, memory};
use smc_filter::History;
use smc_filter::methods::{Backward, Ensemble, Genealogy, Member};

use super::draws::Draws;
use super::scenario::Written;

/// The whole runs that are pooled.
const RUNS: usize = 200;
/// In each, unless the user chooses.
const PARTICLES: usize = 1_000;
/// Of all of them together, unless the user chooses.
const PATHS: usize = 20;

/// Runs the method. If paths are asked of a smoother that gives none, another one draws them.
pub fn with_paths(method: &dyn Method, task: &Task) -> Result<Outcome> {
    let mut outcome = method.run(task)?;
    let wanted = task.options.paths.filter(|_| task.options.detailed).unwrap_or(0);
    let paths = |outcome: &Outcome| outcome.tables.iter().position(|table| table.name == "paths");
    if task.command == Command::Smooth && wanted > 0 && paths(&outcome).is_none() {
        let backward = Backward::default();
        let genealogy = Genealogy::default();
        let other: &dyn Method =
            if backward.accepts(task.model).is_ok() { &backward } else { &genealogy };
        let mut own = other.run(task)?;
        outcome.tables.extend(paths(&own).map(|place| own.tables.swap_remove(place)));
    }
    let steps = task.future.unwrap_or(task.data).len();
    let found = paths(&outcome).map_or(0, |place| outcome.tables[place].rows() / steps.max(1));
    if found < wanted {
        let message = format!(
            "the method has only {found} paths to write; give it more ‹particles› or ‹iterations›"
        );
        outcome.warnings.push(Warning::new("few-paths", message));
    }
    Ok(outcome)
}

/// A model with its draws and its scenarios.
pub struct Uncertain<'a> {
    pub unit: &'a Unit,
    pub draws: &'a Draws,
    pub scenarios: &'a [Written],
}

impl Uncertain<'_> {
    pub fn ensemble(&self, method: &dyn Method, task: &Task) -> Result<Ensemble> {
        let places = self.draws.places(self.unit)?;
        let family = &self.unit.family;
        Ensemble::new(method, task, self.draws.rows.len(), |row| {
            let drawn = self.draws.changes(row, &places);
            let scenarios = self
                .scenarios
                .iter()
                .map(|own| own.build(family, &drawn))
                .collect::<Result<_>>()?;
            Ok(Member::new(family.with(drawn)?, scenarios))
        })
    }

    /// The row of the summary that says how many draws were used.
    pub fn setting(&self, count: usize) -> Result<(String, String)> {
        let places = self.draws.places(self.unit)?;
        let names: Vec<&str> =
            places.iter().map(|&(column, _)| self.draws.names[column].as_str()).collect();
        Ok(("posterior".into(), format!("{count} draws of {}", names.join(", "))))
    }

    /// The fit saw the first `fitted` rows of the task's data.
    pub fn run(&self, method: &dyn Method, task: &Task, fitted: usize) -> Result<Outcome> {
        let is_stepwise =
            task.command != Command::Smooth && task.model.extension::<dyn Sites>().is_none();
        let (count, mut outcome) = match is_stepwise.then(|| self.ensemble(method, task)) {
            Some(Ok(ensemble)) => (ensemble.size(), ensemble.run(task, fitted)?),
            None | Some(Err(Error::Unsupported(_))) => {
                let (count, mut outcome) = self.pooled(method, task)?;
                outcome.warnings.extend(unweighted(task.data.len() - fitted));
                (count, outcome)
            }
            Some(Err(error)) => return Err(error),
        };
        outcome.settings.push(self.setting(count)?);
        Ok(outcome)
    }

    /// A whole run at each of some draws.
    fn pooled(&self, method: &dyn Method, task: &Task) -> Result<(usize, Outcome)> {
        let family = &self.unit.family;
        let options = &task.options;
        let shape = task.model.shape();
        let places = self.draws.places(self.unit)?;
        let total = self.draws.rows.len();
        let count = total.min(RUNS);
        let levels = &options.quantiles;
        let knots = if options.detailed && task.command == Command::Smooth || !levels.is_empty() {
            Marginal::knots(levels)
        } else {
            Vec::new()
        };
        let cells = task.future.unwrap_or(task.data).len()
            * (shape.reported_names().len() + task.model.width());
        memory::ensure(
            (count * cells) as f64 * (100 + 16 * knots.len()) as f64,
            "the runs at each draw",
            "take the series in parts",
        )?;
        let paths =
            options.paths.unwrap_or(if task.command == Command::Smooth && shape.numeric_states {
                PATHS
            } else {
                0
            });
        let done = AtomicUsize::new(0);
        let run = |index: usize| {
            let drawn = self.draws.changes((2 * index + 1) * total / (2 * count), &places);
            let model = family.with(drawn.iter().copied())?;
            let scenarios = self
                .scenarios
                .iter()
                .map(|own| own.build(family, &drawn))
                .collect::<Result<Vec<_>>>()?;
            let mut task = task.clone();
            task.scenarios = &scenarios;
            task.model = &model;
            task.options.progress = &();
            task.options.checkpoint = None;
            task.options.seed = Purpose::new("posterior draw").seed(options.seed, index as u64);
            task.options.particles = options.particles.or(Some(PARTICLES));
            task.options.quantiles.clone_from(&knots);
            task.options.paths = Some((index + 1) * paths / count - index * paths / count);
            let mut outcome = if options.paths.is_some() {
                with_paths(method, &task)?
            } else {
                method.run(&task)?
            };
            outcome.tables.retain(|table| table.name == "paths");
            outcome.figures.clear();
            options.progress.report("parameter draws", done.fetch_add(1, Relaxed) + 1, count);
            Ok(outcome)
        };
        // Each run checks only its own need.
        let held = options.particles.unwrap_or(PARTICLES) * rayon::current_num_threads();
        let runs: Vec<_> = match History::ensure_room(task.model, held, task.data.len()) {
            Err(_) if task.command == Command::Smooth => (0..count).map(run).collect(),
            _ => (0..count).into_par_iter().map(run).collect(),
        };
        let runs = runs.into_iter().collect::<Result<Vec<_>>>()?;
        let mut outcome = Outcome::pool_at(&runs, shape, levels);
        for (index, (name, _)) in runs[0].scenarios.iter().enumerate() {
            let mut futures: Vec<Outcome> =
                runs.iter().map(|run| run.scenarios[index].1.clone()).collect();
            let mut future = Outcome::pool_at(&futures, shape, levels);
            futures.iter_mut().for_each(|own| own.states = std::mem::take(&mut own.differences));
            future.differences = Outcome::pool_at(&futures, shape, levels).states;
            outcome.scenarios.push((name.clone(), future));
        }
        outcome.tables.extend(all_paths(runs));
        Ok((count, outcome))
    }
}

/// The warning for so many rows that came after the fit, and that its draws know nothing of.
pub fn unweighted(rows: usize) -> Option<Warning> {
    let message = format!(
        "{rows} rows came after the fit, and here they do not reweigh its draws; fit again to learn the parameters from them"
    );
    (rows > 0).then(|| Warning::new("unweighted-rows", message))
}

/// The runs' paths, numbered through.
fn all_paths(runs: Vec<Outcome>) -> Option<Table> {
    let mut all = Table::new("paths");
    for mut table in runs.into_iter().flat_map(|run| run.tables) {
        let before = all.numbers("path").and_then(<[f64]>::last).copied().unwrap_or(0.0);
        if let Some((_, Cells::Numbers(numbers))) = table.columns.first_mut() {
            numbers.iter_mut().for_each(|number| *number += before);
        }
        all.append(table);
    }
    (all.rows() > 0).then_some(all)
}
