//! Learned adjustment multipliers, which the paper leaves as an open problem.
//!
//! Whatever the proposal, a draw's mean weight given its parent is the optimal multiplier,
//! p(yₜ | xₜ₋₁). A Poisson regression of the weights on the parents therefore minimises the
//! multipliers' term of the divergence (3.8), here over exponentials of quadratics.

use smc_core::math::{dot, exp, ln, max, sum};
use smc_laws::matrix::{self, View};

use super::em::{Batch, gram, solve_ridged};

/// Added to multipliers whose mean is 1, so that a parent judged wrongly keeps a chance.
const FLOOR: f64 = 0.05;
/// With more inputs than this, the products of different ones are left out.
const MOST_CROSSED: usize = 6;

pub(super) struct Multipliers {
    coefficients: Vec<f64>,
    /// The highest fitted value among the draws, beyond which the quadratic is not trusted.
    ceiling: f64,
}

/// The products of pairs of inputs, of which the last is the constant.
fn products(inputs: &[f64], count: usize) -> Vec<f64> {
    let width = inputs.len() / count;
    let mut products = Vec::new();
    for (row, first) in inputs.chunks(count).enumerate() {
        let skipped = if width > MOST_CROSSED && row + 1 < width { row } else { 0 };
        for second in inputs.chunks(count).take(row + 1).skip(skipped) {
            products.extend(first.iter().zip(second).map(|(a, b)| a * b));
        }
    }
    products
}

fn predict(coefficients: &[f64], features: &[f64], count: usize) -> Vec<f64> {
    let mut values = Vec::new();
    matrix::multiply(
        &mut values,
        View::new(coefficients, coefficients.len()),
        View::new(features, count),
    );
    values
}

impl Multipliers {
    /// From rounds of equal size whose parents were drawn by their weights alone.
    pub fn fit(rounds: &[Batch]) -> Option<Self> {
        const RIDGE: f64 = 1.0;
        let each = rounds.first()?.len();
        let width = rounds.first()?.sizes().0;
        let column =
            |axis: usize| rounds.iter().flat_map(move |round| &round.inputs[axis * each..][..each]);
        let inputs: Vec<f64> = (0..width).flat_map(column).copied().collect();
        let count = each * rounds.len();
        let features = products(&inputs, count);
        let targets: Vec<f64> = rounds
            .iter()
            .flat_map(|round| round.weights(1.0))
            .map(|weight| weight * each as f64)
            .collect();
        let assess = |coefficients: &[f64]| {
            let logs = predict(coefficients, &features, count);
            let means: Vec<f64> = logs.iter().map(|&value| exp(value)).collect();
            (
                dot(&targets, &logs) - sum(&means) - RIDGE / 2.0 * dot(coefficients, coefficients),
                means,
            )
        };
        let mut coefficients = vec![0.0; features.len() / count];
        let (mut best, mut means) = assess(&coefficients);
        for _ in 0..20 {
            let slope = |(feature, value): (&[f64], &f64)| {
                dot(feature, &targets) - dot(feature, &means) - RIDGE * value
            };
            let mut change: Vec<f64> =
                features.chunks(count).zip(&coefficients).map(slope).collect();
            solve_ridged(gram(&features, &means), RIDGE, &mut change)?;
            let better = (0..12).find_map(|halvings| {
                let moved = coefficients
                    .iter()
                    .zip(&change)
                    .map(|(value, change)| value + change * 0.5f64.powi(halvings));
                let trial: Vec<f64> = moved.collect();
                let (score, means) = assess(&trial);
                (score > best + 0.01).then_some((trial, score, means))
            });
            let Some(better) = better else { break };
            (coefficients, best, means) = better;
        }
        Some(Self { coefficients, ceiling: ln(max(&means)) })
    }

    /// Adds the log of each parent's multiplier.
    pub fn weigh(&self, inputs: &[f64], log_look_ahead: &mut [f64]) {
        let logs = predict(
            &self.coefficients,
            &products(inputs, log_look_ahead.len()),
            log_look_ahead.len(),
        );
        for (guess, value) in log_look_ahead.iter_mut().zip(logs) {
            *guess += ln(FLOOR + exp(value.min(self.ceiling)));
        }
    }
}
