//! Two and three levels against the space-time filter, on carbon in the soil.

use smc_core::Model;
use smc_core::engine::Marginal;
use smc_core::outcome::{Axis, Figure};
use smc_core::sites::{Field, Grid};
use smc_models::SoilCarbon;
use smc_nested::InnerProposal::{Optimal, Prior};

use super::{FILTERING, Filter, average, inner, islands};
use crate::{Estimate, Experiment, Result, Run, Test};

inventory::submit!(Experiment {
    name: "nested-soil",
    paper: FILTERING,
    title: "§4.2: soil carbon",
    run
});

fn run(run: &mut Run) -> Result<()> {
    let (steps, outer, many, runs) =
        run.size((2, 10, 40, 2), (25, 50, 1_000, 10), (25, 100, 20_000, 10));
    let (rows, within) = (5, 40);
    let model = Model::from(Field(SoilCarbon::new(Grid { rows: 6, columns: 6 }, 2.0, 1.0, 0.2)));
    let (_, data) = model.simulate(steps, run.seed("data"))?;
    let reference =
        Filter::Nested(many, inner(50, Optimal)).run(&model, &data, run.seed("reference"))?;
    let mut deep = inner(within, Prior);
    (deep.levels, deep.row_particles) = (Some(3), rows);
    let filters = [
        ("space-time", Filter::SpaceTime(outer, islands(rows * within, Prior))),
        ("two levels", Filter::Nested(outer, inner(rows * within, Prior))),
        ("three levels", Filter::Nested(outer, deep)),
    ];
    run.note(format!(
        "N = {outer} and M = {}, or {rows} × {within} on three levels, from the prior; {runs} runs. The reference is one run with N = {many} and guided inner proposals. \
         The input and the start are those of `soil-carbon`, since the paper gives neither.",
        rows * within
    ));
    let mut courses = Vec::new();
    for (name, filter) in &filters {
        courses.push(run.replicates(name, runs, |seed| filter.run(&model, &data, seed))?);
    }
    for (power, quantity) in [(1, "x"), (2, "x²")] {
        let moment =
            |law: &Marginal| if power == 1 { law.mean } else { law.mean.powi(2) + law.sd.powi(2) };
        let mut figure =
            Figure::new(format!("The mean of {quantity}"), "step", Axis::Log("MSE".into()));
        let mut errors = Vec::new();
        for ((name, _), courses) in filters.iter().zip(&courses) {
            let loss = |ours: &Marginal, exact: &Marginal| (moment(ours) - moment(exact)).powi(2);
            let losses: Vec<_> =
                courses.iter().map(|course| course.losses(&reference, loss)).collect();
            figure = figure.line(
                *name,
                (0..steps)
                    .map(|step| (step as f64 + 1.0, average(losses.iter().map(|run| run[step])))),
            );
            // A few steps with a huge stock would otherwise decide the comparison.
            errors.push(Estimate::mean(
                losses.iter().map(|run| average(run.iter().map(|loss| loss.ln())).exp()),
            ));
        }
        for ((name, _), error) in filters.iter().zip(&errors).skip(1) {
            run.claim(
                format!(
                    "MSE of {quantity}, {name} over space-time (geometric mean over the steps)"
                ),
                "smaller",
                error.over(errors[0]),
                Test::Below(1.0),
            );
        }
        run.figure(&format!("moment-{power}"), figure.small());
    }
    Ok(())
}
