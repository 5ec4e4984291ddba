//! How an engine is set up.

use std::sync::Arc;

use crate::resampling::Resampler;
use crate::{Error, Result, Team};

/// The size, seed and resampling rule of a run.
#[derive(Clone)]
#[non_exhaustive]
pub struct Settings {
    /// The number of particles, N.
    pub particles: usize,
    /// The seed of every random stream in the run.
    pub seed: u64,
    /// Resample when the effective sample size is below this share of N: never at 0, always at 1.
    pub ess_threshold: f64,
    /// The resampling scheme.
    pub resampler: Arc<dyn Resampler>,
    /// Whether to follow the genealogy for [`Engine::log_evidence_se`](super::Engine::log_evidence_se).
    pub standard_error: bool,
    /// The particles in a block. Costly particles spread better over threads in small blocks.
    pub block_size: Option<usize>,
    /// The processes among which the blocks are shared.
    pub team: Team,
}

impl Settings {
    /// `particles` particles, resampled by this scheme when the ESS is below half their number.
    pub fn new(particles: usize, resampler: Arc<dyn Resampler>) -> Self {
        Self {
            particles,
            seed: 0,
            ess_threshold: 0.5,
            resampler,
            standard_error: true,
            block_size: None,
            team: Team::default(),
        }
    }

    /// Sets the number of particles.
    pub fn particles(self, particles: usize) -> Self {
        Self { particles, ..self }
    }

    /// Sets the seed.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Sets the share of N below which the effective sample size triggers resampling.
    pub fn ess_threshold(self, ess_threshold: f64) -> Self {
        Self { ess_threshold, ..self }
    }

    /// Sets the resampling scheme.
    pub fn resampler(self, resampler: Arc<dyn Resampler>) -> Self {
        Self { resampler, ..self }
    }

    /// Switches the evidence's standard error on or off.
    pub fn standard_error(self, standard_error: bool) -> Self {
        Self { standard_error, ..self }
    }

    /// Sets the number of particles in a block.
    pub fn block_size(self, particles: usize) -> Self {
        Self { block_size: Some(particles), ..self }
    }

    /// Sets the size of a block as this model needs it.
    pub fn suiting(self, model: &crate::Model) -> Self {
        if model.shape().takes_one_block { self.block_size(usize::MAX) } else { self }
    }

    /// Shares the blocks among these processes.
    pub fn team(self, team: &Team) -> Self {
        Self { team: team.clone(), ..self }
    }

    /// Fails if a setting is outside its range.
    pub fn validate(&self) -> Result<()> {
        if self.particles == 0 {
            return Err(Error::input(
                "the number of particles is 0; use at least 1, and typically 1000 or more",
            ));
        }
        if !(0.0..=1.0).contains(&self.ess_threshold) {
            return Err(Error::input(format!(
                "the ESS threshold is {}; it is a share of the particles, from 0 (never resample) to 1 (always)",
                self.ess_threshold
            )));
        }
        Ok(())
    }

    /// A block's few arrays fit in the first-level cache; small populations get smaller blocks so
    /// that a slow simulator still has some to spread over threads.
    pub(super) fn block_length(&self) -> usize {
        self.block_size
            .unwrap_or(if self.particles < 16_384 { 512 } else { 1024 })
            .clamp(1, self.particles)
    }
}
