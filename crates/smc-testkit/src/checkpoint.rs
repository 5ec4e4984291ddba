//! A checkpoint in memory.

use std::ops::Range;
use std::sync::Mutex;

use smc_core::Result;
use smc_core::plugin::Checkpoint;

/// A state and its share.
type Saved = (Vec<u8>, Vec<u8>);

/// A checkpoint that is always due, and holds everything that is saved.
pub struct Memory {
    start: Option<Saved>,
    saves: Mutex<Vec<Saved>>,
}

impl Memory {
    /// A run resumes from `start`, if there is one.
    pub fn new(start: Option<Saved>) -> Self {
        Self { start, saves: Mutex::default() }
    }

    /// What was saved, in order.
    pub fn saves(&self) -> Vec<Saved> {
        self.saves.lock().unwrap().clone()
    }
}

impl Checkpoint for Memory {
    fn load(&self) -> Option<Vec<u8>> {
        self.start.as_ref().map(|(state, _)| state.clone())
    }

    fn load_share(&self, bytes: Range<u64>) -> Result<Vec<u8>> {
        let (_, share) = self.start.as_ref().unwrap();
        Ok(share[bytes.start as usize..bytes.end as usize].to_vec())
    }

    fn is_due(&self) -> bool {
        true
    }

    fn save(&self, state: Vec<u8>, share: &[u8]) -> Result<()> {
        self.saves.lock().unwrap().push((state, share.to_vec()));
        Ok(())
    }
}
