//! The methods `backward`, `genealogy` and `fixed-lag`.

use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};
use smc_core::engine::{Observer, Population};
use smc_core::math::ln;
use smc_core::outcome::Outcome;
use smc_core::plugin::{Command, Method, Task};
use smc_core::{Error, Model, Result, States, Step, Stream, Warning, register_method};

use super::Smoothed;
use super::draws::{OUTPUT, choose};
use super::driver::tabulate;
use super::particle::{Running, filter};
use super::paths::KEPT;
use crate::{History, ParticleFilter, require_transition_density};

const PARTICLES: usize = 10_000;

/// Filters the task's data for its evidence and diagnostics, with this observer.
fn forward<O: Observer<States> + Send>(
    task: &Task,
    particles: usize,
    observer: O,
) -> Result<(Running<O>, Outcome)> {
    let mut running = Running::new(filter(task, Some(task.data), particles)?, observer);
    let mut plain = task.clone();
    plain.options.detailed = false;
    let outcome = tabulate(&mut running, &plain)?;
    Ok((running, outcome))
}

/// Forward filtering and backward simulation, at a cost linear in N; see [`History::walk_back`].
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Backward {
    /// The Metropolis steps of each path at each time.
    pub moves: usize,
    /// How many of the paths are written out.
    pub paths: usize,
}

impl Default for Backward {
    fn default() -> Self {
        Self { moves: 4, paths: KEPT }
    }
}

register_method! {
    /// Backward simulation: whole paths, redrawn from the last step to the first.
    ///
    /// It keeps every step's particles. moves: the Metropolis steps of each path at each time; raise
    /// it when the transition's noise is small. paths: how many paths ‹out› writes.
    "backward" => Backward
}

impl Method for Backward {
    fn commands(&self) -> &[Command] {
        &[Command::Smooth]
    }

    fn accepts(&self, model: &Model) -> Result<()> {
        ParticleFilter::accepts(model).and_then(|()| require_transition_density(model))
    }

    fn run(&self, task: &Task) -> Result<Outcome> {
        if self.moves > 10_000 {
            return Err(Error::input("moves is above 10000; a few are usually enough"));
        }
        // A long series gets fewer particles by default, so that its history stays in memory.
        let values = task.data.len() * (task.model.dimension() + 2);
        let count = task.options.particles.unwrap_or(
            (100_000_000 / values.max(1))
                .clamp(200, PARTICLES)
                .max(task.options.paths.unwrap_or(0)),
        );
        History::ensure_room(task.model, count, task.data.len() + self.moves)?;
        let mut smoothed = Smoothed::new(task, self.paths)?;
        let (running, outcome) = forward(task, count, History::default())?;
        let options = &task.options;
        let total = task.data.len();
        running.observer.walk_back(
            task.model,
            task.data,
            (count, self.moves),
            options.seed,
            |step, states, ess| {
                options.progress.report("smoothing", total - step.index, total);
                smoothed.record_draws(step, states, ess)
            },
        )?;
        Ok(smoothed.finish(outcome, "use more particles, or raise ‹option› moves"))
    }

    fn preference(&self) -> u8 {
        2
    }
}

/// The ancestors of the last particles (Kitagawa, 1996).
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Genealogy {
    /// How many of the paths are written out.
    pub paths: usize,
}

impl Default for Genealogy {
    fn default() -> Self {
        Self { paths: KEPT }
    }
}

register_method! {
    /// The ancestors of the last particles: for any model, but few are left far back.
    ///
    /// paths: how many paths ‹out› writes.
    "genealogy" => Genealogy
}

impl Method for Genealogy {
    fn commands(&self) -> &[Command] {
        &[Command::Smooth]
    }

    fn accepts(&self, model: &Model) -> Result<()> {
        ParticleFilter::accepts(model)
    }

    fn run(&self, task: &Task) -> Result<Outcome> {
        let mut smoothed = Smoothed::new(task, self.paths)?;
        let (running, outcome) = forward(
            task,
            PARTICLES.max(task.options.paths.unwrap_or(0)),
            smc_core::engine::Genealogy::default(),
        )?;
        let weights = running.filter().population().weights();
        let seed = task.options.seed;
        let mut last = choose(&weights, weights.len(), seed)?;
        last.shuffle(&mut Stream::keyed(seed, OUTPUT, 0, 1));
        let paths = running.observer.trace(last.clone()).zip(running.observer.diversity(last));
        for ((step, _), (states, ess)) in task.data.rows().rev().zip(paths) {
            smoothed.record_draws(&step, &states, ess)?;
        }
        Ok(smoothed.finish(outcome, "use more particles, or ‹method› backward or fixed-lag"))
    }

