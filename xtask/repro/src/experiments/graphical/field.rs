//! The autocorrelation of four Markov kernels on a Gaussian field.

use smc_core::outcome::Figure;
use smc_core::{Purpose, Stream};
use smc_graphical::{BlockedGibbs, FactorGraph};

use super::GRAPHS;
use crate::{Estimate, Result, Run, Test};

experiment!("field-autocorrelation", GRAPHS, "Figure 7: particle Gibbs on a Gaussian field", run);

const SIZE: usize = 10;
const SITES: usize = SIZE * SIZE;
const NEIGHBOUR_SD: f64 = 0.1;
/// The paper's x₈₂.
const WATCHED: usize = 81;
const LAGS: usize = 40;

fn neighbours(site: usize) -> impl Iterator<Item = usize> {
    let row = site / SIZE;
    let column = site % SIZE;
    [
        (row > 0, site.wrapping_sub(SIZE)),
        (column > 0, site.wrapping_sub(1)),
        (column + 1 < SIZE, site + 1),
        (row + 1 < SIZE, site + SIZE),
    ]
    .into_iter()
    .filter_map(|(inside, other)| inside.then_some(other))
}

/// Draws each tree exactly, given the rest (Hamze and de Freitas, 2004). A tree lists parents before
/// their children. Trees of one site make it single-site Gibbs sampling.
fn tree_sweep(
    trees: &[Vec<usize>],
    data: &[f64],
    values: &mut [f64],
    mut noise: impl FnMut() -> f64,
) {
    let spring = NEIGHBOUR_SD.powi(-2);
    let mut owners = [(0, 0); SITES];
    for (owner, tree) in trees.iter().enumerate() {
        tree.iter().enumerate().for_each(|(place, &site)| owners[site] = (owner, place));
    }
    // Each site's precision, and that times its mean, with its descendants integrated out.
    let mut laws = [(0.0, 0.0); SITES];
    for (owner, tree) in trees.iter().enumerate() {
        let child = |site: usize, other: usize| {
            owners[other].0 == owner && owners[other].1 > owners[site].1
        };
        for &site in tree.iter().rev() {
            laws[site] = neighbours(site).fold((1.0, data[site]), |(precision, shift), other| {
                if child(site, other) {
                    let share = spring / laws[other].0;
                    (precision + spring * (1.0 - share), shift + share * laws[other].1)
                } else {
                    (
                        precision + spring,
                        shift + if owners[other].0 == owner { 0.0 } else { spring * values[other] },
                    )
                }
            });
        }
        for &site in tree {
            let parent =
                neighbours(site).find(|&other| owners[other].0 == owner && !child(site, other));
            let (precision, shift) = laws[site];
            values[site] = (shift + parent.map_or(0.0, |parent| spring * values[parent]))
                / precision
                + noise() / precision.sqrt();
        }
    }
}

fn run(run: &mut Run) -> Result<()> {
    let (chains, sweeps) = run.size((2, 50), (10, 10_000));
    let rng = &mut Stream::new(run.seed("data"));
    let data: Vec<f64> = (0..SITES).map(|_| rng.normal()).collect();
    let graph = FactorGraph::gaussian_field(&data, SIZE, 1.0, NEIGHBOUR_SD)?;
    let comb: Vec<usize> = (0..SITES)
        .filter(|site| {
            site % SIZE == 0 || (site / SIZE).is_multiple_of(2) && site % SIZE < SIZE - 1
        })
        .collect();
    let combs = [comb.iter().map(|site| SITES - 1 - site).collect(), comb];
    let singles: Vec<Vec<usize>> = (0..SITES).map(|site| vec![site]).collect();

    // Without noise the sweeps solve for the mean; for a unit at one site, that is its covariance.
    let mut unit = [0.0; SITES];
    let mut covariances = [0.0; SITES];
    unit[WATCHED] = 1.0;
    (0..5_000).for_each(|_| tree_sweep(&combs, &unit, &mut covariances, || 0.0));
    let partial = BlockedGibbs::new(&graph, &combs, 50)?;
    let whole = BlockedGibbs::new(&graph, &[(0..SITES).collect()], 50)?;
    let exact = |trees: &[Vec<usize>], values: &mut [f64], seed| {
        let rng = &mut Stream::new(seed);
        tree_sweep(trees, &data, values, || rng.normal());
        Ok(())
    };
    type Kernel<'a> = &'a (dyn Fn(&mut [f64], u64) -> Result<()> + Sync);
    let kernels: [(&str, Kernel); 4] = [
        ("Gibbs", &|values, seed| exact(&singles, values, seed)),
        ("tree sampler", &|values, seed| exact(&combs, values, seed)),
        ("PGAS on two trees", &|values, seed| partial.sweep(values, seed)),
        ("PGAS on the whole", &|values, seed| whole.sweep(values, seed)),
    ];
    run.note(format!(
        "{chains} chains of {sweeps} sweeps, with 50 particles, on a 10 × 10 field with standard normal data. The two trees are interlocking combs. \
         The autocorrelation of x₈₂ is one less its mean squared change over twice its exact variance."
    ));
    let mut figure = Figure::new("Autocorrelation of one site", "lag", "autocorrelation");
    let mut at_ten = Vec::new();
    for (name, kernel) in kernels {
        let traces = run.replicates(name, chains, |seed| {
            let mut values = [0.0; SITES];
            let rng = &mut Stream::new(seed);
            // Every kernel starts from the posterior, which the cheap tree sampler reaches.
            (0..sweeps.min(1_000))
                .for_each(|_| tree_sweep(&combs, &data, &mut values, || rng.normal()));
            let step = |sweep| {
                kernel(&mut values, Purpose::new("sweep").seed(seed, sweep))
                    .map(|()| values[WATCHED])
            };
            (0..sweeps as u64).map(step).collect::<Result<Vec<f64>>>()
        })?;
        let at = |lag: usize| {
            let change = |trace: &Vec<f64>| {
                trace.iter().zip(&trace[lag..]).map(|(a, b)| (a - b).powi(2)).sum::<f64>()
                    / (sweeps - lag) as f64
            };
            Estimate::mean(
                traces.iter().map(|trace| 1.0 - change(trace) / (2.0 * covariances[WATCHED])),
            )
        };
        figure = figure.line(name, (0..=LAGS).map(|lag| (lag as f64, at(lag).value)));
        run.numbers(name, (0..=LAGS).map(at));
        at_ten.push(at(10));
    }
    run.note(format!("At lag 10 it is {} for Gibbs, {} for the tree sampler, {} for PGAS on the trees and {} for PGAS on the whole.", at_ten[0], at_ten[1], at_ten[2], at_ten[3]));
    run.claim(
        "Lag 10, the tree sampler less Gibbs",
        "lower",
        at_ten[1].minus(at_ten[0]),
        Test::Below(0.0),
    );
    run.claim(
        "Lag 10, PGAS on the trees less the tree sampler",
        "nearly identical",
        at_ten[2].minus(at_ten[1]),
        Test::within(0.0, 0.05),
    );
    run.claim(
        "Lag 10, PGAS on the whole less the tree sampler",
        "much lower",
        at_ten[3].minus(at_ten[1]),
        Test::Below(0.0),
    );
    run.figure("autocorrelation", figure);
    Ok(())
}
