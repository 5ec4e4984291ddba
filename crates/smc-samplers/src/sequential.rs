//! The method `sequential`.

use serde::{Deserialize, Serialize};
use smc_core::outcome::{Figure, Outcome, Table};
use smc_core::plugin::{Options, Sampler, Target};
use smc_core::{Error, Result, register_sampler};
use smc_laws::posterior::Problem;

use crate::Moves;
use crate::cloud::{Cloud, IntermediateTarget, Shape, Value};

/// A target that brings its own sequence and moves, usually on a [`general`](crate::general)
/// sampler. It is how a space whose dimension changes reaches `smc sample`.
pub trait OwnSequence: Send + Sync {
    /// Runs the whole sequence.
    fn run(&self, options: &Options) -> Result<Outcome>;

    /// Whether it saves to [`Options::checkpoint`].
    fn resumes(&self) -> bool {
        false
    }
}

/// Sequential Bayes (Chopin, 2002): the data is added in order, and the particles move whenever it
/// has worn their weights down. A batch that would collapse them is tempered in.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Sequential {
    /// The observations that are added at a time.
    pub batch: usize,
    /// How it steps and moves.
    #[serde(flatten)]
    pub moves: Moves,
}

impl Default for Sequential {
    fn default() -> Self {
        Self { batch: 1, moves: Moves::default() }
    }
}

register_sampler! {
    /// Adds the data in order, and gives the evidence after each observation.
    ///
    /// batch: the observations added at a time. kernel, moves, waste_free and ess_share are as in tempering.
    "sequential" => Sequential
}

/// A posterior that more data can be added to.
pub struct SequentialRun {
    cloud: Cloud,
    batch: usize,
    /// The number of observations after each batch, and the log evidence then.
    history: Vec<(usize, f64)>,
}

impl Sequential {
    /// Draws from the prior, and takes no data yet.
    pub fn start(&self, problem: &Problem, options: &Options) -> Result<SequentialRun> {
        if self.batch == 0 {
            return Err(Error::input("batch is 0; add at least 1 observation at a time"));
        }
        let target = IntermediateTarget {
            problem: problem.clone(),
            value: Value::Likelihood(0..0),
            shape: Shape::Power(0.0),
        };
        let cloud = Cloud::new(target, self.moves, crate::tempering::PARTICLES, options)?;
        Ok(SequentialRun { cloud, batch: self.batch, history: Vec::new() })
    }
}

impl SequentialRun {
    /// Takes the observations of `problem` that are new. Its earlier ones and its priors must be
    /// those that the run has had.
    pub fn update(&mut self, problem: &Problem, options: &Options) -> Result<()> {
        let mut done = self.history.last().map_or(0, |entry| entry.0);
        let total = problem.posterior().observations();
        if total < done || problem.describe_priors() != self.cloud.target.problem.describe_priors()
        {
            return Err(Error::input(
                "new data must come after the old, with the same unknowns and priors",
            ));
        }
        self.cloud.target.problem = problem.clone();
        while done < total {
            let end = total.min(done.saturating_add(self.batch));
            self.cloud.include(done..end)?;
            let (weights, log_ratio) = self.cloud.reweighted(Shape::Power(1.0))?;
            let dot = smc_core::math::dot;
            let before = self.cloud.weights();
            let share = self.cloud.ess_share();
            let kept = dot(&before, &before) / dot(&weights, &weights);
            let log_evidence = if kept >= share && end < total {
                self.cloud.log_evidence() + log_ratio
            } else {
                // A small overshoot costs less than a stage of its own.
                if kept >= 0.7 * share {
                    self.cloud.advance(Shape::Power(1.0))?;
                }
                self.cloud.temper(|_| Ok(()))?;
                self.cloud.log_evidence()
            };
            self.history.push((end, log_evidence));
            options.progress.report("adding data", end, total);
            self.cloud.keep(options, end == total, &self.history)?;
            done = end;
        }
        Ok(())
    }

    /// The posterior and the evidence of the data so far.
    pub fn outcome(&self, options: &Options) -> Result<Outcome> {
        let mut outcome = self.cloud.outcome("power", options)?;
        if options.detailed {
            let (counts, logs): (Vec<f64>, Vec<f64>) =
                self.history.iter().map(|&(count, log)| (count as f64, log)).unzip();
            let figure =
                Figure::new("Log evidence as the data comes in", "observations", "log evidence");
            outcome.figures.push(figure.line("", counts.iter().copied().zip(logs.iter().copied())));
            outcome.tables.push(
                Table::new("evidence")
                    .with_numbers("observations", counts)
                    .with_numbers("log_evidence", logs),
            );
        }
        Ok(outcome)
    }
}

impl Sampler for Sequential {
    fn resumes(&self, target: &Target) -> bool {
        target.get::<dyn OwnSequence>().is_none_or(|own| own.resumes())
    }

    fn takes_more_rows(&self, target: &Target) -> bool {
        target.get::<dyn OwnSequence>().is_none()
    }

    fn accepts(&self, target: &Target) -> Result<()> {
        target
            .get::<dyn OwnSequence>()
            .map_or_else(|| Problem::of(target, &[]).map(drop), |_| Ok(()))
    }

    fn run(&self, target: &Target, options: &Options) -> Result<Outcome> {
        if let Some(own) = target.get::<dyn OwnSequence>() {
            if self.batch != 1 || self.moves != Moves::default() || !options.priors.is_empty() {
                return Err(Error::input(
                    "this target has its own moves and prior; set them with ‹parameter›, not ‹option› or ‹prior›",
                ));
            }
            return own.run(options);
        }
        let problem = Problem::of(target, &options.priors)?;
        let mut run = self.start(&problem, options)?;
        run.history = run.cloud.resume(options)?.unwrap_or_default();
        run.update(&problem, options)?;
        let mut outcome = run.outcome(options)?;
        run.cloud.cross_check(&mut outcome);
        Ok(outcome)
    }
}
