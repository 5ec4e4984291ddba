//! A filter that predicts each row before it takes it, and says when the model cannot explain one.

use smc_core::engine::{Health, Marginal};
use smc_core::outcome::Outcome;
use smc_core::plugin::{Command, Online, Task};
use smc_core::{Error, Model, Result, States, Step, Window};

use super::draws::OUTPUT;
use super::prediction::{Predicted, Predictor};
use super::recursion::Recursion;
use super::surprise::{Precision, Surprise};
use super::{derived, forecast, futures, held};

/// The checks of one run of a filter.
pub(super) struct Checks {
    model: Model,
    particles: usize,
    seed: u64,
    started: bool,
    pub predictor: Predictor,
    surprise: Surprise,
    /// The latest row's cells.
    pub cells: Vec<Predicted>,
}

impl Checks {
    pub fn new(filter: &impl Recursion, task: &Task) -> Self {
        let particles = filter.outcome().particles.unwrap_or(0);
        Self {
            model: task.model.clone(),
            particles,
            seed: task.options.seed,
            started: false,
            predictor: Predictor::new(task.model, particles, task.options.seed),
            surprise: Surprise::new(task.model),
            cells: Vec::new(),
        }
    }

    /// Gives the filter its next row, and returns that row's log density.
    pub fn update(&mut self, filter: &mut impl Recursion, step: &Step, row: &[f64]) -> Result<f64> {
        self.model.validate(step, row)?;
        if filter.exact_prediction().is_none() {
            let earlier = self.started.then_some(&*filter);
            // A guided filter may never go where the model's own draws fail. If it does, it says so.
            if self.predictor.predict(earlier, step, row, &mut self.cells).is_err() {
                self.cells = vec![Predicted::unknown(); row.len()];
            }
        }
        let before = filter.log_evidence();
        filter.update(step, row)?;
        if let Some(laws) = filter.exact_prediction() {
            let cell = |(&(mean, sd), &seen)| Predicted::normal(mean, sd, seen);
            self.cells.clear();
            self.cells.extend(laws.iter().zip(row).map(cell));
        }
        for (cell, _) in self.cells.iter_mut().zip(step.sides).filter(|(_, side)| **side != 0) {
            cell.pit = f64::NAN;
        }
        let log_density = filter.log_evidence() - before;
        self.judge(step, row, log_density, filter.ess());
        Ok(log_density)
    }

    /// Takes a row whose prediction is in `cells`. A resumed run calls it for the saved rows.
    pub fn judge(&mut self, step: &Step, row: &[f64], log_density: f64, ess: Option<f64>) {
        let precision = match ess {
            None => Precision::Exact,
            Some(ess) if ess < Health::collapse_level(self.particles) => Precision::Collapsed,
            Some(_) => Precision::Estimated,
        };
        // A tail's probability cannot be set against a density.
        if !step.has_bounds() {
            self.surprise.observe(step.index, row, &self.cells, log_density, precision);
        }
        self.started = true;
    }

    /// The laws of the latest state, which is at `step`, and then those of the derived quantities.
    pub fn reported(&self, filter: &impl Recursion, step: &Step) -> Result<Vec<Marginal>> {
        let states = filter.marginals();
        let with_quantiles = states.iter().any(|law| law.quantiles.is_some());
        let count = self.particles.clamp(derived::FEWEST_DRAWS, derived::MOST_DRAWS);
        let draw = || filter.subsample(count, OUTPUT.seed(self.seed, 1));
        Ok([states, &derived::laws(&self.model, step, with_quantiles, draw)?].concat())
    }

    /// The filter's outcome, with the checks' warning.
    pub fn outcome(&self, filter: &impl Recursion) -> Outcome {
        let mut outcome = filter.outcome();
        outcome.warnings.extend(self.surprise.warning(filter.exact_prediction().is_some()));
        outcome
    }
}

struct Checked<R> {
    filter: R,
    /// Whether each row is reported as it comes, with the derived quantities. Not so for a forecast.
    is_live: bool,
    steps: usize,
    checks: Checks,
    window: Window,
    reported: Vec<Marginal>,
}

/// The filter for data that arrives a row at a time.
pub fn online(filter: impl Recursion + 'static, task: &Task) -> Box<dyn Online> {
    let checks = Checks::new(&filter, task);
    let window = Window::new(task.model.shape().lags);
    let is_live = task.command != Command::Forecast;
    Box::new(Checked { checks, filter, window, is_live, steps: 0, reported: Vec::new() })
}

impl<R: Recursion> Online for Checked<R> {
    fn update(&mut self, step: &Step, row: &[f64]) -> Result<()> {
        let whole = self.window.behind(step);
        if self.is_live {
            self.checks.surprise.forget_passed();
        }
        self.checks.update(&mut self.filter, &whole, row)?;
        self.reported = if self.is_live {
            self.checks.reported(&self.filter, &whole)?
        } else {
            self.filter.marginals().into()
        };
        self.steps += 1;
        self.window.push(step, row);
        Ok(())
    }

    fn predictions(&self) -> Vec<(Marginal, f64)> {
        self.checks.cells.iter().map(|cell| (cell.law, cell.pit)).collect()
    }

    fn draws(&self, count: usize, seed: u64) -> Result<(States, Vec<f64>)> {
        self.filter.subsample(count, seed)
    }

    fn forecast(&mut self, task: &Task) -> Result<Outcome> {
        let future =
            task.future.ok_or_else(|| Error::input("a forecast needs the steps to come"))?;
        let latest = self.window.series()?;
        let whole = latest.followed_by(future);
        let first = self.window.behind(&Step::new(0)).past.first;
        let steps = whole.rows().skip(latest.len()).map(|(mut step, _)| {
            step.index = self.steps + step.ahead - 1;
            step.past.first = first;
            step
        });
        let filtered = self.checks.outcome(&self.filter);
        Ok(futures::join(
            filtered,
            forecast::of_filter(&mut self.filter, &self.checks, task, steps)?,
        ))
    }

    fn pack(&self) -> Result<Vec<u8>> {
        self.filter.can_save()?;
        held::pack(&self.filter, &(&self.checks.surprise, &self.window, self.steps))
    }

    fn unpack(&mut self, bytes: &[u8]) -> Result<()> {
        (self.checks.surprise, self.window, self.steps) = held::unpack(&mut self.filter, bytes)?;
        self.checks.started = true;
        Ok(())
    }

    fn marginals(&self) -> &[Marginal] {
        &self.reported
    }

    fn log_evidence(&self) -> f64 {
        self.filter.log_evidence()
    }

    fn ess(&self) -> Option<f64> {
        self.filter.ess()
    }

    fn outcome(&self) -> Outcome {
        self.checks.outcome(&self.filter)
    }
}
