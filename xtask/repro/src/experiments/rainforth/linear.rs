//! The four samplers against the exact smoother.

use std::array::from_fn;
use std::f64::consts::PI;

use smc_core::outcome::{Axis, Figure};
use smc_core::{Law, Model, Purpose, StateSpaceModel, Step, Stream};
use smc_filter::kalman_smoother;
use smc_laws::{Gamma, Normal};
use smc_pmcmc::Scheme;

use super::samples::{Samples, claim_sizes};
use super::{NODES, PAPER, SAMPLERS, claim_ratios, log_ratio, mean, medians, start};
use crate::{Result, Run, Test};

experiment!("ipmcmc-linear", PAPER, "§4.1, Figures 2 and 3: a linear Gaussian model", run);
experiment!("ipmcmc-conditional", PAPER, "Figure 1b: the error against P", conditional);

/// The times during a run at which its error is taken.
const LOOKS: usize = 10;

type Vector = [f64; 3];

/// Equation (12). With β = QR, the 20 observations y tell just what the three of Qᵀy do, and give
/// the same normalised weights, so the model observes those.
struct Rotating {
    transition: [Vector; 3],
    emission: [Vector; 3],
}

fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| left * right).sum()
}

impl Rotating {
    fn draw(rng: &mut Stream) -> Self {
        let columns: [Vector; 3] = from_fn(|column| {
            let mut x: Vector = from_fn(|row| if row == column { 0.99 } else { 0.0 });
            for (axis, angle) in [0.7 * PI, 0.3 * PI, 0.05 * PI].into_iter().enumerate() {
                let a = (axis + 1) % 3;
                let b = (axis + 2) % 3;
                let (sin, cos) = angle.sin_cos();
                (x[a], x[b]) = (cos * x[a] - sin * x[b], sin * x[a] + cos * x[b]);
            }
            x
        });
        let mut beta: [[f64; 20]; 3] = from_fn(|_| {
            let shares: [f64; 20] = from_fn(|_| Gamma::new(0.2, 1.0).sample(rng));
            shares.map(|share| share / shares.iter().sum::<f64>())
        });
        // Gram–Schmidt leaves R.
        let mut emission = [[0.0; 3]; 3];
        for (row, entries) in emission.iter_mut().enumerate() {
            let unit = beta[row].map(|entry| entry / dot(&beta[row], &beta[row]).sqrt());
            for (entry, column) in entries.iter_mut().zip(&mut beta).skip(row) {
                *entry = dot(&unit, column);
                *column = from_fn(|index| column[index] - *entry * unit[index]);
            }
        }
        Self { transition: from_fn(|row| columns.map(|column| column[row])), emission }
    }
}

#[inline(always)]
fn around([a, b, c]: &[Vector; 3], x: &Vector, sd: f64) -> [Normal; 3] {
    let law = |row: &Vector| Normal::new(row[0] * x[0] + row[1] * x[1] + row[2] * x[2], sd);
    [law(a), law(b), law(c)]
}

impl StateSpaceModel for Rotating {
    type State = Vector;
    type Observation = Vector;

    fn initial(&self) -> impl Law<Vector> {
        [0.0, 1.0, 1.0].map(|mean| Normal::new(mean, 0.1f64.sqrt()))
    }

    #[inline(always)]
    fn transition(&self, _: &Step, x: &Vector) -> impl Law<Vector> {
        around(&self.transition, x, 1.0)
    }

    #[inline(always)]
    fn observation(&self, _: &Step, x: &Vector) -> impl Law<Vector> {
        around(&self.emission, x, 0.1f64.sqrt())
    }
}

/// Mean squared errors of the smoothed means.
struct Errors {
    by_look: Vec<f64>,
    /// At the end of the run.
    by_step: Vec<f64>,
    /// The effective sample sizes, beside them.
    sizes: Vec<f64>,
}

#[derive(Clone, Copy)]
struct Size {
    steps: usize,
    nodes: usize,
    particles: usize,
}

fn errors(scheme: Scheme, size: Size, iterations: usize, seed: u64) -> Result<Errors> {
    let model = Model::from(Rotating::draw(&mut Stream::new(seed)));
    let data = model.simulate(size.steps, Purpose::new("data").seed(seed, 0))?.1;
    let exact: Vec<f64> =
        kalman_smoother(&model, &data)?.0.into_iter().flat_map(|belief| belief.mean).collect();
    let mut chains = start(&model, &data, scheme, (size.nodes, size.particles), seed)?;
    let mut errors = Errors { by_look: Vec::new(), by_step: Vec::new(), sizes: Vec::new() };
    let mut samples = Samples::new(size.steps);
    for _ in 0..LOOKS {
        (0..iterations / LOOKS).try_for_each(|_| samples.iterate(&mut chains))?;
        let squares: Vec<f64> = chains
            .marginals()
            .iter()
            .zip(&exact)
            .map(|(own, exact)| (own.mean - exact).powi(2))
            .collect();
        errors.by_look.push(mean(&squares));
        errors.by_step = squares.chunks(3).map(mean).collect();
    }
    Ok(Errors { sizes: samples.sizes(), ..errors })
}

