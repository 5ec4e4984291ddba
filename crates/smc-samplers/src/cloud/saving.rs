//! A cloud in a checkpoint. Each list of fields is complete, so that a new one is not forgotten.

use serde::Serialize;
use serde::de::DeserializeOwned;
use smc_core::Result;
use smc_core::plugin::Options;

use super::Cloud;

impl Cloud {
    /// Saves the cloud and the method's `own` state, as [`Options::keep`] does.
    pub fn keep(&self, options: &Options, is_last: bool, own: impl Serialize) -> Result<()> {
        let Self { target, moves: _, engine, tuning, health, variance, path, unmixed } = self;
        let rest = (&target.value, target.shape, tuning, variance, path, unmixed);
        let checkpoint = options.due_checkpoint(is_last);
        checkpoint.map_or(Ok(()), |checkpoint| engine.save(checkpoint, health, &(rest, own)))
    }

    /// Takes up the saved run, if there is one, and returns the method's own state.
    pub fn resume<T: DeserializeOwned>(&mut self, options: &Options) -> Result<Option<T>> {
        let Self { target, moves: _, engine, tuning, health, variance, path, unmixed } = self;
        let Some(checkpoint) = options.checkpoint else { return Ok(None) };
        let Some((rest, own)) = engine.resume(checkpoint, health)? else { return Ok(None) };
        (target.value, target.shape, *tuning, *variance, *path, *unmixed) = rest;
        Ok(Some(own))
    }

    /// The number of stages so far.
    pub fn stages(&self) -> usize {
        self.path.len()
    }
}
