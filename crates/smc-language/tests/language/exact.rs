//! Laws and likelihoods against exact answers.

use smc_core::engine::Particles;
use smc_core::law::{Abilities, Moments};
use smc_core::{Model, Series, States, Step, Stream};
use smc_filter::{KalmanFilter, ParticleFilter, RaoBlackwellisedFilter};
use smc_testkit::{assert_close, assert_mean, assert_within};

use crate::model;

/// A model that observes `law`, and many copies of its state.
fn observing(law: &str, count: usize) -> (Model, States) {
    let model =
        model(&format!("initial {{ x = 1 }}\ntransition {{ x = x }}\nobservation {{ y ~ {law} }}"));
    let mut states = model.no_states();
    model.sample(&Step::new(0), None, count, &mut Stream::new(0), &mut states).unwrap();
    (model, states)
}

fn log_density(model: &Model, states: &States, value: f64, side: i8) -> f64 {
    let data = Series::new([value]).with_sides(vec![side]).unwrap();
    let (step, row) = data.rows().next().unwrap();
    let mut log_weight = [0.0];
    model.weigh_observation(&step, &states.select(&[0]), row, &mut log_weight).unwrap();
    log_weight[0]
}

/// Sums or integrates the density, and sets draws, tails and moments against the result.
fn check_law(law: &str, is_count: bool, has_tails: bool) {
    const DRAWS: usize = 40_000;
    let (model, states) = observing(law, DRAWS);
    let grid: Vec<(f64, f64)> = if is_count {
        (0..400).map(|count| (f64::from(count), 1.0)).collect()
    } else {
        // Cells that end at 0, 0.5, 1 and 2, where a density may jump, and widen past 4.
        let end = |index: i32| {
            let x = f64::from(index) / 1000.0;
            if x.abs() <= 4.0 { x } else { 4.0 * x.signum() * (4.0 * (x.abs() - 4.0)).exp() }
        };
        (-7500..7500).map(|at| (end(at).midpoint(end(at + 1)), end(at + 1) - end(at))).collect()
    };
    let masses: Vec<(f64, f64)> = grid
        .iter()
        .map(|&(x, width)| (x, width * log_density(&model, &states, x, 0).exp()))
        .collect();
    let below =
        |cut: f64| masses.iter().filter(|cell| cell.0 < cut).map(|cell| cell.1).sum::<f64>();
    assert!((below(f64::INFINITY) - 1.0).abs() < 2e-5, "{law} has mass {}", below(f64::INFINITY));

    let draws = model.sample_observations(&Step::new(0), &states, &mut Stream::new(1)).unwrap();
    let draws = draws.column(0, &mut Vec::new()).to_vec();
    for cut in if is_count { [0.5, 1.5, 3.5] } else { [0.25, 0.5, 1.5] } {
        let exact = below(cut).min(1.0);
        let share = draws.iter().filter(|&&draw| draw < cut).count() as f64 / DRAWS as f64;
        assert_within(law, share, (exact * (1.0 - exact) / DRAWS as f64).sqrt() + 1e-5, exact);
        for (side, exact) in [(-1, exact), (1, 1.0 - exact)].into_iter().filter(|_| has_tails) {
            let tail = log_density(&model, &states, cut, side).exp();
            assert!((tail - exact).abs() < 2e-5, "{law} has {tail} beyond {cut}, not {exact}");
        }
    }
    if model.shape().observation.has(Abilities::MOMENTS) {
        let mut moments = Moments::default();
        model.observation_moments(&Step::new(0), &states.select(&[0]), true, &mut moments).unwrap();
        let mean: f64 = masses.iter().map(|(x, mass)| x * mass).sum();
        let variance: f64 = masses.iter().map(|(x, mass)| (x - mean).powi(2) * mass).sum();
        assert!((moments.mean(0)[0] - mean).abs() < 1e-3, "{law} has mean {mean}");
        assert!(
            (moments.covariance(0)[0] - variance).abs() < 1e-3,
            "{law} has variance {variance}"
        );
    }
}

