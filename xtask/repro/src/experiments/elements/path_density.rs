//! Resampling finds paths of higher density than sequential importance sampling does.

use smc_core::engine::Genealogy;
use smc_core::outcome::Figure;
use smc_core::{Model, Purpose, Series, States};
use smc_filter::{ParticleFilter, sequential_importance_sampling};

use super::{PAPER, RUNNING, basic};
use crate::{Estimate, Result, Run, Test};

experiment!("sis-against-smc", PAPER, "Table 1: SIS against SMC", run);

const PARTICLES: usize = 10;
/// The length, and the paper's figures for SIS and SMC.
const TABLE: [(usize, f64, f64); 3] = [(10, -2.76, -2.47), (20, -3.35, -2.51), (40, -9.86, -2.77)];

/// The weighted mean over the final paths of ln p(x, y), per step.
fn log_density(mut filter: ParticleFilter, data: &Series) -> Result<f64> {
    let mut genealogy = Genealogy::<States>::default();
    filter.run_with(data, &mut genealogy)?;
    let mut paths: Vec<States> = genealogy.trace((0..PARTICLES as u32).collect()).collect();
    paths.reverse();
    let mut logs = [0.0; PARTICLES];
    for ((step, row), states) in data.rows().zip(&paths) {
        let parents = step.index.checked_sub(1).map(|index| &paths[index]);
        filter.model().weigh_states(&step, parents, states, &mut logs)?;
        filter.model().weigh_observation(&step, states, row, &mut logs)?;
    }
    Ok(smc_core::math::dot(&logs, &filter.population().weights()) / data.len() as f64)
}

fn run(run: &mut Run) -> Result<()> {
    let count = run.size(10, 2_000);
    let model = Model::from(RUNNING);
    run.note(format!(
        "The weighted mean log density of {PARTICLES} paths, per step. The paper uses one series; these are means over {count}. Its gap is taken as typical if 5% to 95% of the series have a smaller one."
    ));
    let mut plain = Vec::new();
    let mut resampled = Vec::new();
    let mut gaps = Vec::new();
    for (steps, paper_plain, paper_resampled) in TABLE {
        let pairs = run.replicates(&steps.to_string(), count, |seed| {
            let data = model.simulate(steps, Purpose::new("data").seed(seed, 0))?.1;
            Ok([
                log_density(sequential_importance_sampling(&model, PARTICLES, seed)?, &data)?,
                log_density(ParticleFilter::new(&model, basic(PARTICLES, seed))?, &data)?,
            ])
        })?;
        let [without, with] =
            [0, 1].map(|method| Estimate::mean(pairs.iter().map(|pair| pair[method])));
        let gap = Estimate::mean(pairs.iter().map(|[without, with]| with - without));
        run.note(format!("At T = {steps}, SIS gives {without} and SMC {with}."));
        let paper = format!(
            "{:.2} (SIS {paper_plain}, SMC {paper_resampled})",
            paper_resampled - paper_plain
        );
        run.claim(format!("SMC less SIS, T = {steps}"), "positive", gap, Test::Above(0.0));
        let is_smaller =
            |[without, with]: &[f64; 2]| with - without < paper_resampled - paper_plain;
        let statement = format!("Share of series with a smaller gap than the paper's, T = {steps}");
        run.claim(
            statement,
            paper,
            Estimate::share(pairs.iter().map(is_smaller)),
            Test::Between(0.05, 0.95),
        );
        plain.push(without);
        resampled.push(with);
        gaps.push(gap);
    }
    run.claim(
        "Growth of that gap from T = 10 to 40",
        "positive",
        gaps[2].minus(gaps[0]),
        Test::Above(0.0),
    );
    let mut figure =
        Figure::new("Log density of the paths, per step", "length T", "log density / T").caption(
            "Lines are means over simulated series; points are the paper's single series.",
        );
    for (name, means) in [("SIS", plain), ("SMC", resampled)] {
        figure = figure
            .line(name, TABLE.iter().zip(&means).map(|(row, mean)| (row.0 as f64, mean.value)));
        run.numbers(name, means);
    }
    let printed = TABLE
        .iter()
        .flat_map(|&(steps, plain, resampled)| [(steps as f64, plain), (steps as f64, resampled)]);
    run.figure("density", figure.points("paper", printed));
    Ok(())
}
