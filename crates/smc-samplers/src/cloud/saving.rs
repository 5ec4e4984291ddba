//! A cloud in a checkpoint. Each list of fields is complete, so that a new one is not forgotten.

use serde::Serialize;
use serde::de::DeserializeOwned;
use smc_core::Result;
use smc_core::plugin::Options;

use super::Cloud;

impl Cloud {
    /// Saves the cloud and the method's `own` state, as [`Options::keep`] does.
    pub fn keep(&self, options: &Options, is_last: bool, own: impl Serialize) -> Result<()> {
        let Self { aim, moves: _, engine, tuning, health, variance, path, unmixed } = self;
        options.keep(is_last, || {
            let rest = (&aim.value, aim.shape, tuning, health, variance, path, unmixed);
            (engine.population().particles(), engine.snapshot(), rest, own)
        })
    }

    /// Takes up the saved run, if there is one, and returns the method's own state.
    pub fn resume<T: DeserializeOwned>(&mut self, options: &Options) -> Result<Option<T>> {
        let Some((particles, snapshot, rest, own)) = options.resumed()? else { return Ok(None) };
        let Self { aim, moves: _, engine, tuning, health, variance, path, unmixed } = self;
        (aim.value, aim.shape, *tuning, *health, *variance, *path, *unmixed) = rest;
        engine.restore(&particles, &snapshot)?;
        Ok(Some(own))
    }

    /// The number of stages so far.
    pub fn stages(&self) -> usize {
        self.path.len()
    }
}
