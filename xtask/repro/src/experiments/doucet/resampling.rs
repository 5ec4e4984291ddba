//! Resampling against annealed importance sampling, as the number of temperatures grows.

use std::sync::Arc;

use smc_core::engine::Settings;
use smc_core::outcome::{Axis, Figure};
use smc_core::{Law, Stream};
use smc_laws::Normal;
use smc_laws::posterior::Posterior;
use smc_models::Bimodal;
use smc_samplers::general::{Density, GeneralSampler, Mcmc};

use super::PAPER;
use crate::{Estimate, Result, Run, Test};

experiment!(
    "resampling-against-ais",
    PAPER,
    "Resampling against annealed importance sampling",
    run
);

experiment!("sampler-evidence", PAPER, "The sampler's estimate of the evidence", evidence);

const SIZE: usize = 10;
const MOVES: usize = 10;
type Point = [f64; SIZE];

/// Random-walk Metropolis steps with a fixed scale, so that both samplers move alike.
fn walk(target: &Density<Point>, from: &Point, rng: &mut Stream) -> Point {
    let mut point = *from;
    let mut height = target(from);
    let mut steps = [0.0; MOVES * SIZE];
    rng.fill_normal(&mut steps);
    for step in steps.chunks(SIZE) {
        let trial = std::array::from_fn(|axis| point[axis] + 0.8 * step[axis]);
        let new = target(&trial);
        if rng.uniform().ln() < new - height {
            (point, height) = (trial, new);
        }
    }
    point
}

/// The log evidence, whose exact value is 0.
fn error(stages: u32, settings: Settings) -> Result<f64> {
    let model = Bimodal { dimension: SIZE, shift: 2.0 };
    let prior = [Normal::new(0.0, 5f64.sqrt()); SIZE];
    let at =
        |power: f64| move |x: &Point| prior.log_density(x) + power * model.log_likelihood(x, 0..1);
    let mut sampler = GeneralSampler::new(&prior, at(0.0), settings)?;
    for stage in 1..=stages {
        sampler.step(at(f64::from(stage) / f64::from(stages)), &Mcmc(walk))?;
    }
    Ok(sampler.engine().log_evidence())
}

fn evidence(run: &mut Run) -> Result<()> {
    run.note(
        "1,500 runs of 50 particles through 20 powers on `bimodal-gaussian`, resampled at each.",
    );
    let logs = run.replicates("runs", 1_500, |seed| {
        error(20, smc_filter::settings(50).seed(seed).ess_threshold(1.0))
    })?;
    run.extension("Mean of Ẑ / Z", Estimate::mean(logs.into_iter().map(f64::exp)), Test::UNBIASED);
    Ok(())
}

fn run(run: &mut Run) -> Result<()> {
    let (runs, particles) = run.size((2, 20), (150, 1_000));
    run.note(format!(
        "The RMSE of log Z on `bimodal-gaussian`, whose evidence is known, in place of the lecture's mixture. \
         {particles} particles pass through P evenly spaced powers with {MOVES} random-walk moves at each. \
         Resampling is systematic, when the ESS is below N / 2. {runs} runs at each P."
    ));
    let counts = [5, 10, 30, 100, 300];
    let mut lines = [Vec::new(), Vec::new()];
    for stages in counts {
        for (line, threshold) in lines.iter_mut().zip([0.5, 0.0]) {
            let errors = run.replicates(&format!("{stages} at {threshold}"), runs, |seed| {
                let settings = Settings::new(particles, Arc::new(smc_resample::Systematic {}));
                error(stages, settings.seed(seed).ess_threshold(threshold))
            })?;
            line.push(Estimate::root_mean_square(errors));
        }
    }
    for (index, paper, test) in [
        (1, "resampling helps", Test::Below(1.0)),
        (4, "no significant difference", Test::around(1.0, 1.5)),
    ] {
        let statement = format!("RMSE with resampling over that without, P = {}", counts[index]);
        run.claim(statement, paper, lines[0][index].over(lines[1][index]), test);
    }
    let mut figure = Figure::new(
        "Error of the log evidence",
        Axis::Log("temperatures".into()),
        Axis::Log("RMSE".into()),
    );
    for (name, line) in ["resampling", "annealed importance sampling"].into_iter().zip(lines) {
        figure = figure
            .line(name, counts.map(f64::from).into_iter().zip(line.iter().map(|rmse| rmse.value)));
        run.numbers(name, line);
    }
    run.figure("error", figure);
    Ok(())
}
