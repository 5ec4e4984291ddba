//! Stochastic volatility for several series at once.

use std::sync::Arc;

use smc_core::math::{LN_SQRT_TWO_PI, exp, ln};
use smc_core::plugin::{Layout, Matrix};
use smc_core::{Extensions, Law, Parameter, Result, StateSpaceModel, Step, register_model};
use smc_laws::Normal;

use crate::{Diagonal, Gradients, Tensor, Var};

/// Returns whose log-variances follow independent AR(1) processes (Chib, Omori and Asai, 2009).
///
/// A scale β on a series is the same as 2 ln β added to its μ, so there is none.
#[derive(Debug, Clone)]
pub struct MultivariateVolatility {
    /// μ, φ and σ of each series.
    series: Vec<[f64; 3]>,
}

impl MultivariateVolatility {
    /// With each series' mean log-variance μ, persistence φ, and the standard deviation σ of its shocks.
    pub fn new(series: impl Into<Vec<[f64; 3]>>) -> Self {
        Self { series: series.into() }
    }
}

impl StateSpaceModel for MultivariateVolatility {
    type State = Vec<f64>;
    type Observation = Vec<f64>;

    fn initial(&self) -> impl Law<Vec<f64>> {
        self.series.iter().map(|&[mu, _, sigma]| Normal::new(mu, sigma)).collect::<Vec<_>>()
    }

    fn transition(&self, _: &Step, previous: &Vec<f64>) -> impl Law<Vec<f64>> {
        let law =
            |(&[mu, phi, sigma], x): (&[f64; 3], &f64)| Normal::new(mu + phi * (x - mu), sigma);
        self.series.iter().zip(previous).map(law).collect::<Vec<_>>()
    }

    fn observation(&self, _: &Step, state: &Vec<f64>) -> impl Law<Vec<f64>> {
        state.iter().map(|x| Normal::with_log_sd(0.0, x / 2.0)).collect::<Vec<_>>()
    }

    fn extend(self: &Arc<Self>, extensions: &mut Extensions) {
        extensions.provide::<dyn Gradients>(self.clone());
    }
}

impl Gradients for MultivariateVolatility {
    fn unknowns(&self) -> Vec<(&'static str, Tensor)> {
        let row = |free: fn(&[f64; 3]) -> f64| {
            Tensor::row(self.series.iter().map(free).collect::<Vec<_>>())
        };
        vec![
            ("mu", row(|own| own[0])),
            ("phi", row(|own| own[1].atanh())),
            ("sigma", row(|own| ln(own[2]))),
        ]
    }

    fn constrain(&self, index: usize, free: &Tensor) -> Vec<f64> {
        free.values().iter().map(|&x| [x, x.tanh(), exp(x)][index.min(2)]).collect()
    }

    fn transition<'t>(
        &self,
        unknowns: &[Var<'t>],
        _: &Step,
        parents: Option<Var<'t>>,
    ) -> Diagonal<'t> {
        let mu = unknowns[0];
        Diagonal {
            mean: parents.map_or(mu, |parents| mu + unknowns[1].tanh() * (parents - mu)),
            log_sd: unknowns[2],
        }
    }

    fn log_likelihood<'t>(&self, _: &[Var<'t>], _: &Step, row: &[f64], states: Var<'t>) -> Var<'t> {
        let terms = states.map_with(
            row,
            #[inline(always)]
            |x, y| {
                let ratio = y * y * exp(-x);
                if y.is_nan() {
                    (0.0, 0.0)
                } else {
                    (-0.5 * (x + ratio) - LN_SQRT_TWO_PI, 0.5 * (ratio - 1.0))
                }
            },
        );
        terms.row_sums()
    }
}

struct Given {
    mu: Matrix,
    phi: Matrix,
    sigma: Matrix,
}

fn assemble(given: Given, layout: &Layout) -> Result<MultivariateVolatility> {
    let lists = [given.mu, given.phi, given.sigma];
    let count = lists.iter().find_map(Matrix::rows).or(layout.columns).unwrap_or(2);
    let [mu, phi, sigma] = lists.map(|list| list.vector(count));
    let mu = mu?;
    let phi = phi?;
    let sigma = sigma?;
    Ok(MultivariateVolatility::new(
        (0..count).map(|index| [mu[index], phi[index], sigma[index]]).collect::<Vec<_>>(),
    ))
}

register_model! {
    /// Several series of returns, one for each column, whose log-variances follow AR(1) processes.
    ///
    /// x[1] ~ N(mu, sigma^2); x[t] = mu + phi (x[t-1] - mu) + N(0, sigma^2); y[t] ~ N(0, exp x[t]),
    /// for each column. Give one number for all, or a list. `fit ‹method› vsmc` estimates each
    /// column's own three, and the other fits one set for all.
    "multivariate-volatility" => Given {
        /// The mean of the log-variance.
        mu: Parameter::real(0.0).prior("normal(0, 5)"),
        /// The persistence of the log-variance.
        phi: Parameter::between(-1.0, 1.0, 0.8).prior("uniform(-1, 1)"),
        /// The standard deviation of its shocks.
        sigma: Parameter::positive(0.4).prior("half-normal(1)"),
    } then assemble
}
