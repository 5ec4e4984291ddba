//! Parameter posteriors.

use smc_core::outcome::Outcome;
use smc_core::plugin::{Command, Family, Method, ModelEntry, Options, Setting, Task};
use smc_core::{Law, Parameter, Series, StateSpaceModel, Step, register_model};
use smc_laws::{Bernoulli, Poisson};
use smc_pmcmc::{ParticleGibbs, Pgas, Pmmh, Smc2};
use smc_testkit::{assert_close, assert_log_evidence, assert_within, nile};

fn fit(
    method: &dyn Method,
    model: &str,
    data: &Series,
    given: &[(&str, f64)],
    priors: &[(&str, &str)],
) -> Outcome {
    let given: Vec<_> = given.iter().map(|&(name, value)| (name, Setting::Number(value))).collect();
    let family = Family::new(
        ModelEntry::find("model", model).unwrap(),
        given.iter().map(|(name, value)| (*name, value)),
        data,
    )
    .unwrap();
    let model = family.with([]).unwrap();
    let mut task = Task::new(Command::Fit, &model, data, Options::new(1));
    task.family = Some(&family);
    task.options.priors = priors.iter().map(|&(name, prior)| (name.into(), prior.into())).collect();
    method.run(&task).unwrap()
}

/// Against a 400 × 400 grid of Kalman filters.
fn assert_fits_the_nile(method: &dyn Method) -> Outcome {
    let priors = [("level_sd", "uniform(0,150)"), ("observation_sd", "uniform(50,250)")];
    let outcome = fit(
        method,
        "local-level",
        &nile(),
        &[("initial_mean", 1000.0), ("initial_sd", 500.0)],
        &priors,
    );
    for (estimate, (mean, sd)) in outcome.parameters.iter().zip([(44.79, 16.51), (122.03, 12.85)]) {
        assert_close(estimate.marginal.mean, mean, 0.1 * sd);
        assert_close(estimate.marginal.sd, sd, 0.1 * sd);
    }
    assert_eq!((outcome.parameters.len(), &outcome.warnings[..]), (2, &[][..]));
    outcome
}

#[test]
fn pmmh_fits_the_nile() {
    assert_fits_the_nile(&Pmmh::default());
}

#[test]
fn pgas_fits_the_nile() {
    assert_fits_the_nile(&Pgas::default());
}

#[test]
fn smc2_fits_the_nile_and_gives_its_evidence() {
    let outcome = assert_fits_the_nile(&Smc2::default());
    assert_close(outcome.log_evidence.unwrap(), -643.0805, 0.2);
    assert_log_evidence(
        "log Z",
        outcome.log_evidence.unwrap(),
        outcome.log_evidence_se.unwrap(),
        -643.0805,
    );
}

/// A source that is on with some chance, and then gives Poisson counts. A filter in which it is
/// off in every particle has a likelihood of zero. The model panics outside its domain.
struct Flicker {
    chance: f64,
    first_chance: f64,
}

impl StateSpaceModel for Flicker {
    type State = bool;
    type Observation = u64;

    fn initial(&self) -> impl Law<bool> {
        Bernoulli::new(self.first_chance)
    }

    fn transition(&self, _: &Step, _: &bool) -> impl Law<bool> {
        assert!(self.chance > 0.0 && self.chance < 1.0);
        Bernoulli::new(self.chance)
    }

    fn observation(&self, _: &Step, &on: &bool) -> impl Law<u64> {
        Poisson::new(if on { 40.0 } else { 0.0 })
    }
}

register_model! {
    /// For tests.
    "flicker" => Flicker { chance: Parameter::between(0.0, 1.0, 0.5), first_chance: Parameter::between(0.0, 1.0, 0.5) }
}

#[test]
fn zero_likelihoods_are_rejected_and_bounds_are_never_crossed() {
    // After the first row the source is on once in 20, so with a uniform prior the posterior is
    // Beta(2, 20). Half the mass of the wide prior lies outside the domain.
    let data =
        Series::new((0..21).map(|step| if step == 7 { 40.0 } else { 0.0 }).collect::<Vec<_>>());
    let methods: [&dyn Method; 4] =
        [&Pmmh::default(), &ParticleGibbs::default(), &Pgas::default(), &Smc2::default()];
    for (method, priors) in
        methods.into_iter().zip([&[][..], &[], &[], &[("chance", "uniform(-0.5, 1.5)")]])
    {
        let outcome = fit(method, "flicker", &data, &[], priors);
        let [estimate] = &outcome.parameters[..] else {
            panic!("the initial law's own parameter must stay fixed")
        };
        assert_within("mean", estimate.marginal.mean, estimate.diagnostics[0].1, 2.0 / 22.0);
        if let Some((log_evidence, error)) = outcome.log_evidence.zip(outcome.log_evidence_se) {
            let count = Poisson::new(40.0).log_density(&40);
            assert_log_evidence("log Z", log_evidence, error, count + (0.5f64 / 420.0).ln());
        }
    }
}

#[test]
fn pooled_runs_have_the_mixtures_moments_and_quantiles() {
    let model = smc_core::Model::from(smc_testkit::UnitWalk::<1>);
    let run = |mean| {
        let mut outcome = Outcome::default();
        outcome.states = smc_core::outcome::Track::named(&["x".into()]);
        outcome.states[0].marginals.push(smc_core::engine::Marginal::normal(mean, 1.0));
        outcome
    };
    let pooled = Outcome::pool(&[run(-10.0), run(10.0)], model.shape()).states[0].marginals[0];
    assert_close(pooled.sd, 101f64.sqrt(), 1e-12);
    let tail = smc_core::math::log_normal_cdf(pooled.quantiles.unwrap()[0] + 10.0).exp();
    assert_close(tail / 2.0, 0.05, 2e-4);
}
