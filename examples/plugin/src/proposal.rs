use serde::{Deserialize, Serialize};
use smc_runner::prelude::*;

use crate::model::Spikes;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Nudged {}

impl Guide for Nudged {
    type Model = Spikes;

    fn transition(&self, model: &Spikes, _: &Step, previous: &f64, count: &u64) -> impl Law<f64> {
        let predicted = model.mean + model.rho * (previous - model.mean);
        let (count, expected) = (*count as f64, 50.0 / (1.0 + exp(-predicted)));
        let precision = model.sigma.powi(-2) + (count + expected) / 2.0;
        // The transition's own spread keeps the weights' variance finite.
        Normal::new(predicted + (count - expected) / precision, model.sigma)
    }
}

register_proposal! {
    /// The transition of `spikes`, moved towards the new count.
    "nudged" => Nudged
}