#[test]
fn each_law_has_one_density_sampler_tail_and_pair_of_moments() {
    for law in [
        "normal(x, 0.7)",
        "log_normal(0.1 * x, 0.5)",
        "student_t(7, x, 0.5)",
        "cauchy(x, 0.5)",
        "uniform(0, 2 * x)",
        "exponential(2 * x)",
        "gamma(2.5 * x, 2)",
        "gamma(rate = 2, shape = 3)",
        "inverse_gamma(6, 4 * x)",
        "beta(2 * x, 3)",
        "half_normal(x)",
        "half_cauchy(x)",
        "gamma_noise(0.5 * x, 0.8)",
        "normal(x, 2) truncated (0, 2)",
        "normal(-9 * x, 1) truncated (0, inf)",
        "gamma(2, x) truncated (0.5, 2)",
        "mixture([0.3, 0.7], normal(0, x), gamma(3, 2))",
    ] {
        check_law(law, false, !law.contains("-9"));
    }
    for law in [
        "poisson(2.5 * x)",
        "binomial(9, 0.3 * x)",
        "bernoulli(0.3 * x)",
        "negative_binomial(2.5 * x, 1.5)",
        "rounded_normal(x, 1.5)",
        "poisson(2 * x) truncated (1, 5)",
        "mixture([0.3, 0.7], poisson(0), poisson(3 * x))",
    ] {
        check_law(law, true, true);
    }
    for law in ["beta_binomial(9, 2 * x, 3)", "categorical([0.2 * x, 0.5, 0.3])"] {
        check_law(law, true, false);
    }
}

#[test]
fn a_censored_law_is_scored_by_its_tails_and_drawn_as_its_bounds() {
    let (model, states) = observing("normal(x, 1) censored below 0 above 1", 20_000);
    assert_close(log_density(&model, &states, -3.0, 0).exp(), 0.158_655_254, 1e-8);
    assert_close(log_density(&model, &states, 1.0, 0).exp(), 0.5, 1e-12);
    assert_close(log_density(&model, &states, 0.5, 0).exp(), 0.352_065_327, 1e-8);
    let draws = model.sample_observations(&Step::new(0), &states, &mut Stream::new(1)).unwrap();
    let draws = draws.column(0, &mut Vec::new()).to_vec();
    assert_mean("at the bound", draws.iter().map(|&draw| f64::from(draw == 0.0)), 0.158_655);
}

const LEVEL: &str = "
    initial { x ~ normal(1000, 300) }
    transition { x ~ normal(x, 40) }
    observation { y ~ normal(x, 120) }";

/// The Kalman recursion for that model, written out.
fn level_likelihood(data: &Series) -> f64 {
    let mut mean = 1000.0;
    let mut variance = 300.0 * 300.0;
    let mut total = 0.0;
    for seen in data.column(0) {
        let spread: f64 = variance + 120.0 * 120.0;
        total -= 0.5 * ((seen - mean).powi(2) / spread + (std::f64::consts::TAU * spread).ln());
        mean += variance / spread * (seen - mean);
        variance += 40.0 * 40.0 - variance * variance / spread;
    }
    total
}

#[test]
fn linear_structure_is_found_however_it_is_written() {
    let data = smc_testkit::nile();
    let rewritten = "
        initial {\n let z ~ normal(0, 3)\n x = 100 * (10 + z)\n}
        transition {\n let e[1] ~ normal(0, 24)\n x ~ normal(x - e[1], 32)\n}
        observation { y ~ normal((x + 3 * x) / 4, 120) }";
    for text in [LEVEL, rewritten] {
        let found = KalmanFilter::new(model(text)).unwrap().run(&data).unwrap();
        assert_close(found, level_likelihood(&data), 1e-8);
    }
    // No trial of a few states would find this bend.
    let bent = LEVEL.replace("normal(x, 40)", "normal(min(x, 1e9), 40)");
    let refusal = KalmanFilter::new(model(&bent)).unwrap_err().to_string();
    assert!(refusal.contains("line 3"), "{refusal}");
}

fn assert_unbiased(exact: f64, mut estimate: impl FnMut(u64) -> f64) {
    assert_mean("the likelihood", (0..20_000).map(|seed| (estimate(seed) - exact).exp()), 1.0);
}

