//! Saving a method's progress, so that a run can be stopped and resumed.

use std::ops::Range;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Result};

/// The format of the checkpoints that this release writes. It rises whenever the state of any
/// method changes its layout or its meaning.
pub const CHECKPOINT_FORMAT: u32 = 2;

/// Where a method keeps its progress. Streams are keyed, so no generator's state is part of it.
///
/// Progress is a state, which every process of a team knows, and a share from each, which holds its
/// own particles. The shares are kept end to end, in order of rank. Every process makes every call.
pub trait Checkpoint: Sync {
    /// The state that an earlier run of the same job saved.
    fn load(&self) -> Option<Vec<u8>>;

    /// The format in which that state was saved, for a method whose layout has changed since.
    fn format(&self) -> u32 {
        CHECKPOINT_FORMAT
    }

    /// These bytes of the shares that were saved with that state.
    fn load_share(&self, bytes: Range<u64>) -> Result<Vec<u8>>;

    /// Whether it is time to save. It is asked often, so it must be cheap.
    fn is_due(&self) -> bool;

    /// Keeps these bytes in place of any earlier ones. An error ends the run, which is how an
    /// interrupted one stops.
    fn save(&self, state: Vec<u8>, share: &[u8]) -> Result<()>;
}

impl dyn Checkpoint + '_ {
    /// The state that an earlier run saved.
    pub fn resume<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        let unreadable =
            |_| Error::input("the checkpoint does not hold this method's state; name another file");
        self.load().map(|bytes| postcard::from_bytes(&bytes).map_err(unreadable)).transpose()
    }

    /// Saves a state now. Its fields are stored by position, so a change to them is a change of
    /// the checkpoint's format.
    pub fn keep<T: Serialize>(&self, state: &T) -> Result<()> {
        self.keep_with_share(state, &[])
    }

    pub(crate) fn keep_with_share<T: Serialize>(&self, state: &T, share: &[u8]) -> Result<()> {
        let state = postcard::to_stdvec(state)
            .map_err(|error| Error::Failed(format!("cannot encode the checkpoint: {error}")))?;
        self.save(state, share)
    }
}
