//! The coal-mining disasters' change points, against a recursion over every set of changes.

use smc_core::math::ln_gamma;
use smc_samplers::{ChangePoints, OwnSequence};

use super::{PAPER, column, log_evidence, sized};
use crate::{Estimate, Result, Run, Test};

experiment!("coal-change-points", PAPER, "Change points of the coal-mining disasters", run);

/// The log evidence and the mean number of changes, by quadrature over the time of the last change
/// before each point of a grid.
fn exact(model: &ChangePoints, cells: usize) -> (f64, f64) {
    let events = &model.events;
    let shape = model.rate_shape;
    let span = events[events.len() - 1] - events[0];
    let prior = shape * span / events.len() as f64;
    let middles = (0..cells).map(|cell| span * (cell as f64 + 0.5) / cells as f64);
    let mut grid = vec![(0.0, 0)];
    grid.extend(
        middles.map(|time| (time, events.partition_point(|&event| event <= events[0] + time))),
    );
    grid.push((span, events.len()));
    let constants: Vec<f64> = (0..=events.len())
        .map(|count| ln_gamma(shape + count as f64) - ln_gamma(shape) + shape * prior.ln())
        .collect();
    // The mass of all sets of changes before each point, and that mass times their number.
    let mut sums = vec![(1.0, 0.0)];
    let chance = model.expected_changes / cells as f64;
    let mut mass = 0.0;
    let mut changes = 0.0;
    for &(to, reached) in &grid[1..] {
        (mass, changes) = (0.0, 0.0);
        for (&(from, counted), (earlier, number)) in grid.iter().zip(&sums) {
            let count = reached - counted;
            let stretch =
                (constants[count] - (shape + count as f64) * (prior + to - from).ln()).exp();
            (mass, changes) = (mass + earlier * stretch, changes + number * stretch);
        }
        sums.push((chance * mass, chance * (changes + mass)));
    }
    (mass.ln() - model.expected_changes, changes / mass)
}

fn run(run: &mut Run) -> Result<()> {
    let (runs, particles, cells) = run.size((2, 100, 200), (40, 10_000, 30_000));
    run.data("coal.csv");
    run.note(format!(
        "{runs} runs of {particles} particles with the defaults of `poisson-change-points`. Its rates are independent, where the lecture ties each to the one before. \
         The exact figures come from a recursion over a grid of {cells} times."
    ));
    let model = ChangePoints {
        events: smc_testkit::only_column("coal.csv"),
        expected_changes: 3.0,
        most_changes: 1_000,
        rate_shape: 2.0,
        use_data: true,
    };
    let (evidence, changes) = exact(&model, cells);
    let outcomes = run.replicates("runs", runs, |seed| {
        let mut options = sized(seed, particles);
        options.detailed = true;
        model.run(&options)
    })?;
    let ratios = outcomes.iter().map(|outcome| (log_evidence(outcome) - evidence).exp());
    run.extension("Mean of Ẑ / Z", Estimate::mean(ratios), Test::UNBIASED);
    let counts = outcomes.iter().map(|outcome| outcome.parameters[0].marginal.mean);
    run.extension("Mean number of changes", Estimate::mean(counts), Test::within(changes, 0.1));
    let mut falls = Vec::new();
    for outcome in &outcomes {
        let times = column(outcome, "intensity", "time")?;
        let means = column(outcome, "intensity", "mean")?;
        let at = |year: f64| means[times.partition_point(|&time| time < year)];
        falls.push(at(1870.0) / at(1910.0));
    }
    run.extension("Intensity in 1870 over that in 1910", Estimate::mean(falls), Test::Above(2.0));
    run.figure("intensity", outcomes[0].figures[0].clone());
    Ok(())
}