#[test]
fn an_outbreak_s_likelihood_is_unbiased_with_two_particles() {
    let model = model(
        "initial at first - 1 {\n S = 3\n I = 1\n}
         transition every 0.5 {\n new: S -> I at 0.6 * I\n I -> at 0.4\n}
         observation { y ~ poisson(new + 0.5) }",
    );
    let binomial = |trials: usize, count: usize, hazard: f64| {
        let ways: f64 = (0..count).map(|k| (trials - k) as f64 / (k + 1) as f64).product();
        ways * (1.0 - (-hazard).exp()).powi(count as i32)
            * (-hazard * (trials - count) as f64).exp()
    };
    let mut paths = vec![(3, 1, 0, 1.0)];
    for seen in [1, 0] {
        for _ in 0..2 {
            let mut next = Vec::new();
            for (s, i, new, mass) in paths {
                for (caught, cured) in (0..=s).flat_map(|a| (0..=i).map(move |b| (a, b))) {
                    let chance = binomial(s, caught, 0.3 * i as f64) * binomial(i, cured, 0.2);
                    next.push((s - caught, i + caught - cured, new + caught, mass * chance));
                }
            }
            paths = next;
        }
        for (_, _, new, mass) in &mut paths {
            let mean = std::mem::take(new) as f64 + 0.5;
            *mass *= mean.powi(seen) * (-mean).exp();
        }
    }
    let exact = paths.iter().map(|path| path.3).sum::<f64>().ln();
    let mut filter = ParticleFilter::new(model, smc_filter::settings(2)).unwrap();
    assert_unbiased(exact, |seed| {
        filter.restart(seed);
        filter.run(&Series::new([1.0, 0.0])).unwrap()
    });
}

#[test]
fn a_switching_file_gets_the_rao_blackwellised_filter() {
    let model = model(
        "parameter P[2, 2] = [[0.9, 0.1], [0.3, 0.7]] in simplex
         parameter step[2] = [0.5, 2] in (0, inf) ordered
         initial {\n x ~ normal(0, 1)\n regime ~ categorical([0.6, 0.4])\n}
         transition {\n regime ~ categorical(P[regime])\n x ~ normal(x, step[regime])\n}
         observation { y ~ normal(x, 1) }",
    );
    let normal = |gap: f64, variance: f64| {
        (-0.5 * gap * gap / variance).exp() / (std::f64::consts::TAU * variance).sqrt()
    };
    // After the first row the state has mean 0.5 and variance 0.5, and the next regime is 1 with 0.66.
    let exact = normal(1.0, 2.0) * (0.66 * normal(2.5, 1.75) + 0.34 * normal(2.5, 5.5));
    let data = Series::new([1.0, 3.0]);
    let settings = |seed| smc_filter::settings(2).seed(seed);
    assert_unbiased(exact.ln(), |seed| {
        RaoBlackwellisedFilter::new(&model, settings(seed)).unwrap().run(&data).unwrap()
    });
    assert_unbiased(exact.ln(), |seed| {
        ParticleFilter::new(&model, settings(seed)).unwrap().run(&data).unwrap()
    });
}

#[test]
fn a_joint_normal_law_leaves_missing_cells_out() {
    let model = model(
        "initial { x ~ normal(0, 1) }\ntransition { x ~ normal(x, 1) }
         observation { y ~ multi_normal([x, 2 * x], [[1, 0.5], [0.5, 2]]) }",
    );
    for (row, exact) in
        [([1.0, f64::NAN], -1.515_512), ([f64::NAN, 1.0], -1.898_152), ([1.0, 1.0], -2.973_347)]
    {
        let data = Series::from_rows(2, row).unwrap();
        assert_close(KalmanFilter::new(&model).unwrap().run(&data).unwrap(), exact, 1e-6);
        let mut filter = ParticleFilter::new(&model, smc_filter::settings(50_000)).unwrap();
        let found = filter.run(&data).unwrap();
        assert_within("the likelihood", found, filter.log_evidence_se().unwrap(), exact);
    }
}
