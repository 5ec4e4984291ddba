//! The error of the nested filter on a Gaussian field, as its inner samplers grow.

use smc_core::outcome::{Axis, Figure};
use smc_core::sites::Field;
use smc_core::{Model, Series};
use smc_models::GaussianField;
use smc_nested::InnerProposal::{Exact, Optimal, Prior};

use super::{FILTERING, Filter, inner};
use crate::{Estimate, Result, Run, Test};

experiment!("nested-gaussian", FILTERING, "§4.1: the error against M on a Gaussian field", run);
experiment!(
    "nested-yardstick",
    FILTERING,
    "Beyond the paper: the default filter against the fully adapted one",
    yardstick
);

const OUTER: usize = 100;
const QUANTITIES: [&str; 3] = ["log-likelihood", "first-site", "last-site"];

struct Problem(Model, Series, [f64; 3]);

fn answers(filter: &Filter, model: &Model, data: &Series, seed: u64) -> Result<[f64; 3]> {
    let course = filter.run(model, data, seed)?;
    Ok([course.log_evidence, course.last()[0].mean, course.last()[data.width() - 1].mean])
}

impl Problem {
    fn new(run: &mut Run, sites: usize) -> Result<Self> {
        let model = Model::from(Field(GaussianField::new(sites, 0.5, 1.0, 1.0, 0.25)));
        let (_, data) = model.simulate(run.size(2, 10), run.seed("data"))?;
        let exact = answers(&Filter::Kalman, &model, &data, 0)?;
        Ok(Self(model, data, exact))
    }

    /// The mean squared error of each of the [`QUANTITIES`].
    fn errors(
        &self,
        run: &Run,
        label: &str,
        runs: usize,
        filter: &Filter,
    ) -> Result<[Estimate; 3]> {
        let Self(model, data, exact) = self;
        let found = run.replicates(label, runs, |seed| answers(filter, model, data, seed))?;
        Ok([0, 1, 2].map(|which| {
            Estimate::mean(found.iter().map(|ours| (ours[which] - exact[which]).powi(2)))
        }))
    }
}

fn run(run: &mut Run) -> Result<()> {
    let sizes: &[usize] = run.size(&[5, 20], &[2, 5, 10, 20, 50, 100, 200]);
    let counts = run.size([2, 2], [100, 20]);
    let most = sizes[sizes.len() - 1];
    run.note(format!(
        "N = {OUTER}, with inner proposals from the prior; the bootstrap filter has N × M particles. {} runs at 10 sites and {} at 100, where the paper has 10. The table is at M = {most}.",
        counts[0], counts[1]
    ));
    for (sites, runs) in [10, 100].into_iter().zip(counts) {
        let problem = Problem::new(run, sites)?;
        let adapted =
            problem.errors(run, "adapted", runs, &Filter::Nested(OUTER, inner(1, Exact)))?;
        let names = ["nested", "nested, no backward simulation", "bootstrap"];
        let mut curves = [const { Vec::new() }; 3];
        for &size in sizes {
            let mut forward = inner(size, Prior);
            forward.backward = false;
            let filters = [
                Filter::Nested(OUTER, inner(size, Prior)),
                Filter::Nested(OUTER, forward),
                Filter::Bootstrap(OUTER * size),
            ];
            for ((name, filter), curve) in names.iter().zip(&filters).zip(&mut curves) {
                curve.push(problem.errors(run, &format!("{name} {size}"), runs, filter)?);
            }
        }
        let [nested, forward, bootstrap] = curves.each_ref().map(|curve| curve[sizes.len() - 1]);
        run.note(format!(
            "At {sites} sites the log-likelihood's MSE is {} for the nested filter, {} for the fully adapted and {} for the bootstrap.",
            nested[0], adapted[0], bootstrap[0]
        ));
        run.claim(
            format!("{sites} sites: MSE of the log-likelihood, nested over bootstrap"),
            "much smaller",
            nested[0].over(bootstrap[0]),
            Test::Below(1.0),
        );
        run.claim(
            format!("{sites} sites: the same MSE, M = {most} over M = {}", sizes[0]),
            "falls faster than 1 / M",
            nested[0].over(curves[0][0][0]),
            Test::Below(sizes[0] as f64 / most as f64),
        );
        run.claim(
            format!("{sites} sites: MSE of the first site, with backward simulation over without"),
            "smaller",
            nested[1].over(forward[1]),
            Test::Below(1.0),
        );
        for (which, quantity) in QUANTITIES.iter().enumerate() {
            let mut figure = Figure::new(
                format!("{sites} sites: {quantity}"),
                Axis::Log("M".into()),
                Axis::Log("MSE".into()),
            );
            for (name, curve) in names.iter().zip(&curves) {
                figure = figure.line(
                    *name,
                    sizes
                        .iter()
                        .zip(curve)
                        .map(|(&size, errors)| (size as f64, errors[which].value)),
                );
                run.numbers(
                    format!("{sites} sites, {quantity}, {name}"),
                    curve.iter().map(|errors| errors[which]),
                );
            }
            let level = sizes.iter().map(|&size| (size as f64, adapted[which].value));
            run.figure(&format!("{quantity}-{sites}"), figure.line("fully adapted", level).small());
        }
    }
    Ok(())
}

fn yardstick(run: &mut Run) -> Result<()> {
    let problem = Problem::new(run, 100)?;
    let runs = run.size(2, 48);
    let nested =
        problem.errors(run, "nested", runs, &Filter::Nested(OUTER, inner(100, Optimal)))?[0].sqrt();
    let adapted =
        problem.errors(run, "adapted", 4 * runs, &Filter::Nested(OUTER, inner(1, Exact)))?[0]
            .sqrt();
    run.note(format!(
        "The field of §4.1 with 100 sites, N = M = 100 and locally optimal inner proposals. The log-likelihood's RMSE is {nested} over {runs} runs, and that of the fully adapted filter {adapted} over {}.",
        4 * runs
    ));
    run.extension(
        "RMSE of the log-likelihood, nested over fully adapted",
        nested.over(adapted),
        Test::Below(2.0),
    );
    Ok(())
}
