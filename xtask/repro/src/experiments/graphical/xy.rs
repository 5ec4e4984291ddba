//! The XY model: the order of the sites, and a comparison with annealing.

use smc_core::outcome::Figure;
use smc_graphical::Ordering::{self, LeftRight};

use super::torus::{Chains, Torus};
use super::{GRAPHS, equal_time};
use crate::{Estimate, Result, Run, Test};

experiment!("xy-orderings", GRAPHS, "Figure 3: orderings of the 16 × 16 XY model", orderings);
experiment!("xy-annealing", GRAPHS, "Figure 4: the 64 × 64 XY model against annealing", annealing);
experiment!(
    "xy-look-ahead",
    GRAPHS,
    "Beyond the paper: the XY model with a look-ahead",
    look_ahead
);

/// β, and the mean and the standard deviation of the authors' ten estimates on 64 × 64 sites.
const AUTHORS: [(f64, f64, f64); 3] =
    [(0.5, 8064.13, 0.02), (1.1, 10507.9, 2.5), (1.7, 14390.7, 2.3)];
/// The difference in ln Z on that torus, in nats, up to which two methods are comparable.
const COMPARABLE: f64 = 5.0;

/// The sweeps of annealing that take as long as the paper's sampler does with so many particles.
fn sweeps(torus: Torus, particles: usize) -> Result<usize> {
    let pilot = particles.min(500);
    let ours = |seed, particles| torus.decompose(seed, particles, LeftRight, false);
    let theirs = |seed, sweeps| torus.anneal(seed, sweeps, Chains { count: 1, resampled: false });
    Ok(equal_time(&ours, pilot, &theirs, pilot)? * particles / pilot)
}

/// The number of chains whose pilot runs have the least `loss`.
fn tuned(
    run: &Run,
    (torus, sweeps): (Torus, usize),
    (counts, resampled): (&[usize], bool),
    pilots: usize,
    loss: impl Fn(f64) -> f64,
) -> Result<Chains> {
    let mut best = (f64::INFINITY, Chains { count: 1, resampled });
    for chains in counts.iter().map(|&count| Chains { count, resampled }) {
        let found = run.replicates("pilot", pilots, |seed| torus.anneal(seed, sweeps, chains))?;
        let total = found.into_iter().map(&loss).sum();
        if total < best.0 {
            best = (total, chains);
        }
    }
    Ok(best.1)
}

fn orderings(run: &mut Run) -> Result<()> {
    let torus = Torus { size: 16, beta: 1.1 };
    let (runs, particles) = run.reduced((4, 50), (40, 10_000), (40, 100_000));
    let guided = run.replicates("reference", runs / 2, |seed| {
        torus.decompose(seed, particles, LeftRight, true)
    })?;
    let reference = Estimate::mean(guided);
    let sweeps = sweeps(torus, particles)?;
    let miss = |log: f64| (log - reference.value).powi(2);
    let chains = tuned(run, (torus, sweeps), (&[1, 10, 100], false), runs / 4, miss)?;
    let mut found = Vec::new();
    for (name, ordering) in [
        ("left-right", LeftRight),
        ("diagonal", Ordering::Diagonal),
        ("spiral", Ordering::Spiral),
        ("random neighbour", Ordering::RandomNeighbour),
    ] {
        found.push((
            name,
            run.replicates(name, runs, |seed| torus.decompose(seed, particles, ordering, false))?,
        ));
    }
    found.push((
        "annealing",
        run.replicates("annealing", runs, |seed| torus.anneal(seed, sweeps, chains))?,
    ));
    let error =
        |logs: &[f64]| Estimate::root_mean_square(logs.iter().map(|log| log - reference.value));
    let errors: Vec<_> = found.iter().map(|(_, logs)| error(logs)).collect();
    let listed: Vec<_> =
        found.iter().zip(&errors).map(|((name, _), error)| format!("{name} {error}")).collect();
    run.note(format!(
        "β = 1.1; {runs} runs of {particles} particles, where the paper goes to 100000. In that time annealed importance sampling makes {sweeps} Gibbs sweeps, which pilot runs shared among {} chains. \
         The reference, ln Z = {reference}, is from runs with our look-ahead. RMSE: {}.",
        chains.count,
        listed.join(", ")
    ));
    let statement = "RMSE, left-right over random neighbour";
    run.claim(statement, "the order matters", errors[0].over(errors[3]), Test::Below(1.0));
    let statement = "RMSE, left-right over annealing";
    run.claim(statement, "comparable", errors[0].over(errors[4]), Test::around(1.0, 2.0));
    let ratios = Estimate::mean(found[4].1.iter().map(|log| log - reference.value));
    run.extension("Mean ln Z by annealing, less the reference", ratios, Test::within(0.0, 0.25));
    let mut figure = Figure::new("Error of ln Z in each run", "run", "estimate less the reference");
    for (name, logs) in found {
        figure = figure
            .points(name, (1..).map(f64::from).zip(logs.iter().map(|log| log - reference.value)));
    }
    run.numbers("rmse", errors);
    run.figure("errors", figure);
    Ok(())
}

