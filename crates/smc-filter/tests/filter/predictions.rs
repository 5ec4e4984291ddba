//! One-step predictions, and the warning that rests on them.

use rayon::prelude::*;
use smc_core::math::normal_quantile;
use smc_core::outcome::Outcome;
use smc_core::plugin::{Command, Method, Options, Task};
use smc_core::{Model, Series, Step};
use smc_filter::methods::{Kalman, Particle, RaoBlackwellised};
use smc_laws::switching::Switching;
use smc_laws::{Normal, Poisson, StudentT};
use smc_models::{LocalLevel, SwitchingLevel};
use smc_testkit::{Scalar, UnitWalk, assert_close, assert_mean, nile};

use crate::{NILE, POUND};

fn run(method: &dyn Method, model: &Model, data: &Series, particles: usize, seed: u64) -> Outcome {
    let mut options = Options::new(seed);
    options.particles = Some(particles);
    method.run(&Task::new(Command::Filter, model, data, options)).unwrap()
}

fn counts() -> Model {
    let level = |_: &Step, x: f64| Normal::new(0.9 * x, 0.3);
    Scalar::new(Normal::new(0.0, 0.7), level, |_, x| Poisson::new(x.exp())).into()
}

fn heavy_tails() -> Model {
    let level = |_: &Step, x: f64| Normal::new(0.9 * x, 0.3);
    Scalar::new(Normal::new(0.0, 0.7), level, |_, x| StudentT::new(3.0, x, 0.5)).into()
}

fn is_impossible(outcome: &Outcome) -> Option<usize> {
    outcome.warnings.iter().find(|warning| warning.code == "impossible-observation")?.step
}

#[test]
fn the_kalman_filter_predicts_exactly() {
    let data = Series::new([1.0, f64::NAN, 2.0]);
    let outcome = run(&Kalman::default(), &UnitWalk::<1>.into(), &data, 0, 0);
    let prediction = &outcome.predictions[0];
    let exact = [(0.0, 2.0), (0.5, 2.5), (0.5, 3.5)];
    for (law, (mean, variance)) in prediction.track.marginals.iter().zip(exact) {
        assert_close(law.mean, mean, 1e-12);
        assert_close(law.sd.powi(2), variance, 1e-12);
    }
    assert_close(prediction.pit[0], 0.760_249_938_9, 1e-9);
    assert!(prediction.pit[1].is_nan());
}

#[test]
fn particles_predict_as_the_kalman_filter_does() {
    let model = Model::from(NILE);
    let exact = run(&Kalman::default(), &model, &nile(), 0, 0).predictions.remove(0);
    let runs: Vec<_> = (0..40)
        .into_par_iter()
        .map(|seed| run(&Particle::default(), &model, &nile(), 10_000, seed).predictions.remove(0))
        .collect();
    for step in [0, 1, 28, 42, 99] {
        let law = exact.track.marginals[step];
        let laws = || runs.iter().map(|run| run.track.marginals[step]);
        assert_mean("mean", laws().map(|law| law.mean), law.mean);
        assert_mean("variance", laws().map(|law| law.sd.powi(2)), law.sd.powi(2));
        assert_mean("transform", runs.iter().map(|run| run.pit[step]), exact.pit[step]);
    }
    let gaps = runs.iter().flat_map(|run| run.pit.iter().zip(&exact.pit).map(|(a, b)| a - b));
    let error = (gaps.map(|gap| gap * gap).sum::<f64>() / 4_000.0).sqrt();
    println!("root mean square error of a transform: {error:.4}");
    assert!(error < 0.015, "{error}");
}

#[test]
fn transforms_of_simulated_data_are_uniform_and_uncorrelated() {
    let switching = SwitchingLevel {
        stay: 0.9,
        persistence: 0.9,
        calm_sd: 0.1,
        turbulent_sd: 1.0,
        observation_sd: 0.3,
        initial_mean: 0.0,
        initial_sd: 1.0,
    };
    let particle = Particle::default();
    let cases: [(&str, Model, &dyn Method); 5] = [
        ("volatility", POUND.into(), &particle),
        ("local level", NILE.into(), &particle),
        ("counts", counts(), &particle),
        ("heavy tails", heavy_tails(), &particle),
        ("regimes", Switching(switching).into(), &RaoBlackwellised::default()),
    ];
    for (name, model, method) in cases {
        let data = model.simulate(4_000, 1).unwrap().1;
        let pit = run(method, &model, &data, 500, 2).predictions.remove(0).pit;
        for level in [0.05, 0.25, 0.5, 0.75, 0.95] {
            assert_mean(name, pit.iter().map(|&pit| f64::from(pit < level)), level);
        }
        let residuals: Vec<f64> = pit.into_iter().map(normal_quantile).collect();
        for lag in [1, 2, 5] {
            assert_mean(name, residuals.iter().zip(&residuals[lag..]).map(|(a, b)| a * b), 0.0);
        }
    }
}

#[test]
fn data_from_the_model_is_seldom_called_impossible() {
    for model in [POUND.into(), NILE.into(), counts(), heavy_tails(), UnitWalk::<3>.into()] {
        let trips = |&seed: &u64| {
            let data = model.simulate(50, seed).unwrap().1;
            is_impossible(&run(&Particle::default(), &model, &data, 1_000, seed)).is_some()
        };
        // The chance is at most 1%, so over six of 200 would happen once in 200 times.
        let count = (0..200u64).into_par_iter().filter(trips).count();
        assert!(count <= 6, "{count} of 200 for {model:?}");
    }
}

#[test]
fn an_impossible_value_is_named_though_the_weights_stay_even() {
    let still =
        LocalLevel { initial_mean: 0.0, initial_sd: 1e-6, level_sd: 1e-6, observation_sd: 1.0 };
    let data = Series::new([0.3, -1.0, 0.5, 7.0, 0.1]);
    for method in [&Particle::default() as &dyn Method, &Kalman::default()] {
        let outcome = run(method, &still.into(), &data, 1_000, 1);
        assert_eq!((is_impossible(&outcome), outcome.warnings.len()), (Some(3), 1));
    }
}

#[test]
fn one_wild_cell_is_found_among_many() {
    let model = Model::from(UnitWalk::<200>);
    let data = model.simulate(10, 1).unwrap().1;
    assert_eq!(is_impossible(&run(&Kalman::default(), &model, &data, 0, 0)), None);
    let mut cells: Vec<f64> = data.rows().flat_map(|(_, row)| row).copied().collect();
    cells[6 * 200 + 17] += 14.0;
    let outcome = run(&Kalman::default(), &model, &Series::from_rows(200, cells).unwrap(), 0, 0);
    assert_eq!(is_impossible(&outcome), Some(6));
    assert!(outcome.warnings[0].message.contains("column 18"));
}

#[test]
fn a_collapse_on_sharp_observations_is_not_blamed_on_the_data() {
    let model = Model::from(LocalLevel { level_sd: 150.0, observation_sd: 0.5, ..NILE });
    let data = model.simulate(30, 1).unwrap().1;
    let outcome = run(&Particle::default(), &model, &data, 1_000, 1);
    assert_eq!(outcome.warnings[0].code, "weight-collapse");
    assert_eq!(is_impossible(&outcome), None);
}
