//! Fits by each kind of likelihood.

use smc_core::Series;
use smc_core::math::{dot, log_mean_exp, normalise};
use smc_core::outcome::Outcome;
use smc_core::plugin::{
    Checkpoint, Command, Family, Method, MethodEntry, ModelEntry, Options, Setting, Task,
};
use smc_filter::methods::likelihoods;
use smc_filter::{KalmanFilter, RaoBlackwellisedFilter};
use smc_pmcmc::{Pmmh, Smc2};
use smc_testkit::{Memory, assert_log_evidence, assert_mean, assert_within};

/// The model with one parameter open, and data that it simulated.
fn problem(model: &str, given: &[(&str, f64)], rows: usize) -> (Family, Series) {
    let entry = ModelEntry::find("model", model).unwrap();
    let given: Vec<_> = given.iter().map(|&(name, value)| (name, Setting::Number(value))).collect();
    let given = || given.iter().map(|(name, value)| (*name, value));
    let values = entry.assign(given(), None).unwrap().values;
    let data = entry.build(&values, &Default::default()).unwrap().simulate(rows, 1).unwrap().1;
    (Family::new(entry, given(), &data).unwrap(), data)
}

fn fit(
    method: &dyn Method,
    filter: &str,
    (family, data): &(Family, Series),
    open: &str,
    checkpoint: Option<&dyn Checkpoint>,
) -> Outcome {
    let model = family.with([]).unwrap();
    let filter = MethodEntry::find("method", filter).unwrap().with_defaults();
    let mut options = Options::new(1);
    options.priors = vec![(open.into(), "uniform(0.1, 0.9)".into())];
    options.checkpoint = checkpoint;
    let mut task = Task::new(Command::Fit, &model, data, options);
    task.family = Some(family);
    task.likelihood = Some(&*filter);
    method.run(&task).unwrap()
}

fn smc2(count: usize) -> Smc2 {
    let mut method = Smc2::default();
    method.parameter_particles = Some(count);
    method
}

/// Both fits agree with a grid of these log-likelihoods.
fn assert_agrees(
    filter: &str,
    problem: &(Family, Series),
    open: &str,
    exact: impl Fn(smc_core::Model) -> f64,
) {
    let place = problem.0.assignment.places(open).unwrap()[0];
    let grid: Vec<f64> = (0..40).map(|node| 0.11 + 0.02 * f64::from(node)).collect();
    let mut weights: Vec<f64> =
        grid.iter().map(|&value| exact(problem.0.with([(place, value)]).unwrap())).collect();
    let log_evidence = log_mean_exp(&weights);
    normalise(&mut weights);
    for method in [&Pmmh::default() as &dyn Method, &smc2(1_000)] {
        let outcome = fit(method, filter, problem, open, None);
        let found = &outcome.parameters[0];
        let error = found.diagnostics[0].1;
        assert!(error < 0.1 * found.marginal.sd, "{filter}: {error}");
        assert_within(filter, found.marginal.mean, error, dot(&grid, &weights));
        for (estimate, error) in outcome.log_evidence.zip(outcome.log_evidence_se).into_iter() {
            assert_log_evidence(filter, estimate, error, log_evidence);
        }
    }
}

fn field() -> (Family, Series) {
    problem(
        "gaussian-field",
        &[("sites", 4.0), ("tau", 1.0), ("lambda", 1.0), ("observation_sd", 0.25)],
        8,
    )
}

#[test]
fn the_kalman_and_the_nested_likelihood_agree_with_a_grid() {
    use smc_nested as _;
    let problem = field();
    assert_eq!(
        likelihoods(&problem.0, &problem.1).unwrap(),
        ["kalman", "nested", "particle", "sqmc"]
    );
    for filter in ["kalman", "nested"] {
        assert_agrees(filter, &problem, "a", |model| {
            KalmanFilter::new(model).unwrap().run(&problem.1).unwrap()
        });
    }
}

#[test]
fn a_switching_model_is_fitted_by_its_rao_blackwellised_filter() {
    let problem =
        problem("switching-linear", &[("stay", 0.9), ("calm_sd", 0.1), ("turbulent_sd", 1.0)], 8);
    assert_eq!(likelihoods(&problem.0, &problem.1).unwrap(), ["rao-blackwellised", "particle"]);
    assert_agrees("rao-blackwellised", &problem, "observation_sd", |model| {
        RaoBlackwellisedFilter::new(model, smc_filter::settings(20_000))
            .unwrap()
            .run(&problem.1)
            .unwrap()
    });
}

#[test]
fn smc2_resumes_with_any_likelihood() {
    let problem = field();
    for filter in ["kalman", "nested"] {
        let first = Memory::new(None);
        let whole = fit(&smc2(64), filter, &problem, "a", Some(&first));
        let second = Memory::new(Some(first.saves().remove(3)));
        assert_eq!(fit(&smc2(64), filter, &problem, "a", Some(&second)), whole);
    }
}

#[test]
fn smc2_doubles_its_filters_and_stays_right_also_when_it_resumes() {
    let given = [("initial_mean", 0.0), ("initial_sd", 1.0), ("observation_sd", 0.5)];
    let (family, data) = problem("local-level", &[&given[..], &[("level_sd", 0.5)]].concat(), 30);
    let settings = given.map(|(name, value)| (name, Setting::Number(value)));
    let entry = ModelEntry::find("model", "local-level").unwrap();
    let open =
        Family::new(entry, settings.iter().map(|(name, value)| (*name, value)), &data).unwrap();
    let place = family.assignment.places("level_sd").unwrap()[0];
    let exact = |node| {
        KalmanFilter::new(family.with([(place, 0.11 + 0.02 * f64::from(node))]).unwrap())
            .unwrap()
            .run(&data)
            .unwrap()
    };
    let log_evidence = log_mean_exp(&(0..40).map(exact).collect::<Vec<_>>());
    let run = |seed, checkpoint: Option<&dyn Checkpoint>| {
        let model = open.with([]).unwrap();
        let filter = MethodEntry::find("method", "particle").unwrap().with_defaults();
        let mut task = Task::new(Command::Fit, &model, &data, Options::new(seed));
        task.options.priors = vec![("level_sd".into(), "uniform(0.1, 0.9)".into())];
        (task.options.particles, task.options.checkpoint) = (Some(8), checkpoint);
        task.family = Some(&open);
        task.likelihood = Some(&*filter);
        let mut method = smc2(200);
        method.exchange = Some(0.5);
        method.run(&task).unwrap()
    };
    let runs: Vec<_> = (0..60).map(|seed| run(seed, None)).collect();
    assert!(runs.iter().all(|own| own.particles > Some(8)));
    assert_mean("Z", runs.iter().map(|own| (own.log_evidence.unwrap() - log_evidence).exp()), 1.0);
    let first = Memory::new(None);
    run(1, Some(&first));
    for save in first.saves() {
        assert_eq!(run(1, Some(&Memory::new(Some(save)))), runs[1]);
    }
}
