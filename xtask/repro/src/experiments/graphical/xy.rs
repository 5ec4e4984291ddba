//! The XY model: the order of the sites, and a comparison with annealing.

use std::f64::consts::PI;

use smc_core::outcome::Figure;
use smc_core::{Law, Stream};
use smc_graphical::{Decomposition, FactorGraph, Ordering, VonMises};
use smc_laws::Uniform;
use smc_samplers::general::{Density, GeneralSampler, Mcmc};

use super::{GRAPHS, equal_time, log_evidence, sized};
use crate::{Estimate, Result, Run, Test};

experiment!("xy-orderings", GRAPHS, "Figure 3: orderings of the 16 × 16 XY model", orderings);
experiment!("xy-annealing", GRAPHS, "Figure 4: the 64 × 64 XY model against annealing", annealing);

#[derive(Clone, Copy)]
struct Torus {
    size: usize,
    beta: f64,
}

impl Torus {
    /// The site so far down and to the right of another.
    fn shifted(self, site: usize, down: usize, right: usize) -> usize {
        (site / self.size + down) % self.size * self.size + (site + right) % self.size
    }

    fn log_density(self, angles: &[f64]) -> f64 {
        let edge = |site: usize, down, right| {
            (angles[site] - angles[self.shifted(site, down, right)]).cos()
        };
        self.beta * (0..angles.len()).map(|site| edge(site, 0, 1) + edge(site, 1, 0)).sum::<f64>()
    }

    /// One sweep of single-site Gibbs sampling.
    fn sweep(self, angles: &[f64], rng: &mut Stream) -> Vec<f64> {
        let mut spins: Vec<_> = angles.iter().map(|angle| angle.sin_cos()).collect();
        let back = self.size - 1;
        let redraw = |site| {
            let around = [(0, 1), (1, 0), (0, back), (back, 0)]
                .map(|(down, right)| spins[self.shifted(site, down, right)]);
            let pull = around
                .iter()
                .fold([0.0; 2], |[x, y], (sin, cos)| [x + self.beta * cos, y + self.beta * sin]);
            let angle = VonMises::towards(pull).sample(rng);
            spins[site] = angle.sin_cos();
            angle
        };
        (0..angles.len()).map(redraw).collect()
    }

    /// ln Z through evenly spaced temperatures; at a threshold of 0, by annealed importance sampling.
    fn anneal(self, seed: u64, particles: usize, stages: usize, threshold: f64) -> Result<f64> {
        let settings = smc_filter::settings(particles).seed(seed).ess_threshold(threshold);
        let mut sampler = GeneralSampler::new(
            &vec![Uniform::new(-PI, PI); self.size * self.size],
            |_: &Vec<f64>| 0.0,
            settings,
        )?;
        for stage in 1..=stages {
            let now = Self { beta: self.beta * stage as f64 / stages as f64, ..self };
            let gibbs = move |_: &Density<Vec<f64>>, angles: &Vec<f64>, rng: &mut Stream| {
                now.sweep(angles, rng)
            };
            sampler.step(move |angles: &Vec<f64>| now.log_density(angles), &Mcmc(gibbs))?;
        }
        Ok(sampler.engine().log_evidence())
    }

    fn decompose(self, seed: u64, particles: usize, ordering: Ordering) -> Result<f64> {
        let mut method = Decomposition::default();
        method.ordering = ordering;
        method
            .of_graph(&FactorGraph::xy(self.size, self.beta)?, &sized(seed, particles))
            .map(log_evidence)
    }
}

