//! The fit at the mode, found by Newton's method with finite differences.

use smc_core::Result;
use smc_core::proposal::Context;
use smc_laws::matrix;

use super::{Fits, Normals, squared};

const MOST_ROUNDS: usize = 40;
/// The finite differences' step, in the latest fit's standard deviations.
pub(super) const STRIDE: f64 = 0.05;
/// The search ends when the next step would be shorter than this many standard deviations.
pub(super) const CLOSE: f64 = 0.2;

/// The axes along which each pair of probes lies, on either side of the centre.
fn directions(size: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
    let singles = (0..size).map(|axis| (axis, axis));
    singles.chain((0..size).flat_map(|axis| (0..axis).map(move |other| (axis, other))))
}

/// Climbs −|z|²/2 + ln g(y | m + L z) for the whole block at once, so that the model is called
/// for many points at a time.
pub(super) fn fit(at: &Context, predicted: &Normals) -> Result<Fits> {
    let size = predicted.size;
    let count = predicted.len();
    let mut fits = Fits::none(predicted);
    let each = 1 + 2 * directions(size).count();
    let mut trials = vec![0.0; count * size];
    let mut strides = vec![STRIDE; count * size];
    let mut bests = trials.clone();
    let mut heights = vec![f64::NEG_INFINITY; count];
    let mut active = (0..count).collect::<Vec<_>>();
    let mut states = at.model.no_states();
    let mut points = Vec::new();
    let mut values = Vec::new();
    let mut probe = Vec::new();
    let mut newton = Newton::default();
    let mut unfinished = Vec::new();
    for _ in 0..MOST_ROUNDS {
        for batch in active.chunks(((1 << 15) / (each * size)).max(1)) {
            points.clear();
            for &index in batch {
                let trial = &trials[index * size..][..size];
                let stride = &strides[index * size..];
                predicted.colour(index, trial, &mut points);
                for ((axis, other), side) in directions(size).flat_map(|d| [(d, 1.0), (d, -1.0)]) {
                    trial.clone_into(&mut probe);
                    probe[axis] = trial[axis] + side * stride[axis];
                    probe[other] = trial[other] + side * stride[other];
                    predicted.colour(index, &probe, &mut points);
                }
            }
            states.set_rows(size, &points)?;
            values.clear();
            values.resize(batch.len() * each, 0.0);
            at.model.weigh_observation(at.step, &states, at.row, &mut values)?;
            for (&index, values) in batch.iter().zip(values.chunks(each)) {
                let part = index * size..(index + 1) * size;
                let trial = &mut trials[part.clone()];
                let best = &mut bests[part.clone()];
                let height = values[0] - 0.5 * squared(trial);
                let solved = (height > heights[index])
                    .then(|| newton.solve(values, trial, &strides[part.clone()]));
                let Some(distance) = solved.flatten() else {
                    // The step overshot, so go half as far, unless there is nowhere to go back to.
                    trial.iter_mut().zip(&*best).for_each(|(z, best)| *z = (*z + best) / 2.0);
                    unfinished.extend(heights[index].is_finite().then_some(index));
                    continue;
                };
                best.copy_from_slice(trial);
                heights[index] = height;
                trial.iter_mut().zip(&newton.step).for_each(|(z, step)| *z += step);
                let done = distance < CLOSE;
                fits.noise.set(index, if done { trial } else { best }, &newton.spread);
                let gain = if done { 0.5 * distance * distance } else { 0.0 };
                fits.log_predicted[index] = height + gain + fits.noise.log_volume(index);
                for (stride, lower) in
                    strides[part].iter_mut().zip(newton.spread.iter().step_by(size + 1))
                {
                    *stride = STRIDE * lower;
                }
                unfinished.extend((!done).then_some(index));
            }
        }
        active = std::mem::take(&mut unfinished);
    }
    Ok(fits)
}

/// One Newton step, and its buffers.
#[derive(Default)]
struct Newton {
    gradient: Vec<f64>,
    precision: Vec<f64>,
    factor: Vec<f64>,
    step: Vec<f64>,
    /// The Cholesky factor of the inverse of the precision.
    spread: Vec<f64>,
}

impl Newton {
    /// From ln g at the probes around `centre`. Returns the step's length in standard deviations.
    fn solve(&mut self, values: &[f64], centre: &[f64], strides: &[f64]) -> Option<f64> {
        let size = centre.len();
        values.iter().all(|value| value.is_finite()).then_some(())?;
        let bend = |pair: usize| 2.0 * values[0] - values[2 * pair + 1] - values[2 * pair + 2];
        self.precision.resize(size * size, 0.0);
        for (pair, (axis, other)) in directions(size).enumerate() {
            let own = axis == other;
            let shared = strides[axis] * strides[other];
            let entry = if own {
                1.0 + bend(pair) / shared
            } else {
                (bend(pair) - bend(axis) - bend(other)) / (2.0 * shared)
            };
            (self.precision[axis * size + other], self.precision[other * size + axis]) =
                (entry, entry);
        }
        self.gradient.clear();
        self.gradient.extend((0..size).map(|axis| {
            (values[2 * axis + 1] - values[2 * axis + 2]) / (2.0 * strides[axis]) - centre[axis]
        }));
        // Where the surface is flat or convex, a ridge keeps the step and the fit's width bounded.
        std::iter::successors(Some(0.0), |ridge| Some(4.0 * ridge + 0.5)).take(40).find(
            |ridge| {
                self.factor.clone_from(&self.precision);
                self.factor.iter_mut().step_by(size + 1).for_each(|entry| *entry += ridge);
                matrix::cholesky(&mut self.factor, size) == Some(size)
                    && self.factor.iter().step_by(size + 1).all(|&pivot| pivot > 0.5)
            },
        )?;
        self.step.clone_from(&self.gradient);
        matrix::solve(&self.factor, size, &mut self.step);
        self.spread.clear();
        self.spread.resize(size * size, 0.0);
        self.spread.iter_mut().step_by(size + 1).for_each(|entry| *entry = 1.0);
        matrix::solve(&self.factor, size, &mut self.spread);
        matrix::cholesky(&mut self.spread, size).filter(|&rank| rank == size)?;
        Some(self.step.iter().zip(&self.gradient).map(|(a, b)| a * b).sum::<f64>().sqrt())
    }
}
