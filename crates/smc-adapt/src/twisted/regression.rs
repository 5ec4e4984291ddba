//! Weighted least squares on particles.

use smc_core::math::{dot, max, sum};
use smc_laws::matrix::{self, View};

use crate::Scatter;

/// Weights that add up to one, flattened until they are worth `least` draws, and whether that was
/// needed. A fit to collapsed weights would be confident and wrong. NaN counts as no weight.
pub(crate) fn flattened(log_weights: &[f64], least: f64) -> (Vec<f64>, bool) {
    let logs: Vec<f64> = log_weights
        .iter()
        .map(|&log| if log.is_finite() { log } else { f64::NEG_INFINITY })
        .collect();
    let peak = max(&logs);
    let mut weights = vec![0.0; logs.len()];
    let mut power = 1.0;
    let least = least.min(logs.iter().filter(|log| log.is_finite()).count() as f64 / 2.0);
    while peak.is_finite() && power > 1e-300 {
        weights = crate::weights::raised(&logs, power);
        if sum(&weights).powi(2) >= least * dot(&weights, &weights) {
            break;
        }
        power /= 2.0;
    }
    (weights, power < 1.0)
}

/// The index of the largest weight.
pub(crate) fn heaviest(weights: &[f64]) -> usize {
    (0..weights.len()).max_by(|&a, &b| weights[a].total_cmp(&weights[b])).unwrap_or(0)
}

/// The best linear prediction of a scatter's last coordinates from its first.
#[derive(Debug, Clone)]
pub(crate) struct Regression {
    /// The means of the inputs, then of the outputs.
    pub means: Vec<f64>,
    /// A row for each input, a column for each output. An input that adds nothing gets zeros.
    pub slopes: Vec<f64>,
    /// The covariance of what is left.
    pub residual: Vec<f64>,
}

impl Regression {
    /// `None` if the points have no weight, or overflow.
    pub fn new(scatter: &Scatter, inputs: usize) -> Option<Self> {
        let means = scatter.mean();
        let covariance = scatter.covariance();
        let size = means.len();
        let outputs = means.len() - inputs;
        let part = |rows: std::ops::Range<usize>, columns: std::ops::Range<usize>| -> Vec<f64> {
            rows.flat_map(|row| &covariance[row * size..][columns.clone()]).copied().collect()
        };
        let mut lower = part(0..inputs, 0..inputs);
        let mut slopes = part(0..inputs, inputs..size);
        let mut residual = part(inputs..size, inputs..size);
        // A trace of ridge keeps rounding from making collinear inputs look indefinite.
        lower.iter_mut().step_by(inputs + 1).for_each(|entry| *entry *= 1.0 + 1e-11);
        matrix::cholesky(&mut lower, inputs)?;
        matrix::solve_lower(&lower, inputs, &mut slopes);
        let explained = View::new(&slopes, outputs);
        matrix::add_product(&mut residual, -1.0, explained.transpose(), explained);
        matrix::solve_upper(&lower, inputs, &mut slopes);
        let finite = means.iter().chain(&slopes).chain(&residual).all(|value| value.is_finite());
        finite.then_some(Self { means, slopes, residual })
    }
}
