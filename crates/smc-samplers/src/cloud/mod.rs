//! A population of free points that follows a sequence of targets, and tunes its own moves.

mod direct;
mod kernels;
mod saving;
mod stage;
mod target;
mod tuning;
mod variance;

use serde::{Deserialize, Serialize};
use smc_adapt::{describe_sample, tempering_power};
use smc_core::engine::{Engine, Health, Marginal, Rows};
use smc_core::math::{log_product, normalise};
use smc_core::outcome::{Axis, Figure, Outcome, Table};
use smc_core::plugin::Options;
use smc_core::{Error, Result, Warning};
use smc_resample::Lines;
use stage::{EXTRA, Stage, Start, probe, scores};
pub(crate) use target::{IntermediateTarget, Shape, Value};
pub use tuning::Kernel;
use tuning::{Record, Tuning};
use variance::{LABELS, Variance};

const BLOCK: usize = 256;
/// The most moves that tuning asks of one particle in a stage.
const MOST_MOVES: f64 = 100.0;

/// How a sampler steps and moves. The defaults tune themselves.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Moves {
    /// The kind of move.
    pub kernel: Kernel,
    /// The moves for each particle in a stage; tuned if unset.
    pub moves: Option<usize>,
    /// Whether fewer and longer chains are run, and all their points kept. An ESS threshold below
    /// 1 switches it off.
    pub waste_free: bool,
    /// The share of the effective sample size that each stage keeps.
    pub ess_share: f64,
    /// The stages after which an unfinished run fails.
    pub most_stages: usize,
}

impl Default for Moves {
    fn default() -> Self {
        Self {
            kernel: Kernel::Auto,
            moves: None,
            waste_free: true,
            ess_share: 0.5,
            most_stages: 2_000,
        }
    }
}

pub(crate) struct Cloud {
    pub target: IntermediateTarget,
    moves: Moves,
    engine: Engine<Rows>,
    tuning: Tuning,
    health: Health,
    variance: Variance,
    /// For each stage: its power or level, the moves for each particle, and the share accepted.
    path: Vec<[f64; 3]>,
    /// The stages whose chains were too short to forget their start.
    unmixed: usize,
}

impl Cloud {
    /// Draws from the prior: `particles` of them, unless the user chose.
    pub fn new(
        target: IntermediateTarget,
        moves: Moves,
        particles: usize,
        options: &Options,
    ) -> Result<Self> {
        target.problem.require_proper()?;
        crate::refuse_iterations(options)?;
        if !(0.01..=0.999).contains(&moves.ess_share) || moves.moves == Some(0) {
            return Err(Error::input(
                "give `ess_share` a value from 0.01 to 0.999, and `moves` one from 1",
            ));
        }
        let usual = crate::settings(target.problem.particles(particles, 40));
        let block = target.problem.block_size(BLOCK);
        let settings = options.over(usual.ess_threshold(1.0).block_size(block)).team(&options.team);
        let size = target.problem.names().len();
        let follows_families = settings.ess_threshold < 1.0;
        let mut engine =
            Engine::new(&Rows::new(size + EXTRA), settings.standard_error(follows_families))?;
        engine.step(&Start(&target), &mut ())?;
        let tuning =
            Tuning::new(moves.kernel, &target, &engine.population().select(&[0]).row(0)[..size])?;
        let (health, variance) = Default::default();
        Ok(Self { target, moves, engine, tuning, health, variance, path: Vec::new(), unmixed: 0 })
    }

    pub fn ess_share(&self) -> f64 {
        self.moves.ess_share
    }

    fn size(&self) -> usize {
        self.target.problem.names().len()
    }

    pub fn weights(&self) -> Vec<f64> {
        self.engine.population().weights()
    }

    pub fn log_evidence(&self) -> f64 {
        self.engine.log_evidence()
    }

    /// Each particle's value; fails if one is not a number.
    pub fn values(&self) -> Result<Vec<f64>> {
        let values = self.engine.population().column(self.size() + 1);
        let Some(index) = values.iter().position(|value| value.is_nan() || *value == f64::INFINITY)
        else {
            return Ok(values);
        };
        let mut point = Vec::new();
        self.target
            .problem
            .constrain(self.engine.population().select(&[index as u32]).values(), &mut point);
        Err(self.target.problem.blame(&point, values[index]))
    }

    /// Each unknown's name and its value in each particle, as reported.
    pub fn columns(&self) -> Vec<(String, Vec<f64>)> {
        let own = self
            .target
            .problem
            .columns(self.engine.population().blocks().iter().flat_map(Rows::iter));
        own.into_iter()
            .map(|(name, values)| (name, self.engine.settings().team.join(values)))
            .collect()
    }

