//! The linear-Gaussian family: the transition's noise is z ~ N(a + B u, Σ).
//!
//! The inputs u are the predicted mean and, if amortised, the observation. With r = z − a − B u,
//! the gradient (43) of the divergence is −Σ⁻¹ E\[r (1, uᵀ)\] for (a, B), and (E\[r rᵀ\] − Σ) / 2
//! for Σ⁻¹. It depends on the draws only through the moments of (u, z), so a step along the natural
//! gradient averages the new draws' moments into the old, and the parameters are their regression.
//! Unlike a plain gradient step, that works alike on every scale.

use std::sync::Arc;

use smc_core::math::wrap_angle;
use smc_core::proposal::Context;
use smc_core::{Result, States};
use smc_laws::matrix;
use smc_proposals::{Fits, Fitter, Normals};

use crate::Scatter;
use crate::component::transposed;
use crate::twisted::pilot::is_gaussian;
use crate::twisted::regression::{Regression, heaviest};

/// The moments of (u, z) over the draws so far.
#[derive(Clone, Default)]
pub(super) struct Tally(Option<Scatter>);

impl Tally {
    /// Adds weighted draws. `observations` has a row for each, or is empty.
    pub fn add(
        &mut self,
        at: &Context,
        parents: Option<&States>,
        states: &States,
        observations: &[f64],
        weights: &[f64],
    ) -> Result<()> {
        let size = at.model.dimension();
        let width = observations.len() / weights.len();
        let predicted = Normals::predicted(at, parents)?;
        let each = 2 * size + width;
        let laws: Vec<_> = predicted.iter().collect();
        let mut rows = Vec::new();
        let mut points = Vec::new();
        states.rows(size, &mut rows);
        for (index, noise) in rows.chunks_mut(size).enumerate() {
            let (mean, lower) = laws[index % laws.len()];
            for ((value, mean), &angle) in
                noise.iter_mut().zip(mean).zip(&at.model.shape().state_angles)
            {
                *value = if angle { wrap_angle(*value - mean) } else { *value - mean };
            }
            matrix::solve_lower(lower, size, noise);
            points
                .extend(mean.iter().chain(&observations[index * width..][..width]).chain(&*noise));
        }
        let origin = points[heaviest(weights) * each..][..each].to_vec();
        // A dead particle may hold NaN, which a weight of zero would not hide.
        for (point, _) in points.chunks_mut(each).zip(weights).filter(|(_, weight)| **weight == 0.0)
        {
            point.copy_from_slice(&origin);
        }
        self.0
            .get_or_insert_with(|| Scatter::about(&origin))
            .add(&transposed(&points, each), weights);
        Ok(())
    }

    /// The member of the family at which the gradient vanishes.
    pub fn solve(&self, inputs: usize) -> Option<Regression> {
        Regression::new(self.0.as_ref()?, inputs)
    }
}

/// A law for each step or, if amortised, one for the first step and one for all others.
#[derive(Clone)]
pub(super) struct StepLaws {
    pub laws: Arc<[Option<Regression>]>,
    pub amortised: bool,
}

/// The factor of Σ, with the standard law put back where `lower` has no noise.
fn factor(law: &Regression, lower: &[f64], size: usize) -> Option<Vec<f64>> {
    let mut factor = law.residual.clone();
    for axis in (0..size).filter(|axis| lower[axis * (size + 1)] == 0.0) {
        for other in 0..size {
            (factor[axis * size + other], factor[other * size + axis]) = (0.0, 0.0);
        }
        factor[axis * (size + 1)] = 1.0;
    }
    (matrix::cholesky(&mut factor, size) == Some(size)).then_some(factor)
}

impl Fitter for StepLaws {
    fn fit(&self, at: &Context, predicted: &Normals) -> Result<Fits> {
        let size = at.model.dimension();
        let mut fits = Fits::none(predicted);
        let (index, row) =
            if self.amortised { (at.step.index.min(1), at.row) } else { (at.step.index, &[][..]) };
        let Some(Some(law)) = self.laws.get(index) else { return Ok(fits) };
        let mut latest: &[f64] = &[];
        let mut spread = None;
        let mut mean = vec![0.0; size];
        for (parent, (centre, lower)) in predicted.iter().enumerate() {
            if lower != latest {
                (latest, spread) = (lower, factor(law, lower, size));
            }
            mean.copy_from_slice(&law.means[size + row.len()..]);
            for ((input, usual), slopes) in
                centre.iter().chain(row).zip(&law.means).zip(law.slopes.chunks(size))
            {
                mean.iter_mut()
                    .zip(slopes)
                    .for_each(|(mean, slope)| *mean += slope * (input - usual));
            }
            (0..size)
                .filter(|axis| lower[axis * (size + 1)] == 0.0)
                .for_each(|axis| mean[axis] = 0.0);
            if let Some(spread) =
                spread.as_ref().filter(|_| mean.iter().all(|value| value.is_finite()))
            {
                fits.set(parent, &mean, spread, 0.0);
            }
        }
        Ok(fits)
    }

    fn applies(&self, at: &Context) -> bool {
        let seen = || at.row.iter().any(|value| !value.is_nan());
        is_gaussian(at) && if self.amortised { seen() } else { at.step.index < self.laws.len() }
    }
}