fn orderings(run: &mut Run) -> Result<()> {
    let torus = Torus { size: 16, beta: 1.1 };
    let (runs, particles, chains, stages) =
        run.size((2, 50, 2, 50), (40, 1_000, 16, 10_000), (40, 100_000, 5_000, 10_000));
    let long = run.replicates("reference", chains, |seed| torus.anneal(seed, 1, stages, 0.0))?;
    let reference = smc_core::math::log_mean_exp(&long);
    let spread = Estimate::mean(long.iter().map(|log| (log - reference).exp())).error;
    let ours = |seed, particles| torus.decompose(seed, particles, Ordering::LeftRight);
    let steps = stages / 10;
    let orders = [
        ("left-right", Ordering::LeftRight),
        ("diagonal", Ordering::Diagonal),
        ("spiral", Ordering::Spiral),
        ("random neighbour", Ordering::RandomNeighbour),
    ];
    let annealed =
        |seed, sweeps: usize| torus.anneal(seed, (sweeps / steps).max(1), sweeps.min(steps), 0.0);
    let sweeps = equal_time(&ours, particles, &annealed, steps)?;
    let mut found = Vec::new();
    for (name, ordering) in orders {
        found.push((
            name,
            run.replicates(name, runs, |seed| torus.decompose(seed, particles, ordering))?,
        ));
    }
    found.push(("annealing", run.replicates("annealing", runs, |seed| annealed(seed, sweeps))?));
    let errors: Vec<_> = found
        .iter()
        .map(|(_, logs)| Estimate::root_mean_square(logs.iter().map(|log| log - reference)))
        .collect();
    let listed: Vec<_> =
        found.iter().zip(&errors).map(|((name, _), error)| format!("{name} {error}")).collect();
    run.note(format!(
        "β = 1.1; {runs} runs of {particles} particles, and of annealed importance sampling with {sweeps} Gibbs sweeps, which take as long. \
         The reference, ln Z = {}, is from {chains} annealed chains of {stages} temperatures; the paper has 5000. RMSE: {}.",
        Estimate { value: reference, error: spread },
        listed.join(", ")
    ));
    run.claim(
        "RMSE, left-right over random neighbour",
        "the order matters",
        errors[0].over(errors[3]),
        Test::Below(1.0),
    );
    run.claim(
        "RMSE, left-right over annealing",
        "comparable",
        errors[0].over(errors[4]),
        Test::Between(0.5, 2.0),
    );
    let mut figure = Figure::new("Error of ln Z in each run", "run", "estimate less the reference");
    for (name, logs) in found {
        figure =
            figure.points(name, (1..).map(f64::from).zip(logs.iter().map(|log| log - reference)));
    }
    run.numbers("rmse", errors);
    run.figure("errors", figure);
    Ok(())
}

fn annealing(run: &mut Run) -> Result<()> {
    let (runs, particles, chains) = run.size((2, 8, 2), (4, 400, 4), (10, 100_000, 10));
    let middle = Torus { size: 64, beta: 1.1 };
    let pilot = particles.min(400);
    let stages = equal_time(
        &|seed, particles| middle.decompose(seed, particles, Ordering::LeftRight),
        pilot,
        &|seed, stages| middle.anneal(seed, chains, stages, 0.0),
        pilot / 8,
    )? * particles
        / pilot;
    run.note(format!(
        "{runs} runs of {particles} particles from left to right; the paper has 10 of 100000. In the same time, {chains} chains pass {stages} temperatures, \
         without resampling (AIS) or with it (ASIR). Estimates of ln Z are biased low, so higher is better. Comparable is taken as within 1%."
    ));
    let mut figure = Figure::new("ln Z, less the mean of the left-right runs", "β", "difference");
    let mut clouds = [Vec::new(), Vec::new(), Vec::new()];
    for beta in [0.5, 1.1, 1.7] {
        let torus = Torus { beta, ..middle };
        let logs = [
            run.replicates(&format!("smc {beta}"), runs, |seed| {
                torus.decompose(seed, particles, Ordering::LeftRight)
            })?,
            run.replicates(&format!("ais {beta}"), runs, |seed| {
                torus.anneal(seed, chains, stages, 0.0)
            })?,
            run.replicates(&format!("asir {beta}"), runs, |seed| {
                torus.anneal(seed, chains, stages, 0.5)
            })?,
        ];
        let means = logs.each_ref().map(|logs| Estimate::mean(logs.iter().copied()));
        run.note(format!("At β = {beta}: SMC {}, AIS {}, ASIR {}.", means[0], means[1], means[2]));
        if beta == 0.5 {
            run.claim(
                "ln Z at β = 0.5",
                "8064.13 ± 0.02, in the authors' results",
                means[0],
                Test::Between(8064.11, 8064.15),
            );
        }
        for (name, mean) in [("AIS", means[1]), ("ASIR", means[2])] {
            run.claim(
                format!("ln Z by SMC over that by {name}, β = {beta}"),
                "comparable",
                means[0].over(mean),
                Test::Between(0.99, 1.01),
            );
        }
        for (cloud, logs) in clouds.iter_mut().zip(&logs) {
            cloud.extend(logs.iter().map(|log| (beta, log - means[0].value)));
        }
        run.numbers(format!("SMC, AIS and ASIR at {beta}"), means);
    }
    for (name, cloud) in ["SMC", "AIS", "ASIR"].into_iter().zip(clouds) {
        figure = figure.points(name, cloud);
    }
    run.figure("estimates", figure);
    Ok(())
}
