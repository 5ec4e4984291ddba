//! Importance sampling and mixture PMC.

use rayon::prelude::*;
use smc_adapt::{
    Component, Draws, FittedMixture, Importance, MixturePmc, Update, pareto_shape, tempering_power,
};
use smc_core::Stream;
use smc_core::plugin::{Options, Sampler};
use smc_laws::matrix::diagonal;
use smc_laws::posterior::{Posterior, Problem};
use smc_models::{Bimodal, Link, Regression};
use smc_testkit::{PIMA, Simple, assert_close, assert_mean, assert_within, on_threads, pima};

const UPDATES: [Update; 4] =
    [Update::Tempered, Update::RaoBlackwellised, Update::Plain, Update::Weights];

fn sized(seed: u64, particles: usize, rounds: usize) -> Options<'static> {
    let mut options = Options::new(seed);
    (options.particles, options.iterations) = (Some(particles), Some(rounds));
    options
}

fn normal(mean: f64, variance: f64, size: usize) -> (f64, Component) {
    (1.0, Component::new(vec![mean; size], diagonal(&vec![variance; size]), None).unwrap())
}

fn probit(rows: usize, prior: &str) -> Regression {
    let (predictors, outcomes) = pima(rows);
    Regression::new(Link::Probit, &predictors, &outcomes, prior.parse().unwrap()).unwrap()
}

#[test]
fn the_defaults_meet_the_pima_answer_on_any_threads() {
    let target = probit(532, "normal(0, 10)").into_target();
    let [outcome, again] = [1, 7].map(|threads| {
        on_threads(threads, || MixturePmc::default().run(&target, &Options::new(1)).unwrap())
    });
    assert_eq!(outcome, again);
    println!(
        "log Z {:?} ± {:?}, {:?}",
        outcome.log_evidence, outcome.log_evidence_se, outcome.facts
    );
    assert_close(outcome.log_evidence.unwrap(), PIMA.0, 0.02);
    for (estimate, (mean, sd)) in outcome.parameters.iter().zip(PIMA.1) {
        println!("{}: {:.3} sd off", estimate.name, (estimate.marginal.mean - mean) / sd);
        assert_close(estimate.marginal.mean, mean, 0.05 * sd);
        assert_close(estimate.marginal.sd, sd, 0.05 * sd);
    }
    assert_eq!(outcome.warnings, []);
}

#[test]
fn a_flat_prior_gives_the_posterior_of_the_first_200_rows() {
    let outcome =
        MixturePmc::default().run(&probit(200, "flat").into_target(), &Options::new(1)).unwrap();
    for (estimate, mean) in outcome.parameters.iter().zip([-5.637, 0.0522, 0.0190, 0.0563, 0.0220])
    {
        assert_close(estimate.marginal.mean, mean, 0.05 * estimate.marginal.sd);
    }
}

#[test]
fn the_default_fits_both_modes_in_nine_runs_of_ten_on_the_papers_budget() {
    let problem = Problem::new(Bimodal { dimension: 10, shift: 2.0 }).unwrap();
    let target = FittedMixture::new([normal(-2.0, 1.0, 10), normal(2.0, 1.0, 10)]).unwrap();
    let exact = target.sample(10_000, &mut Stream::new(0)).0;
    let height =
        |law: &FittedMixture| law.log_densities(exact.values()).iter().sum::<f64>() / 10_000.0;
    let perplexity = |seed| {
        let run = MixturePmc::default().adapt(&problem, None, &sized(seed, 5_000, 20)).unwrap();
        (height(&run.proposal) - height(&target)).exp()
    };
    let excellent = (0..100).into_par_iter().filter(|&seed| perplexity(seed) >= 0.8).count();
    println!("excellent in {excellent} of 100");
    assert!(excellent >= 90, "{excellent}");
}

#[test]
fn each_weight_uses_the_whole_mixture() {
    let problem = Problem::new(Simple(&["normal(0, 1)"], |_: &[f64]| 0.0)).unwrap();
    let mixture = FittedMixture::new([normal(-1.0, 4.0, 1), normal(1.0, 4.0, 1)]).unwrap();
    let evidence = |seed| {
        Draws::new(&problem, Some(&mixture), 2, seed)
            .unwrap()
            .weighted()
            .unwrap()
            .log_evidence()
            .0
            .exp()
    };
    assert_mean("Z", (0..20_000).map(evidence), 1.0);
}

#[test]
fn adapting_leaves_the_evidence_unbiased_with_few_draws() {
    // A Beta(4, 2) kernel on a uniform prior, whose integral is 1/20.
    let problem =
        Problem::new(Simple(&["uniform(0, 1)"], |x: &[f64]| (x[0].powi(3) * (1.0 - x[0])).ln()))
            .unwrap();
    for (update, freedom) in
        UPDATES.into_iter().flat_map(|update| [(update, None), (update, Some(4.0))])
    {
        let mut method = MixturePmc::new(update);
        (method.freedom, method.defensive, method.components) = (freedom, Some(0.3), Some(2));
        let start =
            FittedMixture::new([(1.0, Component::new(vec![0.0], vec![4.0], freedom).unwrap())])
                .unwrap();
        let evidence = |seed| {
            let run = method.adapt(&problem, Some(start.clone()), &sized(seed, 8, 3)).unwrap();
            run.draws.weighted().unwrap().log_evidence().0.exp()
        };
        assert_mean(&format!("{update:?}, {freedom:?}"), (0..5_000).map(evidence), 0.05);
    }
}

