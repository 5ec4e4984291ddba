//! The surrogate ELBO and its gradients.

use std::sync::Arc;

use smc_core::{Result, Series, Step, Stream};
use smc_laws::{Law, Poisson};
use smc_testkit::{TOLERANCE, assert_mean, assert_within, mean_and_error, on_threads};
use smc_variational::{DeepMarkov, Diagonal, Differentiable, Tensor, Training, Var, Vsmc};

/// xₜ ~ N(xₜ₋₁, 1) from 0 and yₜ ~ N(xₜ, 1), with the proposal N(λ + xₜ₋₁, 1).
struct Shifted(f64);

impl Differentiable for Shifted {
    fn dimension(&self) -> usize {
        1
    }

    fn parameters(&self) -> Vec<Tensor> {
        vec![Tensor::row([self.0])]
    }

    fn advance<'t>(
        &self,
        shift: &[Var<'t>],
        _: &Step,
        row: &[f64],
        parents: Option<Var<'t>>,
        noise: Var<'t>,
    ) -> Result<(Var<'t>, Var<'t>)> {
        let zero = noise.constant(Tensor::row([0.0]));
        let around = |mean| Diagonal { mean, log_sd: zero };
        let before = parents.unwrap_or(zero);
        let states = around(before + shift[0]).draw(noise);
        let joint = around(before).log_density(states) + around(zero + row[0]).log_density(states);
        Ok((states, joint - around(before + shift[0]).log_density(states)))
    }
}

fn shifted(shift: f64, threshold: f64) -> Vsmc<Shifted> {
    let settings = smc_filter::settings(2).resampler(Arc::new(smc_resample::Multinomial {}));
    Vsmc::new(Shifted(shift), settings.ess_threshold(threshold)).unwrap()
}

#[test]
fn the_gradient_is_unbiased_with_its_score_term_and_only_then() {
    let data = Series::new([-1.5, 3.0, 2.0]);
    for threshold in [0.0, 1.0] {
        let [mut low, mut high] = [-0.1, 0.1].map(|shift| shifted(shift, threshold));
        let mut middle = shifted(0.0, threshold).unbiased().unwrap();
        let difference = |seed| {
            (high.gradient(&data, seed).unwrap().elbo - low.gradient(&data, seed).unwrap().elbo)
                / 0.2
        };
        let (slope, error) = mean_and_error((0..40_000).map(difference));
        let draws: Vec<_> =
            (40_000..80_000).map(|seed| middle.gradient(&data, seed).unwrap()).collect();
        let whole = mean_and_error(
            draws
                .iter()
                .map(|draw| draw.reparameterised[0].values()[0] + draw.score[0].values()[0]),
        );
        assert_within("the gradient", whole.0, whole.1.hypot(error), slope);
        let (score, error) = mean_and_error(draws.iter().map(|draw| draw.score[0].values()[0]));
        assert_eq!(
            score.abs() > TOLERANCE * error,
            threshold > 0.0,
            "the score term is {score} ± {error}"
        );
    }
}

#[test]
fn the_evidence_is_unbiased_and_draws_approach_the_posterior() {
    // For y = (1, 2): the variances are 2 and 3 with covariance 1, and E[x | y] = (0.8, 1.4).
    let data = Series::new([1.0, 2.0]);
    let mut vsmc = shifted(0.4, 1.0);
    let exact = (-0.7f64).exp() / (std::f64::consts::TAU * 5f64.sqrt());
    assert_mean(
        "Z",
        (0..20_000).map(|seed| vsmc.gradient(&data, seed).unwrap().elbo.exp() / exact),
        1.0,
    );
    let paths = vsmc.draws(&data, 1000, 2000).unwrap();
    assert_mean("x₁", paths.iter().map(|path| path.values()[0]), 0.8);
    assert_mean("x₂", paths.iter().map(|path| path.values()[1]), 1.4);
}

#[test]
fn a_diverging_training_stops_with_its_last_good_parameters() {
    let mut vsmc = shifted(0.3, 1.0);
    vsmc.train(&[Series::new([1.0, 2.0])], &Training::new(500, 1e4)).unwrap();
    assert_eq!(vsmc.warnings()[0].code, "training-diverged");
    assert!(vsmc.curve().len() < 500 && vsmc.parameters()[0].values() == [0.3]);
}

#[test]
fn the_deep_markov_model_finds_a_shared_rate_on_any_number_of_threads() {
    let rng = &mut Stream::new(1);
    let mut sequence = |_| {
        let rate = rng.normal().exp() * 2.0;
        Series::from_rows(
            6,
            (0..30).map(|_| Poisson::new(rate).sample(rng) as f64).collect::<Vec<_>>(),
        )
        .unwrap()
    };
    let sequences: Vec<Series> = (0..100).map(&mut sequence).collect();
    let train = |iterations| {
        let mut vsmc =
            Vsmc::new(DeepMarkov::new(1, 6, 8, 1), smc_filter::settings(4)).unwrap().batch(4);
        vsmc.train(&sequences[..80], &Training::new(iterations, 0.02)).unwrap();
        vsmc
    };
    assert_eq!(on_threads(1, || train(5)).parameters(), on_threads(3, || train(5)).parameters());
    let vsmc = train(800);
    let held_out = &sequences[80..];
    let counts: Vec<u64> = held_out
        .iter()
        .flat_map(|data| data.rows().flat_map(|(_, row)| row))
        .map(|&y| y as u64)
        .collect();
    let best_constant = Poisson::new(counts.iter().sum::<u64>() as f64 / counts.len() as f64);
    let independent: f64 = counts.iter().map(|count| best_constant.log_density(count)).sum();
    let elbo: f64 = held_out.iter().map(|data| vsmc.elbo(data, 4, 10).unwrap().0).sum();
    assert!(elbo > independent + 100.0, "{elbo} against {independent}");
}
