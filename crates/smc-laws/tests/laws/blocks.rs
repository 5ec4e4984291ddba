//! The samplers of whole blocks against exact probabilities.

use smc_core::{Law, Stream};
use smc_laws::{Binomial, BlockSampler, Flow, Flows, Gamma, Poisson};
use smc_testkit::{TOLERANCE, assert_mean};

const DRAWS: usize = 200_000;

/// Pearson's test. `cells` gives the upper end and the probability of each cell, in order.
#[track_caller]
fn assert_fits(what: &str, draws: &[f64], cells: impl Iterator<Item = (f64, f64)>) {
    let mut merged = vec![(f64::INFINITY, 0.0)];
    for (end, probability) in cells {
        if merged[merged.len() - 1].1 * draws.len() as f64 > 300.0 {
            merged.push((end, 0.0));
        }
        let last = merged.len() - 1;
        merged[last] = (end, merged[last].1 + probability);
    }
    // The last cell may be all but empty, so it joins the one before.
    if merged.len() > 1 && merged[merged.len() - 1].1 * (draws.len() as f64) < 5.0 {
        let (end, probability) = merged.pop().unwrap();
        let last = merged.len() - 1;
        merged[last] = (end, merged[last].1 + probability);
    }
    let total: f64 = merged.iter().map(|cell| cell.1).sum();
    assert!((total - 1.0).abs() < 1e-4, "{what}: the cells hold {total}");
    let mut counts = vec![0.0; merged.len()];
    for &draw in draws {
        let cell = merged.partition_point(|cell| cell.0 < draw);
        assert!(draw >= 0.0 && cell < merged.len(), "{what}: drew {draw}");
        counts[cell] += 1.0;
    }
    let expected = merged.iter().map(|cell| cell.1 * draws.len() as f64);
    let statistic: f64 = counts.iter().zip(expected).map(|(seen, e)| (seen - e).powi(2) / e).sum();
    // Wilson and Hilferty's transformation to a normal score.
    let freedom = (merged.len() - 1).max(1) as f64;
    let variance = 2.0 / (9.0 * freedom);
    let score = ((statistic / freedom).cbrt() - 1.0 + variance) / variance.sqrt();
    assert!(score < TOLERANCE, "{what}: {statistic} on {freedom} degrees of freedom");
}

fn cells(law: impl Law<u64>, mean: f64, sd: f64, most: f64) -> impl Iterator<Item = (f64, f64)> {
    let reach = 9.0 * sd + 12.0;
    let counts = (mean - reach).max(0.0) as u64..=(mean + reach).min(most) as u64;
    counts.map(move |count| (count as f64, law.log_density(&count).exp()))
}

/// `value` in most lanes. Every fifth holds one of `others`, which take other branches.
fn mixed(value: f64, others: [f64; 2]) -> Vec<f64> {
    (0..DRAWS).map(|lane| if lane % 5 == 0 { others[lane % 2] } else { value }).collect()
}

fn own(draws: &[f64]) -> Vec<f64> {
    draws.iter().zip(0..).filter(|(_, lane)| lane % 5 != 0).map(|(&draw, _)| draw).collect()
}

#[test]
fn binomial_draws_have_their_exact_probabilities() {
    let rng = &mut Stream::new(1);
    let mut draws = vec![0.0; DRAWS];
    for trials in [0.0, 1.0, 2.0, 7.0, 79.0, 80.0, 81.0, 763.0, 1e5, 1e10] {
        let means = [0.01, 1.0, 9.0, 39.9, 40.1, 55.0, 300.0, 2e4].map(|mean: f64| mean / trials);
        let small = means.into_iter().filter(|&chance| chance < 0.5).chain([0.0, 0.3, 0.5]);
        for chance in small.flat_map(|chance| [chance, 1.0 - chance]) {
            let all = [mixed(trials, [3.0, 1e6]), mixed(chance, [0.9, 0.2])];
            BlockSampler::default().binomial(&all[0], &all[1], rng, &mut draws);
            let sd = (trials * chance * (1.0 - chance)).sqrt();
            let exact = cells(Binomial::new(trials as u64, chance), trials * chance, sd, trials);
            assert_fits(&format!("binomial({trials}, {chance})"), &own(&draws), exact);
        }
    }
}

