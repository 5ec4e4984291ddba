//! The method `tempering`.

use serde::{Deserialize, Serialize};
use smc_core::outcome::Outcome;
use smc_core::plugin::{Options, Sampler, Target};
use smc_core::{Error, Result, register_sampler};
use smc_laws::posterior::Problem;

use crate::Moves;
use crate::cloud::{Cloud, IntermediateTarget, Shape, Value};

pub(crate) const PARTICLES: usize = 20_000;

/// From the prior to the posterior through prior × likelihood^β. Without resampling, at an ESS
/// threshold of 0, it is annealed importance sampling (Neal, 2001).
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Tempering {
    /// The powers β, rising to 1; if empty, they are chosen by the effective sample size.
    pub schedule: Vec<f64>,
    /// Whether the evidence comes from a last round of importance sampling where that is more
    /// precise. A schedule, or an ESS threshold below 1, switches it off.
    pub direct: bool,
    /// How it steps and moves.
    #[serde(flatten)]
    pub moves: Moves,
}

impl Default for Tempering {
    fn default() -> Self {
        Self { schedule: Vec::new(), direct: true, moves: Moves::default() }
    }
}

register_sampler! {
    /// From the prior to the posterior, by raising the likelihood's power in stages.
    ///
    /// schedule: fixed powers that rise to 1, such as [0.01,0.1,1]; else each stage keeps ess_share of
    /// the effective sample size. kernel: auto, independent, walk, coordinate, mala, hmc or gibbs.
    /// moves: for each particle and stage; tuned if unset. waste_free: keep every point of fewer,
    /// longer chains. It resamples at every stage; ‹ess_threshold› 0 is annealed importance sampling.
    /// direct: take the evidence from a last round of importance sampling, where that is more precise.
    "tempering" => Tempering
}

impl Sampler for Tempering {
    fn spreads(&self, _: &Target) -> bool {
        true
    }

    fn resumes(&self, _: &Target) -> bool {
        true
    }

    fn accepts(&self, target: &Target) -> Result<()> {
        Problem::of(target, &[]).map(drop)
    }

    fn run(&self, target: &Target, options: &Options) -> Result<Outcome> {
        let rising = [&[0.0], &self.schedule[..]].concat().is_sorted_by(|a, b| a < b);
        if !rising || self.schedule.last().is_some_and(|&last| last != 1.0) {
            return Err(Error::input(
                "the schedule must rise from above 0 to 1, like [0.01, 0.1, 1]",
            ));
        }
        let problem = Problem::of(target, &options.priors)?;
        let value = Value::Likelihood(0..problem.posterior().observations());
        let mut cloud = Cloud::new(
            IntermediateTarget { problem, value, shape: Shape::Power(0.0) },
            self.moves,
            PARTICLES,
            options,
        )?;
        cloud.resume::<()>(options)?;
        let keep = |cloud: &Cloud| cloud.keep(options, cloud.target.shape == Shape::Power(1.0), ());
        for (&power, stage) in self.schedule.iter().zip(1..).skip(cloud.stages()) {
            cloud.advance(Shape::Power(power))?;
            options.progress.report("tempering", stage, self.schedule.len());
            keep(&cloud)?;
        }
        cloud.temper(|cloud| {
            options.progress.report("tempering", cloud.stages(), cloud.stages() + 1);
            keep(cloud)
        })?;
        let mut outcome = cloud.outcome("power", options)?;
        if let Some(path_error) = outcome.log_evidence_se
            && self.direct
            && self.schedule.is_empty()
            && let Some((log_evidence, error)) = cloud.direct_evidence(path_error)?
        {
            outcome.facts.push(("path_log_evidence".into(), cloud.log_evidence()));
            outcome.facts.push(("path_log_evidence_se".into(), path_error));
            (outcome.log_evidence, outcome.log_evidence_se) = (Some(log_evidence), Some(error));
        } else {
            cloud.cross_check(&mut outcome);
        }
        Ok(outcome)
    }

    fn preference(&self) -> u8 {
        2
    }
}
