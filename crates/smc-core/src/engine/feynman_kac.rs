//! What an algorithm tells the engine about a step.

use super::Particles;
use crate::{Result, Stream};

/// One block of particles being moved.
#[derive(Debug)]
#[non_exhaustive]
pub struct Block<'a, P> {
    /// To be replaced by the new particles, one for each weight.
    pub particles: &'a mut P,
    /// The carried log-weights, to which the step adds its own.
    pub log_weights: &'a mut [f64],
    /// The block's random stream for this step.
    pub rng: &'a mut Stream,
    /// The place of the block's first particle in the population.
    pub first: usize,
}

impl<'a, P> Block<'a, P> {
    /// A block outside any population, for applying a move by hand.
    pub fn new(particles: &'a mut P, log_weights: &'a mut [f64], rng: &'a mut Stream) -> Self {
        Self { particles, log_weights, rng, first: 0 }
    }
}

/// One step of a Feynman–Kac model (Del Moral, 2004): a move and a weight.
pub trait FeynmanKac: Sync {
    /// How a block of particles is stored, such as `Vec<f64>`.
    type Particles: Particles;

    /// Draws and weighs a block of particles, given their parents. At the first step there are
    /// no parents.
    fn advance(
        &self,
        parents: Option<&Self::Particles>,
        block: &mut Block<'_, Self::Particles>,
    ) -> Result<()>;

    /// Whether parents are chosen with the help of [`FeynmanKac::look_ahead`].
    fn looks_ahead(&self) -> bool {
        false
    }

    /// Adds to zeros the log of a guess at each parent's weight in this step (Pitt and Shephard,
    /// 1999). The engine resamples on weight × guess and divides the guess out again.
    fn look_ahead(&self, parents: &Self::Particles, log_look_ahead: &mut [f64]) -> Result<()> {
        let _ = (parents, log_look_ahead);
        Ok(())
    }

    /// Why one of these particles has a weight that is no number, if the model can tell.
    fn explain(&self, particles: &Self::Particles) -> Option<crate::Error> {
        let _ = particles;
        None
    }

    /// For conditional SMC: the parent of the last particle if this step resamples. The others are
    /// drawn as usual, and [`FeynmanKac::advance`] must put the retained state in its place.
    fn pinned_parent(&self) -> Option<u32> {
        None
    }
}
