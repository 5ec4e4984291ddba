//! Reading a linear-Gaussian model's matrices off its laws.
//!
//! A model is stated once, as laws, so the matrices come from probing: a step along each axis
//! gives a column, and further points in other directions confirm that the mean is linear and the
//! covariance constant. Exact methods probe again at every step, around where the state then is.

use smc_core::law::{Abilities, Moments};
use smc_core::{Error, Model, Result, Step, Stream};
use smc_laws::linear::{Affine, Belief};
use smc_laws::matrix::{View, add_product};

/// One of a model's two conditional laws.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    /// The next state, given the state.
    Transition,
    /// The observation, given the state.
    Observation,
}

impl Part {
    fn name(self) -> &'static str {
        match self {
            Self::Transition => "transition",
            Self::Observation => "observation law",
        }
    }

    /// The moments of this law at each of the states whose coordinates are in `rows`.
    pub fn moments(
        self,
        model: &Model,
        step: &Step,
        rows: &[f64],
        with_covariances: bool,
        moments: &mut Moments,
    ) -> Result<()> {
        let mut states = model.no_states();
        states.set_rows(model.dimension(), rows)?;
        match self {
            Self::Transition => model.state_moments(step, Some(&states), with_covariances, moments),
            Self::Observation => {
                model.observation_moments(step, &states, with_covariances, moments)
            }
        }
    }

    /// Fails unless this law is Gaussian, and linear wherever the first state may lie.
    pub fn require_linear(self, model: &Model) -> Result<()> {
        let shape = model.shape();
        if let Some(known) = model.extension::<dyn smc_core::Linearity>() {
            match self {
                Self::Transition => known.transition()?,
                Self::Observation => known.observation()?,
            }
        }
        shape.require_state_laws(Abilities::GAUSSIAN)?;
        if self == Self::Observation {
            shape.observation.require(Abilities::GAUSSIAN, self.name())?;
        }
        let rows = model.trial_rows()?;
        let mut steps = rows.rows().map(|(step, _)| step);
        let Some((first, second)) = steps.next().zip(steps.next()) else { return Ok(()) };
        self.affine(model, &second, &initial_belief(model, &first)?).map(drop)
    }

    /// This law as a linear map, checked where `around` has its mass.
    pub fn affine(self, model: &Model, step: &Step, around: &Belief) -> Result<Affine> {
        const REACHES: [f64; 4] = [0.3, -1.0, 3.0, -5.0];
        let size = around.mean.len();
        let centre = &around.mean;
        // A stride far below the coordinate's own size would be lost in rounding.
        let strides: Vec<f64> = around
            .sds()
            .zip(centre)
            .map(|(sd, x)| sd.max(1e-2 * x.abs()))
            .map(|h| if h > 0.0 { h } else { 1.0 })
            .collect();
        let mut points = centre.repeat(size);
        points.iter_mut().step_by(size + 1).zip(&strides).for_each(|(x, stride)| *x += stride);
        let mut along = Moments::default();
        let mut checks = Moments::default();
        self.moments(model, step, &points, false, &mut along)?;

        let mut points = centre.clone();
        for (key, reach) in (0..).zip(REACHES) {
            // Mostly one way, so that opposite reaches cover both sides of every axis.
            let lean = |axis: usize| {
                Stream::uniform_at(key, axis as u64) * 1.25 - if axis == 0 { 0.0 } else { 0.25 }
            };
            points.extend((0..size).map(|axis| centre[axis] + reach * strides[axis] * lean(axis)));
        }
        self.moments(model, step, &points, true, &mut checks)?;
        let middle = checks.mean(0);
        let noise = checks.covariance(0);
        if middle.iter().chain(noise).chain(along.means()).any(|value| !value.is_finite()) {
            let message = format!(
                "the model's {} has a mean or variance that is not finite; check the parameters",
                self.name()
            );
            return Err(Error::Model { step: step.index, message });
        }
        let slope = |index: usize| {
            (along.mean(index % size)[index / size] - middle[index / size]) / strides[index % size]
        };
        let mut map = Affine {
            matrix: (0..middle.len() * size).map(slope).collect(),
            offset: middle.to_vec(),
            noise: noise.to_vec(),
        };
        add_product(&mut map.offset, -1.0, View::new(&map.matrix, size), View::new(centre, 1));

        let close = |a: f64, b: f64, scale: f64| (a - b).abs() <= 1e-9 * scale;
        for (index, point) in points.chunks(size).enumerate().skip(1) {
            let linear = map.matrix.chunks(size).zip(&map.offset).zip(checks.mean(index)).all(
                |((slopes, offset), &mean)| {
                    let terms = || slopes.iter().zip(point).map(|(slope, x)| slope * x);
                    close(
                        offset + terms().sum::<f64>(),
                        mean,
                        offset.abs() + terms().map(f64::abs).sum::<f64>(),
                    )
                },
            );
            if !linear {
                return Err(Error::unsupported(format!(
                    "the mean of the model's {} is not linear in the state",
                    self.name()
                )));
            }
            if !checks.covariance(index).iter().zip(noise).all(|(&a, &b)| close(a, b, b.abs())) {
                return Err(Error::unsupported(format!(
                    "the variance of the model's {} depends on the state",
                    self.name()
                )));
            }
        }
        Ok(map)
    }
}

/// The mean and covariance of the model's initial law.
pub fn initial_belief(model: &Model, step: &Step) -> Result<Belief> {
    let mut moments = Moments::default();
    model.state_moments(step, None, true, &mut moments)?;
    Ok(Belief { mean: moments.mean(0).to_vec(), covariance: moments.covariance(0).to_vec() })
}
