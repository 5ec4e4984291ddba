//! The correction term of a gamma draw, and the variance of a Dirichlet's gradient.

use smc_core::math::{LN_SQRT_TWO_PI, ln_gamma};
use smc_core::outcome::{Axis, Figure};
use smc_core::{Law, Stream};
use smc_laws::Categorical;
use smc_variational::{Estimator, Joint, Latents, MeanField, Tensor, Var};

use super::{REJECTION, highest, integral, median, variances};
use crate::{Estimate, Result, Run, Test};

experiment!("rsvi-gamma", REJECTION, "Figures 2 and 3: the accepted noise of a gamma draw", noise);

experiment!("rsvi-dirichlet", REJECTION, "Figure 4: gradient variance for a Dirichlet", dirichlet);

/// The density of the noise that Marsaglia and Tsang's sampler accepts, π(ε; α).
fn accepted(noise: f64, shape: f64) -> f64 {
    let centre = shape - 1.0 / 3.0;
    let root = (1.0 + noise / (9.0 * centre).sqrt()).max(0.0);
    let value = centre * root.powi(3);
    value.powf(shape - 1.0) * (-value - ln_gamma(shape)).exp() * centre.sqrt() * root * root
}

/// The density of ln z, standardised, as generalised reparameterisation has it.
fn standardised(noise: f64, shape: f64) -> f64 {
    let [low, middle, high] = [-1e-3, 0.0, 1e-3].map(|step| ln_gamma(shape + step));
    let mean = (high - low) / 2e-3;
    let sd = (high - 2.0 * middle + low).sqrt() / 1e-3;
    let log = mean + sd * noise;
    (shape * log - log.exp() - middle).exp() * sd
}

fn normal(noise: f64) -> f64 {
    (-0.5 * noise * noise - LN_SQRT_TWO_PI).exp()
}

/// The slope of ln π in the shape, by differences; zero where π is.
fn correction(noise: f64, shape: f64) -> f64 {
    let slope = (accepted(noise, shape + 1e-6) / accepted(noise, shape)).ln() / 1e-6;
    if slope.is_finite() { slope } else { 0.0 }
}

/// The log density 1 + c (ln z + 10). At c = 0 only the correction term varies.
struct Tilted(f64);

impl Joint for Tilted {
    fn factors(&self) -> Vec<Latents> {
        vec![Latents::Gamma(1, 1)]
    }

    fn log_density<'t>(&self, logs: &[Var<'t>]) -> Var<'t> {
        (logs[0] + 10.0) * self.0 + 1.0
    }
}

fn noise(run: &mut Run) -> Result<()> {
    run.note("The curves are exact and their integrals are by quadrature. The last rows tie them to the library's own draws.");
    let grid = |from: i32| (from..=80).map(|index| f64::from(index) / 20.0);
    let mean_of = |shape: f64, power: i32| {
        integral(-8.0, 8.0, |x| accepted(x, shape) * correction(x, shape).abs().powi(power))
    };
    let mut figure = Figure::new("The correction term", "ε", "size of the slope of ln π");
    let shapes = [1.0, 2.0, 3.0, 10.0];
    for shape in shapes {
        let points = grid(-40).map(|x| (x, correction(x, shape).abs()));
        figure = figure.line(format!("α = {shape}"), points);
    }
    run.figure("correction", figure);
    let sizes = shapes.map(|shape| mean_of(shape, 1));
    run.numbers(format!("Mean size of the correction at shapes {shapes:?}"), sizes);
    let ratio = highest(sizes.windows(2).map(|pair| (pair[1] / pair[0]).into()));
    let statement = "Mean size of the correction over that at the shape before, at most";
    run.claim(statement, "falls with the shape", ratio, Test::Below(1.0));
    for shape in [1.0, 2.0, 10.0] {
        let figure = Figure::new(format!("α = {shape}"), "ε", "density")
            .small()
            .line("normal", grid(-80).map(|x| (x, normal(x))))
            .line("rejection sampler", grid(-80).map(|x| (x, accepted(x, shape))))
            .line("generalised", grid(-80).map(|x| (x, standardised(x, shape))));
        run.figure(&format!("noise-{shape}"), figure);
        let distance =
            |law: fn(f64, f64) -> f64| integral(-20.0, 8.0, |x| (law(x, shape) - normal(x)).abs());
        let statement =
            format!("Total variation from a normal law, over the generalised one's, α = {shape}");
        run.claim(
            statement,
            "smaller",
            distance(accepted) / distance(standardised),
            Test::Below(1.0),
        );
    }
    for (shape, least) in [(1.0, 0.95), (2.0, 0.98)] {
        // The ratio of the two densities is highest at ε = 0.
        let rate = normal(0.0) / accepted(0.0, shape);
        let statement = format!("Acceptance rate, α = {shape}");
        run.claim(statement, format!("above {least}"), rate, Test::Above(least));
    }
    let family = MeanField::new(Tilted(0.0), Estimator::Rejection(0), 0)?
        .with_parameters(&[Tensor::row([10.0]), Tensor::row([1.0])])?;
    let slopes =
        run.replicates("draws", 200_000, |seed| Ok(family.gradient(seed)?.1[0].values()[0]))?;
    let ratio = Estimate::variance(slopes).over(mean_of(10.0, 2).into());
    let statement = "Variance of the sampled correction over the curve's, α = 10";
    run.extension(statement, ratio, Test::around(1.0, 1.25));
    // E[ln z] has the slope ψ′(α) − 1 / α, and the entropy 1 − 1 / α + (1 − α) ψ′(α).
    let family = MeanField::new(Tilted(100.0), Estimator::Rejection(1), 0)?
        .with_parameters(&[Tensor::row([2.0]), Tensor::row([1.0])])?;
    let slopes =
        run.replicates("unbiased", 200_000, |seed| Ok(family.gradient(seed)?.1[0].values()[0]))?;
    let trigamma = std::f64::consts::PI.powi(2) / 6.0 - 1.0;
    let exact = 100.0 * (trigamma - 0.5) + 0.5 - trigamma;
    let statement = "Mean gradient in the shape over the exact one, for 100 (ln z + 10) at α = 2";
    run.claim(statement, "1", Estimate::mean(slopes).over(exact.into()), Test::UNBIASED);
    Ok(())
}

