//! Mixtures of experts.

use smc_adapt::Experts;
use smc_core::proposal::ProposalPlugin;
use smc_core::{Law, Model, Series, StateSpaceModel, Step};
use smc_filter::check::{Checker, Verdict};
use smc_filter::{KalmanFilter, ParticleFilter, settings};
use smc_laws::{Fixed, LogNormal, Mixture, Normal, WrappedNormal};
use smc_models::{LocalLevel, NonMarkovGaussian, RangeOnly, Tobit};
use smc_testkit::{assert_close, assert_mean, mean_and_error, nile, on_threads};

const SHARP: LocalLevel =
    LocalLevel { initial_mean: 1000.0, initial_sd: 500.0, level_sd: 150.0, observation_sd: 5.0 };
const NON_MARKOV: NonMarkovGaussian = NonMarkovGaussian { phi: 0.9, q: 1.0, beta: 0.5, r: 0.05 };
const RANGE: RangeOnly =
    RangeOnly { initial_mean: 0.7, initial_sd: 0.7, state_sd: 1.0, observation_sd: 0.1 };
const TOBIT: Tobit =
    Tobit { initial_mean: 1.0, initial_sd: 3.0, phi: 0.8, state_sd: 1.5, observation_sd: 0.3 };

fn with(change: impl FnOnce(&mut Experts)) -> Experts {
    let mut options = Experts::default();
    change(&mut options);
    options
}

fn run(
    model: &Model,
    options: Experts,
    data: &Series,
    particles: usize,
    seed: u64,
) -> ParticleFilter {
    let filter = ParticleFilter::new(model, settings(particles).seed(seed).ess_threshold(1.0));
    let mut filter = filter.unwrap().with_proposal(options.build(model, None, seed).unwrap());
    filter.run(data).unwrap();
    filter
}

fn exact(model: &Model, data: &Series) -> f64 {
    KalmanFilter::new(model).unwrap().run(data).unwrap()
}

/// A model whose states are independent draws of one law, seen with little noise.
struct Independent<F>(F);

impl<L: Law<f64>, F: Fn() -> L + Send + Sync + 'static> StateSpaceModel for Independent<F> {
    type State = f64;
    type Observation = f64;

    fn initial(&self) -> impl Law<f64> {
        self.0()
    }

    fn transition(&self, _: &Step, _: &f64) -> impl Law<f64> {
        self.0()
    }

    fn observation(&self, _: &Step, x: &f64) -> impl Law<f64> {
        Normal::new(*x, 0.1)
    }
}

#[test]
fn the_evidence_is_unbiased_with_four_particles_a_gap_and_a_coordinate_without_noise() {
    let model = Model::from(NON_MARKOV);
    let data = Series::new([0.5, f64::NAN, -0.4, 0.3]);
    let truth = exact(&model, &data);
    let plain = with(|o| (o.gating, o.student, o.pooled, o.defensive) = (false, false, false, 0.3));
    let bare = with(|o| (o.safeguards, o.decay, o.first_draws) = (false, 0.6, Some(300)));
    for options in [Experts::default(), plain, bare, with(|o| o.multipliers = true)] {
        let ratio = |seed| (run(&model, options, &data, 4, seed).log_evidence() - truth).exp();
        assert_mean(&format!("{options:?}"), (0..1_000).map(ratio), 1.0);
    }
}

#[test]
fn the_error_on_the_sharp_nile_is_a_fifth_of_the_bootstrap_filters_at_any_scale() {
    for scale in [1e-9, 1.0, 1e9] {
        let model = Model::from(LocalLevel {
            initial_mean: scale * SHARP.initial_mean,
            initial_sd: scale * SHARP.initial_sd,
            level_sd: scale * SHARP.level_sd,
            observation_sd: scale * SHARP.observation_sd,
        });
        let data = Series::new(nile().column(0).map(|flow| flow * scale).collect::<Vec<_>>());
        let truth = exact(&model, &data);
        let rmse = |estimate: &dyn Fn(u64) -> f64| {
            mean_and_error((0..8).map(|seed| (estimate(seed) - truth).powi(2))).0.sqrt()
        };
        let learned =
            rmse(&|seed| run(&model, Experts::default(), &data, 1_000, seed).log_evidence());
        let bootstrap = rmse(&|seed| {
            ParticleFilter::new(&model, settings(1_000).seed(seed)).unwrap().run(&data).unwrap()
        });
        assert!(5.0 * learned < bootstrap, "{learned} against {bootstrap} at scale {scale}");
    }
}

