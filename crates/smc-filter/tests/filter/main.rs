//! The particle and Kalman filters against exact answers.

mod blocks;
mod check;
mod evidence;
mod faults;
mod growth;
mod guided;
mod kalman;
mod limits;
mod missing;
mod models;
mod predictions;
mod resuming;
mod smoothing;
mod sorted;
mod standard_error;
mod sums;
mod threads;
mod warnings;

use rayon::prelude::*;
use smc_core::engine::Settings;
use smc_core::{Model, Series};
use smc_filter::ParticleFilter;
use smc_models::{LocalLevel, StochasticVolatility};
use smc_testkit::{nile, pound_returns};

const NILE: LocalLevel =
    LocalLevel { initial_mean: 1000.0, initial_sd: 500.0, level_sd: 38.33, observation_sd: 122.88 };
const POUND: StochasticVolatility = StochasticVolatility { mu: -1.02, rho: 0.9702, sigma: 0.178 };

/// A model and data whose answers are known.
struct Case {
    name: &'static str,
    model: Model,
    data: Series,
    log_evidence: f64,
    last_mean: f64,
}

impl Case {
    /// The answers come from the Kalman filter for the Nile, and from quadrature for the pound.
    fn real() -> [Self; 2] {
        [
            Self {
                name: "Nile",
                model: NILE.into(),
                data: nile(),
                log_evidence: -639.711716,
                last_mean: 798.369,
            },
            Self {
                name: "GBP/USD",
                model: POUND.into(),
                data: pound_returns(),
                log_evidence: -492.45424,
                last_mean: -1.83446,
            },
        ]
    }

    /// What `read` finds in the finished filter of each seed from 0 up to `seeds`.
    fn runs<T: Send>(
        &self,
        settings: &Settings,
        seeds: u64,
        read: impl Fn(&ParticleFilter) -> T + Sync,
    ) -> Vec<T> {
        let run = |seed| read(&filtered(&self.model, &self.data, settings.clone().seed(seed)));
        (0..seeds).into_par_iter().map(run).collect()
    }

    /// Checks the mean of Z, and that of Z × the last mean: both are unbiased at any N.
    #[track_caller]
    fn assert_unbiased(&self, label: &str, settings: &Settings, seeds: u64) {
        let runs = self.runs(settings, seeds, |filter| {
            let ratio = (filter.log_evidence() - self.log_evidence).exp();
            let last = filter.marginals().unwrap()[0];
            // The Nile's level is in the hundreds, and its spread in the tens.
            (ratio, ratio * (last.mean - self.last_mean) / self.last_mean.abs().sqrt().max(1.0))
        });
        let label = format!("{}, {label}", self.name);
        smc_testkit::assert_mean(&format!("{label}, Z"), runs.iter().map(|run| run.0), 1.0);
        smc_testkit::assert_mean(&format!("{label}, mean"), runs.iter().map(|run| run.1), 0.0);
    }
}

/// A bootstrap filter that has taken all the data.
#[track_caller]
fn filtered(model: impl Into<Model>, data: &Series, settings: Settings) -> ParticleFilter {
    let mut filter = ParticleFilter::new(model, settings).unwrap();
    filter.run(data).unwrap();
    filter
}
