//! The derived proposals and the auxiliary filter.

use rayon::prelude::*;
use smc_core::engine::Settings;
use smc_core::plugin::ProposalEntry;
use smc_core::{Law, Model, Series};
use smc_filter::{KalmanFilter, ParticleFilter, settings};
use smc_laws::{LogNormal, Normal, Poisson, StudentT, WrappedNormal};
use smc_models::{Cubic, LocalLevel, NonMarkovGaussian};
use smc_testkit::{Scalar, UnitWalk, assert_close, assert_mean, nile};

use crate::NILE;

const SHARP: LocalLevel = LocalLevel { level_sd: 150.0, observation_sd: 5.0, ..NILE };
const GAUSSIAN: [&str; 4] = ["optimal", "laplace", "ekf", "ukf"];

fn guided(model: &Model, proposal: &str, settings: Settings) -> ParticleFilter {
    let plugin = ProposalEntry::find("proposal", proposal).unwrap().with_defaults();
    ParticleFilter::new(model, settings)
        .unwrap()
        .with_proposal(plugin.build(model, None, 0).unwrap())
}

/// Checks the mean of Z at three particles, with and without the look-ahead.
#[track_caller]
fn assert_unbiased(model: impl Into<Model>, data: &Series, proposals: &[&str], log_evidence: f64) {
    let model = model.into();
    for (proposal, auxiliary) in proposals.iter().flat_map(|name| [(name, false), (name, true)]) {
        let mut filter =
            guided(&model, proposal, settings(3).ess_threshold(0.9)).auxiliary(auxiliary);
        let ratios = (0..8_000).map(|seed| {
            filter.restart(seed);
            let _ = filter.run(data);
            (filter.log_evidence() - log_evidence).exp()
        });
        assert_mean(&format!("{proposal}, auxiliary {auxiliary}"), ratios, 1.0);
    }
}

/// The log evidence of a scalar model, on a grid of midpoints.
fn quadrature(model: impl Into<Model>, data: &Series, [low, high]: [f64; 2]) -> f64 {
    let model = model.into();
    let width = (high - low) / 1500.0;
    let grid: Vec<f64> = (0..1500).map(|index| low + (index as f64 + 0.5) * width).collect();
    let states = grid.clone().into();
    let mut masses = Vec::<f64>::new();
    for (step, row) in data.rows() {
        let mass = |&x: &f64| {
            let here = vec![x; masses.len().max(1)].into();
            let mut logs = vec![0.0; masses.len().max(1)];
            model
                .weigh_states(&step, (step.index > 0).then_some(&states), &here, &mut logs)
                .unwrap();
            model.weigh_observation(&step, &here, row, &mut logs).unwrap();
            logs.iter()
                .zip(masses.iter().chain(&[1.0]))
                .map(|(log, mass)| log.exp() * mass * width)
                .sum()
        };
        masses = grid.iter().map(mass).collect();
    }
    masses.iter().sum::<f64>().ln()
}

#[test]
fn each_proposal_has_an_error_under_a_tenth_on_the_sharp_nile_with_200_particles() {
    for proposal in GAUSSIAN {
        let error = |seed| {
            guided(&SHARP.into(), proposal, settings(200).seed(seed)).run(&nile()).unwrap()
                + 655.703517
        };
        let rmse =
            ((0..50).into_par_iter().map(|seed| error(seed).powi(2)).sum::<f64>() / 50.0).sqrt();
        println!("{proposal}: RMSE {rmse:.4}");
        assert!(rmse < 0.1, "{proposal}: {rmse}");
    }
}

#[test]
fn the_fully_adapted_filter_has_equal_weights() {
    for model in [NILE, SHARP] {
        let mut filter =
            guided(&model.into(), "optimal", settings(200).ess_threshold(1.0)).auxiliary(true);
        for (step, row) in nile().rows() {
            filter.update(&step, row).unwrap();
            filter
                .population()
                .weights()
                .iter()
                .for_each(|weight| assert_close(200.0 * weight, 1.0, 1e-10));
        }
    }
}

