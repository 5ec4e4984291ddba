//! An ordinary model with the learned proposal, as variational SMC sees it.

use std::sync::Arc;

use smc_core::plugin::{Origin, Task};
use smc_core::{Error, Model, Result, Series, Step};

use super::differences::{Probe, STEP, Unknowns};
use super::parameters::{ProposalParameters, Pull};
use crate::{Diagonal, Differentiable, Tensor, Var};

/// The gradients of a registered model whose transition is normal with independent coordinates.
/// A model offers them in [`extend`](smc_core::StateSpaceModel::extend), and then trains many times
/// faster than by finite differences.
pub trait Gradients: Send + Sync {
    /// The parameters that can be learned: the name of each, and its value on an unconstrained scale
    /// on which 1 is a large step.
    fn unknowns(&self) -> Vec<(&'static str, Tensor)>;

    /// The values to report for the unknown with this index, back on its own scale.
    fn constrain(&self, index: usize, free: &Tensor) -> Vec<f64>;

    /// The law of the state, given each parent if there are any.
    fn transition<'t>(
        &self,
        unknowns: &[Var<'t>],
        step: &Step,
        parents: Option<Var<'t>>,
    ) -> Diagonal<'t>;

    /// A column with the log density of the row given each state. NaN in the row adds nothing.
    fn log_likelihood<'t>(
        &self,
        unknowns: &[Var<'t>],
        step: &Step,
        row: &[f64],
        states: Var<'t>,
    ) -> Var<'t>;
}

type Function<'a, 't, T> = &'a dyn Fn(Var<'t>) -> Result<T>;

enum Dynamics {
    /// With whether each unknown is learned.
    Given(Arc<dyn Gradients>, Vec<bool>),
    Differences(Option<Box<Unknowns>>),
}

/// Any [`Model`] with real states and densities, made [`Differentiable`] together with a proposal
/// for one series.
pub struct Guided {
    model: Model,
    dynamics: Dynamics,
    pub(super) family: ProposalParameters,
    /// Whether the proposal's parameters get the doubly reparameterised gradient.
    along_paths: bool,
}

impl Guided {
    /// Learns the proposal alone.
    pub fn new(model: impl Into<Model>, data: &Series, seed: u64) -> Result<Self> {
        Self::start(model.into(), data, false, seed)
    }

    /// The same with a neural network that reads each observation, in place of numbers for each
    /// step, so that it serves other series too. `data` sets its scales.
    pub fn amortised(model: impl Into<Model>, data: &Series, seed: u64) -> Result<Self> {
        Self::start(model.into(), data, true, seed)
    }

    fn start(model: Model, data: &Series, amortised: bool, seed: u64) -> Result<Self> {
        super::accepts(&model)?;
        if data.is_empty() {
            return Err(Error::input("there are no steps to learn a proposal from"));
        }
        let given = |gradients: Arc<dyn Gradients>| {
            Dynamics::Given(gradients.clone(), vec![false; gradients.unknowns().len()])
        };
        let dynamics = model.extension().map_or(Dynamics::Differences(None), given);
        Ok(Self {
            family: ProposalParameters::start(&model, data, amortised, seed)?,
            model,
            dynamics,
            along_paths: true,
        })
    }

    /// Learns the model's unknown parameters too, for a task of [`Command::Fit`](smc_core::plugin::Command).
    pub fn fitting(task: &Task) -> Result<Self> {
        let mut guided = Self::with_unknowns(task)?;
        guided.family.anchored = false;
        Ok(guided)
    }

    fn with_unknowns(task: &Task) -> Result<Self> {
        let family = task
            .family
            .ok_or_else(|| Error::input("a fit needs the model's family; set `Task::family`"))?;
        if let Some(gradients) =
            task.model.extension::<dyn Gradients>().filter(|_| task.options.priors.is_empty())
        {
            let origins = || family.assignment.parameters.iter().zip(&family.assignment.origins);
            let is_free = |name| {
                !origins()
                    .any(|(parameter, origin)| parameter.name == name && *origin == Origin::Given)
            };
            let learned = gradients.unknowns().iter().map(|unknown| is_free(unknown.0)).collect();
            return Ok(Self {
                dynamics: Dynamics::Given(gradients, learned),
                ..Self::new(task.model, task.data, task.options.seed)?
            });
        }
        let (problem, indices) = smc_laws::choose_unknowns(family, task)?;
        let origin = vec![0.0; indices.len()];
        let unknowns = Unknowns::new(family, problem, indices);
        let guided = Self::new(unknowns.model(&origin)?, task.data, task.options.seed)?;
        Ok(Self { dynamics: Dynamics::Differences(Some(unknowns.into())), ..guided })
    }

