//! The family of targets that a self-tuning sampler passes through.

use std::ops::Range;

use smc_core::math::log_product;
use smc_core::{Law, Stream};
use smc_laws::posterior::Problem;

/// The function of a point that the stages bring in.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Value {
    /// The log-likelihood of these rows. The earlier rows are part of the base.
    Likelihood(Range<usize>),
    /// The log of prior × likelihood, on the unknowns' own scale.
    Height,
    /// How far the point is inside a rare event.
    Margin,
}

/// How the value enters the density.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Shape {
    /// Its exponential, to this power.
    Power(f64),
    /// It must exceed this level.
    Above(f64),
}

impl Shape {
    #[inline]
    pub fn log_factor(self, value: f64) -> f64 {
        match self {
            // Even a likelihood of zero is one at power zero.
            Self::Power(0.0) => 0.0,
            Self::Power(power) => power * value,
            Self::Above(level) if value > level => 0.0,
            Self::Above(_) if value.is_nan() => value,
            Self::Above(_) => f64::NEG_INFINITY,
        }
    }

    /// The log of this factor over the one at an earlier stage.
    #[inline]
    pub fn log_step(self, before: Self, value: f64) -> f64 {
        match (self, before) {
            (Self::Power(now), Self::Power(before)) => Self::Power(now - before).log_factor(value),
            _ => self.log_factor(value),
        }
    }
}

/// One target over free points: a base, times a factor that depends on the value.
#[derive(Clone)]
pub(crate) struct IntermediateTarget {
    pub problem: Problem,
    pub value: Value,
    pub shape: Shape,
}

impl IntermediateTarget {
    /// Replaces `scores` with the log of the base and the value at each free point. `points` is a
    /// buffer.
    pub fn evaluate<'a>(
        &self,
        free: impl Iterator<Item = &'a [f64]> + Clone,
        points: &mut Vec<f64>,
        scores: &mut Vec<[f64; 2]>,
    ) {
        let model = self.problem.posterior();
        let rows = match &self.value {
            Value::Likelihood(rows) => rows.clone(),
            Value::Height => 0..model.observations(),
            Value::Margin => 0..0,
        };
        self.problem.evaluate_all(free.clone(), rows.clone(), points, scores);
        if rows.start > 0 {
            let mut earlier = Vec::new();
            self.problem.evaluate_all(free, 0..rows.start, points, &mut earlier);
            scores.iter_mut().zip(earlier).for_each(|(own, earlier)| own[0] += earlier[1]);
        }
        if matches!(self.value, Value::Likelihood(_)) {
            return;
        }
        let priors = self.problem.priors();
        let inside = scores.iter_mut().filter(|own| own[0] > f64::NEG_INFINITY);
        for ([_, value], point) in inside.zip(points.chunks(priors.len())) {
            *value += match self.value {
                Value::Margin => model.margin(point).unwrap_or(f64::NAN),
                _ => priors.iter().zip(point).map(|(prior, x)| prior.log_density(x)).sum(),
            };
        }
    }

    #[inline]
    pub fn log_density(&self, [base, value]: [f64; 2]) -> f64 {
        log_product(base, self.shape.log_factor(value))
    }

    /// Writes the gradient of the log density, if it is known there.
    pub fn gradient(&self, free: &[f64], point: &mut Vec<f64>, gradient: &mut [f64]) -> bool {
        let (Value::Likelihood(rows), Shape::Power(power)) = (&self.value, self.shape) else {
            return false;
        };
        let model = self.problem.posterior();
        if !self.problem.constrain(free, point).is_finite()
            || !model.gradient(point, rows.clone(), gradient)
        {
            return false;
        }
        gradient.iter_mut().for_each(|slope| *slope *= power);
        if rows.start > 0 {
            let mut earlier = vec![0.0; free.len()];
            model.gradient(point, 0..rows.start, &mut earlier);
            gradient.iter_mut().zip(earlier).for_each(|(slope, earlier)| *slope += earlier);
        }
        self.problem.free_gradient(free, gradient);
        true
    }

    /// Applies the model's own move, if it has one for this target.
    pub fn gibbs(&self, free: &mut [f64], rng: &mut Stream) -> bool {
        let whole = self.value == Value::Likelihood(0..self.problem.posterior().observations());
        matches!(self.shape, Shape::Power(power) if whole && self.problem.gibbs(free, power, rng))
    }
}
