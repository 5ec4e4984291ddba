//! The samplers' evidence, on the targets that are a prior and a likelihood.

use smc_adapt::{Importance, MixturePmc};
use smc_core::math::{ln_gamma, log_normal_cdf, log_sigmoid, log_sum_exp};
use smc_core::plugin::{Sampler, Target};
use smc_core::{Law, Result};
use smc_laws::posterior::Posterior;
use smc_laws::{Normal, Prior};
use smc_models::{Bimodal, GaussianMixture, GaussianTail, Link, Regression};
use smc_samplers::{ChangePoints, OwnSequence, Sequential, Splitting, Tempering};

use crate::case::{Case, Comparison, Draw};

/// A target with its log evidence, and how far that may be out.
struct Solved {
    target: Target,
    priors: Vec<(String, String)>,
    exact: f64,
    slack: f64,
}

impl Solved {
    fn new(posterior: impl Posterior, [exact, slack]: [f64; 2]) -> Self {
        Self { target: posterior.into_target(), priors: Vec::new(), exact, slack }
    }
}

/// Draws a problem. If the flag is set, it is one in which the data says little.
type Generator = fn(&mut Draw, bool) -> Result<Solved>;

pub fn cases() -> Vec<Case> {
    let targets: [(&str, Generator); 4] = [
        ("bimodal-gaussian", bimodal),
        ("gaussian-mixture", mixture),
        ("logistic-regression", |draw, mild| regression(Link::Logistic, draw, mild)),
        ("probit-regression", |draw, mild| regression(Link::Probit, draw, mild)),
    ];
    let mut cases = Vec::new();
    for (model, generate) in targets {
        cases.extend([
            case::<Tempering>("tempering", model, generate, 4_000),
            case::<Sequential>("sequential", model, generate, 4_000),
            case::<MixturePmc>("mixture-pmc", model, generate, 10_000),
            case::<Importance>("importance", model, generate, 100_000),
        ]);
    }
    cases.push(case::<Splitting>("splitting", "gaussian-tail", tail, 5_000));
    cases.push(Case::new("sequential", "poisson-change-points", change_points));
    cases
}

fn case<S: Sampler + Default>(
    method: &'static str,
    model: &str,
    generate: Generator,
    particles: usize,
) -> Case {
    Case::new(method, model, move |draw| {
        // Draws from the prior are meant only for data that says little.
        let mild = method == "importance" && !draw.spoiled;
        let Solved { target, priors, exact, slack } = generate(draw, mild)?;
        let mut options = super::sized(draw, particles);
        options.priors = priors;
        let outcome = S::default().run(&target, &options)?;
        Ok(Comparison { slack, ..Comparison::of_evidence(outcome, exact) })
    })
}

fn bimodal(draw: &mut Draw, mild: bool) -> Result<Solved> {
    let (widest, furthest) = match (mild, draw.spoiled) {
        (true, _) => (3, 2.0),
        (_, false) => (10, 4.0),
        (_, true) => (40, 20.0),
    };
    let dimension = draw.count("dimension", 1, widest);
    let shift = draw.log_uniform("shift", 0.3, furthest);
    Ok(Solved::new(Bimodal { dimension, shift }, [0.0; 2]))
}

fn tail(draw: &mut Draw, _: bool) -> Result<Solved> {
    let dimension = draw.count("dimension", 1, if draw.spoiled { 40 } else { 8 });
    let threshold = draw.uniform("threshold", 0.0, if draw.spoiled { 12.0 } else { 8.0 });
    Ok(Solved::new(GaussianTail { dimension, threshold }, [log_normal_cdf(-threshold), 0.0]))
}

/// In a spoiled run, gives standardised values an outlier, a jump or a wrong scale.
fn spoil(draw: &mut Draw, values: &mut [f64]) {
    if !draw.spoiled {
        return;
    }
    let size = draw.log_uniform("by", 5.0, 100.0);
    let half = values.len() / 2;
    match draw.pick("fault", &["outlier", "jump", "scale"]) {
        "outlier" => values[half] += size,
        "jump" => values[half..].iter_mut().for_each(|value| *value += size),
        _ => values.iter_mut().for_each(|value| *value *= size),
    }
}

/// The log of the integral of a density with one mode, by `count` midpoints. The interval first
/// shrinks to where the density matters.
fn integral([mut low, mut high]: [f64; 2], count: usize, log_density: impl Fn(f64) -> f64) -> f64 {
    let grid = |low: f64, step: f64, count: usize| -> Vec<f64> {
        (0..count).map(|index| log_density(low + (index as f64 + 0.5) * step)).collect()
    };
    for _ in 0..20 {
        let step = (high - low) / 16.0;
        let logs = grid(low, step, 16);
        let floor = smc_core::math::max(&logs) - 25.0;
        let first = logs.iter().position(|&log| log >= floor).unwrap_or(0);
        let last = logs.iter().rposition(|&log| log >= floor).unwrap_or(15);
        high = low + (last as f64 + 1.5) * step;
        low += (first as f64 - 0.5) * step;
        if last - first >= 8 {
            break;
        }
    }
    let step = (high - low) / count as f64;
    log_sum_exp(&grid(low, step, count)) + step.ln()
}

