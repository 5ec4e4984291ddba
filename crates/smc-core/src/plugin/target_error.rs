//! Choosing the number of particles that reaches a standard error.

use super::{Checkpoint, Options};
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

/// A run's number of particles, whether it is a pilot, and the number of runs before it.
type Place = (usize, bool, u64);

/// The checkpoint of one run of the search, which saves the run's place with its state.
struct Attempt<'a> {
    whole: &'a dyn Checkpoint,
    place: Place,
    state: Option<Vec<u8>>,
}

impl Checkpoint for Attempt<'_> {
    fn load(&self) -> Option<Vec<u8>> {
        self.state.clone()
    }

    fn format(&self) -> u32 {
        self.whole.format()
    }

    fn load_share(&self, bytes: std::ops::Range<u64>) -> Result<Vec<u8>> {
        self.whole.load_share(bytes)
    }

    fn is_due(&self) -> bool {
        self.whole.is_due()
    }

    fn save(&self, state: Vec<u8>, share: &[u8]) -> Result<()> {
        self.whole.keep_with_share(&(self.place, state), share)
    }
}

impl Options<'_> {
    /// Calls `run` once, unless [`Options::target_se`] is set. Then pilot runs on other seeds
    /// measure the variance, which falls as 1/N, and the last run has the N that should suffice.
    /// One that falls short after all is repeated with more.
    pub fn run_to_target(&self, run: impl Fn(Options<'_>) -> Result<Outcome>) -> Result<Outcome> {
        let Some(target) = self.target_se else { return run(self.clone()) };
        let (place, mut state) = self.resumed::<(Place, Vec<u8>)>()?.unzip();
        let (mut particles, mut is_pilot, mut round) = place.unwrap_or((FIRST_PILOT, true, 0));
        loop {
            let place = (particles, is_pilot, round);
            let attempt =
                self.checkpoint.map(|whole| Attempt { whole, place, state: state.take() });
            round += 1;
            let mut options = Options {
                particles: Some(particles),
                target_se: None,
                checkpoint: attempt.as_ref().map(|attempt| attempt as _),
                ..self.clone()
            };
            if is_pilot {
                (options.seed, options.detailed) = (PILOT.seed(self.seed, round), false);
            }
            let outcome = match run(options) {
                Err(Error::ZeroLikelihood { .. } | Error::Unexplained { .. })
                    if particles < HOPELESS =>
                {
                    particles *= 10;
                    continue;
                }
                outcome => outcome?,
            };
            let error = outcome.log_evidence_se.ok_or_else(|| {
                Error::unsupported("this method gives no standard error; use ‹particles›")
            })?;
            let collapse =
                outcome.warnings.iter().find(|warning| warning.code == "weight-collapse");
            if !is_pilot && error <= target && collapse.is_none() {
                return Ok(outcome);
            }
            let wanted = MARGIN * particles as f64 * (error / target).powi(2);
            if wanted > MOST || collapse.is_some() && particles >= HOPELESS {
                let cause = collapse
                    .map_or("raise ‹target_se›, or try another ‹proposal›", |w| &w.message);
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
