//! The doubly reparameterised, score-function and inclusive gradients.

use std::sync::Arc;

use smc_core::engine::{Particles, Settings};
use smc_core::{Model, Result, Series, Step};
use smc_models::LocalLevel;
use smc_testkit::{assert_close, assert_mean, assert_within, mean_and_error};
use smc_variational::{Diagonal, Differentiable, Guided, Tensor, Training, Var, Vsmc};

fn multinomial(particles: usize, threshold: f64) -> Settings {
    Settings::new(particles, Arc::new(smc_resample::Multinomial {})).ess_threshold(threshold)
}

/// The target N(0, 1) and the proposal N(λ, 1), whose λ is frozen in its density.
struct Offset;

impl Differentiable for Offset {
    fn dimension(&self) -> usize {
        1
    }

    fn parameters(&self) -> Vec<Tensor> {
        vec![Tensor::row([1.0])]
    }

    fn advance<'t>(
        &self,
        mean: &[Var<'t>],
        _: &Step,
        _: &[f64],
        _: Option<Var<'t>>,
        noise: Var<'t>,
    ) -> Result<(Var<'t>, Var<'t>)> {
        let zero = noise.constant(Tensor::row([0.0]));
        let around = |mean| Diagonal { mean, log_sd: zero };
        let states = around(mean[0]).draw(noise);
        Ok((
            states,
            around(zero).log_density(states) - around(mean[0].frozen()).log_density(states),
        ))
    }

    fn along_paths(&self) -> usize {
        1
    }
}

#[test]
fn the_doubly_reparameterised_gradient_is_right_at_four_particles() {
    // A weight is exp(−λ²/2 − λ ε), so the bound's slope is −1 − 4 E[w₁ ε₁] with w normalised.
    let nodes: Vec<f64> = (-12..=12).map(|node| 0.5 * f64::from(node)).collect();
    let mut exact = -1.0;
    for code in 0..nodes.len().pow(4) {
        let noise = [0, 1, 2, 3].map(|place| nodes[code / nodes.len().pow(place) % nodes.len()]);
        let mass: f64 = noise
            .iter()
            .map(|x| 0.5 * (-0.5 * x * x).exp() / std::f64::consts::TAU.sqrt())
            .product();
        exact -= 4.0 * mass * noise[0] / noise.iter().map(|x| (noise[0] - x).exp()).sum::<f64>();
    }
    // Gauss–Hermite quadrature gives the same.
    assert_close(exact, -0.391_971, 1e-6);
    let mut vsmc = Vsmc::new(Offset, multinomial(4, 0.0)).unwrap();
    let data = Series::new([0.0]);
    let slope = |seed| vsmc.gradient(&data, seed).unwrap().reparameterised[0].values()[0];
    assert_mean("the slope", (0..20_000).map(slope), exact);
}

fn level() -> Model {
    LocalLevel { initial_mean: 0.0, initial_sd: 1.0, level_sd: 1.0, observation_sd: 1.0 }.into()
}

/// The learned proposal with its look-ahead, and with its own score left in the gradient.
struct Scored(Guided);

impl Differentiable for Scored {
    fn dimension(&self) -> usize {
        1
    }

    fn parameters(&self) -> Vec<Tensor> {
        self.0.parameters()
    }

    fn advance<'t>(
        &self,
        own: &[Var<'t>],
        step: &Step,
        row: &[f64],
        parents: Option<Var<'t>>,
        noise: Var<'t>,
    ) -> Result<(Var<'t>, Var<'t>)> {
        self.0.advance(own, step, row, parents, noise)
    }

    fn look_ahead<'t>(
        &self,
        own: &[Var<'t>],
        step: &Step,
        row: &[f64],
        parents: Var<'t>,
    ) -> Result<Option<Var<'t>>> {
        self.0.look_ahead(own, step, row, parents)
    }
}

#[test]
fn the_default_gradient_has_the_plain_ones_mean_from_the_last_resampling_on() {
    let data = Series::new([1.0, -1.0, 2.0]);
    let guided = || Guided::new(level(), &data, 1).unwrap();
    // Pushes and gains that are far from nothing make the look-ahead count.
    let start = || vec![Tensor::new(3, [0.5, 2.0, 0.0, -0.8, 2.0, 0.1, 0.8, 2.0, 0.0]).unwrap()];
    for (threshold, entries) in [(0.0, 0..9), (1.0, 6..9)] {
        let mut scored = guided();
        scored.be_exact();
        let mut plain = Vsmc::new(Scored(scored), multinomial(4, threshold))
            .unwrap()
            .with_parameters(start())
            .unwrap();
        let mut quiet = Vsmc::new(guided(), multinomial(4, threshold))
            .unwrap()
            .with_parameters(start())
            .unwrap();
        let pair =
            |seed| [plain.gradient(&data, seed), quiet.gradient(&data, seed)].map(Result::unwrap);
        let pairs: Vec<_> = (0..6_000).map(pair).collect();
        for entry in entries {
            let gaps = pairs.iter().map(|[a, b]| {
                a.reparameterised[0].values()[entry] - b.reparameterised[0].values()[entry]
            });
            assert_mean(&format!("entry {entry} at threshold {threshold}"), gaps, 0.0);
        }
    }
}

/// Bits that tend to stay, seen through noise, and proposed independently with the log-odds λ.
struct Bits;

fn log_joint(before: f64, bit: f64, seen: f64) -> f64 {
    (if bit == before { 0.7f64 } else { 0.3 }).ln() - 0.5 * (seen - bit).powi(2)
}

