//! Online EM for a mixture of experts: the paper's Algorithms 1 and 2.

use smc_core::math::{dot, exp, ln, log_mean_exp, log_sum_exp, sum};
use smc_laws::matrix::{self, View};

use super::Experts;
use super::mixture::{Expert, FittedMixture};
use crate::component::{Component, Scatter};

/// One round's draws.
pub(super) struct Batch {
    pub inputs: Vec<f64>,
    pub responses: Vec<f64>,
    pub log_weights: Vec<f64>,
}

/// The effective sample size.
pub(super) fn ess(weights: &[f64]) -> f64 {
    sum(weights).powi(2) / dot(weights, weights)
}

impl Batch {
    pub fn len(&self) -> usize {
        self.log_weights.len()
    }

    /// The number of inputs, with the constant, and of responses.
    pub fn sizes(&self) -> (usize, usize) {
        (self.inputs.len() / self.len(), self.responses.len() / self.len())
    }

    /// The weights to a positive power, normalised.
    pub fn weights(&self, power: f64) -> Vec<f64> {
        crate::weights::raised(&self.log_weights, power)
    }

    /// The weights, flattened if too few of them count to fit so many experts, and whether that
    /// took a power below ¼. The fit then moves towards the target instead of collapsing on a draw.
    pub fn tempered(&self, Experts { experts, safeguards, .. }: Experts) -> (Vec<f64>, bool) {
        let (width, size) = self.sizes();
        let plain = self.weights(1.0);
        let alive = self.log_weights.iter().filter(|value| value.is_finite()).count();
        let wanted = ((3 * experts * (width + size)) as f64).max(30.0).min(0.5 * alive as f64);
        if !safeguards || ess(&plain) >= wanted {
            return (plain, false);
        }
        let mut low = -40.0;
        let mut high = 0.0;
        for _ in 0..9 {
            let middle = (low + high) / 2.0;
            *if ess(&self.weights(exp(middle))) < wanted { &mut high } else { &mut low } = middle;
        }
        (self.weights(exp(low)), exp(low) < 0.25)
    }
}

/// Solves (`matrix` + `ridge` I) X = `right` in place, from the matrix's lower triangle.
pub(super) fn solve_ridged(mut matrix: Vec<f64>, ridge: f64, right: &mut [f64]) -> Option<()> {
    let size = matrix.len().isqrt();
    matrix.iter_mut().step_by(size + 1).for_each(|entry| *entry += ridge);
    matrix::cholesky(&mut matrix, size)?;
    matrix::solve(&matrix, size, right);
    right.iter().all(|value| value.is_finite()).then_some(())
}

/// Σ weight × x xᵀ over points given as columns.
pub(super) fn gram(columns: &[f64], weights: &[f64]) -> Vec<f64> {
    let size = columns.len() / weights.len();
    let mut weighted = weights.to_vec();
    let mut gram = vec![0.0; size * size];
    for (row, first) in columns.chunks(weights.len()).enumerate() {
        weighted.iter_mut().zip(first.iter().zip(weights)).for_each(|(to, (x, w))| *to = x * w);
        for (column, second) in columns.chunks(weights.len()).take(row + 1).enumerate() {
            gram[row * size + column] = dot(&weighted, second);
            gram[column * size + row] = gram[row * size + column];
        }
    }
    gram
}

/// The coefficients and the residuals' sum of squares, from the scatter of the inputs without
/// their constant, followed by the responses.
fn regress(scatter: &Scatter, size: usize) -> Option<(Vec<f64>, Vec<f64>)> {
    let mean = scatter.mean();
    let covariance = scatter.covariance();
    let all = mean.len();
    let inputs = mean.len() - size;
    let block = |rows: std::ops::Range<usize>, columns: std::ops::Range<usize>| -> Vec<f64> {
        rows.flat_map(|row| &covariance[row * all..][columns.clone()]).copied().collect()
    };
    let cross = block(0..inputs, inputs..all);
    let mut squares = block(inputs..all, inputs..all);
    let mut slopes = cross.clone();
    // The inputs are standardised, so this ridge acts only on those that do not vary.
    solve_ridged(block(0..inputs, 0..inputs), 1e-12, &mut slopes)?;
    matrix::add_product(
        &mut squares,
        -1.0,
        View::new(&cross, size).transpose(),
        View::new(&slopes, size),
    );
    squares.iter_mut().for_each(|entry| *entry *= scatter.total());
    let mut coefficients = Vec::new();
    for response in 0..size {
        let row: Vec<f64> = slopes[response..].iter().step_by(size).copied().collect();
        coefficients.extend(&row);
        coefficients.push(mean[inputs + response] - dot(&row, &mean[..inputs]));
    }
    Some((coefficients, squares))
}