    /// Sets whether to train exactly as the paper does: with no look-ahead, and with the proposal's
    /// own score in the gradient.
    pub fn plain(mut self, plain: bool) -> Self {
        (self.family.looks_ahead, self.along_paths) = (!plain, !plain);
        self
    }

    /// The name and value of each of the model's learned parameters, given all the `parameters`.
    pub fn estimates(&self, parameters: &[Tensor]) -> Vec<(String, f64)> {
        let own = parameters.get(self.family.parameters.len()..).unwrap_or_default();
        match (&self.dynamics, own.first()) {
            (Dynamics::Differences(Some(unknowns)), Some(learned)) => unknowns
                .problem
                .names()
                .iter()
                .cloned()
                .zip(unknowns.values(learned.values()).1)
                .collect(),
            (Dynamics::Given(gradients, learned), _) => {
                let mut estimates = Vec::new();
                for (index, ((name, _), free)) in gradients
                    .unknowns()
                    .into_iter()
                    .zip(own)
                    .enumerate()
                    .filter(|item| learned[item.0])
                {
                    let values = gradients.constrain(index, free);
                    let label = |entry: usize| {
                        if values.len() > 1 {
                            format!("{name}[{}]", entry + 1)
                        } else {
                            name.into()
                        }
                    };
                    estimates.extend(
                        values.iter().enumerate().map(|(entry, &value)| (label(entry), value)),
                    );
                }
                estimates
            }
            _ => Vec::new(),
        }
    }

    /// The model at these `parameters`, if its family built it.
    pub(super) fn fitted(&self, parameters: &[Tensor]) -> Option<Model> {
        let Dynamics::Differences(Some(unknowns)) = &self.dynamics else { return None };
        unknowns.model(parameters.last()?.values()).ok()
    }

    /// The priors, in words.
    pub(super) fn priors(&self) -> String {
        match &self.dynamics {
            Dynamics::Differences(Some(unknowns)) => unknowns.problem.describe_priors(),
            _ => "none".into(),
        }
    }

    /// About what a particle's step costs, in units of a scalar model's.
    pub(super) fn cost(&self) -> f64 {
        let size = self.model.dimension() as f64;
        match &self.dynamics {
            Dynamics::Given(..) => 1.0 + size / 10.0,
            Dynamics::Differences(_) => size * size.sqrt().max(size / 4.0),
        }
    }

