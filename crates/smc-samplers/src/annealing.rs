//! The method `annealing`.

use serde::{Deserialize, Serialize};
use smc_core::engine::Marginal;
use smc_core::outcome::{Estimate, Outcome};
use smc_core::plugin::{Options, Sampler, Target};
use smc_core::{Error, Result, register_sampler};
use smc_laws::posterior::Problem;

use crate::Moves;
use crate::cloud::{Cloud, IntermediateTarget, Shape, Value};

/// The highest point of prior × likelihood, found by raising it to ever higher powers.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Annealing {
    /// It stops when the particles' log densities have a standard deviation below this.
    pub tolerance: f64,
    /// How it steps and moves.
    #[serde(flatten)]
    pub moves: Moves,
}

impl Default for Annealing {
    fn default() -> Self {
        Self { tolerance: 1e-6, moves: Moves::default() }
    }
}

register_sampler! {
    /// Global optimisation: the posterior's highest point, by ever higher powers of its density.
    ///
    /// Each `mean` is that point, and each `sd` the spread left among the particles. tolerance: the
    /// spread of their log densities at which it stops. The other options are those of tempering.
    "annealing" => Annealing
}

impl Sampler for Annealing {
    fn resumes(&self, _: &Target) -> bool {
        true
    }

    fn accepts(&self, target: &Target) -> Result<()> {
        Problem::of(target, &[]).map(drop)
    }

    fn run(&self, target: &Target, options: &Options) -> Result<Outcome> {
        if self.tolerance.is_nan() || self.tolerance <= 0.0 {
            return Err(Error::input("the tolerance must be above 0, such as 1e-6"));
        }
        let target = IntermediateTarget {
            problem: Problem::of(target, &options.priors)?,
            value: Value::Height,
            shape: Shape::Power(0.0),
        };
        let mut cloud = Cloud::new(target, self.moves, 5_000, options)?;
        let (mut best, mut power, mut settled): ((f64, Vec<f64>), f64, bool) =
            cloud.resume(options)?.unwrap_or(((f64::NEG_INFINITY, Vec::new()), 0.0, false));
        while !settled {
            power = cloud.next_power(cloud.ess_share(), 1.0 + 100.0 * power)?;
            cloud.advance(Shape::Power(power))?;
            options.progress.report("annealing", cloud.stages(), cloud.stages() + 1);
            let heights = cloud.values()?;
            let highest = heights.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1));
            if let Some((index, &height)) = highest.filter(|(_, height)| **height > best.0) {
                best = (height, cloud.columns().iter().map(|column| column.1[index]).collect());
            }
            // Rounding leaves a spread of its own.
            settled = Marginal::weighted(&heights, &cloud.weights(), false).sd
                < self.tolerance + 1e-13 * best.0.abs();
            cloud.keep(options, settled, (&best, power, settled))?;
        }
        let mut outcome = cloud.outcome("power", options)?;
        (outcome.log_evidence, outcome.log_evidence_se) = (None, None);
        outcome.warnings.retain(|warning| {
            !["noisy-evidence", "few-particles", "few-lineages"].contains(&&*warning.code)
        });
        outcome.facts.insert(0, ("highest_log_density".into(), best.0));
        for (estimate, value) in outcome.parameters.iter_mut().zip(best.1) {
            estimate.marginal.mean = value;
            *estimate = Estimate::new(&estimate.name, estimate.marginal);
        }
        Ok(outcome)
    }
}
