//! Conditional SMC, and the samplers of paths.

use std::sync::Arc;

use rayon::prelude::*;
use smc_core::engine::Settings;
use smc_core::plugin::{Command, Method, Options, Task};
use smc_core::{Law, Model, Series, States, Stream};
use smc_filter::kalman_smoother;
use smc_laws::Categorical;
use smc_models::LocalLevel;
use smc_pmcmc::{Alternate, Ipmcmc, ParticleGibbs, Pgas, Pimh, Sweeper};
use smc_resample::Multinomial;
use smc_testkit::{PoorGuide, TwoState, assert_close, assert_mean, nile, on_threads, schemes};

fn path(bits: usize) -> Vec<bool> {
    (0..3).map(|step| bits >> step & 1 == 1).collect()
}

#[test]
fn one_sweep_from_a_posterior_draw_keeps_all_eight_path_frequencies() {
    let model = Model::from(TwoState);
    let data = TwoState::data();
    let chance = |same: bool, usual: f64| if same { usual } else { 1.0 - usual };
    let exact: Vec<f64> = (0..8)
        .map(path)
        .map(|x| {
            let seen: f64 =
                x.iter().zip([false, true, true]).map(|(&x, y)| chance(x == y, 0.8)).product();
            0.5 * chance(x[0] == x[1], 0.9) * chance(x[1] == x[2], 0.9) * seen / TwoState::EVIDENCE
        })
        .collect();
    let cases = [2, 3]
        .into_iter()
        .flat_map(|count| [0.0, 0.5, 0.9, 1.0].map(|threshold| (count, threshold)));
    for ((count, threshold), variant) in
        cases.flat_map(|case| [0, 1, 2].map(|variant| (case, variant)))
    {
        let settings =
            Settings::new(count, Arc::new(Multinomial {})).ess_threshold(threshold).block_size(2);
        let sweeper = Sweeper::new(&model, &data, settings).unwrap().ancestor_sampling(variant > 0);
        let sweeper = sweeper.with_proposal((variant == 2).then_some(&PoorGuide as _));
        let after = |seed| {
            let before =
                States::from(path(Categorical::new(&exact[..]).sample(&mut Stream::new(seed))));
            sweeper.sweep(Some(&before), seed).unwrap().path.typed::<bool>().unwrap().to_vec()
        };
        let paths: Vec<_> = on_threads(1, || (0..20_000).map(after).collect());
        for (bits, &exact) in exact.iter().enumerate() {
            let wanted = path(bits);
            assert_mean(
                &format!("{count} at {threshold}, variant {variant}, path {bits}"),
                paths.iter().map(|found| f64::from(*found == wanted)),
                exact,
            );
        }
    }
}

#[test]
fn the_other_schemes_are_refused_once_a_path_is_retained() {
    let model = Model::from(TwoState);
    let data = TwoState::data();
    for (name, scheme) in schemes() {
        let sweep = Sweeper::new(&model, &data, Settings::new(3, scheme))
            .unwrap()
            .sweep(Some(&path(0).into()), 1);
        assert_eq!(sweep.is_ok(), name == "multinomial");
    }
}

#[test]
fn each_sampler_matches_the_kalman_smoother_with_few_particles() {
    let model = Model::from(LocalLevel {
        initial_mean: 1000.0,
        initial_sd: 200.0,
        level_sd: 38.33,
        observation_sd: 122.88,
    });
    let data = Series::new(
        nile()
            .column(0)
            .skip(22)
            .take(10)
            .zip(0..)
            .map(|(flow, year)| if year == 4 { f64::NAN } else { flow })
            .collect::<Vec<_>>(),
    );
    let beliefs = kalman_smoother(&model, &data).unwrap().0;
    let mut interacting = Ipmcmc::default();
    interacting.nodes = 4;
    let methods: [(&str, &dyn Method); 5] = [
        ("pimh", &Pimh::default()),
        ("gibbs", &ParticleGibbs::default()),
        ("pgas", &Pgas::default()),
        ("alternate", &Alternate::default()),
        ("ipmcmc", &interacting),
    ];
    for (name, method) in methods {
        let run = |seed| {
            let mut options = Options::new(seed);
            (options.particles, options.iterations) = (Some(10), Some(600));
            method.run(&Task::new(Command::Smooth, &model, &data, options)).unwrap()
        };
        let runs: Vec<_> = (0..24).into_par_iter().map(run).collect();
        assert_eq!(on_threads(7, || run(0)), runs[0]);
        for step in [0, 4, 9] {
            let mean = beliefs[step].mean[0];
            let marginals = || runs.iter().map(|run| run.states[0].marginals[step]);
            assert_mean(&format!("{name}, mean {step}"), marginals().map(|own| own.mean), mean);
            assert_mean(
                &format!("{name}, variance {step}"),
                marginals().map(|own| own.sd.powi(2) + (own.mean - mean).powi(2)),
                beliefs[step].covariance[0],
            );
        }
    }
}

#[test]
fn passes_are_pooled_on_the_natural_scale() {
    let pooled = smc_laws::sampling::WeightedSample::new(vec![(); 2], &[-1.0, -3.0]).unwrap();
    assert_close(pooled.log_evidence().0, -1.566219, 1e-6);
    let model = Model::from(TwoState);
    let data = TwoState::data();
    let mut options = Options::new(1);
    options.particles = Some(2);
    let outcome = Pimh::default().run(&Task::new(Command::Smooth, &model, &data, options)).unwrap();
    smc_testkit::assert_within(
        "log Z",
        outcome.log_evidence.unwrap(),
        outcome.log_evidence_se.unwrap(),
        TwoState::EVIDENCE.ln(),
    );
}
