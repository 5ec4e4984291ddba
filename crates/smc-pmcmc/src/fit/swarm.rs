//! The particles of SMC², and how they are saved and sent.

use smc_core::engine::Particles;
use smc_core::plugin::likelihood::{Pass, Suspended, decoded, encoded};
use smc_core::{Model, Result};

use super::Fit;

/// A filter between its steps.
#[derive(Clone)]
pub(super) struct Inner {
    pub model: Model,
    pub state: Suspended,
}

#[derive(Clone)]
pub(super) struct Particle {
    pub free: Vec<f64>,
    pub log_prior: f64,
    pub log_likelihood: f64,
    /// `None` once its likelihood is zero. Copies share it.
    pub inner: Option<Inner>,
}

/// A block of particles, with the fit that can rebuild their models.
pub(super) struct Swarm<'a> {
    pub fit: &'a Fit<'a>,
    pub particles: Vec<Particle>,
}

impl Swarm<'_> {
    /// A pass that has taken no row, and knows how the state of any is stored.
    fn codec(&self) -> Result<Box<dyn Pass>> {
        self.fit.likelihood.start(self.fit.task.model, None, 1, 0)
    }
}

impl Particles for Swarm<'_> {
    fn len(&self) -> usize {
        self.particles.len()
    }

    fn empty(&self) -> Self {
        Self { fit: self.fit, particles: Vec::new() }
    }

    fn clear(&mut self) {
        self.particles.clear();
    }

    fn extend_from(&mut self, source: &Self, indices: &[u32]) {
        self.particles
            .extend(indices.iter().map(|&index| source.particles[index as usize].clone()));
    }

    fn bytes_each(&self) -> usize {
        size_of::<Particle>()
    }

    fn dimension(&self) -> usize {
        self.fit.indices.len()
    }

    fn column<'a>(&'a self, coordinate: usize, buffer: &'a mut Vec<f64>) -> &'a [f64] {
        buffer.clear();
        buffer.extend(self.particles.iter().map(|particle| particle.free[coordinate]));
        buffer
    }

    /// The number of particles, and then each one followed by its filter's state if it has one.
    fn pack(&self) -> Result<Vec<u8>> {
        let mut codec = self.codec()?;
        let mut bytes = encoded(&self.len())?;
        for Particle { free, log_prior, log_likelihood, inner } in &self.particles {
            bytes.extend(encoded(&(free, log_prior, log_likelihood, inner.is_some()))?);
            for inner in inner.iter() {
                bytes.extend(codec.carried().encode(&inner.state)?);
            }
        }
        Ok(bytes)
    }

    fn unpack(&mut self, mut bytes: &[u8]) -> Result<()> {
        let mut codec = self.codec()?;
        for _ in 0..decoded::<usize>(&mut bytes)? {
            let (free, log_prior, log_likelihood, has_filter): (Vec<f64>, _, _, bool) =
                decoded(&mut bytes)?;
            let state = has_filter.then(|| codec.carried().decode(&mut bytes)).transpose()?;
            let inner = state
                .zip(self.fit.candidate(&free))
                .map(|(state, candidate)| Inner { model: candidate.model, state });
            self.particles.push(Particle { free, log_prior, log_likelihood, inner });
        }
        Ok(())
    }
}