fn annealing(run: &mut Run) -> Result<()> {
    let (runs, particles) = run.reduced((2, 4), (8, 2_000), (10, 100_000));
    let middle = Torus { size: 64, beta: 1.1 };
    let sweeps = sweeps(middle, particles)?;
    let plain = tuned(run, (middle, sweeps), (&[1, 3, 10], false), 2, |log| -log)?;
    let resampled = tuned(run, (middle, sweeps), (&[3, 10], true), 2, |log| -log)?;
    run.note(format!(
        "{runs} runs of {particles} particles from left to right, with no look-ahead; the paper has 10 of 100000. In that time annealing makes {sweeps} sweeps. \
         Pilot runs shared them among {} chains without resampling (AIS), and {} with it (ASIR). Estimates of ln Z are biased low, so higher is better.",
        plain.count, resampled.count
    ));
    let mut figure = Figure::new("ln Z, less the authors' mean", "β", "difference");
    let mut clouds = [Vec::new(), Vec::new(), Vec::new()];
    for (beta, authors, spread) in AUTHORS {
        let torus = Torus { beta, ..middle };
        let logs = [
            run.replicates(&format!("smc {beta}"), runs, |seed| {
                torus.decompose(seed, particles, LeftRight, false)
            })?,
            run.replicates(&format!("ais {beta}"), runs, |seed| torus.anneal(seed, sweeps, plain))?,
            run.replicates(&format!("asir {beta}"), runs, |seed| {
                torus.anneal(seed, sweeps, resampled)
            })?,
        ];
        let means = logs.each_ref().map(|logs| Estimate::mean(logs.iter().copied()));
        let paper = format!("{authors} ± {spread}, in the authors' results");
        run.claim(
            format!("ln Z at β = {beta}"),
            paper,
            means[0],
            Test::within(authors, COMPARABLE),
        );
        for (name, mean) in [("AIS", means[1]), ("ASIR", means[2])] {
            let statement = format!("ln Z by SMC less that by {name}, β = {beta}");
            run.claim(statement, "comparable", means[0].minus(mean), Test::within(0.0, COMPARABLE));
        }
        for (cloud, logs) in clouds.iter_mut().zip(&logs) {
            cloud.extend(logs.iter().map(|log| (beta, log - authors)));
        }
        run.numbers(format!("SMC, AIS and ASIR at {beta}"), means);
    }
    for (name, cloud) in ["SMC", "AIS", "ASIR"].into_iter().zip(clouds) {
        figure = figure.points(name, cloud);
    }
    run.figure("estimates", figure);
    Ok(())
}

fn look_ahead(run: &mut Run) -> Result<()> {
    let (runs, particles) = run.size((2, 4), (10, 2_000));
    run.note(format!("{runs} runs of the default sampler on 64 × 64 sites, with {particles} particles. The authors had 100000, and their estimates are biased low by a few nats."));
    for (beta, authors, _) in AUTHORS {
        let torus = Torus { size: 64, beta };
        let logs = run.replicates(&beta.to_string(), runs, |seed| {
            torus.decompose(seed, particles, LeftRight, true)
        })?;
        let lead = Estimate::mean(logs.iter().map(|log| log - authors));
        run.extension(
            format!("ln Z less the authors' {authors}, β = {beta}"),
            lead,
            Test::Between(-COMPARABLE, 2.0 * COMPARABLE),
        );
    }
    Ok(())
}
