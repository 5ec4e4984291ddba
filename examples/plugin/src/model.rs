use smc_runner::prelude::*;

pub struct Spikes {
    pub mean: f64,
    pub rho: f64,
    pub sigma: f64,
}

impl StateSpaceModel for Spikes {
    type State = f64;
    type Observation = u64;

    fn initial(&self) -> impl Law<f64> {
        Normal::new(self.mean, self.sigma / (1.0 - self.rho.powi(2)).sqrt())
    }

    fn transition(&self, _: &Step, log_odds: &f64) -> impl Law<f64> {
        Normal::new(self.mean + self.rho * (log_odds - self.mean), self.sigma)
    }

    fn observation(&self, _: &Step, log_odds: &f64) -> impl Law<u64> {
        Binomial::new(50, 1.0 / (1.0 + exp(-log_odds)))
    }
}

register_model! {
    /// How often a neuron fires in 50 trials, when its log-odds follow an AR(1) process.
    "spikes" => Spikes {
        /// The long-run mean of the log-odds.
        mean: Parameter::real(-5.0).prior("normal(0, 5)"),
        /// Their persistence.
        rho: Parameter::between(-1.0, 1.0, 0.95).prior("uniform(-1, 1)"),
        /// The standard deviation of their shocks.
        sigma: Parameter::positive(0.6).prior("half-normal(1)"),
    }
}
