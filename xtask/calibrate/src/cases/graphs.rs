//! The partition functions and marginals of factor graphs.

use std::f64::consts::TAU;

use smc_core::math::dot;
use smc_core::plugin::{Options, Sampler};
use smc_core::{Law, Result};
use smc_graphical::{
    Channel, Decomposition, Factor, FactorGraph, GraphGibbs, Ordering, TopicModel, Variable,
};
use smc_laws::{Categorical, matrix};

use super::sized;
use crate::case::{Case, Comparison, Draw};

type Generator = fn(&mut Draw) -> Result<FactorGraph>;

pub fn cases() -> Vec<Case> {
    let mut cases = vec![
        Case::new("decomposition", "hard-square", hard_square),
        Case::new("decomposition", "xy-lattice", xy),
        Case::new("decomposition", "gaussian-mrf", gaussian_field),
        Case::new("decomposition", "lda", document),
    ];
    for (model, generate) in [("ising", ising as Generator), ("factor-graph", spin_glass)] {
        cases.push(Case::new("decomposition", model, move |draw| tables(generate(draw)?, draw)));
        cases.push(Case::new("graph-pgas", model, move |draw| marginal(generate(draw)?, draw)));
    }
    cases
}

/// ln Z by variable elimination, which these graphs are narrow enough for.
fn eliminated(graph: &FactorGraph) -> Result<f64> {
    let mut options = Options::new(0);
    options.particles = Some(2);
    let outcome = Decomposition::default().of_graph(graph, &options)?;
    assert_eq!(outcome.log_evidence_se, Some(0.0), "the graph is too wide to eliminate");
    Ok(outcome.log_evidence.unwrap_or(f64::NAN))
}

fn ising(draw: &mut Draw) -> Result<FactorGraph> {
    let size = draw.count("size", 3, 7);
    let beta = draw.uniform("beta", 0.0, if draw.spoiled { 1.5 } else { 0.45 });
    let field = draw.uniform("field", -0.1, 0.1);
    FactorGraph::ising([size; 2], draw.pick("torus", &[false, true]), beta, field)
}

fn spin_glass(draw: &mut Draw) -> Result<FactorGraph> {
    let count = draw.count("variables", 8, 30);
    let strength = draw.log_uniform("strength", 0.1, if draw.spoiled { 5.0 } else { 0.7 });
    let mut graph = FactorGraph::new(vec![Variable::Discrete(2); count])?;
    for first in (0..count).chain(0..count) {
        let second = (first + 1 + draw.rng.index(count - 1)) % count;
        let entries = (0..4).map(|_| (strength * draw.rng.normal()).exp()).collect();
        graph.add(Factor::Table(vec![first, second], entries))?;
    }
    Ok(graph)
}

/// The ways in which a graph too wide to eliminate would be run.
fn tables(graph: FactorGraph, draw: &mut Draw) -> Result<Comparison> {
    let mut method = Decomposition::default();
    method.marginals = Some(false);
    method.anneal = Some(false);
    let mut particles = 5_000;
    match draw.pick("way", &["untwisted", "coarse", "annealed"]) {
        "untwisted" => method.twist = false,
        "coarse" => method.twist_budget = 300.0,
        _ => {
            method.anneal = Some(true);
            particles = 1_000;
        }
    }
    let outcome = method.of_graph(&graph, &sized(draw, particles))?;
    Ok(Comparison::of_evidence(outcome, eliminated(&graph)?))
}

/// The chance that the first variable is one.
fn marginal(graph: FactorGraph, draw: &mut Draw) -> Result<Comparison> {
    let mut fixed = graph.clone();
    fixed.add(Factor::Table(vec![0], vec![0.0, 1.0]))?;
    let exact = (eliminated(&fixed)? - eliminated(&graph)?).exp();
    let outcome = GraphGibbs::default().run(&graph.into_target(), &Options::new(draw.seed()))?;
    let first = &outcome.parameters[0];
    let error = first.diagnostics.iter().find(|(name, _)| name == "mean_se");
    let error = error.map_or(0.0, |(_, error)| *error);
    Ok(Comparison::new(first.marginal.mean, error, exact, outcome.warnings))
}

fn hard_square(draw: &mut Draw) -> Result<Comparison> {
    let channel = Channel::hard_square(draw.count("size", 4, 14))?;
    let outcome = channel.by_strips(draw.count("strip", 1, 3), &sized(draw, 2_000))?;
    Ok(Comparison::of_evidence(outcome, eliminated(&channel.graph()?)?))
}

