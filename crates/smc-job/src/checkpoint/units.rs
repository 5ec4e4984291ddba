//! One checkpoint for the filters of all a panel's units.

use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use smc_core::plugin::{Checkpoint, Options};
use smc_core::{Error, Result, Team};

/// A unit's state, and all the ranks' shares of it.
type Progress = (Vec<u8>, Vec<u8>);

/// What each unit has saved. A finished unit resumes at its end, and so takes no time.
pub struct Units<'a> {
    whole: &'a dyn Checkpoint,
    team: Team,
    count: usize,
    saved: Mutex<Vec<Progress>>,
}

impl<'a> Units<'a> {
    pub fn open(options: &Options<'a>, count: usize) -> Result<Option<Self>> {
        let Some(whole) = options.checkpoint else { return Ok(None) };
        let saved = Mutex::new(whole.resume()?.unwrap_or_default());
        Ok(Some(Self { whole, team: options.team.clone(), count, saved }))
    }

    /// The checkpoint of the unit with this index. Units run in order.
    pub fn of(&self, index: usize) -> One<'_> {
        One { units: self, index }
    }

    fn saved(&self) -> MutexGuard<'_, Vec<Progress>> {
        self.saved.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub struct One<'a> {
    units: &'a Units<'a>,
    index: usize,
}

impl Checkpoint for One<'_> {
    fn load(&self) -> Option<Vec<u8>> {
        self.units.saved().get(self.index).map(|(state, _)| state.clone())
    }

    fn load_share(&self, Range { start, end }: Range<u64>) -> Result<Vec<u8>> {
        let saved = self.units.saved();
        let bytes = saved.get(self.index).and_then(|own| own.1.get(start as usize..end as usize));
        let short = || Error::input("the checkpoint lacks a unit's particles; name another file");
        bytes.map(Vec::from).ok_or_else(short)
    }

    fn is_due(&self) -> bool {
        self.units.whole.is_due()
    }

    fn save(&self, state: Vec<u8>, share: &[u8]) -> Result<()> {
        let Units { whole, team, count, .. } = self.units;
        let mut saved = self.units.saved();
        saved.truncate(self.index);
        saved.push((state, team.join(share.to_vec())));
        // Writing the file as each unit ends would cost the square of their number.
        if self.index + 1 == *count || whole.is_due() { whole.keep(&*saved) } else { Ok(()) }
    }
}
