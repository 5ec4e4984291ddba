//! The Gaussian proposals as plugins.

use serde::{Deserialize, Serialize};
use smc_core::law::Abilities;
use smc_core::proposal::{Context, Proposal, ProposalPlugin};
use smc_core::{Error, Model, Result, Series, register_proposal};

use super::scalar::Rule;
use super::{Fits, Fitter, Gaussian, Normals, laplace, linearised};
use crate::linearity::Part;

fn require(model: &Model, observation: Abilities) -> Result<()> {
    let shape = model.shape();
    shape.require_state_laws(Abilities::CONTINUOUS.with(Abilities::MOMENTS))?;
    if !shape.numeric_states {
        return Err(Error::unsupported("the model's states are not rows of real numbers"));
    }
    shape.observation.require(observation, "observation law")
}

/// A fit that needs only the step's own observation.
struct Local {
    rule: Rule,
    is_exact: bool,
}

impl Fitter for Local {
    fn fit(&self, at: &Context, predicted: &Normals) -> Result<Fits> {
        match self.rule {
            Rule::Linearised(reach, averaged) => linearised::fit(at, predicted, reach, averaged),
            Rule::Laplace => laplace::fit(at, predicted),
        }
    }

    fn is_exact(&self) -> bool {
        self.is_exact
    }
}

impl Local {
    fn proposal(self, defensive: f64) -> Result<Box<dyn Proposal>> {
        let rule = Some(self.rule);
        Ok(Box::new(Gaussian { rule, ..Gaussian::new(self, defensive)? }))
    }
}

fn build(rule: Rule, model: &Model, defensive: Option<f64>) -> Result<Box<dyn Proposal>> {
    let defensive = defensive.unwrap_or_else(|| Gaussian::guard(model, 0.1));
    Local { rule, is_exact: false }.proposal(defensive)
}

/// The locally optimal proposal itself (Doucet, Godsill and Andrieu, 2000). The transition's mean
/// and variance may be any functions of the state.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Optimal {}

register_proposal! {
    /// The exact law given the observation, for Gaussian laws and a linear observation.
    ///
    /// With ‹method› auxiliary ‹ess_threshold› 1 it gives the fully adapted filter.
    "optimal" => Optimal
}

impl ProposalPlugin for Optimal {
    fn accepts(&self, model: &Model) -> Result<()> {
        require(model, Abilities::GAUSSIAN)?;
        Part::Observation.require_linear(model)
    }

    fn build(&self, model: &Model, _: Option<&Series>, _: u64) -> Result<Box<dyn Proposal>> {
        self.accepts(model)?;
        Local { rule: linearised::EXACT, is_exact: true }.proposal(0.0)
    }
}

/// The Laplace approximation at the mode nearest the predicted state.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Laplace {
    /// The share of draws from the transition itself. Unset, it is 0.1, or 0 where the fit is exact.
    pub defensive: Option<f64>,
}

register_proposal! {
    /// A normal law at the mode, for any smooth observation density.
    ///
    /// defensive: the share of draws from the transition itself, which guards against a poor fit.
    /// Unset, it is 0.1, or 0 for Gaussian laws and a linear observation, where the fit is exact.
    "laplace" => Laplace
}

impl ProposalPlugin for Laplace {
    fn accepts(&self, model: &Model) -> Result<()> {
        require(model, Abilities::DENSITY)
    }

    fn build(&self, model: &Model, _: Option<&Series>, _: u64) -> Result<Box<dyn Proposal>> {
        self.accepts(model).and_then(|()| build(Rule::Laplace, model, self.defensive))
    }
}

/// A step of the extended Kalman filter from each parent.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Extended {
    /// The share of draws from the transition itself. Unset, it is 0.1, or 0 where the fit is exact.
    pub defensive: Option<f64>,
}

register_proposal! {
    /// An extended Kalman step, from the tangent of the observation's mean.
    ///
    /// defensive: the share of draws from the transition itself, which guards against a poor fit.
    /// Unset, it is 0.1, or 0 for Gaussian laws and a linear observation, where the fit is exact.
    "ekf" => Extended
}

impl ProposalPlugin for Extended {
    fn accepts(&self, model: &Model) -> Result<()> {
        require(model, Abilities::MOMENTS)
    }

    fn build(&self, model: &Model, _: Option<&Series>, _: u64) -> Result<Box<dyn Proposal>> {
        self.accepts(model).and_then(|()| build(linearised::EXTENDED, model, self.defensive))
    }
}

/// A step of the unscented Kalman filter from each parent (van der Merwe et al., 2001).
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Unscented {
    /// The share of draws from the transition itself. Unset, it is 0.1, or 0 where the fit is exact.
    pub defensive: Option<f64>,
}

register_proposal! {
    /// An unscented Kalman step, from the observation's moments at sigma points.
    ///
    /// defensive: the share of draws from the transition itself, which guards against a poor fit.
    /// Unset, it is 0.1, or 0 for Gaussian laws and a linear observation, where the fit is exact.
    "ukf" => Unscented
}

impl ProposalPlugin for Unscented {
    fn accepts(&self, model: &Model) -> Result<()> {
        require(model, Abilities::MOMENTS)
    }

    fn build(&self, model: &Model, _: Option<&Series>, _: u64) -> Result<Box<dyn Proposal>> {
        self.accepts(model)
            .and_then(|()| build(linearised::unscented(model.dimension()), model, self.defensive))
    }
}