    fn pull<'t>(&self, parameters: &[Var<'t>], step: &Step, row: &[f64]) -> Result<Pull<'t>> {
        self.model.validate(step, row)?;
        if !self.family.covers(step.index) {
            return Err(Error::input(
                "the series is longer than the one that the proposal was made for; use `Guided::amortised`",
            ));
        }
        Ok(self.family.pull(self.family.output(parameters, step.index, row), step.index))
    }

    /// Lets `read` use two functions: from c to each parent's δ, and from z to the states and their
    /// log density with the observation.
    fn with_step<'t, T>(
        &self,
        parameters: &[Var<'t>],
        (step, row): (&Step, &[f64]),
        parents: Option<Var<'t>>,
        read: impl FnOnce(Function<'_, 't, Var<'t>>, Function<'_, 't, (Var<'t>, Var<'t>)>) -> Result<T>,
    ) -> Result<T> {
        let own = &parameters[self.family.parameters.len()..];
        match &self.dynamics {
            Dynamics::Given(gradients, learned) => {
                let unknown =
                    |(var, &learned): (&Var<'t>, &bool)| if learned { *var } else { var.frozen() };
                let unknowns: Vec<Var> = own.iter().zip(learned).map(unknown).collect();
                let law = gradients.transition(&unknowns, step, parents);
                read(&|target| Ok((target - law.mean) * (-law.log_sd).exp()), &|white| {
                    let states = law.draw(white);
                    Ok((
                        states,
                        white.log_standard_normal().row_sums()
                            + gradients.log_likelihood(&unknowns, step, row, states),
                    ))
                })
            }
            Dynamics::Differences(unknowns) => {
                let variants = unknowns
                    .as_ref()
                    .map(|unknowns| unknowns.variants(own[0].value().values()))
                    .transpose()?;
                let scales = |step: usize| self.family.scales.at(self.family.place(step));
                let probe = Probe {
                    models: variants
                        .as_ref()
                        .map_or(std::slice::from_ref(&self.model), |models| models),
                    unknowns: own.first().copied(),
                    step,
                    row,
                    parents,
                    parent_steps: scales(step.index).iter().map(|scale| STEP * scale).collect(),
                };
                read(&|target| probe.distances(target, scales(step.index)), &|white| {
                    probe.colour(white)
                })
            }
        }
    }
}

impl Differentiable for Guided {
    fn dimension(&self) -> usize {
        self.model.dimension()
    }

    fn parameters(&self) -> Vec<Tensor> {
        let mut parameters = self.family.parameters.clone();
        match &self.dynamics {
            Dynamics::Given(gradients, _) => {
                parameters.extend(gradients.unknowns().into_iter().map(|unknown| unknown.1))
            }
            Dynamics::Differences(unknowns) => parameters.extend(
                unknowns.iter().map(|own| Tensor::filled(1, own.problem.names().len(), 0.0)),
            ),
        }
        parameters
    }

    fn advance<'t>(
        &self,
        parameters: &[Var<'t>],
        step: &Step,
        row: &[f64],
        parents: Option<Var<'t>>,
        noise: Var<'t>,
    ) -> Result<(Var<'t>, Var<'t>)> {
        let Pull { target, gain, push, log_spread } = self.pull(parameters, step, row)?;
        self.with_step(parameters, (step, row), parents, |distances_to, colour| {
            let distances = distances_to(target)?;
            let white = Diagonal { mean: gain * distances + push, log_sd: log_spread }.draw(noise);
            let log_proposal = if self.along_paths {
                let distances =
                    if self.family.anchored { distances } else { distances_to(target.frozen())? };
                Diagonal {
                    mean: gain.frozen() * distances + push.frozen(),
                    log_sd: log_spread.frozen(),
                }
                .log_density(white)
            } else {
                (noise.log_standard_normal() - log_spread).row_sums()
            };
            colour(white).map(|(states, log_density)| (states, log_density - log_proposal))
        })
    }

    fn look_ahead<'t>(
        &self,
        parameters: &[Var<'t>],
        step: &Step,
        row: &[f64],
        parents: Var<'t>,
    ) -> Result<Option<Var<'t>>> {
        if !self.family.looks_ahead {
            return Ok(None);
        }
        let Pull { target, gain, push, .. } = self.pull(parameters, step, row)?;
        self.with_step(parameters, (step, row), Some(parents), |distances_to, _| {
            distances_to(target)
                .map(|distances| Some(((gain * distances * -0.5 - push) * distances).row_sums()))
        })
    }

    fn log_proposal<'t>(
        &self,
        parameters: &[Var<'t>],
        step: &Step,
        row: &[f64],
        parents: Option<Var<'t>>,
        states: Var<'t>,
    ) -> Result<Var<'t>> {
        let Pull { target, gain, push, log_spread } = self.pull(parameters, step, row)?;
        let frozen: Vec<Var> = parameters.iter().map(|var| var.frozen()).collect();
        self.with_step(&frozen, (step, row), parents, |distances_to, _| {
            let white = distances_to(states)?;
            let noise = (white - gain * distances_to(target)? - push) * (-log_spread).exp();
            // A coordinate with no noise has z = 0 whatever was drawn, and so teaches nothing.
            let counts = white.map(|z| (f64::from(z != 0.0), 0.0));
            Ok(((noise.log_standard_normal() - log_spread) * counts).row_sums())
        })
    }

    fn along_paths(&self) -> usize {
        if self.along_paths { self.family.parameters.len() } else { 0 }
    }

    fn be_exact(&mut self) {
        self.along_paths = false;
    }

    fn log_prior<'t>(&self, parameters: &[Var<'t>]) -> Result<Option<Var<'t>>> {
        let (Dynamics::Differences(Some(unknowns)), Some(&learned)) =
            (&self.dynamics, parameters.last())
        else {
            return Ok(None);
        };
        let density = |_, points: &[Tensor]| {
            Ok(Tensor::of(
                1,
                points[0]
                    .values()
                    .chunks(points[0].columns())
                    .map(|point| unknowns.values(point).0)
                    .collect(),
            ))
        };
        Var::by_differences(&[(learned, &vec![STEP; learned.shape().1])], (None, STEP), density)
            .map(Some)
    }
}
