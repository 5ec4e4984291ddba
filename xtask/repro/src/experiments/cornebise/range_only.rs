//! One update of the range-only model, and a filter of 50 steps.

use smc_core::Model;
use smc_core::outcome::{Axis, Figure};
use smc_models::RangeOnly;

use super::{PAPER, Update, divergence, filter, plot, published};
use crate::{Estimate, Result, Run, Test};

experiment!("experts-range-only", PAPER, "§6.2: range-only filtering", run);

fn run(run: &mut Run) -> Result<()> {
    run.note("Eight normal experts, 200 draws a round and a step size of 0.3. The first experts come from k-means, where the paper places them by hand. Its percentages are taken to ± 5 points. The filter has 2,000 particles and 10 rounds a step.");
    let model = Model::from(RangeOnly {
        initial_mean: 0.7,
        initial_sd: 0.5f64.sqrt(),
        state_sd: 1.0,
        observation_sd: 0.1,
    });
    let mut options = published(8, 200);

    let updates = Update::by_rounds(run, "experts", &model, &[1.0], options)?;
    plot(run, &[("normal experts", &updates)]);
    run.numbers(
        "share with 90% of the weight, by rounds",
        updates.iter().map(|update| update.carrying(0.9)),
    );
    run.claim(
        "Share of particles with 90% of the weight, transition",
        "15%",
        updates[0].carrying(0.9),
        Test::Between(0.1, 0.2),
    );
    run.claim(
        "The same after one round",
        "70%",
        updates[1].carrying(0.9),
        Test::Between(0.65, 0.75),
    )
    .not_reproducing("the paper does not give its first experts, and ours come from k-means");
    run.claim(
        "The same after 30 rounds",
        "80%",
        updates[5].carrying(0.9),
        Test::Between(0.75, 0.85)).not_reproducing("200 draws a round leave the fit noisy, and eight normal laws follow the ring only so well; see the next rows");
    for (experts, draws) in [(8, 1_000), (16, 2_000)] {
        let mut larger = published(experts, run.size(200, draws, draws));
        larger.rounds = 30;
        let share =
            Update::new(run, &format!("{experts} larger"), &model, &[1.0], larger)?.carrying(0.9);
        run.claim(
            format!("The same with {experts} experts and {draws} draws a round"),
            "80%",
            share,
            Test::Between(0.75, 0.85),
        );
    }

    options.rounds = 10;
    let data = model.simulate(run.size(6, 51, 51), run.seed("data"))?.1;
    let mut figure = Figure::new(
        "Effective sample size",
        Axis::Linear("step".into()),
        Axis::Linear("share of the particles".into()),
    )
    .caption("One simulated record, and the mean over runs of each filter.");
    let mut means = Vec::new();
    for (name, options) in [("bootstrap", None), ("experts", Some(options))] {
        let runs = run.replicates(name, run.size(2, 20, 20), |seed| {
            let mut filter = filter(&model, options, 2_000, seed)?;
            let health = data.rows().map(|(step, row)| {
                filter.update(&step, row)?;
                Ok([
                    filter.population().ess() / 2_000.0,
                    divergence(&filter.population().weights()),
                ])
            });
            health.collect::<Result<Vec<_>>>()
        })?;
        let at =
            |step: usize| (step as f64, Estimate::mean(runs.iter().map(|run| run[step][0])).value);
        figure = figure.line(name, (0..data.len()).map(at));
        let mean = |part: usize| {
            Estimate::mean(
                runs.iter().map(|run| Estimate::mean(run.iter().map(|step| step[part])).value),
            )
        };
        run.numbers(format!("mean relative ESS and divergence, {name}"), [mean(0), mean(1)]);
        means.push([mean(0), mean(1)]);
    }
    run.figure("filter", figure);
    run.claim(
        "Mean ESS over 50 steps, over the bootstrap filter's",
        "higher",
        means[1][0].over(means[0][0]),
        Test::Above(1.0),
    );
    run.claim(
        "Mean negated entropy, over the bootstrap filter's",
        "lower",
        means[1][1].over(means[0][1]),
        Test::Below(1.0),
    );
    Ok(())
}