const COMPONENTS: usize = 100;
const TRIALS: usize = 100;

/// Multinomial counts with a uniform prior on their chances.
struct Counts<'a>(&'a [f64]);

impl Joint for Counts<'_> {
    fn factors(&self) -> Vec<Latents> {
        vec![Latents::Dirichlet(1, COMPONENTS)]
    }

    fn log_density<'t>(&self, logs: &[Var<'t>]) -> Var<'t> {
        let ties: f64 = self.0.iter().map(|count| ln_gamma(count + 1.0)).sum();
        let constant = ln_gamma(COMPONENTS as f64) + ln_gamma(TRIALS as f64 + 1.0) - ties;
        logs[0].map_with(self.0, |log, count| (count * log, count)).sum() + constant
    }
}

fn dirichlet(run: &mut Run) -> Result<()> {
    let rng = &mut Stream::new(run.seed("data"));
    let chances: Vec<f64> = (0..COMPONENTS).map(|_| -rng.uniform().ln()).collect();
    let law = Categorical::new(&chances);
    let mut counts = [0.0; COMPONENTS];
    (0..TRIALS).for_each(|_| counts[law.sample(rng)] += 1.0);
    let (batches, draws) = run.size((2, 20), (10, 10_000));
    let shapes = [1.0, 1.5, 2.0, 2.5, 3.0];
    run.note(format!(
        "All {COMPONENTS} concentrations are equal, at each of {shapes:?}. The paper plots the first component's variance; this is the median over the components, from {batches} batches of {draws} draws with no control variate."
    ));
    let estimators = [
        ("generalised", Estimator::Generalised),
        ("B = 0", Estimator::Rejection(0)),
        ("B = 1", Estimator::Rejection(1)),
        ("B = 4", Estimator::Rejection(4)),
        ("B = 10", Estimator::Rejection(10)),
    ];
    let mut figure =
        Figure::new("Gradient variance", "concentration", Axis::Log("variance".into()));
    let mut found = Vec::new();
    for (name, estimator) in estimators {
        let at = |&shape: &f64| {
            let start = [shape, 1.0].map(|value| Tensor::filled(1, COMPONENTS, value));
            let family = MeanField::new(Counts(&counts), estimator, 0)?.with_parameters(&start)?;
            let medians = run.replicates(&format!("{name} {shape}"), batches, |seed| {
                let rng = &mut Stream::new(seed);
                let draw = |_| Ok(family.gradient(rng.word())?.1[0].values().to_vec());
                Ok(median(variances(&(0..draws).map(draw).collect::<Result<Vec<_>>>()?)))
            });
            medians.map(Estimate::mean)
        };
        let own = shapes.iter().map(at).collect::<Result<Vec<_>>>()?;
        figure = figure.line(name, shapes.into_iter().zip(own.iter().map(|at| at.value)));
        run.numbers(format!("Median variance, {name}"), own.clone());
        found.push(own);
    }
    run.figure("variance", figure);
    let ratios = |better: usize, worse: usize| {
        found[better].iter().zip(&found[worse]).map(|(a, b)| a.over(*b))
    };
    for (statement, ratio) in [
        ("B = 1 over generalised, at most", highest(ratios(2, 0))),
        ("B = 4 over B = 1, at most", highest(ratios(3, 2))),
        ("B = 0 over generalised, at most, from concentration 1.5", highest(ratios(1, 0).skip(1))),
    ] {
        run.claim(format!("Median variance, {statement}"), "lower", ratio, Test::Below(1.0));
    }
    let statement = "Median variance, B = 0 over generalised, at concentration 1";
    run.claim(statement, "lower", found[1][0].over(found[0][0]), Test::Below(1.0));
    Ok(())
}
