//! What leaving the score term out of the gradient costs and saves.

use rayon::prelude::*;
use smc_core::outcome::Figure;
use smc_core::{Series, Step, Stream};
use smc_variational::{Diagonal, Differentiable, Tensor, Training, Var, Vsmc};

use super::linear::{Linear, Published};
use super::{SEQUENTIAL, elbo, greatest, highest, lowest, published};
use crate::{Estimate, Result, Run, Test};

experiment!("vsmc-bias", SEQUENTIAL, "Figure 3: biased and unbiased gradients", run);

/// xₜ ~ N(xₜ₋₁ / 2, 1) from 0 and yₜ ~ N(xₜ, 1), with the transition shifted by λ as the proposal.
struct Shifted(f64);

impl Differentiable for Shifted {
    fn dimension(&self) -> usize {
        1
    }

    fn parameters(&self) -> Vec<Tensor> {
        vec![Tensor::row([self.0])]
    }

    fn advance<'t>(
        &self,
        shift: &[Var<'t>],
        _: &Step,
        row: &[f64],
        parents: Option<Var<'t>>,
        noise: Var<'t>,
    ) -> Result<(Var<'t>, Var<'t>)> {
        let zero = noise.constant(Tensor::row([0.0]));
        let around = |mean| Diagonal { mean, log_sd: zero };
        let mean = parents.unwrap_or(zero) * 0.5;
        let proposal = around(mean + shift[0]);
        let states = proposal.draw(noise);
        let joint = around(mean).log_density(states) + around(zero + row[0]).log_density(states);
        Ok((states, joint - proposal.log_density(states)))
    }
}

/// The two terms of the gradient as functions of λ, with T = N = 2.
fn terms(run: &mut Run) -> Result<()> {
    let shifts: Vec<f64> = (-4..=4).map(|index| f64::from(index) / 2.0).collect();
    let count = run.size(50, 20_000);
    let mut ratios = Vec::new();
    for set in 1..=4 {
        let rng = &mut Stream::new(run.seed(&format!("scalar data {set}")));
        let first = rng.normal();
        let data = Series::new([first + rng.normal(), 0.5 * first + rng.normal() + rng.normal()]);
        let at = |&shift: &f64| {
            let rng = &mut Stream::new(run.seed(&format!("gradients {set} {shift}")));
            let mut vsmc = Vsmc::new(Shifted(shift), published(2, 0))?.unbiased()?;
            // The first draws only settle the control variate.
            let draws = (0..100 + count).map(|_| vsmc.gradient(&data, rng.word()));
            let draws = draws.collect::<Result<Vec<_>>>()?.split_off(100);
            let pair = |draw: &smc_variational::Gradient| {
                (draw.reparameterised[0].values()[0], draw.score[0].values()[0])
            };
            let both: (Vec<f64>, Vec<f64>) = draws.iter().map(pair).unzip();
            Ok([both.0, both.1]
                .map(|term| (Estimate::mean(term.clone()), Estimate::variance(term))))
        };
        let found = shifts.par_iter().map(at).collect::<Result<Vec<_>>>()?;
        ratios.extend(found.iter().map(|[path, score]| score.1.over(path.1)));
        let mut figure = Figure::new(format!("Data set {set}"), "λ", "mean ± sd").small();
        for (which, name) in ["reparameterised", "score"].into_iter().enumerate() {
            let laws = || {
                let law = |(&shift, terms): (&f64, &[(Estimate, Estimate); 2])| {
                    (shift, terms[which].0.value, terms[which].1.value.sqrt())
                };
                shifts.iter().zip(&found).map(law)
            };
            figure = figure
                .band("", laws().map(|(shift, mean, sd)| (shift, mean - sd, mean + sd)))
                .line(name, laws().map(|(shift, mean, _)| (shift, mean)));
        }
        run.figure(&format!("terms-{set}"), figure);
    }
    let statement = "Scalar model: the score term's variance over the other's, at its largest";
    run.claim(
        statement,
        "orders of magnitude",
        greatest(ratios, |own| own.interval().0),
        Test::Above(100.0),
    );
    Ok(())
}

fn trainings(run: &mut Run) -> Result<()> {
    let (iterations, runs) = run.size((40, 10), (40_000, 4_000));
    let cases = [(10, 1, false), (10, 10, true), (25, 1, true), (25, 25, false)];
    let train = |&(size, width, dense): &(usize, usize, bool)| {
        let name = format!("{size} by {width}, {}", if dense { "dense" } else { "sparse" });
        let seed = |label: &str| run.seed(&format!("{label} {name}"));
        let linear = Linear::new(size, width, dense, 1.0, seed("model"))?;
        let (data, exact) = linear.data(10, seed("data"))?;
        let length = iterations / 40;
        let mut results = Vec::new();
        let mut figure = Figure::new(&name, "iteration", "ELBO")
            .small()
            .line("exact", [(0.0, exact), (iterations as f64, exact)]);
        for label in ["biased", "unbiased"] {
            let mut vsmc = Vsmc::new(Published(&linear, 10), published(4, seed(label)))?;
            if label == "unbiased" {
                vsmc = vsmc.unbiased()?;
            }
            vsmc.train(std::slice::from_ref(&data), &Training::new(iterations, 0.01))?;
            let means: Vec<Estimate> =
                vsmc.curve().chunks(length).map(|part| Estimate::mean(part.to_vec())).collect();
            let points = means.iter().zip(1..).map(|(mean, at)| ((at * length) as f64, mean.value));
            figure = figure.line(label, points);
            let early = Estimate::mean(vsmc.curve().iter().copied().take(4 * length));
            results.push((early, elbo(&vsmc, &data, 4, runs)?));
        }
        Ok((figure, results[0].0.minus(results[1].0), results[0].1.minus(results[1].1)))
    };
    let found = cases.par_iter().map(train).collect::<Result<Vec<_>>>()?;
    run.note(format!(
        "The paper does not list its four models. These have (states, observations, dense C) = {cases:?}, and train for {iterations} steps of Adam."
    ));
    let early = found.iter().map(|case| case.1);
    let last = found.iter().map(|case| case.2);
    run.numbers("Lead of the biased gradient in the first tenth", early.clone());
    run.numbers("Lead of the biased gradient at the end", last.clone());
    let statement = "Least lead of the biased gradient in the first tenth of the training";
    run.claim(statement, "faster", lowest(early), Test::Above(0.0));
    let sizes = last.map(|lead| lead.times(lead.value.signum()));
    let statement = "Largest difference between the two at the end, in nats";
    run.claim(statement, "very similar", highest(sizes), Test::Below(1.0));
    for (case, index) in found.into_iter().zip(1..) {
        run.figure(&format!("training-{index}"), case.0);
    }
    Ok(())
}

fn run(run: &mut Run) -> Result<()> {
    terms(run)?;
    trainings(run)
}
