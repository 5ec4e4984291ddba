//! The method `sqmc`.

use serde::{Deserialize, Serialize};
use smc_core::outcome::Outcome;
use smc_core::plugin::likelihood::{Likelihood, Pass};
use smc_core::plugin::{Command, Method, Online, Task};
use smc_core::{Error, Model, Result, Series, register_method};

use super::driver::{online, tabulate};
use super::particle::Running;
use super::replicated::Replicated;
use crate::sorted::{Inputs, with_sobol_points};

/// In each scrambling, unless the user chooses. Powers of two are the most even.
const PARTICLES: usize = 2_048;

/// Sequential quasi-Monte Carlo (Gerber and Chopin, 2015).
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Sqmc {
    /// The independent runs, whose spread gives the error. A fit's likelihood takes one.
    pub scramblings: usize,
}

impl Default for Sqmc {
    fn default() -> Self {
        Self { scramblings: 8 }
    }
}

register_method! {
    /// The bootstrap filter on evenly spread points: far more precise for a state of one or two numbers.
    ///
    /// scramblings: the independent runs, each with all the particles, whose spread gives the error.
    "sqmc" => Sqmc
}

impl Sqmc {
    fn start(&self, task: &Task) -> Result<Replicated<Running<()>>> {
        if task.options.ess_threshold.is_some_and(|threshold| threshold < 1.0) {
            return Err(Error::unsupported(
                "sqmc resamples at every step; leave out ‹ess_threshold›",
            ));
        }
        let inputs = Inputs::of(task.model)?;
        let angles = &task.model.shape().state_angles;
        Replicated::new(task, ("scramblings", self.scramblings), angles, |task| {
            let settings = task.options.over(crate::settings(PARTICLES));
            Ok(Running::new(with_sobol_points(task.model, settings, inputs)?, ()))
        })
    }
}

/// A fit's models all take their normals alike, so that is found out once.
struct Estimator(Inputs);

impl Likelihood for Estimator {
    fn start(
        &self,
        model: &Model,
        _: Option<&Series>,
        particles: usize,
        seed: u64,
    ) -> Result<Box<dyn Pass>> {
        Ok(Box::new(with_sobol_points(model, crate::settings(particles).seed(seed), self.0)?))
    }

    fn cost(&self, model: &Model, particles: usize) -> f64 {
        self.0.cost(model, particles)
    }

    fn is_quasi_random(&self) -> bool {
        true
    }
}

impl Method for Sqmc {
    fn commands(&self) -> &[Command] {
        &[Command::Filter, Command::Forecast]
    }

    fn accepts(&self, model: &Model) -> Result<()> {
        Inputs::of(model).map(drop)
    }

    fn run(&self, task: &Task) -> Result<Outcome> {
        tabulate(&mut self.start(task)?, task)
    }

    fn online(&self, task: &Task) -> Result<Box<dyn Online>> {
        Ok(online(self.start(task)?, task))
    }

    fn likelihood<'a>(&'a self, task: &'a Task<'a>) -> Option<Box<dyn Likelihood + 'a>> {
        Some(Box::new(Estimator(Inputs::of(task.model).ok()?)))
    }

    fn resumes(&self, command: Command) -> bool {
        command == Command::Filter
    }

    fn takes_proposal(&self) -> bool {
        false
    }

    fn resampler(&self) -> Option<&'static str> {
        None
    }

    fn has_particles(&self) -> bool {
        true
    }
}
