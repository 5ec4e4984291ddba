//! Two and three levels against the space-time filter, on carbon in the soil.

use smc_core::Model;
use smc_core::engine::Marginal;
use smc_core::outcome::{Axis, Figure};
use smc_core::sites::{Field, Grid};
use smc_models::SoilCarbon;
use smc_nested::InnerProposal::{Optimal, Prior};

use super::{FILTERING, Filter, average, inner, islands};
use crate::{Estimate, Result, Run, Test};

experiment!("nested-soil", FILTERING, "§4.2: soil carbon", run);

/// The rows' particles on three levels; M is split between them and the sites'.
const ROWS: usize = 5;

fn run(run: &mut Run) -> Result<()> {
    let (steps, many, runs) = run.size((2, 40, 2), (25, 1_000, 4), (25, 20_000, 10));
    let model = Model::from(Field(SoilCarbon::new(Grid { rows: 6, columns: 6 }, 2.0, 1.0, 0.2)));
    let (_, data) = model.simulate(steps, run.seed("data"))?;
    let reference =
        Filter::Nested(many, inner(50, Optimal)).run(&model, &data, run.seed("reference"))?;
    run.note(format!(
        "The paper gives no N, M, input or start. Two ways to split 10,000 particles from the prior are tried, with the model `soil-carbon`; three levels have {ROWS} particles over the rows and M / {ROWS} over the sites. \
         The MSE is the geometric mean over the steps, in {runs} runs, against one run with N = {many} and guided inner proposals."
    ));
    // A few steps with a huge stock would decide a plain mean.
    let overall = |losses: &[f64]| average(losses.iter().map(|loss| loss.ln())).exp();
    let variance = overall(&reference.losses(&reference, |law, _| law.sd.powi(2)));
    for (outer, size) in [(50, 200), (200, 50)] {
        let mut deep = inner(size / ROWS, Prior);
        (deep.levels, deep.row_particles) = (Some(3), ROWS);
        let filters = [
            ("space-time", Filter::SpaceTime(outer, islands(size, Prior))),
            ("two levels", Filter::Nested(outer, inner(size, Prior))),
            ("three levels", Filter::Nested(outer, deep)),
        ];
        let mut courses = Vec::new();
        for (name, filter) in &filters {
            courses.push(run.replicates(name, runs, |seed| filter.run(&model, &data, seed))?);
        }
        for (power, quantity) in [(1, "x"), (2, "x²")] {
            let moment = |law: &Marginal| {
                if power == 1 { law.mean } else { law.mean.powi(2) + law.sd.powi(2) }
            };
            let mut figure = Figure::new(
                format!("The mean of {quantity}, N = {outer}"),
                "step",
                Axis::Log("MSE".into()),
            );
            let mut errors = Vec::new();
            for ((name, _), courses) in filters.iter().zip(&courses) {
                let loss =
                    |ours: &Marginal, exact: &Marginal| (moment(ours) - moment(exact)).powi(2);
                let losses: Vec<_> =
                    courses.iter().map(|course| course.losses(&reference, loss)).collect();
                figure = figure.line(
                    *name,
                    (0..steps).map(|step| {
                        (step as f64 + 1.0, average(losses.iter().map(|run| run[step])))
                    }),
                );
                errors.push(Estimate::mean(losses.iter().map(|run| overall(run))));
            }
            if power == 1 {
                let floor = Estimate::from(variance / outer as f64).over(errors[0]);
                run.note(format!("{outer} exact draws would have {floor} times the space-time filter's MSE of x at N = {outer}."));
            }
            for ((name, _), error) in filters.iter().zip(&errors).skip(1) {
                run.claim(
                    format!("N = {outer}, M = {size}: MSE of {quantity}, {name} over space-time"),
                    "smaller",
                    error.over(errors[0]),
                    Test::Below(1.0),
                )
                .not_reproducing(if outer < size {
                    "even N exact draws are too few"
                } else {
                    "the inner samplers are too small"
                });
            }
            run.figure(&format!("moment-{power}-{outer}"), figure.small());
        }
    }
    Ok(())
}
