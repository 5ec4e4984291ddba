//! Summaries of smoothed states, gathered a step at a time in any order.

use smc_core::engine::{Health, Marginal, Particles, Summary};
use smc_core::outcome::{Axis, Figure, Outcome, Track};
use smc_core::plugin::Task;
use smc_core::{Result, States, Step, Warning, memory};

use super::derived;
use super::draws::{band_stream, expected, for_band, is_filled, or_blank};
use super::paths::{add_table, columns, describe_all, described};

#[derive(Default)]
struct Entry {
    states: Vec<Marginal>,
    observations: Vec<Marginal>,
    /// Those of each state and derived quantity, and then of each observation.
    further: Vec<Vec<f64>>,
    ess: f64,
    /// The coordinates of each kept path in turn.
    paths: Vec<f64>,
}

/// What any smoother reports.
pub struct Smoothed<'a> {
    task: &'a Task<'a>,
    steps: Vec<Entry>,
    paths: usize,
}

impl<'a> Smoothed<'a> {
    /// Keeps the first `paths` of the draws at each step as paths, if the task wants detail.
    pub fn new(task: &'a Task<'a>, paths: usize) -> Result<Self> {
        let paths = if task.options.detailed && paths > 0 {
            task.options.paths.unwrap_or(paths)
        } else {
            0
        };
        let bytes = 24.0 * paths as f64 * (task.data.len() * (task.model.dimension() + 1)) as f64;
        memory::ensure(bytes, &format!("{paths} paths"), "lower ‹paths›")?;
        Ok(Self { task, steps: task.data.rows().map(|_| Entry::default()).collect(), paths })
    }

    /// Takes one step's weighted states, which are worth `ess` independent draws.
    pub fn record(
        &mut self,
        step: &Step,
        states: &States,
        weights: &[f64],
        ess: f64,
    ) -> Result<()> {
        let model = self.task.model;
        let options = &self.task.options;
        let mut summary = Summary::new(&model.shape().state_angles, options.detailed);
        let mut entry = Entry { ess, ..Entry::default() };
        entry.states = summary.of_block(states, weights, step.index)?.to_vec();
        entry
            .states
            .extend(derived::laws(model, step, options.detailed, || Ok((states, weights)))?);
        if options.detailed {
            let draws = states.select(&for_band(weights, false, options.seed)?);
            entry.observations = or_blank(model, expected(model, step, &draws, options.seed))?;
            if !options.quantiles.is_empty() {
                entry.further = self.further(step, (states, weights), &draws)?;
            }
            self.paths = self.paths.min(states.len());
            let kept: Vec<u32> = (0..self.paths as u32).collect();
            states.select(&kept).rows(model.dimension(), &mut entry.paths);
        }
        self.steps[step.index] = entry;
        Ok(())
    }

    fn further(
        &self,
        step: &Step,
        (states, weights): (&States, &[f64]),
        draws: &States,
    ) -> Result<Vec<Vec<f64>>> {
        let Task { model, options, .. } = self.task;
        let shape = model.shape();
        let levels = &options.quantiles;
        let mut reported = columns(states, model.dimension());
        if !shape.derived_names.is_empty() {
            reported.extend(columns(&model.derive(step, states)?, shape.derived_names.len()));
        }
        let law = |(index, values): (usize, &Vec<f64>)| {
            described(values, weights, shape.state_angles.get(index) == Some(&true), levels)
        };
        let seen =
            model.sample_observations(step, draws, &mut band_stream(draws.len(), options.seed));
        let seen = seen.map_or_else(
            |_| vec![vec![f64::NAN]; model.width()],
            |own| columns(&own, model.width()),
        );
        let laws = reported.iter().enumerate().map(law).chain(describe_all(
            &seen,
            &shape.observation_angles,
            levels,
        ));
        Ok(laws.map(|(_, further)| further).collect())
    }

    /// The same for equally weighted states.
    pub fn record_draws(&mut self, step: &Step, states: &States, ess: f64) -> Result<()> {
        self.record(step, states, &vec![1.0; states.len()], ess)
    }

    /// Puts the smoothed states in the outcome. `remedy` is for too few distinct paths.
    pub fn finish(self, mut outcome: Outcome, remedy: &str) -> Outcome {
        let shape = self.task.model.shape();
        outcome.states = Track::named(&shape.reported_names());
        outcome.observations = Track::named(&shape.observation_names);
        for entry in &self.steps {
            Track::push(&mut outcome.states, &entry.states);
            Track::push(&mut outcome.observations, &entry.observations);
            for (track, further) in
                outcome.states.iter_mut().chain(&mut outcome.observations).zip(&entry.further)
            {
                track.push_quantiles(&self.task.options.quantiles, further);
            }
        }
        outcome.observations.retain(is_filled);
        let undefined = derived::warning(shape, &outcome.states);
        outcome.warnings.retain(|warning| warning.code != derived::CODE);
        outcome.warnings.extend(undefined);
        let ess: Vec<f64> = self.steps.iter().map(|entry| entry.ess).collect();
        if let Some((step, &lowest)) = ess.iter().enumerate().min_by(|a, b| a.1.total_cmp(b.1)) {
            outcome.facts.push(("lowest_smoothing_ess".into(), lowest.round()));
            if lowest < Health::collapse_level(outcome.particles.unwrap_or(usize::MAX)) {
                let message = format!(
                    "the smoothed state at step {} rests on about {lowest:.1} independent draws, so its band is too narrow; {remedy}",
                    step + 1
                );
                outcome.warnings.push(Warning::new("path-degeneracy", message).at_step(step));
            }
        }
        if self.task.options.detailed {
            let steps: Vec<&[f64]> = self.steps.iter().map(|entry| &entry.paths[..]).collect();
            add_table(&mut outcome, (&shape.state_names, 0), &steps, (0, self.task.data.times()));
            let figure = Figure::new(
                "Independent draws behind each smoothed state",
                Axis::Time,
                Axis::Log("draws".into()),
            );
            let figure =
                figure.line("", self.task.data.times().iter().copied().zip(ess.iter().copied()));
            outcome.figures.push(
                figure.caption(
                    "The Monte Carlo error of a mean is about its sd over the root of this.",
                ),
            );
        }
        outcome.diagnostics.push(("smoothing_ess".into(), ess));
        outcome
    }
}
