//! Times the rounds of a search by its reports of progress, and then ends it as Ctrl-C would.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use smc_core::plugin::{Checkpoint, Progress};
use smc_core::{Error, Result};

/// The iterations between two reports of `smc-maximise`.
const ROUND: f64 = 4.0;
const REPORTS: usize = 4;

#[derive(Default)]
pub(crate) struct Stopwatch(Mutex<Vec<Instant>>);

impl Stopwatch {
    fn times(&self) -> MutexGuard<'_, Vec<Instant>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The seconds of an iteration in the quickest round.
    pub(crate) fn iteration(&self) -> Option<f64> {
        let quickest = self.times().windows(2).map(|pair| pair[1] - pair[0]).min()?;
        Some(quickest.as_secs_f64() / ROUND)
    }
}

impl Progress for Stopwatch {
    fn report(&self, _: &'static str, _: usize, _: usize) {
        self.times().push(Instant::now());
    }
}

impl Checkpoint for Stopwatch {
    fn load(&self) -> Option<Vec<u8>> {
        None
    }

    fn load_share(&self, _: std::ops::Range<u64>) -> Result<Vec<u8>> {
        Ok(Vec::new())
    }

    fn is_due(&self) -> bool {
        self.times().len() >= REPORTS
    }

    fn save(&self, _: Vec<u8>, _: &[u8]) -> Result<()> {
        Err(Error::Failed("the rounds are timed".into()))
    }
}
