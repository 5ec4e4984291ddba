//! Regressions, each kernel, rare events and optimisation.

use std::ops::Range;

use smc_core::math::log_normal_cdf;
use smc_core::outcome::Outcome;
use smc_core::plugin::{Options, Sampler, Target};
use smc_core::{Law, Result, Stream};
use smc_laws::posterior::Posterior;
use smc_laws::{Gamma, Prior};
use smc_models::{GaussianTail, Link, Regression};
use smc_samplers::{Annealing, Kernel, Sequential, Splitting, Tempering};
use smc_testkit::{PIMA, Simple, assert_close, assert_log_evidence, on_threads, pima};

use crate::{assert_right, by_path, runs, sized};

fn probit() -> Target {
    let (predictors, outcomes) = pima(532);
    Regression::new(Link::Probit, &predictors, &outcomes, "normal(0, 10)".parse().unwrap())
        .unwrap()
        .into_target()
}

#[test]
fn both_methods_meet_the_pima_answer_by_default() {
    for method in [&Tempering::default() as &dyn Sampler, &Sequential::default()] {
        let outcome = method.run(&probit(), &Options::new(1)).unwrap();
        let error = outcome.log_evidence_se.unwrap();
        assert_log_evidence("log Z", outcome.log_evidence.unwrap(), error, PIMA.0);
        assert!(error <= 0.1 && outcome.warnings.is_empty(), "{error}, {:?}", outcome.warnings);
        for (estimate, (mean, sd)) in outcome.parameters.iter().zip(PIMA.1) {
            assert_close(estimate.marginal.mean, mean, 0.1 * sd);
        }
    }
}

#[test]
fn the_standard_error_covers_on_pima() {
    let runs = runs(&Tempering::default(), &probit(), 2_000, 200);
    let direct = |run: &Outcome| (run.log_evidence.unwrap(), run.log_evidence_se.unwrap());
    let path = |run: &Outcome| crate::path_evidence(run).unwrap_or_else(|| direct(run));
    for estimate in [&direct as &dyn Fn(&Outcome) -> (f64, f64), &path] {
        let covers = |&(value, error): &(f64, f64)| (value - PIMA.0).abs() <= 2.0 * error;
        let covered = runs.iter().map(estimate).filter(covers).count();
        println!("covered in {covered} of 200");
        assert!((180..=198).contains(&covered), "{covered}");
    }
}

#[test]
fn one_seed_gives_one_answer_on_any_threads() {
    for method in [&Tempering::default() as &dyn Sampler, &Sequential::default()] {
        let [one, seven] = [1, 7].map(|threads| {
            on_threads(threads, || method.run(&probit(), &sized(1, 1_111)).unwrap())
        });
        assert_eq!(one, seven);
    }
}

/// Seven events in two units of time, with an exponential prior on their rate: the posterior is
/// Gamma(8, 3), and the evidence is 7! / 3⁸.
struct Counts;

impl Posterior for Counts {
    fn priors(&self) -> Result<Vec<(String, Prior)>> {
        Ok(vec![("rate".into(), "exponential(1)".parse()?)])
    }

    fn log_likelihood(&self, point: &[f64], _: Range<usize>) -> f64 {
        7.0 * point[0].ln() - 2.0 * point[0]
    }

    fn gradient(&self, point: &[f64], _: Range<usize>, gradient: &mut [f64]) -> bool {
        gradient[0] = 7.0 / point[0] - 2.0;
        true
    }

    fn gibbs(&self, point: &mut [f64], power: f64, rng: &mut Stream) -> bool {
        point[0] = Gamma::new(1.0 + 7.0 * power, 1.0 + 2.0 * power).sample(rng);
        true
    }
}

#[test]
fn each_kernel_keeps_a_skewed_bounded_target() {
    let target = Counts.into_target();
    let exact = (5040.0 / 6561.0f64).ln();
    for kernel in [
        Kernel::Independent,
        Kernel::Walk,
        Kernel::Coordinate,
        Kernel::Mala,
        Kernel::Hmc,
        Kernel::Gibbs,
    ] {
        let mut method = by_path();
        method.moves.kernel = kernel;
        assert_right(&format!("{kernel:?}"), &runs(&method, &target, 2_000, 60), exact, 8.0 / 3.0);
    }
    // With a fixed schedule and an exact kernel nothing adapts, so even three particles are unbiased.
    let mut method = Tempering::default();
    (method.schedule, method.moves.kernel, method.moves.moves) =
        (vec![0.1, 0.4, 1.0], Kernel::Gibbs, Some(1));
    for threshold in [0.0, 0.5, 1.0] {
        let run = |seed| {
            let mut options = sized(seed, 3);
            options.ess_threshold = Some(threshold);
            method.run(&target, &options).unwrap()
        };
        assert_right(
            &format!("threshold {threshold}"),
            &(0..3_000).map(run).collect::<Vec<_>>(),
            exact,
            8.0 / 3.0,
        );
    }
}

