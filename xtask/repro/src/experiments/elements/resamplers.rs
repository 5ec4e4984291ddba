//! The noise that each resampling scheme adds to a weighted mean.

use smc_core::Stream;
use smc_core::outcome::{Axis, Figure};
use smc_laws::Normal;
use smc_laws::sampling::WeightedSample;
use smc_resample::{Resampler, resample};

use super::PAPER;
use crate::{Estimate, Result, Run, Test};

experiment!("resampler-variance", PAPER, "§2.2.1: the variance of four resamplers", run);

const PARTICLES: usize = 100;
const PRECISIONS: [f64; 5] = [0.01, 0.1, 1.0, 10.0, 100.0];
/// The index of the precision at which the claims are checked.
const CHECKED: usize = 2;

/// The squared change in the mean of a fresh population, over its exact expectation under
/// multinomial resampling.
fn noise(scheme: &dyn Resampler, precision: f64, seed: u64) -> Result<f64> {
    let target = |x: &f64| -0.5 * (x * x + precision * (x - 1.0).powi(2));
    let sample =
        WeightedSample::draw(target, &Normal::new(0.0, 1.0), PARTICLES, &mut Stream::new(seed))?;
    let mean = sample.self_normalised(|x| *x).0;
    let variance = sample.self_normalised(|x| (x - mean).powi(2)).0;
    let mut ancestors = [0; PARTICLES];
    resample(scheme, sample.weights(), seed, &mut ancestors)?;
    let change: f64 = ancestors.iter().map(|&index| sample.values()[index as usize] - mean).sum();
    Ok(change * change / (PARTICLES as f64 * variance))
}

fn run(run: &mut Run) -> Result<()> {
    let count = run.size(50, 20_000);
    run.note(format!(
        "The variance that one resampling adds to the mean of {PARTICLES} unsorted standard normal particles, weighted by an \
         observation of 1 with unit variance, over {count} populations. The unit is the exact multinomial variance. \
         Residual resampling is added for comparison."
    ));
    let mut figure = Figure::new(
        "Variance added by resampling",
        Axis::Log("precision of the observation".into()),
        "share of multinomial",
    )
    .caption("The weights are nearly equal on the left, and uneven on the right.");
    let mut checked = Vec::new();
    for (name, scheme) in smc_testkit::schemes() {
        let mut shares = Vec::new();
        for precision in PRECISIONS {
            let draws = run.replicates(&format!("{name} {precision}"), count, |seed| {
                noise(&*scheme, precision, seed)
            })?;
            shares.push(Estimate::mean(draws));
        }
        let statement = format!("Variance of {name} resampling");
        match name {
            "multinomial" => run.claim(statement, "1", shares[CHECKED], Test::UNBIASED),
            "residual" => run.extension(statement, shares[CHECKED], Test::Below(1.0)),
            _ => run.claim(statement, "below 1", shares[CHECKED], Test::Below(1.0)),
        }
        figure =
            figure.line(name, PRECISIONS.into_iter().zip(shares.iter().map(|share| share.value)));
        checked.push(shares[CHECKED]);
        run.numbers(name, shares);
    }
    run.claim(
        "Systematic over stratified",
        "often a little smaller",
        checked[0].over(checked[1]),
        Test::Below(1.0),
    );
    run.numbers("precisions", PRECISIONS);
    run.figure("variance", figure);
    Ok(())
}
