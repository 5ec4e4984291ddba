//! The chance that an iteration passes a retained path to a plain node, as a function of P.

use smc_core::outcome::Figure;
use smc_core::{Model, Stream};
use smc_models::LocalLevel;
use smc_pmcmc::Scheme;

use super::{PAPER, start};
use crate::{Estimate, Result, Run, Test};

experiment!("ipmcmc-switching", PAPER, "§3.3: how many nodes should be conditional", run);

const SIGMA: f64 = 3.0;

/// One draw of equation (11), with the evidences from their log-normal limits.
fn in_the_limit(nodes: usize, conditional: usize, seed: u64) -> f64 {
    let mut rng = Stream::new(seed);
    let mut evidence = |sign: f64| (sign * SIGMA * SIGMA / 2.0 + SIGMA * rng.normal()).exp();
    let plain: f64 = (conditional..nodes).map(|_| evidence(-1.0)).sum();
    1.0 - (0..conditional).map(|_| 1.0 / (1.0 + plain / evidence(1.0))).product::<f64>()
}

/// The share of the sampler's iterations with a switch, after a warm-up of a quarter as many.
fn on_the_nile(nodes: usize, conditional: usize, iterations: usize, seed: u64) -> Result<f64> {
    let model = Model::from(LocalLevel {
        initial_mean: 1000.0,
        initial_sd: 500.0,
        level_sd: 38.33,
        observation_sd: 122.88,
    });
    let data = smc_testkit::nile();
    let mut switched = 0.0;
    let mut chains = start(&model, &data, Scheme::Interacting(conditional), (nodes, 25), seed)?;
    (0..iterations / 4).try_for_each(|_| chains.iterate())?;
    for _ in 0..iterations {
        chains.forget();
        chains.iterate()?;
        switched += f64::from(chains.switching_rate() > Some(0.0));
    }
    Ok(switched / iterations as f64)
}

fn run(run: &mut Run) -> Result<()> {
    let (draws, runs, iterations) = run.size((100, 2, 8), (100_000, 20, 300));
    run.data("simulated, and nile.csv");
    run.note(format!(
        "The paper evaluates (11) for log-normal evidences with σ = {SIGMA}; that takes {draws} draws here. \
         The sampler itself, which the paper does not measure so, makes {runs} runs of {iterations} iterations on the Nile with 25 particles."
    ));
    let mut figure = Figure::new("Chance of a switch in one iteration", "P / M", "chance");
    for (nodes, is_limit) in [(8, true), (32, true), (8, false)] {
        let name = format!("{}, M = {nodes}", if is_limit { "limit" } else { "sampler" });
        let mut chances = Vec::new();
        for conditional in (1..8).map(|eighths| eighths * nodes / 8) {
            let label = format!("{name}, P = {conditional}");
            chances.push(Estimate::mean(if is_limit {
                run.replicates(&label, draws, |seed| Ok(in_the_limit(nodes, conditional, seed)))?
            } else {
                run.replicates(&label, runs, |seed| {
                    on_the_nile(nodes, conditional, iterations, seed)
                })?
            }));
        }
        figure = figure.line(
            name.as_str(),
            (1..)
                .map(|eighths| f64::from(eighths) / 8.0)
                .zip(chances.iter().map(|chance| chance.value)),
        );
        for (index, share) in [(1, "M / 4"), (5, "3M / 4")] {
            let statement = format!("Chance at P = M / 2 less that at {share}: {name}");
            let lead = chances[3].minus(chances[index]);
            if is_limit {
                run.claim(statement, "highest at M / 2", lead, Test::Above(0.0));
            } else {
                run.extension(statement, lead, Test::Above(0.0));
            }
        }
        run.numbers(format!("chance by eighths of M: {name}"), chances);
    }
    run.figure("chances", figure);
    Ok(())
}