#[test]
fn the_regressions_gradients_match_finite_differences() {
    for link in [Link::Probit, Link::Logistic] {
        let (predictors, outcomes) = pima(532);
        let model = Regression::new(link, &predictors, &outcomes, "flat".parse().unwrap()).unwrap();
        let point = [-3.0, 0.1, 0.03, -0.02, 0.01];
        let mut gradient = [0.0; 5];
        assert!(model.gradient(&point, 10..400, &mut gradient));
        for (axis, slope) in gradient.into_iter().enumerate() {
            let at = |shift| {
                model.log_likelihood(
                    &std::array::from_fn::<_, 5, _>(|i| point[i] + shift * f64::from(i == axis)),
                    10..400,
                )
            };
            assert_close((at(1e-6) - at(-1e-6)) / 2e-6 / slope, 1.0, 1e-6);
        }
    }
}

#[test]
fn separated_data_and_a_constant_column_give_their_proper_posteriors() {
    let doses = vec![-2.0, -1.0, 1.0, 2.0];
    let outcomes = [false, false, true, true];
    for column in [doses, vec![3.0; 4]] {
        let model = Regression::new(
            Link::Logistic,
            &[("x".into(), column)],
            &outcomes,
            "normal(0, 10)".parse().unwrap(),
        )
        .unwrap();
        let grid = || (-600..600).map(|index| (f64::from(index) + 0.5) / 10.0);
        let mut sums = [0.0; 2];
        for (a, b) in grid().flat_map(|a| grid().map(move |b| (a, b))) {
            let mass = (model.log_likelihood(&[a, b], 0..4) - (a * a + b * b) / 200.0).exp() * 1e-4
                / std::f64::consts::TAU;
            sums = [sums[0] + mass, sums[1] + mass * a];
        }
        let target = model.into_target();
        for method in [&Tempering::default() as &dyn Sampler, &by_path(), &Sequential::default()] {
            assert_right(
                "regression",
                &runs(method, &target, 4_000, 30),
                sums[0].ln(),
                sums[1] / sums[0],
            );
        }
    }
}

#[test]
fn scales_that_differ_by_twelve_orders_do_no_harm() {
    let likelihood =
        |x: &[f64]| -0.5 * (((x[0] - 1e6) / 1e5).powi(2) + ((x[1] - 1e-6) / 1e-7).powi(2));
    let target = Simple(&["normal(0, 1e6)", "normal(0, 1e-6)"], likelihood).into_target();
    let exact = (0.01f64 / 1.01).ln() - 1.0 / 1.01;
    for method in [Tempering::default(), by_path()] {
        assert_right("scales", &runs(&method, &target, 4_000, 40), exact, 1e6 / 1.01);
    }
}

#[test]
fn a_poorly_fitted_proposal_does_not_crowd_out_the_local_moves() {
    let rng = &mut Stream::new(1);
    let values = (0..60).map(|index| f64::from(3 * (index % 4)) + 0.4 * rng.normal()).collect();
    let target = smc_models::GaussianMixture { values, components: 4, ordered: true }.into_target();
    // Coordinate moves take only their scale from the particles, so they are the reference.
    let mut local = by_path();
    local.moves.kernel = Kernel::Coordinate;
    let [(own, own_error), (other, other_error)] = [by_path(), local].map(|method| {
        let outcome = method.run(&target, &sized(1, 16_000)).unwrap();
        (outcome.log_evidence.unwrap(), outcome.log_evidence_se.unwrap())
    });
    assert_log_evidence("log Z", own, own_error.hypot(other_error), other);
}

#[test]
fn a_tail_probability_near_ten_to_the_minus_fifteen_is_within_a_fifth() {
    let outcome = Splitting::default()
        .run(&GaussianTail { dimension: 2, threshold: 8.0 }.into_target(), &Options::new(1))
        .unwrap();
    let log_evidence = outcome.log_evidence.unwrap();
    let exact = log_normal_cdf(-8.0);
    assert_log_evidence("log P", log_evidence, outcome.log_evidence_se.unwrap(), exact);
    assert_close((log_evidence - exact).exp(), 1.0, 0.2);
}

#[test]
fn independent_draws_reach_the_tail_beyond_each_level() {
    let mut method = Splitting::default();
    let target = GaussianTail { dimension: 2, threshold: 8.0 }.into_target();
    method.moves.kernel = Kernel::Independent;
    let ratio =
        |run: &smc_core::outcome::Outcome| (run.log_evidence.unwrap() - log_normal_cdf(-8.0)).exp();
    smc_testkit::assert_mean("P", runs(&method, &target, 10_000, 12).iter().map(ratio), 1.0);
}

#[test]
fn annealing_finds_the_highest_of_many_peaks() {
    let ridges = |x: &[f64]| {
        x.iter().map(|x| 10.0 * (std::f64::consts::TAU * (x - 1.0)).cos() - (x - 1.0).powi(2)).sum()
    };
    let outcome = Annealing::default()
        .run(&Simple(&["uniform(-5, 5)"; 3], ridges).into_target(), &Options::new(1))
        .unwrap();
    outcome.parameters.iter().for_each(|estimate| assert_close(estimate.marginal.mean, 1.0, 1e-4));
    assert_close(outcome.facts[0].1, 30.0 - 1000f64.ln(), 1e-6);
}
