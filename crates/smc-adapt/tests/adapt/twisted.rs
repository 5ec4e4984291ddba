//! The iterated auxiliary filter.

use smc_adapt::Twisted;
use smc_core::engine::{Particles, Summary};
use smc_core::proposal::ProposalPlugin;
use smc_core::{Model, Series};
use smc_filter::check::{Checker, Verdict};
use smc_filter::{History, KalmanFilter, ParticleFilter, kalman_smoother, settings};
use smc_laws::{Normal, StudentT, Uniform};
use smc_models::{LocalLevel, NonMarkovGaussian, NonlinearGrowth, StochasticVolatility};
use smc_proposals::Bootstrap;
use smc_testkit::{
    Scalar, assert_close, assert_mean, assert_within, mean_and_error, nile, pound_returns,
};

pub const RUNNING: NonMarkovGaussian = NonMarkovGaussian { phi: 0.9, q: 1.0, beta: 0.5, r: 1.0 };
pub const VOLATILITY: StochasticVolatility =
    StochasticVolatility { mu: -1.02, rho: 0.9702, sigma: 0.178 };

/// The Nile's model and data, in units of `scale`.
pub fn river(scale: f64, level_sd: f64, observation_sd: f64) -> (Model, Series) {
    let [initial_mean, initial_sd, level_sd, observation_sd] =
        [1000.0, 300.0, level_sd, observation_sd].map(|value| value * scale);
    let data = Series::new(nile().column(0).map(|flow| flow * scale).collect::<Vec<_>>());
    (LocalLevel { initial_mean, initial_sd, level_sd, observation_sd }.into(), data)
}

pub fn gappy() -> Series {
    Series::new([1.5, f64::NAN, -0.7, 2.0, 3.1, f64::NAN])
}

pub fn exact(model: &Model, data: &Series) -> f64 {
    KalmanFilter::new(model).unwrap().run(data).unwrap()
}

pub fn filter(
    plugin: &dyn ProposalPlugin,
    model: &Model,
    data: &Series,
    particles: usize,
) -> ParticleFilter {
    let proposal = plugin.build(model, Some(data), 0).unwrap();
    ParticleFilter::new(model, settings(particles)).unwrap().with_proposal(proposal)
}

pub fn log_evidences(filter: &mut ParticleFilter, data: &Series, runs: u64) -> Vec<f64> {
    let run = |seed| {
        filter.restart(seed);
        filter.run(data).unwrap()
    };
    (0..runs).map(run).collect()
}

pub fn variance(draws: &[f64]) -> f64 {
    mean_and_error(draws.iter().copied()).1.powi(2) * draws.len() as f64
}

/// Learns afresh, and badly, for each run, from the seed that the run itself uses.
pub fn assert_unbiased(plugin: &dyn ProposalPlugin) {
    let model = Model::from(RUNNING);
    let data = gappy();
    let answer = exact(&model, &data);
    let ratios = (0..4000).map(|seed| {
        let filter =
            ParticleFilter::new(&model, settings(3).seed(seed).ess_threshold(0.8)).unwrap();
        let mut filter = filter.with_proposal(plugin.build(&model, Some(&data), seed).unwrap());
        (filter.run(&data).unwrap() - answer).exp()
    });
    assert_mean("Z over the exact Z", ratios, 1.0);
}

pub fn assert_passes_check(plugin: &dyn ProposalPlugin) {
    for model in [VOLATILITY.into(), river(1.0, 38.0, 123.0).0] {
        assert_eq!(Checker::new(&model, 1).unwrap().proposal(plugin), Verdict::Agrees);
    }
}

#[test]
fn the_learned_twist_of_a_linear_model_is_exact_on_any_scale_and_with_singular_noise() {
    let mut plugin = Twisted::default();
    plugin.defensive = 0.0;
    let cases = [
        (RUNNING.into(), gappy()),
        river(1.0, 38.0, 123.0),
        river(1e-30, 38.0, 123.0),
        river(1e30, 150.0, 0.1),
    ];
    for (model, data) in cases {
        for estimate in log_evidences(&mut filter(&plugin, &model, &data, 2), &data, 5) {
            assert_close(estimate, exact(&model, &data), 1e-5);
        }
    }
}

#[test]
fn evidence_is_unbiased_with_three_particles() {
    let mut plugin = Twisted::default();
    (plugin.pilot_particles, plugin.rounds, plugin.defensive) = (20, 1, 0.4);
    assert_unbiased(&plugin);
}

#[test]
fn the_pound_s_evidence_has_far_less_variance_and_an_error_that_covers() {
    let model = Model::from(VOLATILITY);
    let data = pound_returns();
    let plain = log_evidences(&mut filter(&Bootstrap {}, &model, &data, 100), &data, 300);
    let mut twisted = filter(&Twisted::default(), &model, &data, 100);
    let mut estimates = vec![];
    let mut scores = vec![];
    for seed in 0..100 {
        twisted.restart(seed);
        estimates.push(twisted.run(&data).unwrap());
        // The answer is by quadrature.
        scores.push((twisted.log_evidence() + 492.45424) / twisted.log_evidence_se().unwrap());
    }
    assert!(
        variance(&plain) > 25.0 * variance(&estimates),
        "{}",
        variance(&plain) / variance(&estimates)
    );
    assert_mean("Z over the exact Z", estimates.iter().map(|log| (log + 492.45424).exp()), 1.0);
    let (square, error) = smc_testkit::mean_and_error(scores.iter().map(|score| score * score));
    smc_testkit::assert_precise("squared error in standard errors", square, error, 1.0, 0.2);
}

