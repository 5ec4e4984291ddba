//! One method on one model, and one run of it on a random problem.

use std::fmt;

use smc_core::outcome::Outcome;
use smc_core::{Purpose, Result, Stream, Warning};

const PROBLEM: Purpose = Purpose::new("calibration problem");

/// The source of one run's problem.
pub struct Draw {
    pub rng: Stream,
    /// Whether the problem is to be made hard: by an outlier, a jump, a wrong scale, or too few
    /// particles. Such a run may warn or stop.
    pub spoiled: bool,
    /// What was drawn, for the list of faults.
    setup: Vec<String>,
}

impl Draw {
    /// Records a choice, and returns it.
    pub fn note<T: fmt::Display>(&mut self, name: &str, value: T) -> T {
        self.setup.push(format!("{name}={value}"));
        value
    }

    /// A number that is uniform between the bounds.
    pub fn uniform(&mut self, name: &str, low: f64, high: f64) -> f64 {
        let value = low + (high - low) * self.rng.uniform();
        self.rounded(name, value)
    }

    /// A number whose logarithm is uniform.
    pub fn log_uniform(&mut self, name: &str, low: f64, high: f64) -> f64 {
        let value = low * (high / low).powf(self.rng.uniform());
        self.rounded(name, value)
    }

    /// A whole number from `low` to `high`, whose logarithm is about uniform.
    pub fn count(&mut self, name: &str, low: usize, high: usize) -> usize {
        let value = low as f64 * ((high + 1) as f64 / low as f64).powf(self.rng.uniform());
        self.note(name, value as usize)
    }

    /// One of the choices.
    pub fn pick<T: fmt::Display + Copy>(&mut self, name: &str, choices: &[T]) -> T {
        let choice = choices[self.rng.index(choices.len())];
        self.note(name, choice)
    }

    /// A seed for the method.
    pub fn seed(&mut self) -> u64 {
        let seed = self.rng.word() >> 44;
        self.note("seed", seed)
    }

    /// Four digits, so that the value can be typed.
    fn rounded(&mut self, name: &str, value: f64) -> f64 {
        self.note(name, format!("{value:.3e}").parse().unwrap_or(value))
    }
}

/// An estimate beside the exact answer.
pub struct Comparison {
    pub estimate: f64,
    /// The standard error that the method stated.
    pub error: f64,
    pub exact: f64,
    /// How far `exact` may itself be out, through rounding or quadrature.
    pub slack: f64,
    pub warnings: Vec<Warning>,
}

impl Comparison {
    /// With an exact answer that is right but for rounding.
    pub fn new(estimate: f64, error: f64, exact: f64, warnings: Vec<Warning>) -> Self {
        Self { estimate, error, exact, slack: 1e-8 * (1.0 + exact.abs()), warnings }
    }

    /// Of the log evidence. One with no stated error claims to be exact.
    pub fn of_evidence(outcome: Outcome, exact: f64) -> Self {
        let estimate = outcome.log_evidence.unwrap_or(f64::NAN);
        Self::new(estimate, outcome.log_evidence_se.unwrap_or(0.0), exact, outcome.warnings)
    }
}

/// A finished run.
pub struct Trial {
    pub spoiled: bool,
    setup: Vec<String>,
    pub result: Result<Comparison>,
}

impl fmt::Display for Trial {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: ", self.setup.join(" "))?;
        match &self.result {
            Ok(Comparison { estimate, error, exact, warnings, .. }) => {
                write!(formatter, "{estimate:.4} ± {error:.4}, exact {exact:.4}")?;
                warnings.iter().try_for_each(|warning| write!(formatter, " [{}]", warning.code))
            }
            Err(error) => write!(formatter, "{error}"),
        }
    }
}

type Run = dyn Fn(&mut Draw) -> Result<Comparison> + Sync;

/// One method on one model.
pub struct Case {
    /// METHOD/MODEL.
    pub name: String,
    run: Box<Run>,
}

impl Case {
    /// `run` draws a problem, solves it exactly, and runs the method on it.
    pub fn new(
        method: &str,
        model: &str,
        run: impl Fn(&mut Draw) -> Result<Comparison> + Sync + 'static,
    ) -> Self {
        Self { name: format!("{method}/{model}"), run: Box::new(run) }
    }

    /// The problem follows from the seed, the case's name and the run's number alone.
    pub fn run(&self, seed: u64, number: usize) -> Trial {
        let key = self.name.bytes().fold(seed, |key, byte| PROBLEM.seed(key, byte.into()));
        let rng = Stream::keyed(key, PROBLEM, number, 0);
        let mut draw = Draw { rng, spoiled: number % 2 == 1, setup: Vec::new() };
        let result = (self.run)(&mut draw);
        Trial { spoiled: draw.spoiled, setup: draw.setup, result }
    }
}