#[test]
fn a_collapse_in_the_look_ahead_is_reported_though_the_weights_are_equal() {
    let mut filter = guided(&UnitWalk::<1>.into(), "optimal", settings(500)).auxiliary(true);
    filter.run(&Series::new([0.0, 60.0])).unwrap();
    assert!(filter.population().ess() > 499.0);
    assert_eq!(
        (&*filter.warnings()[0].code, filter.warnings()[0].step),
        ("weight-collapse", Some(1))
    );
}

#[test]
fn the_evidence_is_unbiased_with_gaps_and_with_a_state_that_has_no_noise() {
    let data = Series::from_rows(2, [1.0, f64::NAN, f64::NAN, f64::NAN, 2.0, -1.0]).unwrap();
    let exact = KalmanFilter::new(UnitWalk::<2>).unwrap().run(&data).unwrap();
    assert_unbiased(
        UnitWalk::<2>,
        &data,
        &["bootstrap", "optimal", "laplace", "ekf", "ukf"],
        exact,
    );

    // With two steps the data's covariance is [[q + r, (phi + beta) q], [·, ((phi + beta)² + 1) q + r]].
    let model = NonMarkovGaussian { phi: 0.9, q: 1.0, beta: 0.5, r: 1.0 };
    let data = Series::new([1.0, -1.0]);
    let exact = Normal::new(0.0, 2f64.sqrt()).log_density(&1.0)
        + Normal::new(0.7, 2.98f64.sqrt()).log_density(&-1.0);
    assert_close(KalmanFilter::new(model).unwrap().run(&data).unwrap(), exact, 1e-10);
    assert_unbiased(model, &data, &GAUSSIAN, exact);
}

#[test]
fn the_evidence_is_unbiased_for_laws_that_are_not_gaussian() {
    let approximate = &GAUSSIAN[1..];
    let data = Series::new([3.0, 0.0, 2.0]);
    let heavy = || {
        Scalar::new(
            StudentT::new(4.0, 0.0, 1.0),
            |_, x| StudentT::new(4.0, 0.5 * x, 1.0),
            |_, x| Poisson::new(x.exp()),
        )
    };
    assert_unbiased(heavy(), &data, approximate, quadrature(heavy(), &data, [-40.0, 20.0]));
    let positive = || {
        Scalar::new(
            LogNormal::new(0.0, 0.6),
            |_, x| LogNormal::new(0.5 * x.ln(), 0.6),
            |_, x| Poisson::new(x),
        )
    };
    assert_unbiased(positive(), &data, approximate, quadrature(positive(), &data, [0.0, 25.0]));
}

#[test]
fn a_defensive_share_keeps_the_second_mode() {
    let model = Model::from(Cubic { observation_variance: 0.5 });
    let data = Series::new([0.0]);
    let exact = quadrature(&model, &data, [-8.0, 8.0]);
    let mut laplace = smc_proposals::Laplace::default();
    laplace.defensive = Some(0.3);
    let proposal = smc_core::proposal::ProposalPlugin::build(&laplace, &model, None, 0).unwrap();
    let mut filter = ParticleFilter::new(&model, settings(2)).unwrap().with_proposal(proposal);
    let ratios = (0..20_000).map(|seed| {
        filter.restart(seed);
        (filter.run(&data).unwrap() - exact).exp()
    });
    assert_mean("Z", ratios, 1.0);
}

#[test]
fn residuals_and_means_wrap_for_bearings_either_side_of_pi() {
    let compass = || {
        Scalar::new(
            WrappedNormal::new(3.1, 0.2),
            |_, x| WrappedNormal::new(x, 0.2),
            |_, x| WrappedNormal::new(x, 0.1),
        )
    };
    let data = Series::new([-3.1, 3.1, -3.13]);
    let turn = std::f64::consts::PI;
    assert_unbiased(compass(), &data, &GAUSSIAN[1..], quadrature(compass(), &data, [-turn, turn]));
    for proposal in &GAUSSIAN[1..] {
        let mut filter = guided(&compass().into(), proposal, settings(1_000).ess_threshold(1.0));
        filter.run(&data).unwrap();
        let heading = filter.marginals().unwrap()[0];
        assert!(turn - heading.mean.abs() < 0.05 && heading.sd < 0.1, "{proposal}: {heading:?}");
        assert!(filter.population().ess() > 700.0, "{proposal}");
    }
}
