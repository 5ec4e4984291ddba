//! A probit posterior under a flat prior, from Student-t components started at its mode.

use smc_adapt::{Component, FittedMixture, MixturePmc, Update};
use smc_core::outcome::Figure;
use smc_core::{Error, Stream};
use smc_laws::matrix;
use smc_laws::posterior::{Posterior, Problem};
use smc_models::{Link, Regression};

use super::{PAPER, sized};
use crate::{Estimate, Result, Run, Test};

experiment!("pmc-pima", PAPER, "§4.3: the Pima probit regression", run);

const ROWS: usize = 200;

/// The maximum likelihood estimate and the inverse of the curvature there, by Newton's method.
fn maximum(model: &Regression) -> Result<(Vec<f64>, Vec<f64>)> {
    let slope = |point: &[f64]| {
        let mut gradient = vec![0.0; 5];
        model.gradient(point, 0..ROWS, &mut gradient);
        gradient
    };
    let mut point = vec![0.0; 5];
    let mut curvature = Vec::new();
    for _ in 0..20 {
        let mut step = slope(&point);
        curvature.clear();
        for axis in 0..5 {
            let mut moved = point.clone();
            moved[axis] += 1e-8;
            curvature
                .extend(step.iter().zip(slope(&moved)).map(|(here, there)| (here - there) / 1e-8));
        }
        matrix::cholesky(&mut curvature, 5)
            .ok_or_else(|| Error::Failed("the likelihood is not concave".into()))?;
        matrix::solve(&curvature, 5, &mut step);
        point.iter_mut().zip(step).for_each(|(value, step)| *value += step);
    }
    let mut covariance = matrix::diagonal(&[1.0; 5]);
    matrix::solve(&curvature, 5, &mut covariance);
    Ok((point, covariance))
}

fn run(run: &mut Run) -> Result<()> {
    let (runs, particles, rounds) = run.size((2, 500, 3), (60, 10_000, 50), (100, 10_000, 50));
    run.note(format!(
        "{runs} runs of {rounds} rounds of {particles} draws, on the first {ROWS} records, to which the paper's estimates belong. \
         Four components with 3, 6, 9 and 18 degrees of freedom start near the maximum likelihood estimate. Errors are those of one run, like the paper's."
    ));
    let (predictors, outcomes) = smc_testkit::pima(ROWS);
    let model = Regression::new(Link::Probit, &predictors, &outcomes, "flat".parse()?)?;
    let (mode, covariance) = maximum(&model)?;
    let problem = Problem::new(model)?;
    let around =
        Component::new(mode.clone(), covariance.iter().map(|entry| entry / 100.0).collect(), None)?;
    let rng = &mut Stream::new(run.seed("start"));
    let parts = [3.0, 6.0, 9.0, 18.0].map(|freedom| {
        Ok((1.0, Component::new(around.sample(1, rng), covariance.clone(), Some(freedom))?))
    });
    let start = FittedMixture::new(parts.into_iter().collect::<Result<Vec<_>>>()?)?;

    let mut figure = Figure::new("Fit of the proposal", "round", "normalised perplexity");
    let mut wanderings = Vec::new();
    for (name, update) in
        [("plain", Update::Plain), ("Rao-Blackwellised", Update::RaoBlackwellised)]
    {
        let results = run.replicates(name, runs, |seed| {
            let adapted = MixturePmc::new(update).adapt(
                &problem,
                Some(start.clone()),
                &sized(seed, particles, rounds),
            )?;
            let sample = adapted.draws.weighted()?;
            let columns = problem.columns(adapted.draws.points().map(|point| point.0));
            let means: Vec<_> = columns
                .iter()
                .map(|(_, values)| sample.self_normalised(|&index| values[index]))
                .collect();
            // The same seed repeats the earlier rounds, which gives the last round's change.
            let before = MixturePmc::new(update).adapt(
                &problem,
                Some(start.clone()),
                &sized(seed, particles, rounds - 1),
            )?;
            let pairs = adapted.proposal.parts().zip(before.proposal.parts());
            let moves = pairs.flat_map(|(new, old)| {
                (0..5).map(move |axis| (axis, new.1.mean()[axis] - old.1.mean()[axis]))
            });
            let wandering: f64 =
                moves.map(|(axis, change)| change * change / covariance[axis * 6]).sum();
            Ok((means, wandering, adapted.perplexities))
        })?;
        wanderings.push(Estimate::mean(results.iter().map(|result| result.1.ln())));
        figure = figure.line(
            name,
            results[0].2.iter().zip(1..).map(|(&perplexity, round)| (f64::from(round), perplexity)),
        );
        if update == Update::RaoBlackwellised {
            for (axis, (paper, rounding)) in
                [(-5.63, 5e-3), (0.052, 5e-4), (0.019, 5e-4), (0.056, 5e-4), (0.022, 5e-4)]
                    .into_iter()
                    .enumerate()
            {
                let (value, error) = results[0].0[axis];
                let test = Test::Between(paper - rounding, paper + rounding);
                run.claim(
                    format!("Posterior mean of {}", problem.names()[axis]),
                    paper.to_string(),
                    Estimate { value, error },
                    test,
                );
            }
        }
    }
    let gap = wanderings[0].minus(wanderings[1]);
    run.claim(
        "Log of the means' squared change in the last round, plain less Rao-Blackwellised",
        "plain wanders more",
        gap,
        Test::Above(0.0),
    );
    run.figure("perplexity", figure);
    Ok(())
}
