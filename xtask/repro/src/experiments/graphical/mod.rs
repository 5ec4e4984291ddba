//! Two papers of Naesseth, Lindsten and Schön (2014): on channel capacity, and on graphical models.

mod capacity;
mod field;
mod topics;
mod torus;
mod xy;

use std::time::Instant;

use smc_core::Error;
use smc_core::outcome::Outcome;
use smc_core::plugin::Options;

use crate::Result;

const CHANNELS: &str = "Naesseth, Lindsten and Schön, Capacity estimation of two-dimensional channels using Sequential Monte Carlo";
const GRAPHS: &str = "Naesseth, Lindsten and Schön, Sequential Monte Carlo for Graphical Models";

fn sized(seed: u64, particles: usize) -> Options<'static> {
    let mut options = Options::new(seed);
    options.particles = Some(particles);
    options
}

fn log_evidence(outcome: Outcome) -> f64 {
    outcome.log_evidence.unwrap_or(f64::NAN)
}

/// A method: its estimate, given a seed and an effort such as a number of particles or sweeps.
type Method<'a> = &'a (dyn Fn(u64, usize) -> Result<f64> + Sync);

/// The effort at which `other` takes as long on one thread as `ours` does at `effort`.
fn equal_time(ours: Method, effort: usize, other: Method, pilot: usize) -> Result<usize> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build();
    let pool = pool.map_err(|error| Error::Failed(error.to_string()))?;
    let mut fastest = [f64::INFINITY; 2];
    // The faster of two turns, since other work on the machine can only slow a run.
    for seed in 0..2 {
        for (seconds, (method, effort)) in fastest.iter_mut().zip([(ours, effort), (other, pilot)])
        {
            let start = Instant::now();
            pool.install(|| method(seed, effort))?;
            *seconds = seconds.min(start.elapsed().as_secs_f64());
        }
    }
    Ok(((pilot as f64 * fastest[0] / fastest[1]).round() as usize).max(2))
}
