//! The method `splitting`.

use serde::{Deserialize, Serialize};
use smc_core::outcome::Outcome;
use smc_core::plugin::{Options, Sampler, Target};
use smc_core::{Error, Result, register_sampler};
use smc_laws::posterior::Problem;

use crate::Moves;
use crate::cloud::{Cloud, IntermediateTarget, Shape, Value};

/// The prior probability of a rare event, through sets that shrink towards it (Cérou, Del Moral,
/// Furon and Guyader, 2012). The target states the event by its
/// [`margin`](smc_laws::posterior::Posterior::margin).
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Splitting {
    /// How it steps and moves.
    #[serde(flatten)]
    pub moves: Moves,
}

register_sampler! {
    /// The probability of a rare event, through sets that shrink towards it.
    ///
    /// Each set holds ess_share of the one before. The other options are those of tempering.
    "splitting" => Splitting
}

impl Sampler for Splitting {
    fn resumes(&self, _: &Target) -> bool {
        true
    }

    fn accepts(&self, target: &Target) -> Result<()> {
        let problem = Problem::of(target, &[])?;
        let mut point = Vec::new();
        let centre: Vec<f64> = problem.priors().iter().map(|prior| prior.free_spread().0).collect();
        let margin = problem
            .constrain(&centre, &mut point)
            .is_finite()
            .then(|| problem.posterior().margin(&point));
        margin
            .flatten()
            .map(drop)
            .ok_or_else(|| Error::unsupported("the target states no rare event"))
    }

    fn run(&self, target: &Target, options: &Options) -> Result<Outcome> {
        if options.ess_threshold.is_some_and(|threshold| threshold < 1.0) {
            return Err(Error::input(
                "splitting must resample at every stage; leave out ‹ess_threshold›",
            ));
        }
        let problem = Problem::of(target, &options.priors)?;
        let target = IntermediateTarget {
            problem,
            value: Value::Margin,
            shape: Shape::Above(f64::NEG_INFINITY),
        };
        let mut cloud = Cloud::new(target, self.moves, 100_000, options)?;
        cloud.resume::<()>(options)?;
        while cloud.target.shape != Shape::Above(0.0) {
            let mut margins = cloud.values()?;
            let rank = (1.0 - cloud.ess_share()) * (margins.len() - 1) as f64;
            let highest = smc_core::math::max(&margins);
            let (lower, &mut quantile, _) =
                margins.select_nth_unstable_by(rank as usize, f64::total_cmp);
            // Where many particles tie at the top, only those below them can be cut.
            let below = lower.iter().copied().filter(|&margin| margin < highest).reduce(f64::max);
            let level =
                if quantile < highest || highest > 0.0 { Some(quantile.min(0.0)) } else { below };
            let level = level.ok_or_else(|| {
                Error::Failed(format!("every particle is stuck at a margin of {highest}; make the margin rise smoothly towards the event, or use more particles"))
            })?;
            cloud.advance(Shape::Above(level))?;
            options.progress.report("splitting", cloud.stages(), cloud.stages() + 1);
            cloud.keep(options, level == 0.0, ())?;
        }
        let mut outcome = cloud.outcome("level", options)?;
        let probability = cloud.log_evidence().exp();
        let error =
            outcome.log_evidence_se.map(|error| ("probability_se".into(), probability * error));
        outcome
            .facts
            .splice(0..0, std::iter::once(("probability".into(), probability)).chain(error));
        Ok(outcome)
    }

    fn preference(&self) -> u8 {
        3
    }
}
