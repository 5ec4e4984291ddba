//! Two and three levels against the space-time filter, on carbon in the soil.

use smc_core::Model;
use smc_core::engine::Marginal;
use smc_core::outcome::{Axis, Figure};
use smc_core::sites::{Field, Grid};
use smc_models::SoilCarbon;
use smc_nested::InnerProposal::{self, Optimal, Prior};

use super::{Course, FILTERING, Filter, average, inner, islands};
use crate::{Estimate, Result, Run, Test};

experiment!("nested-soil", FILTERING, "§4.2: soil carbon", run);

/// The choices of the rows' particles on three levels; M is split between them and the sites'.
const ROWS: [usize; 2] = [5, 12];

/// The ways to split the particles, as N.
const SPLITS: [usize; 6] = [25, 50, 100, 200, 400, 1_000];
const NAMES: [&str; 3] = ["space-time", "two levels", "three levels"];

/// The filter with this place in [`NAMES`], and `budget` inner particles in all.
fn filter(
    kind: usize,
    proposal: InnerProposal,
    [outer, rows]: [usize; 2],
    budget: usize,
) -> Filter {
    let size = (budget / outer).max(2);
    let mut deep = inner((size / rows).max(2), proposal);
    (deep.levels, deep.row_particles) = (Some(3), rows);
    match kind {
        0 => Filter::SpaceTime(outer, islands(size, proposal)),
        1 => Filter::Nested(outer, inner(size, proposal)),
        _ => Filter::Nested(outer, deep),
    }
}

/// The MSE of the mean of a power of x, at each step.
fn losses(course: &Course, reference: &Course, power: i32) -> Vec<f64> {
    let moment =
        |law: &Marginal| if power == 1 { law.mean } else { law.mean.powi(2) + law.sd.powi(2) };
    course.losses(reference, |ours, exact| (moment(ours) - moment(exact)).powi(2))
}

/// A few steps with a huge stock would decide a plain mean.
fn overall(losses: &[f64]) -> f64 {
    average(losses.iter().map(|loss| loss.ln())).exp()
}

fn run(run: &mut Run) -> Result<()> {
    let (steps, budget, runs, splits) =
        run.size((2, 100, 2, &SPLITS[..1]), (25, 10_000, 10, &SPLITS[..]));
    let model = Model::from(Field(SoilCarbon::new(Grid { rows: 6, columns: 6 }, 2.0, 1.0, 0.2)));
    let (_, data) = model.simulate(steps, run.seed("data"))?;
    let reference =
        Filter::Nested(budget, inner(20, Optimal)).run(&model, &data, run.seed("reference"))?;
    run.note(format!(
        "The paper gives no N, M, proposal, input or start. On the model `soil-carbon`, each filter splits {budget} particles as it did best in pilot runs with N = {splits:?}; three levels also choose from {ROWS:?} particles over the rows. \
         The MSE is the geometric mean over the steps, in {runs} fresh runs, against one run with N = {budget} and guided inner proposals."
    ));
    for (proposal, label) in [(Prior, "from the prior"), (Optimal, "guided")] {
        let mut courses = Vec::new();
        let mut chosen = Vec::new();
        for (kind, name) in NAMES.into_iter().enumerate() {
            let replicate = |label: &str, runs, outer| {
                run.replicates(label, runs, |seed| {
                    filter(kind, proposal, outer, budget).run(&model, &data, seed)
                })
            };
            let mut best = (f64::INFINITY, [0; 2]);
            let rows = &ROWS[..if kind == 2 { 2 } else { 1 }];
            let choices =
                splits.iter().flat_map(|&outer| rows.iter().map(move |&rows| [outer, rows]));
            for outer in choices.filter(|[outer, rows]| 2 * outer * rows <= budget.max(250)) {
                let pilots = replicate("pilot", 2, outer)?;
                let loss = average(pilots.iter().map(|own| overall(&losses(own, &reference, 1))));
                if loss < best.0 {
                    best = (loss, outer);
                }
            }
            courses.push(replicate(name, runs, best.1)?);
            let [outer, rows] = best.1;
            chosen.push(format!(
                "{outer} for {name}{}",
                if kind == 2 { format!(" with {rows} over the rows") } else { String::new() }
            ));
        }
        run.note(format!("With proposals {label}, N is {}.", chosen.join(", ")));
        for (power, quantity) in [(1, "x"), (2, "x²")] {
            let mut figure = Figure::new(
                format!("The mean of {quantity}, {label}"),
                "step",
                Axis::Log("MSE".into()),
            );
            let mut errors = Vec::new();
            for (name, courses) in NAMES.into_iter().zip(&courses) {
                let all: Vec<_> =
                    courses.iter().map(|own| losses(own, &reference, power)).collect();
                let at =
                    |step: usize| (step as f64 + 1.0, average(all.iter().map(|own| own[step])));
                figure = figure.line(name, (0..steps).map(at));
                errors.push(Estimate::mean(all.iter().map(|own| overall(own))));
            }
            for (name, error) in NAMES.iter().zip(&errors).skip(1) {
                let statement = format!("MSE of {quantity}, {name} over space-time, {label}");
                if proposal == Prior {
                    run.claim(statement, "smaller", error.over(errors[0]), Test::Below(1.0));
                } else {
                    run.extension(statement, error.over(errors[0]), Test::Below(1.0));
                }
            }
            if power == 1 {
                let variance = overall(&reference.losses(&reference, |law, _| law.sd.powi(2)));
                let [islands, two, three] =
                    [0, 1, 2].map(|kind| Estimate::from(variance).over(errors[kind]));
                run.note(format!("They are worth {islands}, {two} and {three} exact draws."));
            }
            run.numbers(format!("MSE of {quantity}, {label}"), errors);
            run.figure(&format!("moment-{power}-{proposal:?}").to_lowercase(), figure.small());
        }
    }
    Ok(())
}
