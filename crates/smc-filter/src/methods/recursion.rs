//! What the driver asks of a filter.

use serde::Serialize;
use serde::de::DeserializeOwned;
use smc_core::engine::Marginal;
use smc_core::outcome::Table;
use smc_core::plugin::{Checkpoint, Online};
use smc_core::{Error, Result, States, Step};

/// What a filter offers beyond [`Online`], for reports and forecasts.
pub trait Recursion: Online {
    /// Fails if it cannot be saved.
    fn can_save(&self) -> Result<()> {
        Ok(())
    }

    /// Saves the filter, and the results `so_far`.
    fn save(&self, checkpoint: &dyn Checkpoint, so_far: &impl Serialize) -> Result<()>;

    /// Takes up the saved run, if there is one, and returns its results so far.
    fn resume<T: DeserializeOwned>(&mut self, checkpoint: &dyn Checkpoint) -> Result<Option<T>>;

    /// The law of the observation at `step`, the latest one. Unless it is to be `precise`, a
    /// few thousand draws will do.
    fn expected(&self, step: &Step, precise: bool) -> Result<Vec<Marginal>>;

    /// Weighted draws of the latest state that are worth about `count` equal ones.
    fn subsample(&self, count: usize, seed: u64) -> Result<(States, Vec<f64>)> {
        let _ = (count, seed);
        Err(Error::unsupported("this filter has no particles"))
    }

    /// From a filter that knows them: the mean and standard deviation of the normal law that each
    /// cell of the latest row had, given the rows before it.
    fn exact_prediction(&self) -> Option<&[(f64, f64)]> {
        None
    }

    /// The Kalman filter that it is, if it is one. Its forecasts are then exact.
    fn kalman(&self) -> Option<&crate::KalmanFilter> {
        None
    }

    /// Computes quantiles from now on.
    fn add_quantiles(&mut self) {}

    /// The latest particles, as tables.
    fn samples(&self) -> Result<Vec<Table>> {
        Ok(Vec::new())
    }
}