    fn preference(&self) -> u8 {
        1
    }
}

/// Each state given the data up to `lag` steps later (Kitagawa and Sato, 2001).
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct FixedLag {
    /// The later steps that inform a state.
    pub lag: usize,
}

impl Default for FixedLag {
    fn default() -> Self {
        Self { lag: 20 }
    }
}

register_method! {
    /// Each state given a fixed number of later rows: for any model, in bounded memory.
    ///
    /// lag: the later steps that inform a state. It gives marginals, and no paths.
    "fixed-lag" => FixedLag
}

struct Window<'a> {
    lag: usize,
    history: History,
    /// The steps that are still to be recorded, the next one last.
    waiting: Vec<Step<'a>>,
    smoothed: Smoothed<'a>,
    dimension: usize,
    /// The steps between two measurements of [`History::memory`], and the measurements.
    interval: usize,
    memories: Vec<f64>,
}

impl Window<'_> {
    /// The warning if later rows would still have changed the states. The series has `steps`.
    fn short_lag(&self, steps: usize) -> Option<Warning> {
        /// Later rows would then move a state by about a quarter of its standard deviation.
        const TOO_MUCH: f64 = 0.06;
        let memory = self.memories.iter().sum::<f64>() / self.memories.len() as f64;
        (memory > TOO_MUCH).then(|| {
            // Memory fades about geometrically.
            let enough = self.lag.max(1) as f64 * ln(TOO_MUCH / 6.0) / ln(memory.min(0.999));
            let message = format!(
                "a lag of {} is shorter than the model's memory: states that far apart have a correlation of {:.2}, so later rows would still change them; use ‹option› lag={}, or ‹method› backward or genealogy",
                self.lag,
                memory.sqrt(),
                (enough.ceil() as usize).min(steps)
            );
            Warning::new("short-lag", message)
        })
    }

    fn shrink_to(&mut self, length: usize) -> Result<()> {
        while self.history.len() > length
            && let Some(((states, weights), step)) =
                self.history.pop_oldest().zip(self.waiting.pop())
        {
            self.smoothed.record(
                &step,
                &states,
                &weights,
                1.0 / smc_core::math::dot(&weights, &weights),
            )?;
        }
        Ok(())
    }
}

impl Observer<States> for Window<'_> {
    fn observe(&mut self, population: &Population<States>) -> Result<()> {
        self.history.observe(population)?;
        // Only a state that leaves before the last row misses any.
        let is_leaving = self.history.len() > self.lag && self.waiting.len() > self.history.len();
        if is_leaving && (population.steps() - self.lag - 1).is_multiple_of(self.interval) {
            self.memories.extend(self.history.memory(self.dimension));
        }
        self.shrink_to(self.lag)
    }
}

impl Method for FixedLag {
    fn commands(&self) -> &[Command] {
        &[Command::Smooth]
    }

    fn accepts(&self, model: &Model) -> Result<()> {
        ParticleFilter::accepts(model)
    }

    fn run(&self, task: &Task) -> Result<Outcome> {
        let lag = self.lag.min(task.data.len());
        let count = task.options.particles.unwrap_or(PARTICLES);
        History::ensure_room(task.model, count, lag + 1)?;
        let waiting = task.data.rows().rev().map(|(step, _)| step).collect();
        let window = Window {
            lag,
            history: History::default(),
            waiting,
            smoothed: Smoothed::new(task, 0)?,
            dimension: task.model.dimension(),
            interval: (task.data.len() / 20).max(1),
            memories: Vec::new(),
        };
        let (Running { observer: mut window, .. }, mut outcome) = forward(task, count, window)?;
        window.shrink_to(0)?;
        outcome.warnings.extend(window.short_lag(task.data.len()));
        Ok(window.smoothed.finish(outcome, "use more particles, or lower ‹option› lag"))
    }
}