impl Differentiable for Bits {
    fn dimension(&self) -> usize {
        1
    }

    fn parameters(&self) -> Vec<Tensor> {
        vec![Tensor::row([-0.5])]
    }

    fn advance<'t>(
        &self,
        odds: &[Var<'t>],
        step: &Step,
        row: &[f64],
        parents: Option<Var<'t>>,
        noise: Var<'t>,
    ) -> Result<(Var<'t>, Var<'t>)> {
        let chance = odds[0].sigmoid().value().values()[0];
        let bits = noise.map(|z| (f64::from(smc_core::math::normal_cdf(z) < chance), 0.0));
        let before = parents.map_or(vec![0.0; bits.shape().0], |own| own.value().values().into());
        let joint = bits.map_with(&before, |bit, before| (log_joint(before, bit, row[0]), 0.0));
        Ok((bits, joint - self.log_proposal(odds, step, row, parents, bits)?))
    }

    fn log_proposal<'t>(
        &self,
        odds: &[Var<'t>],
        _: &Step,
        _: &[f64],
        _: Option<Var<'t>>,
        bits: Var<'t>,
    ) -> Result<Var<'t>> {
        Ok(bits * odds[0] - odds[0].softplus())
    }
}

/// E[ln Ẑ] for two particles and two steps, over every bit and ancestor.
fn enumerated_bound(odds: f64, seen: [f64; 2], resamples: bool) -> f64 {
    let proposal = |bit: f64| (bit * odds).exp() / (1.0 + odds.exp());
    let outcome = |code: usize| {
        let [a, b, c, d, left, right] = [0, 1, 2, 3, 4, 5].map(|place| code >> place & 1);
        let bits = [a, b, c, d].map(|bit| bit as f64);
        let weight =
            |before, bit, step: usize| log_joint(before, bit, seen[step]).exp() / proposal(bit);
        let first = [0, 1].map(|own| weight(0.0, bits[own], 0));
        let second = [weight(bits[left], bits[2], 1), weight(bits[right], bits[3], 1)];
        let total = first[0] + first[1];
        let (chance, evidence) = if resamples {
            (first[left] * first[right] / (total * total), total * (second[0] + second[1]) / 4.0)
        } else {
            (
                f64::from((left, right) == (0, 1)),
                (first[0] * second[0] + first[1] * second[1]) / 2.0,
            )
        };
        chance * bits.map(proposal).iter().product::<f64>() * evidence.ln()
    };
    (0..64).map(outcome).sum()
}

#[test]
fn the_score_function_gradient_matches_enumeration_on_discrete_states() {
    let seen = [2.0, 1.5];
    for threshold in [0.0, 1.0] {
        let [low, high] =
            [-0.5001, -0.4999].map(|odds| enumerated_bound(odds, seen, threshold > 0.0));
        let mut vsmc =
            Vsmc::new(Bits, multinomial(2, threshold)).unwrap().score_function().unwrap();
        let slopes = (0..40_000).map(|seed| {
            let gradient = vsmc.gradient(&Series::new(seen), seed).unwrap();
            gradient.reparameterised[0].values()[0] + gradient.score[0].values()[0]
        });
        assert_mean("the slope", slopes, (high - low) / 2e-4);
    }
    assert!(Vsmc::new(Offset, multinomial(2, 1.0)).unwrap().unbiased().is_err());
    let guided = Guided::new(level(), &Series::new([0.0]), 1).unwrap();
    let mut live = Vsmc::new(guided, multinomial(2, 1.0)).unwrap().score_function().unwrap();
    assert!(live.gradient(&Series::new([0.0]), 1).unwrap_err().to_string().contains("constants"));
}

#[test]
fn the_inclusive_fit_of_one_chance_is_the_posteriors_share_of_ones() {
    let seen = [2.0, -1.0];
    let mass = |[a, b]: [f64; 2]| (log_joint(0.0, a, seen[0]) + log_joint(a, b, seen[1])).exp();
    let paths = [[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 1.0]];
    let ones: f64 = paths.iter().map(|&path| mass(path) * (path[0] + path[1]) / 2.0).sum();
    let (chance, error) = mean_and_error((0..10).map(|seed| {
        let mut vsmc = Vsmc::new(Bits, multinomial(1_000, 1.0).seed(seed)).unwrap();
        vsmc.train_inclusive(&Series::new(seen), &Training::new(300, 0.05)).unwrap();
        1.0 / (1.0 + (-vsmc.parameters()[0].values()[0]).exp())
    }));
    assert_within("the chance", chance, error, ones / paths.map(mass).iter().sum::<f64>());
}

#[test]
fn a_network_that_learns_from_simulations_finds_the_posterior_of_new_data() {
    let model = level();
    let simulate = |seed| {
        let (path, data) = model.simulate(1, seed)?;
        Ok((Tensor::new(1, path.column(0, &mut Vec::new()))?, data))
    };
    let guided = Guided::amortised(&model, &Series::new([-1.5, 1.5]), 1).unwrap().plain(true);
    let mut vsmc = Vsmc::new(guided, multinomial(1, 0.0)).unwrap().batch(16);
    vsmc.train_amortised(simulate, &Training::new(1_000, 0.02)).unwrap();
    for seen in [-1.0, 2.0] {
        // With one particle the gap is the divergence from the posterior, and the prior's is 0.4 or more.
        let exact = -seen * seen / 4.0 - 0.5 * (2.0 * std::f64::consts::TAU).ln();
        assert_close(vsmc.elbo(&Series::new([seen]), 1, 2_000).unwrap().0, exact, 0.02);
    }
}
