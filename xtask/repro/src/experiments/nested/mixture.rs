//! The effective sample size in 1024 dimensions, where there is no exact answer.

use smc_core::Model;
use smc_core::outcome::{Axis, Figure};
use smc_core::sites::{Field, Grid};
use smc_models::SpatialMixture;
use smc_nested::InnerProposal::Prior;

use super::{Course, FILTERING, Filter, average, inner, islands};
use crate::{Estimate, Result, Run, Test};

experiment!("nested-mixture", FILTERING, "§4.3: the 1024-dimensional mixture", run);

/// The variance within runs over that of the mean between them (Carpenter, Clifford and Fearnhead,
/// 1999), pooled over the sites.
fn ess(courses: &[Course], step: usize) -> f64 {
    let laws = |site: usize| courses.iter().map(move |course| course.steps[step][site]);
    let sites = || 0..courses[0].last().len();
    average(sites().flat_map(laws).map(|law| law.sd.powi(2)))
        / average(sites().map(|site| Estimate::variance(laws(site).map(|law| law.mean)).value))
}

fn run(run: &mut Run) -> Result<()> {
    let (size, steps, pairs) = run.reduced((10, 2, 2), (100, 16, 6), (100, 100, 10));
    let model =
        Model::from(Field(SpatialMixture { grid: Grid { rows: 32, columns: 32 }, freedom: 10.0 }));
    let (_, data) = model.simulate(steps, run.seed("data"))?;
    run.note(format!(
        "N = M = {size}, or N × M particles for the bootstrap filter; {steps} steps, where the paper has 100. \
         The ESS is the variance within a run over that between two, pooled over the sites. The table has its mean over the later half of the steps, in {pairs} pairs of runs."
    ));
    let mut figure = Figure::new("Effective sample size", "step", Axis::Linear("ESS".into()));
    for (name, filter, paper, [low, high]) in [
        ("nested", Filter::Nested(size, inner(size, Prior)), "7 to 8", [7.0, 8.0]),
        ("space-time", Filter::SpaceTime(size, islands(size, Prior)), "1 to 2", [1.0, 2.0]),
        ("bootstrap", Filter::Bootstrap(size * size), "close to 0", [-0.5, 0.5]),
    ] {
        let courses = run.replicates(name, 2 * pairs, |seed| filter.run(&model, &data, seed))?;
        figure = figure.line(name, (0..steps).map(|step| (step as f64 + 1.0, ess(&courses, step))));
        let late =
            courses.chunks(2).map(|pair| average((steps / 2..steps).map(|step| ess(pair, step))));
        run.claim(
            format!("ESS of the {name} filter"),
            paper,
            Estimate::mean(late),
            Test::Between(low, high),
        );
    }
    run.figure("ess", figure);
    Ok(())
}
