//! Weights collapse without resampling, and faster when observations tell more.

use smc_core::Model;
use smc_core::outcome::{Figure, Layer};
use smc_filter::{ParticleFilter, sequential_importance_sampling, settings};

use super::{LinearGaussian, PAPER, simulate};
use crate::{Estimate, Result, Run, Test};

experiment!("weight-degeneracy", PAPER, "Figures 3 to 5: weight degeneracy", run);

const PARTICLES: usize = 10;
const STEPS: usize = 5;

/// The effective sample size and the weights at each time, on fresh data.
fn trace(model: &Model, resample: bool, seed: u64) -> Result<Vec<(f64, Vec<f64>)>> {
    let mut filter = if resample {
        ParticleFilter::new(model, settings(PARTICLES).seed(seed).ess_threshold(1.0))?
    } else {
        sequential_importance_sampling(model, PARTICLES, seed)?
    };
    let data = simulate(model, STEPS, seed)?;
    let states = data.rows().map(|(step, row)| {
        filter.update(&step, row)?;
        Ok((filter.population().ess(), filter.population().weights()))
    });
    states.collect()
}

fn run(run: &mut Run) -> Result<()> {
    let count = 2_000;
    run.note(format!(
        "{PARTICLES} particles and {STEPS} steps. The paper shows one run; these are means over {count} simulated series."
    ));
    let mut figure = Figure::new("Effective sample size of 10 particles", "time", "mean ESS")
        .caption(
            "Without resampling the weights collapse, and faster for a larger observation gain β.",
        );
    let mut last = Vec::new();
    let cases = [
        ("β = 1/3", 1.0 / 3.0, false),
        ("β = 1", 1.0, false),
        ("β = 3", 3.0, false),
        ("β = 1, resampled", 1.0, true),
    ];
    for (label, gain, resample) in cases {
        let model = Model::from(LinearGaussian { gain });
        let traces = run.replicates(label, count, |seed| trace(&model, resample, seed))?;
        let sizes: Vec<_> = (0..=STEPS)
            .map(|time| Estimate::mean(traces.iter().map(|trace| trace[time].0)))
            .collect();
        figure = figure
            .line(label, sizes.iter().enumerate().map(|(time, size)| (time as f64, size.value)));
        last.push(sizes[STEPS]);
        run.numbers(format!("ESS by time, {label}"), sizes);
        if gain == 1.0 {
            let rows = (0..PARTICLES)
                .map(|index| traces[0].iter().map(|(_, weights)| weights[index]).collect());
            let grid = Layer::Grid((0..=STEPS).map(|time| time as f64).collect(), rows.collect());
            let weights = Figure::new(format!("Weights in one run, {label}"), "time", "particle");
            run.figure(
                if resample { "weights-resampled" } else { "weights" },
                weights.with(grid).small(),
            );
        }
    }
    run.figure("ess", figure);
    run.claim(
        "ESS after five steps without resampling, β = 1",
        "a few, and 3 in its one run",
        last[1],
        Test::Below(PARTICLES as f64 / 2.0),
    );
    run.claim(
        "Final ESS at β = 1/3, less that at β = 1",
        "positive",
        last[0].minus(last[1]),
        Test::Above(0.0),
    );
    run.claim(
        "Final ESS at β = 1, less that at β = 3",
        "positive",
        last[1].minus(last[2]),
        Test::Above(0.0),
    );
    run.claim(
        "Final ESS with systematic resampling, over that without",
        "larger",
        last[3].over(last[1]),
        Test::Above(1.0),
    );
    Ok(())
}
