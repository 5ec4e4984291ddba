//! Daily visits to a shop: Poisson counts whose log rate follows an AR(1) process.

use smc_core::math::ln_gamma;
use smc_core::{Result, Series, Step};
use smc_variational::{Diagonal, Differentiable, Tensor, Training, Var, Vsmc};

/// Six made-up weeks.
pub const COUNTS: [u8; 42] = [
    4, 6, 3, 7, 12, 9, 15, 21, 14, 18, 11, 6, 8, 3, 2, 4, 1, 0, 3, 2, 5, 9, 7, 13, 10, 17, 25, 19,
    12, 14, 7, 9, 4, 5, 2, 6, 3, 8, 11, 7, 16, 12,
];

/// x₁ ~ N(μ, σ²), xₜ ~ N(μ + φ (xₜ₋₁ − μ), σ²) and yₜ ~ Poisson(exp xₜ).
pub struct Visits;

impl Differentiable for Visits {
    fn dimension(&self) -> usize {
        1
    }

    /// μ, atanh φ and ln σ; then the proposal's network.
    fn parameters(&self) -> Vec<Tensor> {
        let mut parameters = Vec::from([2.0, 0.0, -1.0].map(|start| Tensor::row([start])));
        parameters.extend(Tensor::network(&[1, 8, 2], &mut smc_core::Stream::new(1)));
        parameters
    }

    fn advance<'t>(
        &self,
        parameters: &[Var<'t>],
        _: &Step,
        row: &[f64],
        parents: Option<Var<'t>>,
        noise: Var<'t>,
    ) -> Result<(Var<'t>, Var<'t>)> {
        let (mu, phi, log_sd) = (parameters[0], parameters[1].tanh(), parameters[2]);
        let mean = parents.map_or(mu, |parents| mu + phi * (parents - mu));
        let transition = Diagonal { mean, log_sd };

        // The proposal is the transition times a normal factor near the log of the count.
        let guess = noise.constant(Tensor::row([(row[0] + 0.5).ln()]));
        let learned = Diagonal::from_halves(guess.through(&parameters[3..]));
        let proposal = transition.times(Diagonal { mean: guess + learned.mean, ..learned });

        let states = proposal.draw(noise);
        let likelihood = states * row[0] - states.exp() - ln_gamma(row[0] + 1.0);
        Ok((states, transition.log_density(states) + likelihood - proposal.log_density(states)))
    }
}

/// The estimates of μ, φ and σ, and the ELBO with its standard error.
pub fn fit(seed: u64) -> Result<([f64; 3], (f64, f64))> {
    let data = Series::new(COUNTS.map(f64::from));
    let mut vsmc = Vsmc::new(Visits, smc_filter::settings(32).seed(seed))?;
    vsmc.train(std::slice::from_ref(&data), &Training::new(1000, 0.02))?;
    let [mu, phi, log_sd] = [0, 1, 2].map(|index| vsmc.parameters()[index].values()[0]);
    Ok(([mu, phi.tanh(), log_sd.exp()], vsmc.elbo(&data, 32, 500)?))
}
