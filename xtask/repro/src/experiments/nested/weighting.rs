//! Both papers' theorem: a nested sampler is properly weighted, however small its levels are.

use smc_core::Model;
use smc_core::sites::{Field, Grid};
use smc_models::{Drought, GaussianField};
use smc_nested::InnerProposal::{Exact, Optimal, Prior};

use super::{FILTERING, Filter, METHODS, inner};
use crate::{Estimate, Result, Run, Test};

experiment!("nested-levels", METHODS, "Proper weighting on two and three levels", levels);
experiment!("nested-weighting", FILTERING, "Proper weighting with backward simulation", backward);

const RUNS: usize = 10_000;

fn backward(run: &mut Run) -> Result<()> {
    run.note(format!("{RUNS} runs with N = M = 6 on three steps of a Gaussian field of four sites, against the Kalman filter."));
    let model = Model::from(Field(GaussianField::new(4, 0.5, 1.0, 1.0, 1.0)));
    let data = model.simulate(3, run.seed("data"))?.1;
    let exact = Filter::Kalman.run(&model, &data, 0)?;
    let filter = Filter::Nested(6, inner(6, Prior));
    let courses = run.replicates("runs", RUNS, |seed| filter.run(&model, &data, seed))?;
    let ratios: Vec<_> =
        courses.iter().map(|own| (own.log_evidence - exact.log_evidence).exp()).collect();
    run.claim("Mean of Ẑ / Z", "1", Estimate::mean(ratios.clone()), Test::UNBIASED);
    let first = exact.last()[0];
    let errors = courses
        .iter()
        .zip(ratios)
        .map(|(own, ratio)| ratio * (own.last()[0].mean - first.mean) / first.sd);
    let statement = "Mean of Ẑ / Z times the first site's error, in posterior standard deviations";
    run.claim(statement, "0", Estimate::mean(errors), Test::within(0.0, 0.05));
    Ok(())
}

fn levels(run: &mut Run) -> Result<()> {
    run.note(format!("{RUNS} runs with four particles on each level, on two years of a 3 × 2 drought model. Z is from one run of 20,000 particles whose rows are drawn exactly."));
    let model = Model::from(Field(Drought::new(Grid { rows: 3, columns: 2 }, 0.5, 1.0)));
    let rain =
        [700.0, 950.0, 880.0, 820.0, 600.0, 900.0, 1000.0, 760.0, 800.0, 850.0, 720.0, 880.0];
    let data = smc_core::Series::from_rows(6, rain)?;
    let on_levels = |levels, proposal| {
        let mut options = inner(4, proposal);
        (options.levels, options.row_particles) = (Some(levels), 4);
        options
    };
    let exact =
        Filter::Nested(20_000, on_levels(3, Exact)).run(&model, &data, run.seed("reference"))?;
    for (levels, proposal) in [(2, Optimal), (3, Prior)] {
        let filter = Filter::Nested(4, on_levels(levels, proposal));
        let ratios = run.replicates(&levels.to_string(), RUNS, |seed| {
            Ok((filter.run(&model, &data, seed)?.log_evidence - exact.log_evidence).exp())
        })?;
        run.claim(
            format!("Mean of Ẑ / Z on {levels} levels"),
            "1",
            Estimate::mean(ratios),
            Test::UNBIASED,
        );
    }
    Ok(())
}
