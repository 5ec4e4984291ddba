//! The gradient through any rejection sampler (Naesseth, Ruiz, Linderman and Blei, 2017, §3).

use smc_core::math::ln;
use smc_core::{Error, Result, Stream};

use crate::gradient::Tape;
use crate::{Tensor, Var};

const MOST_TRIALS: usize = 100_000;

/// A sampler of q(z; θ) that proposes z = h(ε, θ) from r(z; θ), where the law of ε has no θ in it.
pub trait RejectionSampler {
    /// Draws ε.
    fn noise(&self, rng: &mut Stream) -> f64;

    /// h(ε, θ).
    fn transform<'t>(&self, noise: f64, parameters: Var<'t>) -> Var<'t>;

    /// ln q − ln r at h(ε, θ), with both normalised. NaN or −∞ rejects.
    fn log_ratio<'t>(&self, noise: f64, parameters: Var<'t>) -> Var<'t>;

    /// ln M, which [`RejectionSampler::log_ratio`] never exceeds.
    fn log_bound(&self, parameters: &[f64]) -> f64;
}

/// The two terms, g_rep and g_cor, whose sum is an unbiased estimate of the gradient of E[f(z)]
/// in the `parameters`, from one accepted draw.
pub fn rejection_gradient(
    sampler: &impl RejectionSampler,
    parameters: &[f64],
    function: impl for<'t> Fn(Var<'t>) -> Var<'t>,
    rng: &mut Stream,
) -> Result<[Vec<f64>; 2]> {
    let log_bound = sampler.log_bound(parameters);
    for _ in 0..MOST_TRIALS {
        let tape = Tape::default();
        let noise = sampler.noise(rng);
        let theta = tape.parameter(Tensor::row(parameters));
        let log_ratio = sampler.log_ratio(noise, theta).sum();
        tape.status()?;
        let excess = log_ratio.value().values[0] - log_bound;
        if excess > 1e-9 {
            return Err(Error::input(format!(
                "the ratio exceeds its bound at noise {noise}; raise `log_bound`"
            )));
        }
        if ln(rng.uniform()) < excess {
            let value = function(sampler.transform(noise, theta)).sum();
            let terms = [(value, vec![1.0]), (log_ratio, value.value().values)];
            return tape
                .status()
                .map(|()| terms.map(|term| tape.gradients([term], &[theta]).remove(0).values));
        }
    }
    Err(Error::Failed(format!(
        "no draw of {MOST_TRIALS} was accepted; check the parameters, and lower `log_bound`"
    )))
}
