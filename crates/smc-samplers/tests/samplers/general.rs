//! Each kind of backward kernel is unbiased with three particles.

use smc_core::engine::Settings;
use smc_core::{Law, Stream};
use smc_laws::{Normal, StudentT};
use smc_samplers::general::{Choice, Density, GeneralSampler, Kernels, Mcmc, Move, NearOptimal};
use smc_testkit::{assert_mean, schemes};

fn first(x: &f64) -> f64 {
    Normal::new(0.0, 1.5).log_density(x)
}

/// Twice a skew-normal density, whose mean is 2 √(2/5π).
fn skewed(x: &f64) -> f64 {
    4f64.ln() + Normal::new(0.0, 1.0).log_density(x) + smc_core::math::log_normal_cdf(2.0 * x)
}

fn metropolis(target: &Density<f64>, from: &f64, rng: &mut Stream) -> f64 {
    let to = from + rng.normal();
    if rng.uniform().ln() < target(&to) - target(from) { to } else { *from }
}

#[test]
fn every_move_gives_the_next_targets_constant_and_mean() {
    let forward = |x: &f64| Normal::new(0.6 * x, 1.2);
    let kernels = Kernels { forward, backward: |x: &f64| Normal::new(0.5 * x, 1.0) };
    let optimal = NearOptimal { forward, log_marginal: first };
    let lean = |x: &f64| if *x > 0.0 { [0.8, 0.2] } else { [0.3, 0.7] };
    let choice = Choice {
        moves: [&kernels, &Mcmc(metropolis)],
        forward: lean,
        backward: |x: &f64| lean(&(1.0 - x)),
    };
    let moves: [(&str, Option<&dyn Move<f64>>); 5] = [
        ("kernels", Some(&kernels)),
        ("optimal", Some(&optimal)),
        ("MCMC", Some(&Mcmc(metropolis))),
        ("choice", Some(&choice)),
        ("marginal", None),
    ];
    for ((name, step), threshold) in
        moves.into_iter().flat_map(|entry| [(entry, 0.0), (entry, 1.0)])
    {
        let run = |seed| {
            let settings =
                Settings::new(3, schemes()[0].1.clone()).seed(seed).ess_threshold(threshold);
            let mut sampler =
                GeneralSampler::new(&StudentT::new(3.0, 0.5, 1.0), first, settings).unwrap();
            match step {
                Some(step) => sampler.step(skewed, step).unwrap(),
                None => sampler.step_marginal(skewed, forward).unwrap(),
            }
            let population = sampler.engine().population();
            let evidence = sampler.engine().log_evidence().exp();
            (evidence, evidence * smc_core::math::dot(&population.weights(), &population.column(0)))
        };
        let runs: Vec<_> = (0..30_000).map(run).collect();
        assert_mean(&format!("{name}, Z"), runs.iter().map(|run| run.0), 2.0);
        assert_mean(
            &format!("{name}, mean"),
            runs.iter().map(|run| run.1),
            4.0 * (0.4 / std::f64::consts::PI).sqrt(),
        );
    }
}