    /// Adds the log-likelihood of further rows to the value. If the value so far has its full
    /// power, it moves into the base first.
    pub fn include(&mut self, rows: std::ops::Range<usize>) -> Result<()> {
        let size = self.size();
        let problem = &self.target.problem;
        let absorbed = self.target.shape == Shape::Power(1.0);
        self.engine.edit(|block| {
            let mut found = Vec::new();
            let free = block.iter().map(|particle| &particle[..size]);
            problem.evaluate_all(free, rows.clone(), &mut Vec::new(), &mut found);
            for (particle, [log_prior, log_likelihood]) in block.iter_mut().zip(found) {
                if absorbed {
                    (particle[size], particle[size + 1]) =
                        (log_product(particle[size], particle[size + 1]), 0.0);
                }
                if log_prior > f64::NEG_INFINITY {
                    particle[size + 1] = log_product(particle[size + 1], log_likelihood);
                }
            }
            Ok(())
        })?;
        let start = match &self.target.value {
            Value::Likelihood(earlier) if !absorbed => earlier.start,
            _ => rows.start,
        };
        (self.target.value, self.target.shape) =
            (Value::Likelihood(start..rows.end), Shape::Power(0.0));
        Ok(())
    }

    /// The next power, up to `most`, at which the effective sample size keeps this share.
    pub fn next_power(&self, share: f64, most: f64) -> Result<f64> {
        let Shape::Power(now) = self.target.shape else { return Ok(most) };
        let step = tempering_power(&self.weights(), &self.values()?, share, most - now);
        Ok(if step == most - now { most } else { now + step })
    }

    /// The normalised weights that the particles would have under this shape, and the log of the
    /// evidence's ratio.
    pub fn reweighted(&self, shape: Shape) -> Result<(Vec<f64>, f64)> {
        let mut weights = self.engine.population().log_weights();
        for (weight, value) in weights.iter_mut().zip(self.values()?) {
            *weight = log_product(*weight, shape.log_step(self.target.shape, value));
        }
        let total = normalise(&mut weights);
        if total == f64::NEG_INFINITY {
            return Err(Error::Failed(
                "every particle has zero likelihood; check the priors and the data, use more particles, or for a rare event use ‹method› splitting".into(),
            ));
        }
        Ok((weights, total))
    }

    /// Takes the particles to the target with this shape.
    pub fn advance(&mut self, shape: Shape) -> Result<()> {
        let (Shape::Power(place) | Shape::Above(place)) = shape;
        if self.path.len() >= self.moves.most_stages {
            return Err(Error::Failed(format!(
                "the run had only reached {place:e} after {} stages; raise ‹option› most_stages, or narrow the priors",
                self.path.len()
            )));
        }
        let weights = self.reweighted(shape)?.0;
        let population = self.engine.population();
        let team = self.engine.settings().team.clone();
        let labels =
            std::array::from_fn(|label| population.column(self.size() + EXTRA - LABELS + label));
        self.variance.add(&labels, &weights);
        self.tuning.refit(population, &weights);

        // Some hundreds of chains keep the modes' weights, and longer ones than 32 gain nothing.
        let waste_free = self.moves.waste_free && self.engine.settings().ess_threshold >= 1.0;
        let length = if waste_free { 1 << (weights.len() / 200).clamp(1, 32).ilog2() } else { 1 };
        let needed = self.tuning.memory * (3.0 / (length as f64 - 1.0).max(1.0)).max(0.25);
        let moves = self.moves.moves.unwrap_or(needed.ceil().clamp(1.0, MOST_MOVES) as usize);
        let before = std::mem::replace(&mut self.target.shape, shape);
        let stage = Stage {
            target: &self.target,
            before,
            tuning: &self.tuning,
            length,
            moves,
            logs: Default::default(),
        };
        self.engine.step(&stage, &mut self.health)?;

        let mut records = vec![Record::default(); self.tuning.kernels.len()];
        let mut changes = (0.0, 0.0);
        for log in team.join(stage.logs.into_inner().unwrap_or_default().into_values().collect()) {
            changes = (changes.0 + log.changes.0, changes.1 + log.changes.1);
            for (sum, part) in records.iter_mut().zip(log.records) {
                (sum.tries, sum.accepted) = (sum.tries + part.tries, sum.accepted + part.accepted);
                (sum.distance, sum.cost) = (sum.distance + part.distance, sum.cost + part.cost);
            }
        }
        self.tuning.learn(&records);
        let rows = self.engine.population().blocks().iter().flat_map(Rows::iter);
        let probes =
            team.join(rows.map(|particle| probe(&self.target, scores(particle))).collect());
        let correlation = 1.0
            - changes.0
                / changes.1
                / (2.0 * Marginal::weighted(&probes, &self.weights(), false).sd.powi(2));
        if correlation.is_finite() {
            self.tuning.memory = -(moves as f64) / correlation.clamp(0.02, 0.999).ln();
        }
        self.unmixed += usize::from(self.tuning.memory > (moves * length) as f64);
        let total = |part: fn(&Record) -> f64| records.iter().map(part).sum::<f64>();
        self.path.push([
            place,
            moves as f64,
            total(|record| record.accepted) / total(|record| record.tries),
        ]);
        Ok(())
    }