#[test]
fn poisson_draws_have_their_exact_probabilities() {
    let rng = &mut Stream::new(2);
    let mut draws = vec![0.0; DRAWS];
    for mean in [0.0, 1e-3, 0.4, 3.0, 17.0, 39.99, 40.0, 41.0, 100.0, 3e3, 1e6, 1e10] {
        for means in [vec![mean; DRAWS], mixed(mean, [0.5, 1e3])] {
            BlockSampler::default().poisson(&means, rng, &mut draws);
            let exact = cells(Poisson::new(mean), mean, mean.sqrt(), f64::MAX);
            assert_fits(&format!("poisson({mean})"), &own(&draws), exact);
        }
    }
}

#[test]
fn gamma_draws_have_their_exact_density() {
    let rng = &mut Stream::new(3);
    let mut draws = vec![0.0; DRAWS];
    for shape in [0.05f64, 0.35, 0.99, 1.0, 1.01, 2.5, 40.0, 1e4, 1e10] {
        BlockSampler::default().gamma(&mixed(shape, [0.2, 7.0]), rng, &mut draws);
        // The midpoint rule, on the scale of logarithms.
        let low = shape.ln() - 25.0 / shape - 8.0 / shape.sqrt();
        let width = ((shape + 8.0 * shape.sqrt() + 25.0).ln() - low) / 1e5;
        let cell = |index: i32| {
            let middle = (low + (f64::from(index) + 0.5) * width).exp();
            let height = (Gamma::new(shape, 1.0).log_density(&middle) + middle.ln()).exp();
            (middle * (0.5 * width).exp(), height * width)
        };
        assert_fits(&format!("gamma({shape})"), &own(&draws), (0..100_000).map(cell));
    }
}

#[test]
fn impossible_arguments_give_nan_and_spoil_no_other_lane() {
    let rng = &mut Stream::new(4);
    let mut sampler = BlockSampler::default();
    let mut draws = [0.0; 3];
    for bad in [-1.0, f64::NAN, f64::INFINITY] {
        let is_right = |draws: [f64; 3]| draws.map(f64::is_nan) == [false, true, false];
        sampler.binomial(&[9.0, bad, 1e4], &[0.5; 3], rng, &mut draws);
        assert!(is_right(draws));
        sampler.binomial(&[9.0, 1e4, 1e4], &[0.5, bad, 0.5], rng, &mut draws);
        assert!(is_right(draws));
        sampler.poisson(&[9.0, bad, 1e4], rng, &mut draws);
        assert!(is_right(draws));
        sampler.gamma(&[0.0, bad, 1e4], rng, &mut draws);
        assert!(is_right(draws));
    }
}

#[test]
fn competing_flows_are_euler_multinomial() {
    let routes = [Flow::new(0, 1), Flow::new(None, 3), Flow::new(0, None).counted_in(2)];
    let mut states = vec![[500.0, 0.0, 77.0, 0.0]; DRAWS / 4];
    let rates = |time: f64, _: &[f64; 4]| [0.3, 10.0 * time, 0.1];
    Flows::every(0.5, routes).advance(&mut states, 1.0..2.0, rates, &mut Stream::new(5));
    let leaving = 1.0 - (-0.4f64).exp();
    for (place, chance) in [(0, 1.0 - leaving), (1, 0.75 * leaving), (2, 0.25 * leaving)] {
        let draws: Vec<f64> = states.iter().map(|state| state[place]).collect();
        assert_fits("an exit", &draws, cells(Binomial::new(500, chance), 250.0, 50.0, 500.0));
    }
    assert_mean("arrivals", states.iter().map(|state| state[3]), 5.0 + 7.5);
    assert!(states.iter().all(|state| state[..3].iter().sum::<f64>() == 500.0));
}
