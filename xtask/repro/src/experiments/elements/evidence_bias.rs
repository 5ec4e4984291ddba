//! The estimate of Z is unbiased, so that of log Z is too low, and more so with a long memory.

use smc_core::Model;
use smc_core::outcome::Figure;
use smc_filter::{KalmanFilter, ParticleFilter};
use smc_models::NonMarkovGaussian;

use super::{PAPER, RUNNING, basic};
use crate::{Estimate, Result, Run, Test};

experiment!("evidence-bias", PAPER, "Figure 5: bias in log Z, and none in Z", run);

const PARTICLES: usize = 20;
const STEPS: usize = 100;
const SHORT: usize = 5;
const MEMORIES: [f64; 5] = [0.001, 0.1, 0.5, 0.7, 0.99];

/// Independent draws of ln Ẑ − ln Z, on one series.
fn errors(run: &Run, beta: f64, steps: usize, count: usize) -> Result<Vec<f64>> {
    let model = Model::from(NonMarkovGaussian { beta, ..RUNNING });
    let data = model.simulate(steps, run.seed("data"))?.1;
    let exact = KalmanFilter::new(&model)?.run(&data)?;
    run.replicates(&format!("{beta} {steps}"), count, |seed| {
        Ok(ParticleFilter::new(&model, basic(PARTICLES, seed))?.run(&data)? - exact)
    })
}

fn run(run: &mut Run) -> Result<()> {
    let count = 1_000;
    let short_count = 40_000;
    run.note(format!(
        "{count} runs of {PARTICLES} particles on one simulated series of {STEPS} steps for each β. At that length the mean of Ẑ \
         rests on runs too rare to sample, so it is checked with {short_count} runs on the first {SHORT} steps."
    ));
    let mut biases = Vec::new();
    let mut spreads = Vec::new();
    let mut band = Vec::new();
    for beta in MEMORIES {
        let mut draws = errors(run, beta, STEPS, count)?;
        let bias = Estimate::mean(draws.iter().copied());
        run.claim(format!("Mean of log Ẑ − log Z, β = {beta}"), "negative", bias, Test::Below(0.0));
        biases.push(bias);
        spreads.push(Estimate::variance(draws.iter().copied()).sqrt());
        draws.sort_by(f64::total_cmp);
        band.push((beta, -draws[count * 3 / 4], -draws[count / 4]));
    }
    run.claim(
        "Bias at β = 0.99 over that at 0.001",
        "larger",
        biases[4].over(biases[0]),
        Test::Above(1.0),
    );
    run.claim(
        "Standard deviation at β = 0.99 over that at 0.001",
        "larger",
        spreads[4].over(spreads[0]),
        Test::Above(1.0),
    );
    for beta in [MEMORIES[0], MEMORIES[2], MEMORIES[4]] {
        let ratio =
            Estimate::mean(errors(run, beta, SHORT, short_count)?.into_iter().map(f64::exp));
        run.claim(format!("Mean of Ẑ / Z, β = {beta}, T = {SHORT}"), "1", ratio, Test::UNBIASED);
    }
    let figure = Figure::new(
        "Shortfall of the log evidence",
        "memory β",
        "true less estimated log Z",
    )
    .caption(
        "20 particles and 100 steps. A longer memory makes the estimate lower and more variable.",
    )
    .band("middle half of the runs", band)
    .line("mean", MEMORIES.into_iter().zip(biases.iter().map(|bias| -bias.value)));
    run.figure("shortfall", figure);
    run.numbers("beta", MEMORIES);
    run.numbers("bias", biases);
    run.numbers("standard deviation", spreads);
    Ok(())
}