    /// Raises the power to 1, in as many stages as it takes.
    pub fn temper(&mut self, mut after_stage: impl FnMut(&Self) -> Result<()>) -> Result<()> {
        while self.target.shape != Shape::Power(1.0) {
            self.advance(Shape::Power(self.next_power(self.moves.ess_share, 1.0)?))?;
            after_stage(self)?;
        }
        Ok(())
    }

    fn warnings(&self, error: Option<f64>) -> Vec<Warning> {
        let mut warnings = self.health.warnings(error, || {
            "use more particles, or smaller stages with ‹option› ess_share=0.99".into()
        });
        let stages = self.path.len();
        let fallbacks = self.tuning.fallbacks;
        if fallbacks > 0 {
            let message = format!(
                "at {fallbacks} of {stages} stages the particles were too few or too alike to fit a covariance, so an earlier one shaped the moves; use more particles"
            );
            warnings.push(Warning::new("covariance-fallback", message));
        }
        if 4 * self.unmixed > stages {
            let message = format!(
                "at {} of {stages} stages the particles hardly moved, so the errors may be too small; raise ‹option› moves, or use more particles",
                self.unmixed
            );
            warnings.push(Warning::new("poor-mixing", message));
        }
        // Moves fitted to the very particles that they move bias the evidence, and the error cannot
        // show it. With under four particles for each entry of the covariance, it can exceed the error.
        let particles = self.engine.population().len();
        let needed = 2 * self.size() * (self.size() + 1);
        if particles < needed && error.is_some() {
            let message = format!(
                "{particles} particles are too few to tune the moves of {} unknowns, so the estimates may be biased by more than their errors; use at least {} particles",
                self.size(),
                2 * needed
            );
            warnings.push(Warning::new("few-particles", message));
        }
        let founders = self.engine.population().column(self.size() + EXTRA - 1);
        Lines::of(founders.into_iter().map(|label| label as usize), &self.weights())
            .warn(&mut warnings, "use more particles");
        warnings
    }

    /// The evidence, the estimates and the path, whose steps are called `place`.
    pub fn outcome(&self, place: &str, options: &Options) -> Result<Outcome> {
        let population = self.engine.population();
        let own = (population.len() > 1).then(|| self.variance.standard_error());
        let error = self.engine.log_evidence_se().or(own);
        let mut outcome = Outcome::of_evidence(
            population.len(),
            self.log_evidence(),
            error,
            self.warnings(error),
        );
        outcome.settings.push(("priors".into(), self.target.problem.describe_priors()));
        outcome.facts.push(("stages".into(), self.path.len() as f64));
        let columns = self.columns();
        let weights = self.weights();
        let families = population.column(self.size() + EXTRA - 1);
        if self.target.value != Value::Height {
            let particles = population.particles();
            let points = particles.iter().zip(weights.iter().copied());
            outcome.warnings.extend(self.target.problem.beyond_reach(points));
        }
        describe_sample(&mut outcome, &columns, &population.log_weights(), options)?;
        for (estimate, (_, values)) in outcome.parameters.iter_mut().zip(&columns) {
            let mut sums = vec![0.0; weights.len()];
            for ((&family, weight), value) in
                families.iter().zip(&weights).zip(values).filter(|((_, weight), _)| **weight > 0.0)
            {
                sums[family as usize] += weight * (value - estimate.marginal.mean);
            }
            estimate.diagnostics.push(("mean_se".into(), smc_core::math::dot(&sums, &sums).sqrt()));
        }
        if options.detailed {
            let stages = || (1..=self.path.len()).map(|stage| stage as f64);
            let column = |index: usize| self.path.iter().map(move |stage| stage[index]);
            let table =
                Table::new("stages").with_numbers("stage", stages()).with_numbers(place, column(0));
            outcome
                .tables
                .push(table.with_numbers("moves", column(1)).with_numbers("acceptance", column(2)));
            let axis = if self.target.value == Value::Margin {
                place.into()
            } else {
                Axis::Log(place.into())
            };
            let figure = Figure::new(format!("The {place} at each stage"), "stage", axis);
            outcome
                .figures
                .push(figure.line("", stages().zip(column(0))).points("", stages().zip(column(0))));
        }
        Ok(outcome)
    }
}
