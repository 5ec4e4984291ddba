//! Choosing the number of particles that reaches a standard error.

use super::Options;
use crate::outcome::Outcome;
use crate::{Error, Purpose, Result};

const PILOT: Purpose = Purpose::new("pilot run");
const FIRST_PILOT: usize = 1_000;
const FEWEST: usize = 200;
/// More than this would take hours on any series, so another method is the better remedy.
const MOST: f64 = 1e8;
/// A run that still collapses with this many particles will not be cured by more.
const HOPELESS: usize = 1_000_000;
/// The variance is itself estimated, so aim this much below it.
const MARGIN: f64 = 1.3;

impl Options<'_> {
    /// Calls `run` once, unless [`Options::target_se`] is set. Then pilot runs on other seeds
    /// measure the variance, which falls as 1/N, and the last run has the N that should suffice.
    /// One that falls short after all is repeated with more.
    pub fn run_to_target(&self, run: impl Fn(Self) -> Result<Outcome>) -> Result<Outcome> {
        let Some(target) = self.target_se else { return run(self.clone()) };
        let (mut particles, mut is_pilot, mut round) = (FIRST_PILOT, true, 0);
        loop {
            round += 1;
            let mut options = Self { particles: Some(particles), target_se: None, ..self.clone() };
            if is_pilot {
                (options.seed, options.detailed) = (PILOT.seed(self.seed, round), false);
            }
            let outcome = match run(options) {
                Err(Error::ZeroLikelihood { .. }) if particles < HOPELESS => {
                    particles *= 10;
                    continue;
                }
                outcome => outcome?,
            };
            let error = outcome.log_evidence_se.ok_or_else(|| {
                Error::unsupported("this method gives no standard error; use --particles")
            })?;
            let collapse =
                outcome.warnings.iter().find(|warning| warning.code == "weight-collapse");
            if !is_pilot && error <= target && collapse.is_none() {
                return Ok(outcome);
            }
            let wanted = MARGIN * particles as f64 * (error / target).powi(2);
            if wanted > MOST || collapse.is_some() && particles >= HOPELESS {
                let cause =
                    collapse.map_or("raise --target-se, or try another --proposal", |w| &w.message);
                return Err(Error::Failed(format!(
                    "a standard error of {target} is out of reach: {particles} particles gave {error:.2}; {cause}"
                )));
            }
            // A collapsed or very noisy run understates its error, so it is only a stepping stone.
            is_pilot = collapse.is_some() || error > 1.0 && wanted > 10.0 * particles as f64;
            particles = if is_pilot {
                10 * particles
            } else {
                (wanted as usize).max(FEWEST).next_multiple_of(100)
            };
        }
    }
}
