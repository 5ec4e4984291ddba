//! Independent standard normal states, whose posterior has two modes at each step.

use rayon::prelude::*;
use smc_core::math::LN_SQRT_TWO_PI;
use smc_core::outcome::{Axis, Figure};
use smc_core::{Series, Step};
use smc_variational::{Diagonal, Differentiable, Tensor, Training, Var};

use super::{SEQUENTIAL, elbo, highest, integral, iwae, published, trained};
use crate::{Estimate, Result, Run, Test};

experiment!("vsmc-bimodal", SEQUENTIAL, "Figure 2: two modes from one normal proposal", bimodal);

experiment!("vsmc-scaling", SEQUENTIAL, "Figure 6: N = 2T", scaling);

const OBSERVED: f64 = 3.0;

/// y ~ N(`square` x², e^(`slope` x)), with one normal proposal for all steps.
#[derive(Clone, Copy)]
struct Toy {
    square: f64,
    slope: f64,
}

impl Toy {
    /// ln p(x, y), and its slope in x.
    fn log_joint(self, x: f64, y: f64) -> (f64, f64) {
        let miss = y - self.square * x * x;
        let precision = (-self.slope * x).exp();
        let misfit = miss * miss * precision;
        (
            -0.5 * (x * x + self.slope * x + misfit) - 2.0 * LN_SQRT_TWO_PI,
            -x + 0.5 * self.slope * (misfit - 1.0) + 2.0 * self.square * x * miss * precision,
        )
    }

    fn mass(self, low: f64, high: f64) -> f64 {
        integral(low, high, |x| self.log_joint(x, OBSERVED).0.exp())
    }
}

impl Differentiable for Toy {
    fn dimension(&self) -> usize {
        1
    }

    fn parameters(&self) -> Vec<Tensor> {
        // Off the centre, where the gradient of a symmetric model vanishes.
        vec![Tensor::row([0.5]), Tensor::row([0.0])]
    }

    fn advance<'t>(
        &self,
        parameters: &[Var<'t>],
        _: &Step,
        row: &[f64],
        _: Option<Var<'t>>,
        noise: Var<'t>,
    ) -> Result<(Var<'t>, Var<'t>)> {
        let proposal = Diagonal { mean: parameters[0], log_sd: parameters[1] };
        let states = proposal.draw(noise);
        let joint = states.map_with(row, |x, y| self.log_joint(x, y));
        Ok((states, joint - proposal.log_density(states)))
    }
}

fn bimodal(run: &mut Run) -> Result<()> {
    let toy = Toy { square: 0.5, slope: 0.5 };
    let data = Series::new([OBSERVED]);
    let evidence = toy.mass(-10.0, 10.0);
    let count = 20_000;
    let exact = toy.mass(-10.0, 0.0) / evidence;
    run.note(format!(
        "The paper does not give y; here it is {OBSERVED}. By quadrature, {exact:.3} of the posterior lies below zero."
    ));
    let density = |x: f64| (x, toy.log_joint(x, OBSERVED).0.exp() / evidence);
    let mut figure = Figure::new("The posterior and its approximations", "x", "density")
        .line("exact", (-100..=100).map(|index| density(f64::from(index) / 25.0)));
    let training = Training::new(20_000, 0.01);
    let mut found = Vec::new();
    for (name, particles) in [("N = 1", 1), ("N = 10", 10)] {
        let vsmc = trained(toy, iwae(particles, run.seed(name)), &data, &training)?;
        let draws: Vec<f64> =
            vsmc.draws(&data, particles, count)?.iter().map(|path| path.values()[0]).collect();
        let bin = |index: i32| {
            let centre = f64::from(index) / 10.0;
            let inside = draws.iter().filter(|&x| (x - centre).abs() < 0.05).count();
            (centre, 10.0 * inside as f64 / count as f64)
        };
        figure = figure.line(name, (-40..=40).map(bin));
        let share = Estimate::mean(draws.iter().map(|&x| f64::from(x < 0.0)));
        found.push((share, elbo(&vsmc, &data, particles, count)?));
    }
    run.figure("posterior", figure);
    run.claim("Share of draws below zero, N = 1", "one mode", found[0].0, Test::Below(0.05));
    let near = Test::Between(exact - 0.1, exact + 0.1);
    run.claim("Share of draws below zero, N = 10", "both modes", found[1].0, near);
    let gain = found[1].1.minus(found[0].1);
    run.claim("ELBO at N = 10 less that at N = 1", "tighter", gain, Test::Above(0.0));
    let gap = Estimate::from(evidence.ln()).minus(found[1].1);
    run.claim("Exact log evidence less the ELBO at N = 10", "a bound", gap, Test::Above(0.0));
    Ok(())
}

fn scaling(run: &mut Run) -> Result<()> {
    run.note("One normal proposal serves all steps, since they are alike. The evidence is by quadrature.");
    let toy = Toy { square: 1.0, slope: 0.0 };
    let lengths = run.size(vec![2, 4], vec![2, 5, 10, 20, 50, 100]);
    let (iterations, runs) = run.size((50, 20), (5_000, 5_000));
    let per_step = toy.mass(-10.0, 10.0).ln();
    let seed = run.seed("training");
    let mut figure = Figure::new("The gap to the evidence", "T", Axis::Log("nats".into()));
    let mut gaps = Vec::new();
    for (name, factor, threshold) in [("VB", 0, 0.0), ("IWAE", 2, 0.0), ("VSMC", 2, 1.0)] {
        let gap = |&steps: &usize| {
            let data = Series::new(vec![OBSERVED; steps]);
            let particles = (factor * steps).max(1);
            let settings = published(particles, seed).ess_threshold(threshold);
            let vsmc = trained(toy, settings, &data, &Training::new(iterations, 0.03))?;
            Ok(Estimate::from(per_step * steps as f64).minus(elbo(&vsmc, &data, particles, runs)?))
        };
        let own = lengths.par_iter().map(gap).collect::<Result<Vec<_>>>()?;
        figure = figure.line(name, lengths.iter().zip(&own).map(|(&t, gap)| (t as f64, gap.value)));
        run.numbers(format!("Gap of {name} at T = {lengths:?}"), own.clone());
        gaps.push(own);
    }
    run.figure("gaps", figure);
    let last = lengths.len() - 1;
    let longest = lengths[lengths.len() - 1];
    let widest = highest(gaps[2].iter().copied());
    run.claim("VSMC's largest gap to the evidence at any T", "bounded", widest, Test::Below(2.0));
    let statement = format!("IWAE's gap at T = {longest}");
    run.claim(statement, "grows with T", gaps[1][last], Test::Above(10.0));
    let statement = format!("Standard VB's gap less IWAE's at T = {longest}");
    run.claim(statement, "wider", gaps[0][last].minus(gaps[1][last]), Test::Above(0.0));
    Ok(())
}
