//! The gradients of a model that gives none, by finite differences.

use std::f64::consts::PI;
use std::sync::{Arc, Mutex, PoisonError};

use smc_core::law::Abilities;
use smc_core::math::{LN_SQRT_TWO_PI, dot, ln, wrap_angle};
use smc_core::plugin::{Family, Setting};
use smc_core::proposal::Context;
use smc_core::{Error, Model, Result, States, Step};
use smc_laws::matrix::solve_lower;
use smc_laws::posterior::Problem;
use smc_proposals::Normals;

use crate::{Tensor, Var};

/// The step of a difference, in units of the quantity's own spread.
pub(super) const STEP: f64 = 1e-5;

/// The parameters that a fit estimates. They are learned as distances from where they start, on
/// the unconstrained scale and in units of a third of their priors' spread.
pub(super) struct Unknowns {
    family: Family,
    pub problem: Problem,
    indices: Vec<usize>,
    starts: Vec<(f64, f64)>,
    /// The latest point, with its model and then one for a step in each coordinate.
    latest: Mutex<(Vec<f64>, Arc<Vec<Model>>)>,
}

impl Unknowns {
    pub fn new(family: &Family, problem: Problem, indices: Vec<usize>) -> Self {
        let start = |(prior, &index): (&smc_laws::Prior, &usize)| {
            let (centre, spread) = prior.free_spread();
            let bounds = prior.bounds();
            match family.assignment.values[index] {
                Setting::Number(value) if bounds.low < value && value < bounds.high => {
                    (bounds.unconstrain(value), spread / 3.0)
                }
                _ => (centre, spread / 3.0),
            }
        };
        let starts = problem.priors().iter().zip(&indices).map(start).collect();
        Self { family: family.clone(), problem, indices, starts, latest: Mutex::default() }
    }

    /// The log prior density at a learned point, and the parameters' values there.
    pub fn values(&self, learned: &[f64]) -> (f64, Vec<f64>) {
        let free: Vec<f64> =
            learned.iter().zip(&self.starts).map(|(x, (start, unit))| start + unit * x).collect();
        let mut values = Vec::new();
        let (log_prior, log_tie) = self.problem.parameters(&free, &mut values);
        (log_prior + log_tie, values)
    }

    pub fn model(&self, learned: &[f64]) -> Result<Model> {
        let model = self.family.with(self.indices.iter().copied().zip(self.values(learned).1));
        model.map_err(|error| Error::Failed(error.to_string()))
    }

    pub fn variants(&self, learned: &[f64]) -> Result<Arc<Vec<Model>>> {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        if latest.0 != learned {
            let variant = |variant: usize| {
                let moved = learned
                    .iter()
                    .zip(1..)
                    .map(|(x, index)| if index == variant { x + STEP } else { *x });
                self.model(&moved.collect::<Vec<_>>())
            };
            *latest = (
                learned.into(),
                Arc::new((0..=learned.len()).map(variant).collect::<Result<_>>()?),
            );
        }
        Ok(latest.1.clone())
    }
}

/// Appends δ = L⁻¹(c − m).
pub(super) fn push_distance(
    angles: &[bool],
    target: &[f64],
    (mean, lower): (&[f64], &[f64]),
    distances: &mut Vec<f64>,
) {
    let start = distances.len();
    let gap = |((target, mean), &angle): ((&f64, &f64), &bool)| {
        if angle { wrap_angle(target - mean) } else { target - mean }
    };
    distances.extend(target.iter().zip(mean).zip(angles).map(gap));
    solve_lower(lower, mean.len(), &mut distances[start..]);
}

/// One step of a model, and of its variants if its parameters are learned.
pub(super) struct Probe<'a, 't> {
    pub models: &'a [Model],
    pub unknowns: Option<Var<'t>>,
    pub step: &'a Step<'a>,
    pub row: &'a [f64],
    pub parents: Option<Var<'t>>,
    /// The step of a difference in each coordinate of a parent.
    pub parent_steps: Vec<f64>,
}

