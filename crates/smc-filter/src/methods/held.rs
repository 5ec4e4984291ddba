//! A filter's state as bytes, for a caller that keeps several, or more beside it.

use std::ops::Range;
use std::sync::OnceLock;

use serde::Serialize;
use serde::de::DeserializeOwned;
use smc_core::plugin::Checkpoint;
use smc_core::plugin::likelihood::{decoded, encoded};
use smc_core::{Error, Result};

use super::recursion::Recursion;

/// A checkpoint in memory, with a state and its share.
#[derive(Default)]
struct Held(OnceLock<(Vec<u8>, Vec<u8>)>);

fn lacking() -> Error {
    Error::input("the checkpoint does not hold this filter's state; name another file")
}

impl Checkpoint for Held {
    fn load(&self) -> Option<Vec<u8>> {
        self.0.get().map(|(state, _)| state.clone())
    }

    fn load_share(&self, Range { start, end }: Range<u64>) -> Result<Vec<u8>> {
        let bytes = self.0.get().and_then(|(_, share)| share.get(start as usize..end as usize));
        bytes.map(Vec::from).ok_or_else(lacking)
    }

    fn is_due(&self) -> bool {
        true
    }

    fn save(&self, state: Vec<u8>, share: &[u8]) -> Result<()> {
        self.0.set((state, share.into())).map_err(|_| lacking())
    }
}

/// The filter and what goes `beside` it.
pub(super) fn pack(filter: &impl Recursion, beside: &impl Serialize) -> Result<Vec<u8>> {
    let held = Held::default();
    filter.save(&held, beside)?;
    encoded(held.0.get().ok_or_else(lacking)?)
}

/// Takes those bytes up, and returns what was beside the filter.
pub(super) fn unpack<T: DeserializeOwned>(
    filter: &mut impl Recursion,
    mut bytes: &[u8],
) -> Result<T> {
    let parts: (Vec<u8>, Vec<u8>) = decoded(&mut bytes)?;
    filter.resume(&Held(parts.into()))?.ok_or_else(lacking)
}