/// A mixture and the running statistics that it was fitted to.
#[derive(Clone)]
pub(super) struct Fit {
    options: Experts,
    pub mixture: FittedMixture,
    /// Whether the latest update left an expert as it was, for want of draws or of spread.
    pub stalled: bool,
    /// The scatter of no points.
    blank: Scatter,
    /// s and p, which grow by `gain` in place of forgetting.
    scatters: Vec<Scatter>,
    masses: Vec<f64>,
    gain: f64,
    /// t and −v, for all gates but the last.
    gradient: Vec<f64>,
    curvature: Vec<f64>,
    /// ln c; `None` if the next round must start the statistics afresh.
    log_constant: Option<f64>,
    /// The rounds since they did, ℓ.
    rounds: f64,
}

/// The inputs without their constant, then the responses.
fn joint(batch: &Batch) -> Vec<f64> {
    [&batch.inputs[..batch.inputs.len() - batch.len()], &batch.responses].concat()
}

impl Fit {
    /// Equal experts, each the regression on the whole batch. `None` if that is singular.
    pub fn new(options: Experts, batch: &Batch, weights: &[f64]) -> Option<Self> {
        let (width, size) = batch.sizes();
        let points = joint(batch);
        let origin: Vec<f64> =
            points.chunks(batch.len()).map(|column| dot(column, weights)).collect();
        let blank = Scatter::about(&origin);
        let free = (options.experts - 1) * width;
        let mut whole = blank.clone();
        whole.add(&points, weights);
        let (coefficients, scale) = regress(&whole, size)?;
        let law =
            Component::new(vec![0.0; size], scale, options.student.then_some(options.freedom))
                .ok()?;
        let experts = vec![Expert { coefficients, law }; options.experts];
        Some(Self {
            options,
            mixture: FittedMixture { experts, gates: vec![0.0; free + width] },
            stalled: false,
            scatters: vec![blank.clone(); options.experts],
            blank,
            masses: vec![0.0; options.experts],
            gain: 1.0,
            gradient: vec![0.0; free],
            curvature: vec![0.0; free * free],
            log_constant: None,
            rounds: 0.0,
        })
    }

    /// The first round as the paper has it, with these responsibilities from its starting experts.
    pub fn first_round(mut self, batch: &Batch, weights: &[f64], responsibilities: &[f64]) -> Self {
        self.fit_experts(batch, weights, responsibilities, None, 1.0);
        self.fit_gates(batch, weights, responsibilities, 1.0);
        Self { log_constant: Some(log_mean_exp(&batch.log_weights)), rounds: 1.0, ..self }
    }

    /// One round: lines 6 to 9 of Algorithm 1, or their like in Algorithm 2.
    pub fn update(&mut self, batch: &Batch, weights: &[f64], tempered: bool) {
        let log_mean = log_mean_exp(&batch.log_weights);
        // Strongly tempered rounds aim at different laws, so they are not averaged.
        let before = self.log_constant.filter(|_| !tempered && self.gain < 1e100);
        self.rounds = before.map_or(1.0, |_| self.rounds + 1.0);
        let step =
            before.map_or(1.0, |_| self.options.step_size / self.rounds.powf(self.options.decay));
        let log_constant =
            log_sum_exp(&[before.unwrap_or(0.0) + ln(1.0 - step), log_mean + ln(step)]);
        self.log_constant = (!tempered).then_some(log_constant);
        let factor = step * exp(log_mean - log_constant);
        let weights: Vec<f64> = weights.iter().map(|weight| weight * factor).collect();

        let scores = self.mixture.score(&batch.inputs, &batch.responses, batch.len());
        self.fit_experts(batch, &weights, &scores.responsibilities, Some(&scores.distances), step);
        self.fit_gates(batch, &weights, &scores.responsibilities, step);
    }

