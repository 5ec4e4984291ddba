//! How many distinct states the four samplers find on a long nonlinear series.

use std::collections::BTreeMap;

use smc_core::engine::Particles;
use smc_core::outcome::{Axis, Figure};
use smc_core::{Model, Purpose};
use smc_models::NonlinearGrowth;
use smc_pmcmc::Scheme;

use super::{NODES, PAPER, SAMPLERS, Size, claim_ratios, mean, medians, start};
use crate::{Estimate, Result, Run, Test};

experiment!("ipmcmc-nonlinear", PAPER, "§4.2: a nonlinear model", run);

/// Every so many steps are measured.
const STRIDE: usize = 10;

struct Mixing {
    /// The effective number of distinct values at each measured step.
    sizes: Vec<f64>,
    switching_rate: Option<f64>,
}

fn mixing(scheme: Scheme, size: Size, iterations: usize, seed: u64) -> Result<Mixing> {
    let model = Model::from(NonlinearGrowth {
        initial_sd: 5f64.sqrt(),
        state_sd: 10f64.sqrt(),
        observation_sd: 10f64.sqrt(),
    });
    let data = model.simulate(size.steps, Purpose::new("data").seed(seed, 0))?.1;
    let mut chains = start(&model, &data, scheme, (NODES, size.particles), seed)?;
    let mut counts = vec![BTreeMap::<u64, f64>::new(); size.steps / STRIDE];
    let mut buffer = Vec::new();
    for _ in 0..iterations {
        chains.iterate()?;
        for path in chains.paths() {
            for (counts, state) in
                counts.iter_mut().zip(path.column(0, &mut buffer).iter().step_by(STRIDE))
            {
                *counts.entry(state.to_bits()).or_default() += 1.0;
            }
        }
    }
    let draws = (iterations * chains.paths().len()) as f64;
    let size = |counts: &BTreeMap<u64, f64>| {
        counts.values().map(|count| (count / draws).powi(2)).sum::<f64>().recip()
    };
    Ok(Mixing { sizes: counts.iter().map(size).collect(), switching_rate: chains.switching_rate() })
}

fn run(run: &mut Run) -> Result<()> {
    let (series, steps, particles, passes) =
        run.size((2, 50, 25, 4), (10, 50, 25, 200), (10, 200, 100, 10_000));
    let size = Size { steps, particles };
    run.note(format!(
        "{series} series of {steps} steps, {NODES} nodes of {particles} particles, and {passes} passes a node. The default is below the paper's 200 steps, 100 particles and 10000 passes, which `--full` has. \
         The ESS merges equal values, as in (14), but counts only the retained paths, of which iPMCMC has half as many as the others. \
         Early means every tenth step of the first fifth."
    ));
    let mut figure =
        Figure::new("Distinct retained states", "step", Axis::Log("median ESS a pass".into()));
    let mut all = Vec::new();
    for (name, scheme, cost) in SAMPLERS {
        let runs =
            run.replicates("series", series, |seed| mixing(scheme, size, passes / cost, seed))?;
        let sizes = medians(&runs, |run| &run.sizes);
        run.numbers(format!("median ESS at every tenth step, {name}"), sizes.clone());
        figure = figure.line(
            name,
            (1..).step_by(STRIDE).map(f64::from).zip(sizes.iter().map(|size| size / passes as f64)),
        );
        all.push(runs);
    }
    run.figure("sizes", figure);
    let claim = ("early ESS", "higher", Test::Above(0.0));
    claim_ratios(run, (&all, passes), claim, |run| mean(&run.sizes[..steps / STRIDE / 5]));
    let first = Estimate::mean(all[1].iter().map(|run| run.sizes[0] / NODES as f64));
    run.claim("ESS of one mPG chain at step 1", "almost no new samples", first, Test::Below(1.5));
    let accepted = Estimate::mean(all[2].iter().filter_map(|run| run.switching_rate));
    run.claim("Acceptance rate of mPIMH", "about 0.073", accepted, Test::Equals(0.073));
    Ok(())
}