/// ln Z of the XY model on a 3 × 3 torus, by a transfer matrix over a grid of angles. The integrand
/// is periodic, so the grid's error falls exponentially.
fn xy_by_transfer(beta: f64) -> f64 {
    const ANGLES: usize = 14;
    let edges: Vec<f64> =
        (0..ANGLES).map(|gap| (beta * (TAU * gap as f64 / ANGLES as f64).cos()).exp()).collect();
    let edge = |a: usize, b: usize| edges[a.abs_diff(b)];
    let rows: Vec<[usize; 3]> = (0..ANGLES.pow(3))
        .map(|row| [row / ANGLES.pow(2), row / ANGLES % ANGLES, row % ANGLES])
        .collect();
    let within = |&[a, b, c]: &[usize; 3]| edge(a, b) * edge(b, c) * edge(c, a);
    let mut total = 0.0;
    // Turning every angle changes nothing, so the first is held at zero.
    for first in &rows[..ANGLES.pow(2)] {
        let joined = |row: &[usize; 3]| (0..3).map(|k| edge(first[k], row[k])).product::<f64>();
        let second: Vec<f64> = rows.iter().map(|row| within(row) * joined(row)).collect();
        let mut third = second.clone();
        // Each pass crosses the edges of one column, and brings the next column to the end.
        for _ in 0..3 {
            let cross = |&[c, a, b]: &[usize; 3]| {
                let line = &third[(a * ANGLES + b) * ANGLES..][..ANGLES];
                line.iter().enumerate().map(|(from, mass)| mass * edge(from, c)).sum()
            };
            third = rows.iter().map(cross).collect();
        }
        total += within(first) * dot(&second, &third);
    }
    (total * ANGLES as f64).ln() + 9.0 * (TAU / ANGLES as f64).ln()
}

fn xy(draw: &mut Draw) -> Result<Comparison> {
    let beta = draw.uniform("beta", 0.1, 1.5);
    let mut method = Decomposition::default();
    method.ordering = match draw.pick("ordering", &["auto", "diagonal", "spiral"]) {
        "auto" => Ordering::Auto,
        "diagonal" => Ordering::Diagonal,
        _ => Ordering::Spiral,
    };
    let outcome = method.of_graph(&FactorGraph::xy(3, beta)?, &sized(draw, 2_000))?;
    Ok(Comparison { slack: 1e-3, ..Comparison::of_evidence(outcome, xy_by_transfer(beta)) })
}

fn gaussian_field(draw: &mut Draw) -> Result<Comparison> {
    let size = draw.count("size", 2, 8);
    let noise = draw.log_uniform("observation_sd", 0.1, 10.0);
    let spring = noise * draw.log_uniform("neighbour_sd/observation_sd", 0.5, 5.0);
    let count = size * size;
    let mut values: Vec<f64> = (0..count).map(|_| noise * draw.rng.normal()).collect();
    if draw.spoiled {
        values[count / 2] += noise * draw.log_uniform("outlier", 3.0, 50.0);
    }
    let mut precision = matrix::diagonal(&vec![noise.powi(-2); count]);
    let across = (0..count).filter(|site| site % size > 0).map(|site| [site - 1, site]);
    for [a, b] in across.chain((size..count).map(|site| [site - size, site])) {
        for (row, column, sign) in [(a, a, 1.0), (b, b, 1.0), (a, b, -1.0), (b, a, -1.0)] {
            precision[row * count + column] += sign / (spring * spring);
        }
    }
    matrix::cholesky(&mut precision, count);
    let mut pulls: Vec<f64> = values.iter().map(|value| value / (noise * noise)).collect();
    let misfit = dot(&pulls, &values);
    matrix::solve_lower(&precision, count, &mut pulls);
    let exact = 0.5 * (dot(&pulls, &pulls) - misfit)
        - matrix::log_determinant(&precision, count)
        - count as f64 * noise.ln();
    let mut method = Decomposition::default();
    method.marginals = Some(false);
    let graph = FactorGraph::gaussian_field(&values, size, noise, spring)?;
    Ok(Comparison::of_evidence(method.of_graph(&graph, &sized(draw, 10_000))?, exact))
}

/// With two topics, a recursion over the number of words in the first is exact.
fn document(draw: &mut Draw) -> Result<Comparison> {
    const VOCABULARY: usize = 20;
    let alpha = draw.log_uniform("alpha", if draw.spoiled { 0.001 } else { 0.1 }, 5.0);
    let contrast = draw.uniform("contrast", 0.5, 3.0);
    let topics = [(); 2].map(|()| {
        let mut row: Vec<f64> = (0..VOCABULARY).map(|_| contrast * draw.rng.normal()).collect();
        smc_core::math::normalise(&mut row);
        row
    });
    let length = draw.count("words", 10, 300);
    let mut words = Vec::new();
    let mut masses = vec![1.0];
    let mut exact = 0.0;
    let mut in_first = 0.0;
    for before in 0..length {
        let share = |count: f64| (count + alpha) / (before as f64 + 2.0 * alpha);
        // A spoiled document changes its topic half-way.
        let is_first =
            if draw.spoiled { 2 * before < length } else { draw.rng.uniform() < share(in_first) };
        in_first += f64::from(is_first);
        let word =
            Categorical::new(topics[usize::from(!is_first)].as_slice()).sample(&mut draw.rng);
        let mut next = vec![0.0; before + 2];
        for (count, mass) in masses.iter().enumerate() {
            next[count + 1] += mass * share(count as f64) * topics[0][word];
            next[count] += mass * (1.0 - share(count as f64)) * topics[1][word];
        }
        let total: f64 = next.iter().sum();
        exact += total.ln();
        masses = next.iter().map(|mass| mass / total).collect();
        words.push(word);
    }
    let settings = sized(draw, 2_000).over(smc_samplers::settings(2_000));
    Ok(Comparison::of_evidence(TopicModel::new(&topics, alpha)?.score(&words, settings)?, exact))
}
