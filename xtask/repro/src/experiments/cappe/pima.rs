//! A probit posterior under a flat prior, from Student-t components started at its mode.

use smc_adapt::{Adapted, Component, FittedMixture, MixturePmc, Update};
use smc_core::outcome::Figure;
use smc_core::plugin::Options;
use smc_core::{Error, Purpose, Stream};
use smc_laws::matrix;
use smc_laws::posterior::{Posterior, Problem};
use smc_models::{Link, Regression};

use super::{PAPER, sized};
use crate::{Estimate, Result, Run, Test};

experiment!("pmc-pima", PAPER, "§4.3: the Pima probit regression", estimates);
experiment!("pmc-stability", PAPER, "§4.3, Figures 1 to 3: 500 rounds on the Pima data", stability);

const ROWS: usize = 200;
const PARTICLES: usize = 10_000;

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

struct Pima {
    problem: Problem,
    start: FittedMixture,
    /// The standard error of each coefficient's maximum likelihood estimate.
    spreads: [f64; 5],
}

impl Pima {
    fn new(run: &mut Run) -> Result<Self> {
        run.data("pima.csv");
        run.note(format!(
            "The first {ROWS} records, to which the paper's estimates belong. Four components with 3, 6, 9 and 18 degrees of freedom start near the maximum likelihood estimate. \
             A mean may be a tenth of a posterior standard deviation from the paper's, or within its rounding."
        ));
        let (predictors, outcomes) = smc_testkit::pima(ROWS);
        let model = Regression::new(Link::Probit, &predictors, &outcomes, "flat".parse()?)?;
        let (mode, covariance) = maximum(&model)?;
        let around =
            Component::new(mode, covariance.iter().map(|entry| entry / 100.0).collect(), None)?;
        let rng = &mut Stream::new(run.seed("start"));
        let parts = [3.0, 6.0, 9.0, 18.0].map(|freedom| {
            Ok((1.0, Component::new(around.sample(1, rng), covariance.clone(), Some(freedom))?))
        });
        Ok(Self {
            problem: Problem::new(model)?,
            start: FittedMixture::new(parts.into_iter().collect::<Result<Vec<_>>>()?)?,
            spreads: std::array::from_fn(|axis| covariance[axis * 6].sqrt()),
        })
    }

    fn adapt(&self, update: Update, from: &FittedMixture, options: &Options) -> Result<Adapted> {
        MixturePmc::new(update).adapt(&self.problem, Some(from.clone()), options)
    }

    /// Checks the last rounds' posterior means, and returns their variances of the intercept.
    fn claim_means(&self, run: &mut Run, runs: &[Adapted], papers: [f64; 5]) -> Result<Estimate> {
        let mut means = [const { Vec::new() }; 5];
        let mut variances = Vec::new();
        for Adapted { draws, .. } in runs {
            let sample = draws.weighted()?;
            let columns = self.problem.columns(draws.points().map(|point| point.0));
            for (means, (_, values)) in means.iter_mut().zip(&columns) {
                means.push(sample.self_normalised(|&index| values[index]).0);
            }
            let centre = means[0][variances.len()];
            variances
                .push(sample.self_normalised(|&index| (columns[0].1[index] - centre).powi(2)).0);
        }
        for (axis, (means, paper)) in means.into_iter().zip(papers).enumerate() {
            let statement = format!("Posterior mean of {}", self.problem.names()[axis]);
            let test = Test::within(paper, (1e3 * self.spreads[axis]).round().max(5.0) / 1e4);
            run.claim(statement, paper.to_string(), Estimate::mean(means), test);
        }
        Ok(Estimate::mean(variances))
    }

    /// The log of the components' mean squared change in a round, over ten more of them.
    fn wandering(
        &self,
        update: Update,
        from: &FittedMixture,
        particles: usize,
        seed: u64,
    ) -> Result<f64> {
        let mut mixture = from.clone();
        let mut total = 0.0;
        for round in 0..10 {
            // The last of two rounds only draws.
            let options = sized(Purpose::new("further round").seed(seed, round), particles, 2);
            let next = self.adapt(update, &mixture, &options)?.proposal;
            for (new, old) in next.parts().zip(mixture.parts()) {
                let change =
                    |axis: usize| (new.1.mean()[axis] - old.1.mean()[axis]) / self.spreads[axis];
                total += (0..5).map(|axis| change(axis).powi(2)).sum::<f64>();
            }
            mixture = next;
        }
        Ok((total / 10.0).ln())
    }
}

fn estimates(run: &mut Run) -> Result<()> {
    let pima = Pima::new(run)?;
    run.note(format!("Six runs of 50 Rao-Blackwellised rounds of {PARTICLES} draws."));
    let runs = run.replicates("Rao-Blackwellised", 6, |seed| {
        pima.adapt(Update::RaoBlackwellised, &pima.start, &sized(seed, PARTICLES, 50))
    })?;
    let variance = pima.claim_means(run, &runs, [-5.63, 0.052, 0.019, 0.056, 0.022])?;
    let statement =
        "Posterior standard deviation of the intercept, over its normal approximation's";
    run.extension(statement, variance.sqrt().over(pima.spreads[0].into()), Test::within(1.0, 0.05));
    Ok(())
}

fn stability(run: &mut Run) -> Result<()> {
    let pima = Pima::new(run)?;
    let (runs, particles, rounds) = run.size((2, 500, 10), (10, PARTICLES, 500));
    run.note(format!(
        "{runs} runs of {rounds} plain rounds of {particles} draws. The components' wandering is taken over the ten rounds after the first tenth, in as many runs of each update."
    ));
    let long = run.replicates("long", runs, |seed| {
        pima.adapt(Update::Plain, &pima.start, &sized(seed, particles, rounds))
    })?;
    pima.claim_means(run, &long, [-5.54, 0.051, 0.019, 0.055, 0.022])?;
    let ratios = long.iter().map(|Adapted { perplexities, .. }| {
        let fifths: Vec<f64> = perplexities.chunks(rounds / 5).map(smc_core::math::sum).collect();
        fifths[4] / fifths[1]
    });
    let statement = "Perplexity in the last fifth of the rounds, over that in the second";
    run.claim(statement, "nearly constant", Estimate::mean(ratios), Test::within(1.0, 0.05));
    let [plain, smoothed] = [Update::Plain, Update::RaoBlackwellised].map(|update| {
        let logs = run.replicates(&format!("{update:?}"), runs, |seed| {
            let settled = pima.adapt(update, &pima.start, &sized(seed, particles, rounds / 10))?;
            pima.wandering(update, &settled.proposal, particles, seed)
        });
        logs.map(Estimate::mean)
    });
    run.claim(
        "Log of the means' squared change in a round, plain less Rao-Blackwellised",
        "plain wanders more",
        plain?.minus(smoothed?),
        Test::Above(0.0),
    );
    let figure = Figure::new("Fit of the proposal", "round", "normalised perplexity");
    let curve = (1..).map(f64::from).zip(long[0].perplexities.iter().copied());
    run.figure("perplexity", figure.line("plain", curve));
    Ok(())
}