/// The same over a box, and the change from a coarser grid.
fn quadrature(sides: [[f64; 2]; 2], log_density: impl Fn([f64; 2]) -> f64) -> [f64; 2] {
    let [fine, coarse] = [200, 90].map(|count| {
        integral(sides[1], count, |y| integral(sides[0], count, |x| log_density([x, y])))
    });
    [fine, (fine - coarse).abs()]
}

fn regression(link: Link, draw: &mut Draw, mild: bool) -> Result<Solved> {
    let rows = draw.count("rows", 5, if mild { 15 } else { 100 });
    let prior_sd = draw.log_uniform("prior_sd", 0.3, if mild { 2.0 } else { 10.0 });
    let slope = draw.uniform("slope", -3.0, 3.0);
    let intercept = draw.uniform("intercept", -1.5, 1.5);
    let mut values: Vec<f64> = (0..rows).map(|_| draw.rng.normal()).collect();
    let log_chance = if link == Link::Probit { log_normal_cdf } else { log_sigmoid };
    let outcomes: Vec<bool> = values
        .iter()
        .map(|x| draw.rng.uniform().ln() < log_chance(intercept + slope * x))
        .collect();
    spoil(draw, &mut values);
    let prior = Prior::new("normal", &[0.0, prior_sd])?;
    let model = Regression::new(link, &[("x".into(), values)], &outcomes, prior.clone())?;
    let exact = quadrature([[-8.0 * prior_sd, 8.0 * prior_sd]; 2], |point| {
        let log_prior: f64 = point.iter().map(|value| prior.log_density(value)).sum();
        log_prior + model.log_likelihood(&point, 0..rows)
    });
    Ok(Solved::new(model, exact))
}

/// One component, whose weight cancels whatever its prior.
fn mixture(draw: &mut Draw, mild: bool) -> Result<Solved> {
    let rows = draw.count("rows", 5, if mild { 10 } else { 100 });
    let scale = draw.log_uniform("scale", 0.1, 1e4);
    let mut values: Vec<f64> = (0..rows).map(|_| draw.rng.normal()).collect();
    spoil(draw, &mut values);
    values.iter_mut().for_each(|value| *value *= scale);
    let model = GaussianMixture { values, components: 1, ordered: true };
    let mut own = model.priors()?;
    let weight = draw.pick("weight1", &["exponential(1)", "gamma(0.001,0.001)", "beta(0.01,0.01)"]);
    let mut priors = vec![("weight1".to_owned(), weight.to_owned())];
    if draw.spoiled && draw.rng.uniform() < 0.5 {
        let vague = draw.pick("sd1", &["inverse-gamma(0.001,0.001)", "half-cauchy(100)"]);
        own[1].1 = vague.parse()?;
        priors.push(("sd1".into(), vague.into()));
    }
    let count = rows as f64;
    let mean = model.values.iter().sum::<f64>() / count;
    let spread = (model.values.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / count).sqrt();
    // The mean is in units of the standard deviation, which takes the funnel out of the posterior.
    let exact = quadrature([[-8.0, 8.0], [spread.ln() - 5.0, spread.ln() + 8.0]], |[z, log_sd]| {
        let sd = log_sd.exp();
        let law = Normal::new(mean + z * sd, sd);
        let log_likelihood: f64 = model.values.iter().map(|x| law.log_density(x)).sum();
        let log_prior = own[0].1.log_density(&(mean + z * sd)) + own[1].1.log_density(&sd);
        log_likelihood + log_prior + 2.0 * log_sd
    });
    Ok(Solved { priors, ..Solved::new(model, exact) })
}

/// With at most one change, whose time is integrated out between each pair of events.
fn change_points(draw: &mut Draw) -> Result<Comparison> {
    let count = draw.count("events", 10, 200);
    let ratio = draw.log_uniform("ratio", 1.0, if draw.spoiled { 50.0 } else { 3.0 });
    let mut events = vec![0.0];
    for index in 1..count {
        let rate = if 2 * index < count { 1.0 } else { ratio };
        events.push(events[index - 1] - draw.rng.uniform().ln() / rate);
    }
    let expected_changes = draw.log_uniform("expected_changes", 0.5, 3.0);
    let span = events[count - 1];
    let prior_rate = 2.0 * span / count as f64;
    let stretch = |events: usize, length: f64| {
        let shape = 2.0 + events as f64;
        2.0 * prior_rate.ln() + ln_gamma(shape) - shape * (prior_rate + length).ln()
    };
    let mut terms = vec![stretch(count, span)];
    for (before, pair) in (1..).zip(events.windows(2)) {
        let step = (pair[1] - pair[0]) / 100.0;
        terms.extend((0..100).map(|index| pair[0] + (f64::from(index) + 0.5) * step).map(|time| {
            let log_prior = (expected_changes * step / span).ln();
            log_prior + stretch(before, time) + stretch(count - before, span - time)
        }));
    }
    let exact = log_sum_exp(&terms) - expected_changes.ln_1p();
    let model =
        ChangePoints { events, expected_changes, most_changes: 1, rate_shape: 2.0, use_data: true };
    let options = super::sized(draw, 1_000);
    Ok(Comparison::of_evidence(model.run(&options)?, exact))
}
