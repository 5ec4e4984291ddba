//! The likelihood of a model, as a fit asks for it.

use std::any::Any;
use std::sync::Arc;

use crate::engine::{Engine, Health, Particles, Snapshot};
use crate::{Error, Model, Result, Series, Step};

/// A way to compute a model's likelihood, exactly or without bias. A filter offers one through
/// [`Method::likelihood`](super::Method::likelihood).
pub trait Likelihood: Sync {
    /// Begins a pass through the rows. `data` is the whole series, if a proposal may learn from it.
    fn start(
        &self,
        model: &Model,
        data: Option<&Series>,
        particles: usize,
        seed: u64,
    ) -> Result<Box<dyn Pass>>;

    /// About the cost of one row, in moves of one scalar particle. Fits set their budgets in these
    /// units and never in seconds, so that a seed gives one answer on any machine.
    fn cost(&self, model: &Model, particles: usize) -> f64;

    /// Whether it has no Monte Carlo error, and so no use for particles or a seed.
    fn is_exact(&self) -> bool {
        false
    }

    /// Whether its variance falls faster than 1 / N, most of all where N is a power of two.
    fn is_quasi_random(&self) -> bool {
        false
    }

    /// The log-likelihood of a whole series.
    fn estimate(&self, model: &Model, data: &Series, particles: usize, seed: u64) -> Result<f64> {
        let mut pass = self.start(model, Some(data), particles, seed)?;
        data.rows().try_for_each(|(step, row)| pass.update(&step, row))?;
        Ok(pass.log_likelihood())
    }
}

/// One pass of a [`Likelihood`] through the rows.
pub trait Pass {
    /// Takes the next row.
    fn update(&mut self, step: &Step, row: &[f64]) -> Result<()>;

    /// That of the rows so far.
    fn log_likelihood(&self) -> f64;

    /// What it carries from one row to the next.
    fn carried(&mut self) -> &mut dyn Carried;
}

/// What a pass has carried so far, without its buffers. SMC² keeps one for each value of the
/// parameters.
pub type Suspended = Arc<dyn Any + Send + Sync>;

/// The state of a [`Pass`] between two rows. An [`Engine`] is one.
pub trait Carried {
    /// A copy, from which any pass of the same kind and size can go on.
    fn suspend(&self) -> Suspended;

    /// Goes on from such a copy.
    fn take_over(&mut self, suspended: &Suspended) -> Result<()>;

    /// The copy as bytes, for a checkpoint or another process.
    fn encode(&self, suspended: &Suspended) -> Result<Vec<u8>>;

    /// The copy whose bytes these start with. It takes them off.
    fn decode(&self, bytes: &mut &[u8]) -> Result<Suspended>;
}

fn foreign<E>(_: E) -> Error {
    Error::Failed("a filter's state cannot be stored or read back".into())
}

/// A suspended state as the type that it was made from.
pub fn suspended_as<T: 'static>(suspended: &Suspended) -> Result<&T> {
    suspended.downcast_ref().ok_or_else(|| foreign(()))
}

/// A value as the bytes of a checkpoint.
pub fn encoded(value: &impl serde::Serialize) -> Result<Vec<u8>> {
    postcard::to_stdvec(value).map_err(foreign)
}

/// The value that these bytes start with. It takes them off.
pub fn decoded<T: serde::de::DeserializeOwned>(bytes: &mut &[u8]) -> Result<T> {
    let (value, rest) = postcard::take_from_bytes(bytes).map_err(foreign)?;
    *bytes = rest;
    Ok(value)
}

impl<P: Particles + 'static> Carried for Engine<P> {
    fn suspend(&self) -> Suspended {
        Arc::new((self.population().particles(), self.snapshot()))
    }

    fn take_over(&mut self, suspended: &Suspended) -> Result<()> {
        let (particles, snapshot) = suspended_as::<(P, Snapshot)>(suspended)?;
        self.restore(particles, snapshot)
    }

    fn encode(&self, suspended: &Suspended) -> Result<Vec<u8>> {
        let (particles, snapshot) = suspended_as::<(P, Snapshot)>(suspended)?;
        // Checkpoints have a place for an inner filter's health, which nothing reads.
        encoded(&(particles.pack()?, snapshot, Health::default()))
    }

    fn decode(&self, bytes: &mut &[u8]) -> Result<Suspended> {
        let (packed, snapshot, _): (Vec<u8>, Snapshot, Health) = decoded(bytes)?;
        let mut particles = self.population().select(&[]);
        particles.unpack(&packed)?;
        Ok(Arc::new((particles, snapshot)))
    }
}
