//! One update of the range-only model, and a filter of 50 steps.

use smc_core::outcome::{Axis, Figure};
use smc_core::{Model, Stream};
use smc_graphical::VonMises;
use smc_models::RangeOnly;

use super::{Case, PAPER, Update, divergence, filter, plot, published};
use crate::{Estimate, Result, Run, Test};

experiment!("experts-range-only", PAPER, "§6.2: range-only filtering", run);

/// The weights under the optimal kernel, which are each parent's likelihood. A state's distance
/// from the origin has Rice's law, and the integral over it is by the midpoint rule.
fn optimal_weights(particles: usize, seed: u64) -> Vec<f64> {
    let rng = &mut Stream::new(seed);
    let mut likelihood = || {
        let [a, b] = [0, 1].map(|_| 0.7 + 0.5f64.sqrt() * rng.normal());
        let start = a.hypot(b);
        let term = |range: f64| {
            let around = VonMises::towards([range * start, 0.0]).log_normaliser();
            range
                * (around - 0.5 * (range * range + start * start + (10.0 * (range - 1.0)).powi(2)))
                    .exp()
        };
        (-10..=10).map(|part| term(1.0 + 0.05 * f64::from(part))).sum::<f64>().ln()
    };
    let mut weights: Vec<f64> = (0..particles).map(|_| likelihood()).collect();
    smc_core::math::normalise(&mut weights);
    weights.sort_by(|a, b| b.total_cmp(a));
    weights
}

fn run(run: &mut Run) -> Result<()> {
    let (runs, particles, steps) = run.size((5, 2_000, 6), (100, 20_000, 51));
    run.note("Eight normal experts, and 200 draws a round after the first. The first experts come from k-means, where the paper places them by hand. Its percentages are taken to ± 5 points. The filter has 2,000 particles and 10 rounds a step.");
    let model = Model::from(RangeOnly {
        initial_mean: 0.7,
        initial_sd: 0.5f64.sqrt(),
        state_sd: 1.0,
        observation_sd: 0.1,
    });
    let case = Case { model: &model, row: &[1.0], runs, particles };
    let mut options = case.tuned(run, published(8, 200))?;
    let best = run.replicates("optimal", 4, |seed| Ok(optimal_weights(particles, seed)))?;
    let best = Update(best, Vec::new()).carrying(0.9);
    run.note(format!("Under the optimal kernel itself, a share of {best} has 90% of the weight."));

    let updates = case.by_rounds(run, "experts", options)?;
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
    );
    run.claim(
        "The same after 30 rounds",
        "80%",
        updates[5].carrying(0.9),
        Test::Between(0.75, 0.85),
    );
    for (experts, draws) in [(8, 200), (8, 1_000), (16, 2_000)] {
        let mut ours = options;
        (ours.experts, ours.draws) = (experts, Some(draws.min(particles / 10)));
        ours.safeguards = true;
        let ours = case.tuned(run, ours)?;
        let share = case.update(run, &format!("{experts} {draws}"), ours)?.carrying(0.9);
        let statement =
            format!("The same with our safeguards, {experts} experts and {draws} draws a round");
        run.extension(statement, share, Test::Between(0.75, 0.85));
    }

    options.rounds = 10;
    let data = model.simulate(steps, run.seed("data"))?.1;
    let mut figure = Figure::new(
        "Effective sample size",
        Axis::Linear("step".into()),
        Axis::Linear("share of the particles".into()),
    )
    .caption("One simulated record, and the mean over runs of each filter.");
    let mut means = Vec::new();
    for (name, options) in [("bootstrap", None), ("experts", Some(options))] {
        let runs = run.replicates(name, (runs / 5).max(2), |seed| {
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