#[test]
fn each_published_update_finds_the_targets_own_mixture() {
    let target =
        FittedMixture::new([(0.25, normal(-4.0, 1.0, 1).1), (0.75, normal(4.0, 0.25, 1).1)])
            .unwrap();
    let problem =
        Problem::new(Simple(&["flat"], move |x: &[f64]| target.log_densities(x)[0])).unwrap();
    for update in UPDATES {
        let kernels = if update == Update::Weights {
            [normal(-4.0, 1.0, 1), normal(4.0, 0.25, 1)]
        } else {
            [normal(-3.0, 2.0, 1), normal(3.0, 2.0, 1)]
        };
        let mut method = MixturePmc::new(update);
        method.defensive = Some(0.0);
        let run = |seed| {
            method
                .adapt(&problem, FittedMixture::new(kernels.clone()).ok(), &sized(seed, 1_000, 8))
                .unwrap()
                .proposal
        };
        let runs: Vec<FittedMixture> = (0..30).map(run).collect();
        let last = || runs.iter().map(|mixture| mixture.parts().last().unwrap());
        assert_mean(&format!("{update:?}, weight"), last().map(|part| part.0), 0.75);
        assert_mean(&format!("{update:?}, mean"), last().map(|part| part.1.mean()[0]), 4.0);
        assert_mean(&format!("{update:?}, variance"), last().map(|part| part.1.scale()[0]), 0.25);
    }
}

#[test]
fn student_components_recover_a_student_target() {
    let problem = Problem::new(Simple(&["student-t(3, 5, 2)"], |_: &[f64]| 0.0)).unwrap();
    let start =
        FittedMixture::new([(1.0, Component::new(vec![0.0], vec![25.0], Some(3.0)).unwrap())])
            .unwrap();
    let scale = |seed| {
        let run = MixturePmc::new(Update::RaoBlackwellised).adapt(
            &problem,
            Some(start.clone()),
            &sized(seed, 2_000, 20),
        );
        run.unwrap().proposal.parts().map(|part| part.1.scale()[0]).sum()
    };
    assert_mean("scale", (0..30).map(scale), 4.0);
}

#[test]
fn too_few_draws_give_a_reported_fallback_and_no_nan() {
    let target = Bimodal { dimension: 5, shift: 2.0 }.into_target();
    for update in &UPDATES[..3] {
        let outcome = MixturePmc::new(*update).run(&target, &sized(1, 3, 4)).unwrap();
        assert!(
            outcome.warnings.iter().any(|warning| warning.code == "component-fallback"),
            "{update:?}"
        );
        assert!(outcome.log_evidence.unwrap().is_finite());
    }
}

#[test]
fn untrustworthy_weights_are_reported() {
    let rng = &mut Stream::new(1);
    for shape in [0.3, 0.9] {
        // The tail is 300 weights, and the estimate leans towards 0.5 as if by ten more.
        let estimates = (0..100).map(|_| {
            pareto_shape(&(0..10_000).map(|_| rng.uniform().powf(-shape)).collect::<Vec<_>>())
                .unwrap()
        });
        assert_mean("k", estimates, (300.0 * shape + 5.0) / 310.0);
    }
    let outcome = Importance::default()
        .run(&probit(532, "normal(0, 10)").into_target(), &sized(1, 5_000, 1))
        .unwrap();
    assert_eq!(outcome.warnings[0].code, "weight-collapse");
    let heavy = Simple(&["uniform(0, 1)"], |x: &[f64]| -0.85 * x[0].ln()).into_target();
    let warned = (0..20).filter(|&seed| {
        !Importance::default().run(&heavy, &sized(seed, 50_000, 1)).unwrap().warnings.is_empty()
    });
    assert!(warned.count() >= 18);
    let easy = Importance::default()
        .run(&Simple(&["uniform(0, 1)"], |x: &[f64]| x[0].ln()).into_target(), &Options::new(1))
        .unwrap();
    assert_within(
        "mean",
        easy.parameters[0].marginal.mean,
        easy.parameters[0].diagnostics[0].1,
        2.0 / 3.0,
    );
    assert_eq!(easy.warnings, []);
}

#[test]
fn the_next_temperature_solves_the_ess_equation_at_any_scale() {
    assert_close(
        tempering_power(&[1.0; 4], &[0.0, 0.0, 0.0, -10.0], 3.5 / 4.0, 1.0),
        0.126060,
        1e-6,
    );
    assert_close(
        tempering_power(&[1.0; 4], &[0.0, 0.0, 0.0, -1e19], 3.5 / 4.0, 1.0) * 1e18,
        0.126060,
        1e-6,
    );
    assert_eq!(
        tempering_power(&[1.0; 3], &[0.0, f64::NEG_INFINITY, f64::NEG_INFINITY], 0.9, 1.0),
        1.0
    );
}
