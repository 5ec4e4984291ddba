//! The filters on continuous fields.

use smc_core::sites::{Field, Grid};
use smc_core::{Model, Series};
use smc_filter::{KalmanFilter, ParticleFilter, settings};
use smc_laws::matrix::{cholesky, diagonal, solve};
use smc_models::{GaussianField, SoilCarbon, SpatialMixture};
use smc_nested::{InnerProposal, Nested, NestedFilter};
use smc_testkit::{assert_close, assert_mean, assert_within, mean_and_error, on_threads};

fn gaussian(sites: usize) -> Model {
    Field(GaussianField::new(sites, 0.5, 1.0, 2.0, 0.5)).into()
}

fn options(proposal: InnerProposal, particles: usize) -> Nested {
    let mut options = Nested::default();
    (options.inner_proposal, options.inner_particles) = (Some(proposal), particles);
    options
}

fn with_gaps() -> Series {
    Series::from_rows(3, [0.4, f64::NAN, -0.9, f64::NAN, f64::NAN, f64::NAN, 1.1, 0.2, f64::NAN])
        .unwrap()
}

#[test]
fn the_gaussian_field_has_the_stated_precision() {
    let mut precision = vec![3.0, -2.0, 0.0, -2.0, 5.0, -2.0, 0.0, -2.0, 3.0];
    let mut covariance = diagonal(&[1.0; 3]);
    let mut moments = smc_core::law::Moments::default();
    cholesky(&mut precision, 3).unwrap();
    solve(&precision, 3, &mut covariance);
    gaussian(3).state_moments(&smc_core::Step::new(0), None, true, &mut moments).unwrap();
    moments
        .covariance(0)
        .iter()
        .zip(covariance)
        .for_each(|(&ours, exact)| assert_close(ours, exact, 1e-12));
}

#[test]
fn every_inner_proposal_matches_the_kalman_filter_with_sites_missing() {
    let model = gaussian(3);
    let data = with_gaps();
    let mut kalman = KalmanFilter::new(&model).unwrap();
    let exact = kalman.run(&data).unwrap();
    for proposal in [InnerProposal::Prior, InnerProposal::Optimal, InnerProposal::Exact] {
        let run = |seed| {
            let settings = settings(3).seed(seed).ess_threshold(1.0);
            let mut filter = NestedFilter::new(&model, &options(proposal, 3), settings).unwrap();
            ((filter.run(&data).unwrap() - exact).exp(), filter.marginals().unwrap())
        };
        let runs: Vec<_> = (0..8000).map(run).collect();
        assert_mean("Z", runs.iter().map(|run| run.0), 1.0);
        for site in 0..3 {
            assert_mean(
                "a site's mean",
                runs.iter().map(|run| run.0 * run.1[site].mean),
                kalman.belief().mean[site],
            );
        }
    }
}

#[test]
fn exact_chains_give_the_first_step_with_no_error_on_any_scale() {
    for scale in [1e-4f64, 1.0, 1e5] {
        let model = Model::from(Field(GaussianField::new(
            30,
            0.5,
            scale.powi(-2),
            scale.powi(-2),
            0.25 * scale,
        )));
        let (_, data) = model.simulate(1, 1).unwrap();
        let mut filter =
            NestedFilter::new(&model, &options(InnerProposal::Exact, 1), settings(2)).unwrap();
        assert_close(
            filter.run(&data).unwrap(),
            KalmanFilter::new(&model).unwrap().run(&data).unwrap(),
            1e-5,
        );
    }
}

#[test]
fn the_other_models_agree_with_the_bootstrap_filter_on_a_small_lattice() {
    let grid = Grid { rows: 2, columns: 2 };
    let models: [Model; 2] = [
        Field(SoilCarbon::new(grid, 2.0, 1.0, 0.5)).into(),
        Field(SpatialMixture { grid, freedom: 10.0 }).into(),
    ];
    for model in models {
        let (_, data) = model.simulate(2, 3).unwrap();
        let mut plain = ParticleFilter::new(&model, settings(200_000)).unwrap();
        let reference = plain.run(&data).unwrap();
        for levels in [2, 3] {
            let mut options = options(InnerProposal::Optimal, 8);
            (options.levels, options.row_particles) = (Some(levels), 3);
            let run = |seed| {
                NestedFilter::new(&model, &options, settings(4).seed(seed))
                    .unwrap()
                    .run(&data)
                    .unwrap()
            };
            let (mean, error) = mean_and_error((0..1500).map(|seed| (run(seed) - reference).exp()));
            assert_within("Z", mean, error.hypot(plain.log_evidence_se().unwrap()), 1.0);
        }
    }
}

#[test]
fn threads_change_nothing_and_a_collapsed_bootstrap_filter_points_here() {
    let model = gaussian(60);
    let (_, data) = model.simulate(3, 1).unwrap();
    let run = || {
        let mut filter =
            NestedFilter::new(&model, &Nested::default(), settings(23).ess_threshold(1.0)).unwrap();
        (filter.run(&data).unwrap(), filter.marginals().unwrap())
    };
    assert_eq!(on_threads(1, run), on_threads(3, run));
    let mut plain = ParticleFilter::new(&model, settings(2300)).unwrap();
    plain.run(&data).unwrap();
    let warning = &plain.warnings()[0];
    assert!(warning.code == "weight-collapse" && warning.message.contains("nested"), "{warning:?}");
}
