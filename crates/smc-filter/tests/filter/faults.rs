//! Whatever a model returns, a run ends with finite numbers or with an error that says why.

use smc_core::plugin::{Command, Method, Options, Task};
use smc_core::{Error, Law, Model, Series, StateSpaceModel, Step, Stream};
use smc_filter::methods::{Kalman, Particle};
use smc_filter::{KalmanFilter, ParticleFilter, settings};
use smc_laws::{Normal, Poisson, Simulator};
use smc_models::{LocalLevel, StochasticVolatility};
use smc_testkit::{Scalar, UnitWalk, schemes};

const EXTREMES: [f64; 10] =
    [f64::NAN, f64::NEG_INFINITY, -1e308, -1.0, 0.0, 5e-324, 1.0, 1e160, 1e308, f64::INFINITY];

#[test]
fn an_impossible_observation_gives_minus_infinity_and_names_its_step() {
    let model =
        Scalar::new(Normal::new(0.0, 0.0), |_, x| Normal::new(x, 0.0), |_, x| Poisson::new(x));
    let mut filter = ParticleFilter::new(model, settings(600)).unwrap();
    let error = filter.run(&Series::new([0.0, 1.0])).unwrap_err();
    assert_eq!(error, Error::ZeroLikelihood { step: 1 });
    assert!(error.to_string().starts_with("step 2: "), "{error}");
    assert_eq!((filter.log_evidence(), filter.log_evidence_se()), (f64::NEG_INFINITY, None));
    assert_eq!(filter.marginals(), Err(error));
}

#[test]
fn a_density_that_is_nan_names_its_step_and_state() {
    let model = Scalar::new(
        Normal::new(1.5, 0.0),
        |_, x| Normal::new(x - 1.0, 0.0),
        |_, x| Normal::new(0.0, x),
    );
    let mut filter = ParticleFilter::new(model, settings(600)).unwrap();
    let error = filter.run(&Series::new([0.0; 4])).unwrap_err();
    assert!(
        error.to_string().starts_with("step 3: the log-weight is NaN at state [-0.5]"),
        "{error}"
    );
    // The half-finished step is no summary of anything.
    assert_eq!(filter.marginals(), Err(error));
}

#[test]
fn rows_that_the_model_cannot_take_are_refused_with_their_step() {
    let counts = Scalar::new(
        Normal::new(0.0, 1.0),
        |_, x| Normal::new(x, 1.0),
        |_, x| Poisson::new(x.exp()),
    );
    let counts = Model::from(counts);
    for row in [&[1.5][..], &[-1.0], &[f64::INFINITY], &[], &[1.0, 1.0]] {
        let mut filter = ParticleFilter::new(&counts, settings(10)).unwrap();
        filter.step(&1.0).unwrap();
        let error = filter.update(&Step::new(1), row).unwrap_err();
        assert!(matches!(error, Error::Observation { step: 1, .. }), "{row:?}: {error}");
    }
}

#[test]
fn a_simulation_too_long_for_memory_is_refused() {
    for steps in [1 << 45, usize::MAX] {
        let error = Model::from(UnitWalk::<2>).simulate(steps, 0).unwrap_err();
        assert!(error.is_usage() && error.to_string().contains("fewer steps"), "{error}");
    }
}

/// Runs every command of both methods, and returns how many gave an answer.
#[track_caller]
fn finite_or_refused(model: impl Into<Model>, data: &Series, label: &str) -> usize {
    let model = model.into();
    let mut answers = 0;
    if let Ok((_, simulated)) = model.simulate(3, 0) {
        assert!(simulated.column(0).all(f64::is_finite), "{label}");
    }
    let future = Series::from_rows(data.width(), vec![f64::NAN; data.width()]).unwrap();
    for method in [&Particle::default() as &dyn Method, &Kalman::default()] {
        for &command in method.commands() {
            let mut options = Options::new(0);
            (options.particles, options.detailed) = (Some(20), true);
            let mut task = Task::new(command, &model, data, options);
            task.future = (command == Command::Forecast).then_some(&future);
            let Ok(outcome) = method.accepts(&model).and_then(|()| method.run(&task)) else {
                continue;
            };
            let tracks = outcome.states.iter().chain(&outcome.observations);
            let marginals = tracks.flat_map(|track| &track.marginals);
            let mut numbers = marginals
                .flat_map(|marginal| [marginal.mean, marginal.sd])
                .chain(outcome.log_evidence)
                .chain(outcome.log_evidence_se);
            assert!(numbers.all(f64::is_finite), "{label}, {command:?}: {outcome:?}");
            answers += 1;
        }
    }
    answers
}

