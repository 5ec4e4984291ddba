//! Gradients of gamma and Dirichlet expectations, and mean-field fits.

use smc_core::Stream;
use smc_core::math::{LN_SQRT_TWO_PI, ln_gamma};
use smc_testkit::{assert_close, assert_mean, assert_within, mean_and_error};
use smc_variational::{
    Estimator, Joint, Latents, MeanField, RejectionSampler, Rule, SparseGamma, Tensor, Training,
    Var, rejection_gradient,
};

const UNBIASED: [Estimator; 6] = [
    Estimator::BlackBox(2),
    Estimator::Rejection(0),
    Estimator::Rejection(1),
    Estimator::Rejection(4),
    Estimator::Generalised,
    Estimator::Score,
];

struct Given(Vec<Latents>, for<'t> fn(&[Var<'t>]) -> Var<'t>);

impl Joint for Given {
    fn factors(&self) -> Vec<Latents> {
        self.0.clone()
    }

    fn log_density<'t>(&self, latents: &[Var<'t>]) -> Var<'t> {
        self.1(latents)
    }
}

fn slope(function: impl Fn(f64) -> f64, x: f64) -> f64 {
    (function(x * 1.0001) - function(x * 0.9999)) / (2e-4 * x)
}

/// ψ, by its recurrence and Stirling's series.
fn digamma(x: f64) -> f64 {
    if x < 200.0 { digamma(x + 1.0) - 1.0 / x } else { x.ln() - 0.5 / x - 1.0 / (12.0 * x * x) }
}

/// Checks the ELBO and its gradient in the first entry of each of the first `count` parameters.
fn check(
    joint: Given,
    estimator: Estimator,
    parameters: [Tensor; 2],
    count: usize,
    elbo: impl Fn(f64, f64) -> f64,
) {
    let first = parameters[0].values()[0];
    let second = parameters[1].values()[0];
    let family = MeanField::new(joint, estimator, 0).unwrap().with_parameters(&parameters).unwrap();
    let draws: Vec<_> = (0..20_000).map(|seed| family.gradient(seed).unwrap()).collect();
    let what = format!("{estimator:?} at {first}");
    assert_mean(&what, draws.iter().map(|draw| draw.0), elbo(first, second));
    let exact = [slope(|x| elbo(x, second), first), slope(|x| elbo(first, x), second)];
    for (which, exact) in exact.into_iter().enumerate().take(count) {
        assert_mean(&what, draws.iter().map(|draw| draw.1[which].values()[0]), exact);
    }
}

/// f = 0.7 ln z − z + 0.1 z².
fn skewed() -> Given {
    Given(vec![Latents::Gamma(1, 1)], |log| {
        log[0] * 0.7 - log[0].exp() + log[0].exp().square() * 0.1
    })
}

#[test]
fn gamma_gradients_are_unbiased_at_every_shape() {
    for (estimator, shape) in UNBIASED
        .into_iter()
        .flat_map(|estimator| [0.1, 1.0, 3.0, 100.0].map(|shape| (estimator, shape)))
    {
        check(skewed(), estimator, [Tensor::row([shape]), Tensor::row([1.5])], 2, |shape, mean| {
            let log_scale = (mean / shape).ln();
            let entropy = shape + log_scale + ln_gamma(shape) + (1.0 - shape) * digamma(shape);
            0.7 * (digamma(shape) + log_scale) - mean
                + 0.1 * mean * mean * (1.0 + 1.0 / shape)
                + entropy
        });
    }
}

#[test]
fn advi_is_unbiased_on_its_log_normal_family() {
    check(skewed(), Estimator::Advi, [Tensor::row([0.3]), Tensor::row([0.6])], 2, |mean, sd| {
        1.7 * mean - (mean + sd * sd / 2.0).exp()
            + 0.1 * (2.0 * mean + 2.0 * sd * sd).exp()
            + sd.ln()
            + LN_SQRT_TWO_PI
            + 0.5
    });
}