#[test]
fn it_reports_the_filtering_law_without_a_warning_and_smooths() {
    let (model, data) = river(1.0, 38.0, 123.0);
    let mut twisted = filter(&Twisted::default(), &model, &data, 2000);
    let mut runs = Vec::new();
    for seed in 0..24 {
        twisted.restart(seed);
        let mut history = History::default();
        let mut values = Vec::new();
        for (step, row) in data.rows() {
            twisted.update_with(&step, row, &mut history).unwrap();
            let marginal = &twisted.marginals().unwrap()[0];
            values.push([marginal.mean, marginal.sd, 0.0]);
        }
        assert_eq!(twisted.warnings(), []);
        let smoothed = history.walk_back(&model, &data, (500, 2), seed, |step, states, _| {
            let mut summary = Summary::new(&[false], false);
            values[step.index][2] =
                summary.of_block(states, &vec![1.0; states.len()], step.index)?[0].mean;
            Ok(())
        });
        smoothed.unwrap();
        runs.push(values);
    }
    let mut kalman = KalmanFilter::new(&model).unwrap();
    let smoothed = kalman_smoother(&model, &data).unwrap().0;
    for (step, row) in data.rows() {
        kalman.update(&step, row).unwrap();
        // These include the last year before the flow drops, where the two laws are furthest apart.
        if step.index % 9 == 0 {
            let answers = [
                kalman.belief().mean[0],
                kalman.belief().covariance[0].sqrt(),
                smoothed[step.index].mean[0],
            ];
            for (index, answer) in answers.into_iter().enumerate() {
                let (mean, error) = mean_and_error(runs.iter().map(|run| run[step.index][index]));
                assert_within(
                    &format!("figure {index} of step {}", step.index),
                    mean,
                    error,
                    answer,
                );
                assert!(error < 0.03 * answers[1], "{error} at step {}", step.index);
            }
        }
    }
}

#[test]
fn its_draws_follow_its_density() {
    assert_passes_check(&Twisted::default());
}

#[test]
fn a_failed_pilot_gives_a_reported_fallback() {
    // Twenty particles all but surely miss so narrow a window, and 200,000 do not.
    let model = Scalar::new(
        Normal::new(0.0, 1.0),
        |_, x| Normal::new(x, 1.0),
        |_, x| Uniform::new(x - 1e-3, x + 1e-3),
    );
    let mut plugin = Twisted::default();
    let data = Series::new([0.0, 0.0]);
    plugin.pilot_particles = 20;
    let mut filter = filter(&plugin, &model.into(), &data, 200_000);
    let estimate = filter.run(&data).unwrap();
    assert_within(
        "log Z",
        estimate,
        filter.log_evidence_se().unwrap(),
        -std::f64::consts::TAU.ln(),
    );
    assert!(filter.warnings().iter().any(|warning| warning.code == "proposal-fallback"));
}

#[test]
fn it_refuses_live_data_other_transitions_and_bad_options() {
    let refusal = |plugin: Twisted, model: Model, data| {
        plugin.build(&model, data, 0).err().unwrap().to_string()
    };
    let mut plugin = Twisted::default();
    let data = gappy();
    assert!(refusal(plugin, RUNNING.into(), None).contains("live data"));
    let heavy = Scalar::new(
        Normal::new(0.0, 1.0),
        |_, x| StudentT::new(x, 1.0, 3.0),
        |_, x| Normal::new(x, 1.0),
    );
    assert!(refusal(plugin, heavy.into(), Some(&data)).contains("transition"));
    plugin.defensive = 1.0;
    assert!(refusal(plugin, RUNNING.into(), Some(&data)).contains("defensive"));
}

#[test]
fn with_two_modes_it_stays_unbiased() {
    let model =
        Model::from(NonlinearGrowth { initial_sd: 2.0, state_sd: 3.0, observation_sd: 1.0 });
    let data = model.simulate(30, 0).unwrap().1;
    let mut reference = filter(&Bootstrap {}, &model, &data, 1_000_000);
    let answer = reference.run(&data).unwrap();
    let ratios = (0..40).map(|seed| {
        let proposal = Twisted::default().build(&model, Some(&data), seed).unwrap();
        let filter = ParticleFilter::new(&model, settings(2000).seed(seed)).unwrap();
        (filter.with_proposal(proposal).run(&data).unwrap() - answer).exp()
    });
    let (mean, error) = mean_and_error(ratios);
    assert_within(
        "Z over the reference",
        mean,
        error.hypot(reference.log_evidence_se().unwrap()),
        1.0,
    );
}
