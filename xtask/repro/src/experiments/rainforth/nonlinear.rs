//! The four samplers on a long nonlinear series.

use smc_core::engine::Particles;
use smc_core::outcome::Figure;
use smc_core::{Model, Purpose, Series, States};
use smc_models::NonlinearGrowth;

use super::samples::{Samples, claim_sizes};
use super::{NODES, PAPER, SAMPLERS, log_ratio, start};
use crate::{Estimate, Result, Run, Test};

experiment!("ipmcmc-nonlinear", PAPER, "§4.2, Figures 3 and 4: a nonlinear model", run);

/// The histograms have bins of width 1 from −`EDGE` to `EDGE`, and the quadrature `FINE` points in each.
const EDGE: usize = 40;
const FINE: usize = 4;

/// The chance of each bin at each step, by forward filtering and backward smoothing on a grid.
fn exact_bins(model: &Model, data: &Series) -> Result<Vec<Vec<f64>>> {
    let size = 2 * EDGE * FINE;
    let grid: Vec<f64> =
        (0..size).map(|point| (point as f64 + 0.5) / FINE as f64 - EDGE as f64).collect();
    let parents = States::from(grid.repeat(size));
    let offspring = States::from(grid.iter().flat_map(|&own| vec![own; size]).collect::<Vec<_>>());
    let grid = States::from(grid);
    let normalised = |mut logs: Vec<f64>| {
        smc_core::math::normalise(&mut logs);
        logs
    };
    // The kernel has a row for each new state, and holds its observation too.
    let kernel = |(step, row): (smc_core::Step, &[f64])| -> Result<Vec<f64>> {
        let mut logs = vec![0.0; size * size];
        model.weigh_states(&step, Some(&parents), &offspring, &mut logs)?;
        model.weigh_observation(&step, &offspring, row, &mut logs)?;
        Ok(normalised(logs))
    };
    let rows: Vec<_> = data.rows().collect();
    let mut logs = vec![0.0; grid.len()];
    model.weigh_states(&rows[0].0, None, &grid, &mut logs)?;
    model.weigh_observation(&rows[0].0, &grid, rows[0].1, &mut logs)?;
    let mut filtered = vec![normalised(logs)];
    for (index, &now) in rows[1..].iter().enumerate() {
        let next = kernel(now)?
            .chunks(size)
            .map(|row| smc_core::math::dot(row, &filtered[index]).ln())
            .collect();
        filtered.push(normalised(next));
    }
    let mut later = vec![1.0; size];
    for (index, &now) in rows[1..].iter().enumerate().rev() {
        let kernel = kernel(now)?;
        let ahead = |parent: usize| {
            kernel[parent..].iter().step_by(size).zip(&later).map(|(a, b)| a * b).sum::<f64>().ln()
        };
        later = normalised((0..size).map(ahead).collect());
        filtered[index] =
            normalised(filtered[index].iter().zip(&later).map(|(a, b)| (a * b).ln()).collect());
    }
    Ok(filtered.iter().map(|own| own.chunks(FINE).map(smc_core::math::sum).collect()).collect())
}

fn bins(weighted: &[(f64, f64)]) -> Vec<f64> {
    let total: f64 = weighted.iter().map(|sample| sample.1).sum();
    let mut bins = vec![0.0; 2 * EDGE];
    for (value, weight) in weighted {
        bins[((value + EDGE as f64) as usize).min(2 * EDGE - 1)] += weight / total;
    }
    bins
}

/// What one sampler found on one series.
struct Mixing {
    sizes: Vec<f64>,
    /// At the first, the middle and the last step.
    histograms: [Vec<f64>; 3],
    switching_rate: Option<f64>,
}

fn run(run: &mut Run) -> Result<()> {
    let (series, steps, particles, passes) =
        run.reduced((2, 20, 10, 2), (10, 200, 100, 500), (10, 200, 100, 10_000));
    run.note(format!(
        "{series} series of {steps} steps, {NODES} nodes of {particles} particles, and {passes} passes a node, where the paper has 10000. \
         A histogram's error is its total variation from the marginal that quadrature gives, in bins of width 1."
    ));
    let model = Model::from(NonlinearGrowth {
        initial_sd: 5f64.sqrt(),
        state_sd: 10f64.sqrt(),
        observation_sd: 10f64.sqrt(),
    });
    let simulate =
        |seed| model.simulate(steps, Purpose::new("data").seed(seed, 0)).map(|own| own.1);
    let shown = [0, steps / 2 - 1, steps - 1];
    let mut all = Vec::new();
    for (_, scheme, cost) in SAMPLERS {
        all.push(run.replicates("series", series, |seed| {
            let data = simulate(seed)?;
            let mut chains = start(&model, &data, scheme, (NODES, particles), seed)?;
            let mut samples = Samples::new(steps);
            (0..passes / cost).try_for_each(|_| samples.iterate(&mut chains))?;
            let histograms = shown.map(|step| bins(samples.at(step)));
            Ok(Mixing {
                sizes: samples.sizes(),
                histograms,
                switching_rate: chains.switching_rate(),
            })
        })?);
    }
    claim_sizes(run, &all, (steps, passes), |own| &own.sizes);
    let first = Estimate::mean(all[1].iter().map(|own| own.sizes[0] / NODES as f64));
    run.claim("ESS of one mPG chain at step 1", "almost no new samples", first, Test::Below(1.5));
    let accepted = Estimate::mean(all[2].iter().filter_map(|own| own.switching_rate));
    run.claim("Acceptance rate of mPIMH", "about 0.073", accepted, Test::around(0.073, 1.5));

    let exact = run.replicates("series", series, |seed| exact_bins(&model, &simulate(seed)?))?;
    let errors = |sampler: usize, which: usize| -> Vec<f64> {
        let error = |(own, exact): (&Mixing, &Vec<Vec<f64>>)| {
            own.histograms[which]
                .iter()
                .zip(&exact[shown[which]])
                .map(|(a, b)| (a - b).abs() / 2.0)
                .sum()
        };
        all[sampler].iter().zip(&exact).map(error).collect()
    };
    for (sampler, which, place) in [(1, 0, "first"), (2, 0, "first"), (2, 2, "last")] {
        let statement = format!(
            "Log of iPMCMC's histogram's error over {}'s, {place} step",
            SAMPLERS[sampler].0
        );
        let ratio = log_ratio(&errors(0, which), &errors(sampler, which), |&error| error);
        run.claim(statement, "lower", ratio, Test::Below(0.0));
    }
    for (which, step) in shown.into_iter().enumerate() {
        let curve = |bins: &[f64]| -> Vec<_> {
            (0..).map(|bin| f64::from(bin) + 0.5 - EDGE as f64).zip(bins.to_vec()).collect()
        };
        let mut figure =
            Figure::new(format!("Samples at step {}", step + 1), "x", "density").small();
        for ((name, ..), runs) in SAMPLERS.iter().zip(&all).take(3) {
            figure = figure.line(*name, curve(&runs[0].histograms[which]));
        }
        run.figure(&format!("histogram-{which}"), figure.points("exact", curve(&exact[0][step])));
    }
    Ok(())
}
