//! The particles of SMC², and how they are saved and sent.

use std::sync::Arc;

use smc_core::engine::{Health, Particles, Snapshot};
use smc_core::{Error, Model, Result, States};

use super::Fit;

/// A filter between its steps.
pub(super) struct Inner {
    pub model: Model,
    pub states: States,
    pub saved: (Snapshot, Health),
}

#[derive(Clone)]
pub(super) struct Particle {
    pub free: Vec<f64>,
    pub log_prior: f64,
    pub log_likelihood: f64,
    /// `None` once its likelihood is zero. Copies share it.
    pub inner: Option<Arc<Inner>>,
}

/// A particle with its filter's states packed.
type Stored = (Vec<f64>, f64, f64, Option<(Vec<u8>, (Snapshot, Health))>);

/// A block of particles, with the fit that can rebuild their models.
pub(super) struct Swarm<'a> {
    pub fit: &'a Fit<'a>,
    pub particles: Vec<Particle>,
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

    fn pack(&self) -> Result<Vec<u8>> {
        let store = |Particle { free, log_prior, log_likelihood, inner }: &Particle| {
            let inner = inner
                .as_ref()
                .map(|inner| inner.states.pack().map(|states| (states, inner.saved.clone())));
            Ok((free.clone(), *log_prior, *log_likelihood, inner.transpose()?))
        };
        postcard::to_stdvec(&self.particles.iter().map(store).collect::<Result<Vec<Stored>>>()?)
            .map_err(damaged)
    }

    fn unpack(&mut self, bytes: &[u8]) -> Result<()> {
        for (free, log_prior, log_likelihood, inner) in
            postcard::from_bytes::<Vec<Stored>>(bytes).map_err(damaged)?
        {
            let inner = inner.zip(self.fit.candidate(&free)).map(|((packed, saved), candidate)| {
                let mut states = candidate.model.no_states();
                states
                    .unpack(&packed)
                    .map(|()| Arc::new(Inner { model: candidate.model, states, saved }))
            });
            self.particles.push(Particle {
                free,
                log_prior,
                log_likelihood,
                inner: inner.transpose()?,
            });
        }
        Ok(())
    }
}

fn damaged(error: postcard::Error) -> Error {
    Error::Failed(format!("the parameter particles cannot be stored or read back: {error}"))
}
