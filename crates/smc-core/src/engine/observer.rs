//! Recording a run without changing it.

use super::Population;
use crate::Result;

/// Sees the population after each step. `()` records nothing; a pair or an option of observers
/// is an observer.
pub trait Observer<P>: Sync {
    /// Appends numbers that describe one block, while it is still in the cache. Its `weights`
    /// add up to `total`, which may be zero. [`Population::tallies`] hands them back.
    fn tally(&self, particles: &P, weights: &[f64], total: f64, tally: &mut Vec<f64>) {
        let _ = (particles, weights, total, tally);
    }

    /// Looks at the whole population.
    fn observe(&mut self, population: &Population<P>) -> Result<()>;
}

impl<P> Observer<P> for () {
    fn observe(&mut self, _: &Population<P>) -> Result<()> {
        Ok(())
    }
}

impl<P, O: Observer<P> + ?Sized> Observer<P> for &mut O {
    fn tally(&self, particles: &P, weights: &[f64], total: f64, tally: &mut Vec<f64>) {
        (**self).tally(particles, weights, total, tally);
    }

    fn observe(&mut self, population: &Population<P>) -> Result<()> {
        (**self).observe(population)
    }
}

impl<P, O: Observer<P>> Observer<P> for Option<O> {
    fn tally(&self, particles: &P, weights: &[f64], total: f64, tally: &mut Vec<f64>) {
        self.iter().for_each(|observer| observer.tally(particles, weights, total, tally));
    }

    fn observe(&mut self, population: &Population<P>) -> Result<()> {
        self.as_mut().map_or(Ok(()), |observer| observer.observe(population))
    }
}

/// Only the first of a pair is asked to tally.
impl<P, A: Observer<P>, B: Observer<P>> Observer<P> for (A, B) {
    fn tally(&self, particles: &P, weights: &[f64], total: f64, tally: &mut Vec<f64>) {
        self.0.tally(particles, weights, total, tally);
    }

    fn observe(&mut self, population: &Population<P>) -> Result<()> {
        self.0.observe(population)?;
        self.1.observe(population)
    }
}
