//! One checkpoint for a proposal's training and for the run that follows it.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use smc_core::Result;
use smc_core::plugin::Checkpoint;

/// Starts a state that has a training's part, whose length follows. Without it, all is the run's.
const MARK: &[u8] = b"\0trained proposal\0";

/// The two parts of a checkpoint.
pub struct Stages<'a> {
    whole: &'a dyn Checkpoint,
    training: Mutex<Vec<u8>>,
    run: Vec<u8>,
}

/// What the training or the run takes for its own checkpoint.
pub struct Stage<'a> {
    stages: &'a Stages<'a>,
    is_training: bool,
}

impl<'a> Stages<'a> {
    pub fn open(whole: &'a dyn Checkpoint) -> Self {
        let state = whole.load().unwrap_or_default();
        let parts = || {
            let (length, rest) = state.strip_prefix(MARK)?.split_first_chunk()?;
            rest.split_at_checked(u64::from_le_bytes(*length) as usize)
        };
        let (training, run) = parts().unwrap_or((&[], &state));
        Self { whole, training: Mutex::new(training.into()), run: run.into() }
    }

    /// The training's, and the run's.
    pub fn parts(&'a self) -> [Stage<'a>; 2] {
        [true, false].map(|is_training| Stage { stages: self, is_training })
    }
}

impl Checkpoint for Stage<'_> {
    fn load(&self) -> Option<Vec<u8>> {
        let Stages { training, run, .. } = self.stages;
        let training = training.lock().unwrap_or_else(PoisonError::into_inner);
        Some(if self.is_training { &*training } else { run }).filter(|own| !own.is_empty()).cloned()
    }

    fn format(&self) -> u32 {
        self.stages.whole.format()
    }

    fn load_share(&self, bytes: Range<u64>) -> Result<Vec<u8>> {
        self.stages.whole.load_share(bytes)
    }

    fn is_due(&self) -> bool {
        self.stages.whole.is_due()
    }

    fn save(&self, mut state: Vec<u8>, share: &[u8]) -> Result<()> {
        let mut training = self.stages.training.lock().unwrap_or_else(PoisonError::into_inner);
        if self.is_training {
            *training = std::mem::take(&mut state);
            // A run that an earlier release saved trains again, and must not be lost meanwhile.
            if !self.stages.run.is_empty() {
                return Ok(());
            }
        }
        if !training.is_empty() {
            state = [MARK, &(training.len() as u64).to_le_bytes(), &training, &state].concat();
        }
        self.stages.whole.save(state, share)
    }
}
