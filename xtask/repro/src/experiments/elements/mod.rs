//! Naesseth, Lindsten and Schön's Elements of Sequential Monte Carlo.

mod evidence_bias;
mod gaussian_proposals;
mod learned;
mod path_density;
mod resamplers;

use std::sync::Arc;

use smc_core::engine::Settings;
use smc_models::NonMarkovGaussian;
use smc_resample::Multinomial;

const PAPER: &str = "Naesseth, Lindsten and Schön, Elements of Sequential Monte Carlo";

/// The running example, with the parameters of Example 1.
const RUNNING: NonMarkovGaussian = NonMarkovGaussian { phi: 0.9, q: 1.0, beta: 0.5, r: 1.0 };

/// The basic algorithm of §2.2, with multinomial resampling at every step.
fn basic(particles: usize, seed: u64) -> Settings {
    Settings::new(particles, Arc::new(Multinomial {})).seed(seed).ess_threshold(1.0)
}