#[test]
fn gates_fit_a_ring_that_constant_weights_cannot() {
    let ess = |gating| {
        let mut options =
            with(|o| (o.experts, o.rounds, o.draws, o.gating) = (8, 20, Some(500), gating));
        // Each arc of the ring lies at its own angle, so the covariances differ.
        options.pooled = false;
        run(&RANGE.into(), options, &Series::new([f64::NAN, 1.0]), 5_000, 1).population().ess()
    };
    assert!(ess(true) > ess(false).max(3_000.0), "{} against {}", ess(true), ess(false));
}

#[test]
fn multipliers_even_out_the_weights_after_a_censored_observation() {
    let ess = |multipliers| {
        let options = with(|o| (o.rounds, o.draws, o.multipliers) = (10, Some(500), multipliers));
        run(&TOBIT.into(), options, &Series::new([f64::NAN, 0.0]), 5_000, 1).population().ess()
    };
    assert!(ess(true) > 1.5 * ess(false), "{} against {}", ess(true), ess(false));
}

#[test]
fn draws_densities_and_weights_agree() {
    let positive = Independent(|| LogNormal::new(0.0, 1.0));
    for model in [Model::from(NON_MARKOV), RANGE.into(), TOBIT.into(), positive.into()] {
        let checker = Checker::new(&model, 1).unwrap();
        assert_eq!(checker.observation(), Verdict::Agrees);
        assert_eq!(checker.proposal(&Experts::default()), Verdict::Agrees);
    }
}

#[test]
fn the_chance_of_a_censored_observation_is_right_far_into_the_tail() {
    let model = Tobit { observation_sd: 2.0, ..TOBIT };
    let at = |z: f64| model.observation(&Step::new(0), &[z, z]).log_density(&0.0);
    assert_close(at(1.0), 0.158_655_253_931_457f64.ln(), 1e-12);
    assert_close(at(35.0 - 1e-12), at(35.0), 1e-9);
}

#[test]
fn starved_experts_are_reported() {
    let options = with(|o| (o.experts, o.draws, o.pooled) = (20, Some(20), false));
    let filter = run(&RANGE.into(), options, &Series::new([1.0, 1.2]), 500, 1);
    assert!(filter.log_evidence().is_finite());
    assert!(filter.warnings().iter().any(|warning| warning.code == "proposal-fallback"));
}

#[test]
fn a_law_with_an_atom_falls_back_to_the_transition() {
    let atoms = Independent(|| Mixture::new([0.5, 0.5], [Fixed::new(0.0), Fixed::new(1.0)]));
    let filter = run(&atoms.into(), Experts::default(), &Series::new([1.0]), 500, 1);
    assert!(filter.warnings().iter().any(|warning| warning.message.contains("no fit at 1 of 1")));
}

#[test]
fn angles_and_bad_options_are_refused() {
    let angle = Model::from(Independent(|| WrappedNormal::new(0.0, 1.0)));
    assert!(Experts::default().accepts(&angle).unwrap_err().to_string().contains("angle"));
    let error = with(|o| o.share = 1.0).build(&SHARP.into(), None, 0).err().unwrap();
    assert!(error.to_string().contains("`share`"));
}

#[test]
fn the_thread_count_does_not_change_the_answer() {
    let options = with(|o| o.multipliers = true);
    let data = Series::new([0.0, 2.0, 0.0]);
    let on = |threads| {
        on_threads(threads, || run(&TOBIT.into(), options, &data, 20_000, 1).log_evidence())
    };
    assert_eq!(on(1), on(3));
}