    /// Equations (5.14) and (5.19), then the regressions. `weights` already hold the step size.
    pub fn fit_experts(
        &mut self,
        batch: &Batch,
        weights: &[f64],
        responsibilities: &[f64],
        distances: Option<&[f64]>,
        step: f64,
    ) {
        let (width, size) = batch.sizes();
        let count = batch.len();
        let points = joint(batch);
        if step < 1.0 {
            self.gain /= 1.0 - step;
        } else {
            self.scatters.fill(self.blank.clone());
            self.masses.fill(0.0);
            self.gain = 1.0;
        }
        for (index, shares) in responsibilities.chunks(count).enumerate() {
            let mut own: Vec<f64> = shares
                .iter()
                .zip(weights)
                .map(|(share, weight)| self.gain * share * weight)
                .collect();
            self.masses[index] += sum(&own);
            if let Some(distances) = distances {
                let law = &self.mixture.experts[index].law;
                own.iter_mut()
                    .zip(&distances[index * count..])
                    .for_each(|(weight, distance)| *weight *= law.pull(*distance));
            }
            self.scatters[index].add(&points, &own);
        }

        // An average with step size λ is worth (2 − λ) / λ rounds.
        let draws_per_mass = ess(weights) * (2.0 - step) / step / sum(&self.masses);
        let needed = (width + if self.options.pooled { 0 } else { size }) as f64;
        let regression = |(scatter, &mass): (&Scatter, &f64)| {
            regress(scatter, size).filter(|_| mass * draws_per_mass > needed).map(|fit| (fit, mass))
        };
        let fits: Vec<_> = self.scatters.iter().zip(&self.masses).map(regression).collect();
        // The pooled squares are divided by Σp, where (5.11) prints d.
        let mut pool = (vec![0.0; size * size], 0.0);
        for ((_, squares), mass) in fits.iter().flatten() {
            pool.0.iter_mut().zip(squares).for_each(|(total, entry)| *total += entry);
            pool.1 += mass;
        }
        self.stalled = false;
        for (expert, fit) in self.mixture.experts.iter_mut().zip(fits) {
            let fitted = fit.and_then(|((coefficients, squares), mass)| {
                let (squares, mass) =
                    if self.options.pooled { pool.clone() } else { (squares, mass) };
                let scale = squares.iter().map(|entry| entry / mass).collect();
                let law = Component::new(vec![0.0; size], scale, expert.law.freedom()).ok()?;
                Some(Expert { coefficients, law })
            });
            match fitted {
                Some(fitted) => *expert = fitted,
                None => self.stalled = true,
            }
        }
    }

    /// Constant weights in proportion to p, or a Newton step on (5.24) and (5.25). In the latter,
    /// block (j, k) of −v is the mean of αⱼ (1{j = k} − αₖ) x xᵀ, which the paper misprints.
    pub fn fit_gates(
        &mut self,
        batch: &Batch,
        weights: &[f64],
        responsibilities: &[f64],
        step: f64,
    ) {
        // These keep the gates finite when the experts' parents do not overlap.
        let (damping, prior_precision, longest_step) =
            if self.options.safeguards { (1e-3, 0.3, 2.0) } else { (0.0, 0.0, f64::INFINITY) };
        let width = batch.sizes().0;
        let count = batch.len();
        let free = self.gradient.len();
        if !self.options.gating || free == 0 {
            let total = sum(&self.masses);
            for (gate, mass) in self.mixture.gates.chunks_mut(width).zip(&self.masses) {
                gate[width - 1] = ln((mass / total).max(1e-12));
            }
            return;
        }
        self.gradient.iter_mut().chain(&mut self.curvature).for_each(|value| *value *= 1.0 - step);
        let chances = self.mixture.chances(&batch.inputs, count);
        let mut terms = vec![0.0; count];
        for (row, own) in chances.chunks(count).take(free / width).enumerate() {
            let gaps = responsibilities[row * count..].iter().zip(own).zip(weights);
            terms
                .iter_mut()
                .zip(gaps)
                .for_each(|(term, ((share, chance), weight))| *term = weight * (share - chance));
            for (total, input) in
                self.gradient[row * width..].iter_mut().zip(batch.inputs.chunks(count))
            {
                *total += dot(&terms, input);
            }
            for (column, other) in chances.chunks(count).take(row + 1).enumerate() {
                let same = f64::from(row == column);
                let pairs = own.iter().zip(other).zip(weights);
                terms.iter_mut().zip(pairs).for_each(|(term, ((own, other), weight))| {
                    *term = weight * own * (same - other)
                });
                for (line, entries) in gram(&batch.inputs, &terms).chunks(width).enumerate() {
                    let totals =
                        &mut self.curvature[(row * width + line) * free + column * width..];
                    totals.iter_mut().zip(entries).for_each(|(total, entry)| *total += entry);
                }
            }
        }
        let ridge = prior_precision / count as f64;
        self.gradient
            .iter_mut()
            .zip(&self.mixture.gates)
            .for_each(|(slope, gate)| *slope -= step * ridge * gate);
        let mut change = self.gradient.clone();

        if solve_ridged(self.curvature.clone(), damping + ridge, &mut change).is_none() {
            self.stalled = true;
            return;
        }
        let excess = change.iter().fold(1.0, |most, value| (value.abs() / longest_step).max(most));
        self.mixture
            .gates
            .iter_mut()
            .zip(change)
            .for_each(|(gate, change)| *gate += change / excess);
        if self.options.safeguards {
            // The running gradient is from before the gates moved. The paper leaves it so, and then
            // takes the same step again in later rounds, which makes the gates overshoot.
            self.gradient.iter_mut().for_each(|slope| *slope *= 1.0 - excess.recip());
        }
    }
}
