//! Fits that replace the observation law by a linear one and take a Kalman step.

use smc_core::Result;
use smc_core::law::Moments;
use smc_core::math::wrap_angle;
use smc_core::proposal::Context;
use smc_laws::linear::{Affine, Belief, Workspace};
use smc_laws::matrix;

use super::scalar::Rule;
use super::{Fits, Normals};
use crate::linearity::Part;

/// A linear law's slopes are exact over any distance, and a long one keeps rounding small.
pub(super) const EXACT: Rule = Rule::Linearised(1.0, false);

/// The tangent at the predicted mean.
pub(super) const EXTENDED: Rule = Rule::Linearised(1e-3, false);

/// A regression on sigma points. A reach of √3 matches the normal's fourth moment; beyond three
/// dimensions it grows so that no point has a negative weight.
pub(super) fn unscented(dimension: usize) -> Rule {
    Rule::Linearised((dimension.max(3) as f64).sqrt(), true)
}

/// Probes the observation law at the mean and `reach` standard deviations either way along each
/// axis. With `averaged`, its curvature shifts the predicted observation and adds to its noise.
pub(super) fn fit(at: &Context, predicted: &Normals, reach: f64, averaged: bool) -> Result<Fits> {
    let size = predicted.size;
    let width = at.row.len();
    let angles = &at.model.shape().observation_angles;
    let each = 2 * size + 1;
    let mut fits = Fits::none(predicted);
    let identity = matrix::diagonal(&vec![1.0; size]);
    let origin = vec![0.0; size];
    let mut belief = Belief::default();
    let mut work = Workspace::default();
    let mut points = Vec::new();
    let mut moments = Moments::default();
    let mut bends = Vec::new();
    let mut map = Affine { matrix: vec![0.0; width * size], ..Affine::default() };
    let mut row = at.row.to_vec();
    // Wide observations have large covariances, so few particles are probed at a time.
    let batch = ((1 << 16) / (each * width * width)).max(1);
    for first in (0..predicted.len()).step_by(batch) {
        let indices = first..predicted.len().min(first + batch);
        points.clear();
        for (mean, lower) in indices.clone().map(|index| predicted.parts(index)) {
            points.extend_from_slice(mean);
            for (axis, step) in (0..size).flat_map(|axis| [(axis, reach), (axis, -reach)]) {
                points
                    .extend((0..size).map(|entry| mean[entry] + step * lower[entry * size + axis]));
            }
        }
        Part::Observation.moments(at.model, at.step, &points, true, &mut moments)?;
        for (index, start) in indices.zip((0..).step_by(each)) {
            let centre = moments.mean(start);
            let gap = |value: f64, column: usize| match value - centre[column] {
                gap if angles[column] => wrap_angle(gap),
                gap => gap,
            };
            bends.clear();
            for axis in 0..size {
                let [up, down] = [1, 2].map(|side| moments.mean(start + 2 * axis + side));
                for column in 0..width {
                    let up = gap(up[column], column);
                    let down = gap(down[column], column);
                    map.matrix[column * size + axis] = (up - down) / (2.0 * reach);
                    bends.push((up + down) / 2.0);
                }
            }
            map.offset.clear();
            map.offset.resize(width, 0.0);
            moments.covariance(start).clone_into(&mut map.noise);
            if averaged {
                let covariances = (start..start + each).map(|point| moments.covariance(point));
                add_curvature(&mut map, &bends, covariances, reach);
            }
            row.iter_mut()
                .zip(at.row)
                .zip(0..)
                .for_each(|((seen, &y), column)| *seen = gap(y, column));
            belief.set(&origin, &identity);
            if centre.iter().all(|value| value.is_finite())
                && let Some(log_predicted) = belief.update(&map, &row, &mut work)
                && log_predicted.is_finite()
                && matrix::cholesky(&mut belief.covariance, size) == Some(size)
            {
                fits.noise.set(index, &belief.mean, &belief.covariance);
                fits.log_predicted[index] = log_predicted;
            }
        }
    }
    Ok(fits)
}

/// Turns the law at the centre into the sigma points' average. `bends` has, for each axis, how far
/// the mean of its two points lies from the centre's.
fn add_curvature<'a>(
    map: &mut Affine,
    bends: &[f64],
    covariances: impl Iterator<Item = &'a [f64]>,
    reach: f64,
) {
    let width = map.offset.len();
    let pair = reach.powi(-2);
    let centre = 1.0 - pair * (bends.len() / width) as f64;
    map.noise.fill(0.0);
    for (point, covariance) in covariances.enumerate() {
        let weight = if point == 0 { centre } else { pair / 2.0 };
        map.noise.iter_mut().zip(covariance).for_each(|(sum, entry)| *sum += weight * entry);
    }
    for bend in bends.chunks(width) {
        map.offset.iter_mut().zip(bend).for_each(|(offset, bend)| *offset += pair * bend);
    }
    let bends = matrix::View::new(bends, width);
    let shift = matrix::View::new(&map.offset, 1);
    matrix::add_product(&mut map.noise, pair, bends.transpose(), bends);
    matrix::add_product(&mut map.noise, -1.0, shift, shift.transpose());
}