#[test]
fn extreme_parameters_and_data_give_finite_answers_or_errors() {
    let mut answers = 0;
    for a in EXTREMES {
        for b in EXTREMES {
            for c in EXTREMES {
                let label = format!("{a:e}, {b:e}, {c:e}");
                let data = Series::new([0.5, f64::NAN, 1.0]);
                let level =
                    LocalLevel { initial_mean: 0.0, initial_sd: a, level_sd: b, observation_sd: c };
                answers += finite_or_refused(level, &data, &label);
                answers += finite_or_refused(
                    StochasticVolatility { mu: a, rho: b, sigma: c },
                    &data,
                    &label,
                );
                answers += finite_or_refused(UnitWalk::<1>, &Series::new([a, b, c]), &label);
            }
        }
    }
    assert!(answers > 0);
}

/// A law with this log density everywhere.
struct Scripted(f64);

impl Law<f64> for Scripted {
    fn sample(&self, _: &mut Stream) -> f64 {
        0.0
    }

    fn log_density(&self, _: &f64) -> f64 {
        self.0
    }
}

/// States that are drawn afresh, and score the first number if negative and the second if not.
struct Scores(f64, f64);

impl StateSpaceModel for Scores {
    type State = f64;
    type Observation = f64;

    fn initial(&self) -> impl Law<f64> {
        Simulator::new(|rng: &mut Stream| rng.normal())
    }

    fn transition(&self, _: &Step, _: &f64) -> impl Law<f64> {
        self.initial()
    }

    fn observation(&self, _: &Step, &x: &f64) -> impl Law<f64> {
        Scripted(if x < 0.0 { self.0 } else { self.1 })
    }
}

#[test]
fn any_log_density_gives_a_finite_likelihood_or_an_error_with_its_step() {
    for (below, above) in EXTREMES.into_iter().flat_map(|a| EXTREMES.map(|b| (a, b))) {
        for (name, scheme) in schemes() {
            for (particles, threshold) in [(2, 1.0), (3, 0.5), (40, 0.0), (40, 1.0)] {
                let settings = settings(particles).resampler(scheme.clone()).block_size(7);
                let mut filter =
                    ParticleFilter::new(Scores(below, above), settings.ess_threshold(threshold))
                        .unwrap();
                let sound = match filter.run(&Series::new([0.0; 4])) {
                    Ok(value) => value.is_finite() && filter.log_evidence_se().unwrap().is_finite(),
                    Err(error) => error.step().is_some(),
                };
                assert!(sound, "{name}, {particles} particles, {below:e} and {above:e}");
            }
        }
    }
}

/// Vectors with these lengths: the first state, later states, and observations.
struct Sizes(usize, usize, usize);

impl StateSpaceModel for Sizes {
    type State = Vec<f64>;
    type Observation = Vec<f64>;

    fn initial(&self) -> impl Law<Vec<f64>> {
        vec![Normal::new(0.0, 1.0); self.0]
    }

    fn transition(&self, _: &Step, _: &Vec<f64>) -> impl Law<Vec<f64>> {
        vec![Normal::new(0.0, 1.0); self.1]
    }

    fn observation(&self, step: &Step, _: &Vec<f64>) -> impl Law<Vec<f64>> {
        vec![Normal::new(0.0, 1.0); if step.index == 0 { 2 } else { self.2 }]
    }
}

#[test]
fn vectors_that_change_length_never_panic() {
    let data = Series::from_rows(2, [0.0, 1.0, f64::NAN, 1.0]).unwrap();
    for first in 0..4 {
        for later in 0..4 {
            for observed in 0..4 {
                let label = format!("{first}, {later}, {observed}");
                let answers = finite_or_refused(Sizes(first, later, observed), &data, &label);
                assert_eq!(answers > 0, observed == 2 && later >= first, "{label}");
            }
        }
    }
    assert!(KalmanFilter::new(Sizes(0, 0, 2)).unwrap_err().is_usage());
}