fn conditional(run: &mut Run) -> Result<()> {
    let (series, steps, particles, iterations) =
        run.reduced((2, 10, 10, 10), (10, 50, 100, 200), (10, 50, 100, 1_000));
    run.note(format!(
        "{series} series of {steps} steps, {particles} particles a node and {iterations} iterations, where the paper has 1000. With P = M the sampler is mPG. Robust is taken as within a factor of 2."
    ));
    let mut figure = Figure::new(
        "Error against the conditional nodes",
        "P / M",
        Axis::Log("error over mPG's".into()),
    );
    for nodes in [8, NODES] {
        let size = Size { steps, nodes, particles };
        let quarter = |quarters: usize| {
            let scheme = Scheme::Interacting(quarters * nodes / 4);
            run.replicates("series", series, |seed| {
                Ok(mean(&errors(scheme, size, iterations, seed)?.by_step))
            })
        };
        let all = (1..=4).map(quarter).collect::<Result<Vec<_>>>()?;
        let ratio =
            |above: usize, below: usize| log_ratio(&all[above], &all[below], |&error| error);
        let statement = |other: &str| {
            format!("M = {nodes}: log of the error at P = M / 2 over that at {other}")
        };
        run.claim(statement("M"), "lower", ratio(1, 3), Test::Below(0.0));
        for (other, name) in [(0, "M / 4"), (2, "3M / 4")] {
            run.claim(
                statement(name),
                "fairly robust",
                ratio(1, other),
                Test::within(0.0, 2f64.ln()),
            );
        }
        let points = (0..4).map(|index| ((index + 1) as f64 / 4.0, ratio(index, 3).value.exp()));
        figure = figure.line(format!("M = {nodes}"), points);
    }
    run.figure("errors", figure);
    Ok(())
}

fn run(run: &mut Run) -> Result<()> {
    let (series, steps, particles, passes) =
        run.reduced((2, 10, 20, 20), (10, 50, 100, 1_000), (10, 50, 100, 10_000));
    let size = Size { steps, nodes: NODES, particles };
    run.note(format!(
        "{series} series of {steps} steps, {NODES} nodes of {particles} particles, and {passes} passes a node, where the paper has 10000. \
         An iteration of mAPG counts as two passes. The 20 observations are reduced to three that give the same weights. \
         The error is the mean squared error of the smoothed means, against the Kalman smoother."
    ));
    let error = || Axis::Log("median squared error".into());
    let mut by_look =
        Figure::new("Error as the chains run", Axis::Log("passes a node".into()), error());
    let mut by_step = Figure::new("Final error along the series", "step", error());
    let mut all = Vec::new();
    for (name, scheme, cost) in SAMPLERS {
        let runs =
            run.replicates("series", series, |seed| errors(scheme, size, passes / cost, seed))?;
        let looks = medians(&runs, |run| &run.by_look);
        run.numbers(format!("median error by tenth of the run, {name}"), looks.clone());
        by_look = by_look.line(name, (1..).map(|look| (look * passes / LOOKS) as f64).zip(looks));
        by_step = by_step.line(name, (1..).map(f64::from).zip(medians(&runs, |run| &run.by_step)));
        all.push(runs);
    }
    run.figure("convergence", by_look);
    run.figure("steps", by_step);
    let claim = ("error", "lower from about 200 iterations", Test::Below(0.0));
    claim_ratios(run, &all, claim, |run| mean(&run.by_step));
    let ends = |runs: &[Errors], part: std::ops::Range<usize>| {
        runs.iter().map(|run| mean(&run.by_step[part.clone()])).collect::<Vec<_>>()
    };
    let ratio =
        log_ratio(&ends(&all[0], 0..steps / 5), &ends(&all[1], 0..steps / 5), |&error| error);
    run.claim("The same for mPG, first fifth of the steps", "much lower", ratio, Test::Below(0.0));
    let ratio =
        log_ratio(&ends(&all[0], steps - 1..steps), &ends(&all[2], steps - 1..steps), |&error| {
            error
        });
    run.claim("The same for mPIMH, last step", "much lower", ratio, Test::Below(0.0));
    claim_sizes(run, &all, (steps, passes), |own| &own.sizes);
    Ok(())
}