impl<'t> Probe<'_, 't> {
    /// Differentiates a function of `input`, the parents and the model's law given them.
    fn apply(
        &self,
        input: (Var<'t>, &[f64]),
        function: impl Fn(&Model, &Tensor, Option<&States>, &Normals) -> Result<Tensor>,
    ) -> Result<Var<'t>> {
        let inputs: Vec<_> = std::iter::once(input)
            .chain(self.parents.map(|parents| (parents, &self.parent_steps[..])))
            .collect();
        Var::by_differences(&inputs, (self.unknowns, STEP), |variant, inputs| {
            let model = &self.models[variant];
            let mut states = self.models[variant].no_states();
            inputs
                .get(1)
                .map(|parents| states.set_rows(parents.columns(), parents.values()))
                .transpose()?;
            let parents = inputs.get(1).map(|_| &states);
            function(
                model,
                &inputs[0],
                parents,
                &Normals::predicted(&Context::new(model, self.step, self.row), parents)?,
            )
        })
    }

    /// δ for each parent. `target` is one row for all or one for each, and `scales` its spread.
    pub fn distances(&self, target: Var<'t>, scales: &[f64]) -> Result<Var<'t>> {
        let count = self.parents.map_or(1, |parents| parents.shape().0);
        let targets = if target.shape().0 == 1 { target.rows(&vec![0; count]) } else { target };
        let steps: Vec<f64> = scales.iter().map(|scale| STEP * scale).collect();
        self.apply((targets, &steps), |model, targets, _, predicted| {
            let laws: Vec<_> = predicted.iter().collect();
            let mut distances = Vec::with_capacity(targets.values().len());
            for (target, &law) in
                targets.values().chunks(targets.columns()).zip(laws.iter().cycle())
            {
                push_distance(&model.shape().state_angles, target, law, &mut distances);
            }
            Ok(Tensor::of(targets.columns(), distances))
        })
    }

    /// The states m + L z, and the log density of z and the observation together.
    pub fn colour(&self, white: Var<'t>) -> Result<(Var<'t>, Var<'t>)> {
        let size = white.shape().1;
        let both = self.apply((white, &vec![STEP; size]), |model, white, parents, predicted| {
            let shape = model.shape();
            let laws: Vec<_> = predicted.iter().collect();
            let gaussian =
                parents.map_or(shape.initial, |_| shape.transition).has(Abilities::GAUSSIAN);
            let mut rows = Vec::with_capacity(white.values().len());
            let mut densities = Vec::new();
            for (z, (mean, lower)) in white.values().chunks(size).zip(laws.iter().cycle()) {
                let mut density =
                    if gaussian { -0.5 * dot(z, z) - size as f64 * LN_SQRT_TWO_PI } else { 0.0 };
                for (axis, factors) in lower.chunks(size).enumerate() {
                    let shift: f64 =
                        factors[..=axis].iter().zip(z).map(|(factor, z)| factor * z).sum();
                    rows.push(mean[axis] + shift);
                    if shape.state_angles[axis] && shift.abs() > PI {
                        density = f64::NEG_INFINITY;
                    } else if !gaussian {
                        // A coordinate with no noise keeps its z standard normal.
                        density += if factors[axis] == 0.0 {
                            -0.5 * z[axis].powi(2) - LN_SQRT_TWO_PI
                        } else {
                            ln(factors[axis])
                        };
                    }
                }
                densities.push(density);
            }
            let mut states = model.no_states();
            states.set_rows(size, &rows)?;
            if !gaussian {
                model.weigh_states(self.step, parents, &states, &mut densities)?;
            }
            model.weigh_observation(self.step, &states, self.row, &mut densities)?;
            let joined = rows
                .chunks(size)
                .zip(densities)
                .flat_map(|(row, density)| row.iter().copied().chain([density]));
            Ok(Tensor::of(size + 1, joined.collect()))
        })?;
        Ok((both.columns(0..size), both.columns(size..size + 1)))
    }
}
