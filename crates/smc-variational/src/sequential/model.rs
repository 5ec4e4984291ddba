//! What variational SMC asks of a model and its proposal.

use smc_core::{Error, Result, Step};

use crate::{Tensor, Var};

/// A state-space model together with its proposal, both differentiable in their parameters.
pub trait Differentiable: Sync {
    /// The number of coordinates in a state.
    fn dimension(&self) -> usize;

    /// The starting values of everything that is learned, the model's and the proposal's.
    fn parameters(&self) -> Vec<Tensor>;

    /// Turns `noise`, a row of standard normals for each particle, into the new states. Returns
    /// them, and a column of ln f + ln g − ln r. There are no `parents` at the first step.
    fn advance<'t>(
        &self,
        parameters: &[Var<'t>],
        step: &Step,
        row: &[f64],
        parents: Option<Var<'t>>,
        noise: Var<'t>,
    ) -> Result<(Var<'t>, Var<'t>)>;

    /// A column with the log of a guess at how well each parent suits this step and later ones.
    /// Resampling uses it, and it cancels in the estimate. Only the unbiased gradient passes through it.
    fn look_ahead<'t>(
        &self,
        _parameters: &[Var<'t>],
        _step: &Step,
        _row: &[f64],
        _parents: Var<'t>,
    ) -> Result<Option<Var<'t>>> {
        Ok(None)
    }

    /// A column with ln r, the proposal's log density at these `states`. Terms that do not depend on
    /// the proposal's parameters may be left out, and no other parameter may enter its gradient.
    fn log_proposal<'t>(
        &self,
        _parameters: &[Var<'t>],
        _step: &Step,
        _row: &[f64],
        _parents: Option<Var<'t>>,
        _states: Var<'t>,
    ) -> Result<Var<'t>> {
        Err(Error::unsupported(
            "this training needs the proposal's density; implement `log_proposal`",
        ))
    }

    /// How many of the first parameters are the proposal's own, and frozen in the ln r of `advance`.
    /// From a run's last resampling on, they get the doubly reparameterised gradient (Tucker, Lawson, Gu
    /// and Maddison, 2019), which has the plain one's mean and is far quieter near the top.
    fn along_paths(&self) -> usize {
        0
    }

    /// Called by [`Vsmc::unbiased`](crate::Vsmc::unbiased), for a model that otherwise leaves terms out of its gradient.
    fn be_exact(&mut self) {}

    /// The log prior density of the parameters, which is climbed with the ELBO.
    fn log_prior<'t>(&self, _parameters: &[Var<'t>]) -> Result<Option<Var<'t>>> {
        Ok(None)
    }
}