#[test]
fn dirichlet_gradients_are_unbiased_at_every_shape() {
    for (estimator, shape) in
        UNBIASED.into_iter().flat_map(|estimator| [0.1, 2.0, 100.0].map(|shape| (estimator, shape)))
    {
        let joint = Given(vec![Latents::Dirichlet(1, 3)], |log| {
            log[0].columns(0..1) * 2.0 + log[0].columns(1..2).exp() * 5.0
        });
        check(
            joint,
            estimator,
            [Tensor::row([shape, 0.5, 3.0]), Tensor::row([1.0; 3])],
            1,
            |shape, _| {
                let total = shape + 3.5;
                let parts: f64 = [shape, 0.5, 3.0]
                    .iter()
                    .map(|&own| ln_gamma(own) + (1.0 - own) * digamma(own))
                    .sum();
                2.0 * (digamma(shape) - digamma(total)) + 2.5 / total + parts - ln_gamma(total)
                    + (total - 3.0) * digamma(total)
            },
        );
    }
}

/// The positive half of N(0, θ²), from an exponential law of mean (θ + 1) / 2.
struct HalfNormal;

impl RejectionSampler for HalfNormal {
    fn noise(&self, rng: &mut Stream) -> f64 {
        -rng.uniform().ln()
    }

    fn transform<'t>(&self, noise: f64, theta: Var<'t>) -> Var<'t> {
        (theta * 0.5 + 0.5) * noise
    }

    fn log_ratio<'t>(&self, noise: f64, theta: Var<'t>) -> Var<'t> {
        let standard = self.transform(noise, theta) * (-theta.ln()).exp();
        standard.square() * -0.5 - theta.ln()
            + (theta * 0.5 + 0.5).ln()
            + (noise + 2f64.ln() - LN_SQRT_TWO_PI)
    }

    fn log_bound(&self, theta: &[f64]) -> f64 {
        let ratio = (0.5 * theta[0] + 0.5) / theta[0];
        0.5 / ratio.powi(2) + (2.0 * ratio).ln() - LN_SQRT_TWO_PI
    }
}

#[test]
fn any_rejection_sampler_needs_its_correction_term() {
    let rng = &mut Stream::new(1);
    let draws: Vec<_> = (0..40_000)
        .map(|_| rejection_gradient(&HalfNormal, &[2.0], |z| z.square(), rng).unwrap())
        .collect();
    assert_mean(
        "the gradient of θ²",
        draws.iter().map(|[first, second]| first[0] + second[0]),
        4.0,
    );
    assert_mean("without the correction", draws.iter().map(|[first, _]| first[0]), 8.0 / 3.0);
}

#[test]
fn the_fit_of_a_normal_sample_reaches_the_coordinate_ascent_answer() {
    // μ ~ N(0, 1), τ ~ gamma(2, 1), and each y ~ N(μ, 1/τ).
    const DATA: [f64; 3] = [-0.65, 0.072, -0.54];
    let mut mean = 0.0;
    let mut variance = 1.0;
    let mut rate = 1.0;
    for _ in 0..200 {
        variance = 1.0 / (1.0 + 3.0 * 3.5 / rate);
        mean = variance * 3.5 / rate * DATA.iter().sum::<f64>();
        rate = 1.0 + 0.5 * DATA.iter().map(|y| (y - mean).powi(2) + variance).sum::<f64>();
    }
    for estimator in [Estimator::Rejection(4), Estimator::Generalised] {
        let fit = |seed| {
            let joint = Given(vec![Latents::Normal(1, 1), Latents::Gamma(1, 1)], |x| {
                let squares = (x[0] - x[0].constant(Tensor::row(DATA))).square().sum();
                x[0].square() * -0.5 + x[1] * 2.5 - x[1].exp() * (squares * 0.5 + 1.0)
            });
            let mut family = MeanField::new(joint, estimator, seed).unwrap();
            family.train(&Training::new(8000, 0.01)).unwrap();
            family.parameters()
        };
        let fits: Vec<_> = (0..8).map(fit).collect();
        for (which, exact) in [mean, variance.sqrt(), 3.5, 3.5 / rate].into_iter().enumerate() {
            // A stochastic optimiser has a small bias of its own, so this is a share and no standard error.
            assert_close(
                fits.iter().map(|fit| fit[which].values()[0]).sum::<f64>() / 8.0,
                exact,
                0.1 * exact.abs(),
            );
        }
    }
}

#[test]
fn the_sparse_gamma_model_learns_two_blocks() {
    let count =
        |index: usize| if (index / 8).is_multiple_of(2) == (index % 8 < 4) { 30.0 } else { 0.0 };
    let counts = Tensor::new(8, (0..96).map(count).collect::<Vec<_>>()).unwrap();
    let mut family =
        MeanField::new(SparseGamma::new(counts, &[4, 2]).unwrap(), Estimator::Rejection(4), 1)
            .unwrap();
    family.train(&Training::new(3000, 0.75).rule(Rule::Decaying)).unwrap();
    let parameters = family.parameters();
    for index in 0..96 {
        let rate: f64 = (0..4)
            .map(|part| {
                parameters[1].values()[index / 8 * 4 + part]
                    * parameters[3].values()[part * 8 + index % 8]
            })
            .sum();
        // Within the Poisson noise of the larger count.
        assert_close(rate, count(index), 30f64.sqrt());
    }
}

