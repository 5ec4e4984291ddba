//! Estimates of the likelihood whose errors are correlated (Deligiannidis, Doucet and Pitt, 2018).

use std::sync::Arc;

use smc_core::{Error, Model, Result, Series, Stream};

use super::{Inputs, Sorted};

/// A filter whose estimate is a function of a vector of numbers, which a chain moves a little at a time.
///
/// For each row, the vector has a uniform number and then the particles' normals. The uniform one seeds the
/// resampling and any draws that take no normals, and is drawn afresh as often as matches the correlation.
#[derive(Debug, Clone, Copy)]
pub struct Correlated {
    inputs: Inputs,
    correlation: f64,
}

impl Correlated {
    /// `correlation` is that of a normal with its next value, ρ. Fails unless the model takes normals.
    pub fn new(model: &Model, correlation: f64) -> Result<Self> {
        if !(0.0..1.0).contains(&correlation) {
            return Err(Error::input(
                "give ‹option› correlation a value from 0 to below 1, such as 0.99",
            ));
        }
        Ok(Self { inputs: Inputs::of(model)?, correlation })
    }

    /// The length of the vector for so many rows and particles.
    pub fn length(&self, rows: usize, particles: usize) -> usize {
        rows.saturating_mul(particles.saturating_mul(self.inputs.count).saturating_add(1))
    }

    /// The vector after one Crank–Nicolson move, which keeps its law. One of another length is drawn afresh.
    pub fn moved(
        &self,
        numbers: &[f64],
        rows: usize,
        particles: usize,
        rng: &mut Stream,
    ) -> Vec<f64> {
        let mut next = vec![0.0; self.length(rows, particles)];
        rng.fill_normal(&mut next);
        let each = self.length(1, particles);
        let numbers = if numbers.len() == next.len() { numbers } else { &[] };
        next.iter_mut().step_by(each).for_each(|seed| *seed = rng.uniform());
        let spread = (1.0 - self.correlation.powi(2)).sqrt();
        for (next, last) in next.chunks_mut(each).zip(numbers.chunks(each)) {
            if rng.uniform() < self.correlation {
                next[0] = last[0];
            }
            for (next, last) in next[1..].iter_mut().zip(&last[1..]) {
                *next = self.correlation * last + spread * *next;
            }
        }
        next
    }

    /// The log of the estimate at a vector that [`Correlated::moved`] gave.
    pub fn estimate(
        &self,
        model: &Model,
        data: &Series,
        particles: usize,
        numbers: &[f64],
    ) -> Result<f64> {
        if numbers.len() != self.length(data.len(), particles) {
            return Err(Error::input("the random numbers are for other rows or particles"));
        }
        let each = self.length(1, particles);
        let own: Arc<[f64]> = numbers.into();
        let source = move |step: usize, _, _: &mut Stream, normals: &mut Vec<f64>| {
            own[step * each..][1..each].clone_into(normals);
        };
        let mut filter =
            Sorted::filter(model, crate::settings(particles), self.inputs, Box::new(source))?;
        for ((step, row), numbers) in data.rows().zip(numbers.chunks(each)) {
            filter.reseed(numbers[0].to_bits());
            filter.update(&step, row)?;
        }
        Ok(filter.log_evidence())
    }
}