/// Long matrices are cut into pieces for the threads, and each entry must still meet its own numbers.
#[test]
fn every_entry_of_a_long_factor_takes_its_own_step() {
    const LENGTH: usize = 70_001;
    fn ramp(last: f64) -> Vec<f64> {
        (1..=LENGTH).map(|index| last * index as f64 / LENGTH as f64).collect()
    }
    // With almost no spread, the slope of −(z − y)² / 2 in the mean is y − mean.
    let joint = Given(vec![Latents::Normal(1, LENGTH)], |z| {
        z[0].map_with(&ramp(3.0), |z, y| (-0.5 * (z - y).powi(2), y - z))
    });
    let start = [Tensor::row(ramp(1.0)), Tensor::filled(1, LENGTH, 1e-10)];
    let family = MeanField::new(joint, Estimator::Rejection(0), 1).unwrap();
    let mut family = family.with_parameters(&start).unwrap();
    family.train(&Training::new(1, 0.5).rule(Rule::Decaying)).unwrap();
    for (&after, before) in family.parameters()[0].values().iter().zip(ramp(1.0)) {
        let slope = 2.0 * before;
        assert_close(after, before + 0.5 * slope / (1.0 + slope), 1e-8);
    }
}

#[test]
fn every_entry_of_a_long_gamma_factor_has_its_own_entropy() {
    let shapes: Vec<f64> = (1..=5_000).map(|index| f64::from(index) / 400.0).collect();
    let flat = Given(vec![Latents::Gamma(1, shapes.len())], |log| log[0] * 0.0);
    let start = [Tensor::row(shapes.clone()), Tensor::row(shapes.clone())];
    let family = MeanField::new(flat, Estimator::Rejection(1), 1).unwrap();
    let (elbo, _) = family.with_parameters(&start).unwrap().gradient(1).unwrap();
    let entropy = |&shape: &f64| shape + ln_gamma(shape) + (1.0 - shape) * digamma(shape);
    assert_close(elbo, shapes.iter().map(entropy).sum(), 1e-5);
}

/// A joint density without its blankets.
struct Whole(SparseGamma);

impl Joint for Whole {
    fn factors(&self) -> Vec<Latents> {
        self.0.factors()
    }

    fn log_density<'t>(&self, latents: &[Var<'t>]) -> Var<'t> {
        self.0.log_density(latents)
    }
}

#[test]
fn blankets_keep_the_black_box_gradients_mean_and_lower_its_variance() {
    let model =
        SparseGamma::new(Tensor::new(3, [1.0, 0.0, 2.0, 0.0, 1.0, 1.0]).unwrap(), &[2, 1]).unwrap();
    fn draws(joint: impl Joint, estimator: Estimator) -> Vec<Vec<f64>> {
        let family = MeanField::new(joint, estimator, 1).unwrap();
        let like =
            |(own, value): (&Tensor, &f64)| Tensor::filled(own.rows(), own.columns(), *value);
        let start: Vec<_> =
            family.parameters().iter().zip([5.0, 1.0].iter().cycle()).map(like).collect();
        let family = family.with_parameters(&start).unwrap();
        let flat = |seed| {
            family.gradient(seed).unwrap().1.iter().flat_map(Tensor::values).copied().collect()
        };
        (0..3_000).map(flat).collect()
    }
    let all = [
        draws(model.clone(), Estimator::BlackBox(4)),
        draws(Whole(model.clone()), Estimator::BlackBox(4)),
        draws(model, Estimator::Rejection(4)),
    ];
    for entry in 0..all[0][0].len() {
        let [local, whole, pathwise] =
            all.each_ref().map(|own| mean_and_error(own.iter().map(|draw| draw[entry])));
        assert_within(
            &format!("entry {entry}"),
            local.0 - pathwise.0,
            local.1.hypot(pathwise.1),
            0.0,
        );
        assert!(local.1 < whole.1, "entry {entry}: {local:?} against {whole:?}");
    }
}
