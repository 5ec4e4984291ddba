//! The Markov kernels, each of which keeps the current target invariant.

use smc_core::engine::Rows;
use smc_core::math::{exp, ln};
use smc_core::{Law, Result, Stream};
use smc_laws::Categorical;
use smc_laws::matrix::{self, View};

use super::target::IntermediateTarget;
use super::tuning::{Kernel, Record, Tuning};

/// Runs one chain after another, and keeps the record of each kernel.
pub(super) struct Walker<'a> {
    target: &'a IntermediateTarget,
    tuning: &'a Tuning,
    pub records: Vec<Record>,
    pub free: Vec<f64>,
    pub scores: [f64; 2],
    /// The fitted mixture's log density at `free`, once it is known.
    fitted: Option<f64>,
    /// Independent draws and their log densities, which are cheaper by the hundred.
    pool: (Rows, Vec<f64>),
    trial: Vec<f64>,
    white: Vec<f64>,
    point: Vec<f64>,
}

impl<'a> Walker<'a> {
    pub fn new(target: &'a IntermediateTarget, tuning: &'a Tuning) -> Self {
        Self {
            target,
            tuning,
            records: vec![Record::default(); tuning.kernels.len()],
            free: Vec::new(),
            scores: [0.0; 2],
            fitted: None,
            pool: (Rows::new(1), Vec::new()),
            trial: Vec::new(),
            white: vec![0.0; target.problem.names().len()],
            point: Vec::new(),
        }
    }

    pub fn start(&mut self, free: &[f64], scores: [f64; 2]) {
        free.clone_into(&mut self.free);
        (self.scores, self.fitted) = (scores, None);
    }

    /// Adds `scale` × L × `white` to the trial point.
    fn displace(&mut self, scale: f64) {
        let lower = View::new(&self.tuning.lower, self.white.len());
        matrix::add_product(&mut self.trial, scale, lower, View::new(&self.white, 1));
    }

    /// Leapfrog steps in whitened coordinates. Returns the fall in kinetic energy.
    fn leapfrog(&mut self, steps: usize, stride: f64, rng: &mut Stream) -> f64 {
        rng.fill_normal(&mut self.white);
        let energy = |momentum: &[f64]| 0.5 * momentum.iter().map(|p| p * p).sum::<f64>();
        let before = energy(&self.white);
        let mut gradient = vec![0.0; self.white.len()];
        for step in 0..=steps {
            if !self.target.gradient(&self.trial, &mut self.point, &mut gradient) {
                return f64::NEG_INFINITY;
            }
            let share = if step == 0 || step == steps { 0.5 } else { 1.0 };
            let upper = View::new(&self.tuning.lower, gradient.len()).transpose();
            matrix::add_product(&mut self.white, share * stride, upper, View::new(&gradient, 1));
            if step < steps {
                self.displace(stride);
            }
        }
        before - energy(&self.white)
    }

    /// One move, by a kernel chosen at random.
    pub fn step(&mut self, rng: &mut Stream) -> Result<()> {
        let tuning = self.tuning;
        let size = self.white.len();
        let index = Categorical::new(tuning.chances.as_slice()).sample(rng);
        let (kernel, scale) = tuning.kernels[index];
        self.trial.clone_from(&self.free);
        let mut cost = 1.0;
        let mut fitted = None;
        // The log of the proposal's reverse density over its forward one.
        let log_ratio = match kernel {
            Kernel::Independent => {
                if self.pool.1.is_empty() {
                    let draws = tuning.mixture.sample(128, rng).0;
                    self.pool = (draws.clone(), tuning.mixture.log_densities(draws.values()));
                }
                fitted = self.pool.1.pop();
                self.trial.copy_from_slice(self.pool.0.row(self.pool.1.len()));
                let own =
                    self.fitted.get_or_insert_with(|| tuning.mixture.log_densities(&self.free)[0]);
                *own - fitted.unwrap_or(f64::NAN)
            }
            Kernel::Mala | Kernel::Hmc => {
                // A quarter of a turn decorrelates a normal law; the jitter avoids resonance.
                let steps = if kernel == Kernel::Mala {
                    1
                } else {
                    (1.5 / scale).ceil().min(20.0) as usize
                };
                cost += 3.0 * (steps + 1) as f64;
                self.leapfrog(steps, scale * (0.5 + rng.uniform()), rng)
            }
            Kernel::Coordinate => {
                let axis = rng.index(size);
                let sd = tuning.lower[axis * size..][..size]
                    .iter()
                    .map(|entry| entry * entry)
                    .sum::<f64>()
                    .sqrt();
                self.trial[axis] += scale * sd * exp(3.0 * rng.uniform() - 1.5) * rng.normal();
                0.0
            }
            Kernel::Gibbs if self.target.gibbs(&mut self.trial, rng) => f64::INFINITY,
            Kernel::Gibbs => f64::NEG_INFINITY,
            Kernel::Walk | Kernel::Auto => {
                rng.fill_normal(&mut self.white);
                self.displace(scale);
                0.0
            }
        };
        let record = &mut self.records[index];
        (record.tries, record.cost) = (record.tries + 1.0, record.cost + cost);
        if log_ratio.is_nan() || log_ratio == f64::NEG_INFINITY {
            return Ok(());
        }
        let scores = self.target.evaluate(&self.trial, &mut self.point);
        let height = self.target.log_density(scores);
        if height.is_nan() || height == f64::INFINITY {
            return Err(self.target.problem.blame(&self.point, height));
        }
        if ln(rng.uniform()) < height - self.target.log_density(self.scores) + log_ratio {
            self.white
                .iter_mut()
                .zip(self.trial.iter().zip(&self.free))
                .for_each(|(gap, (to, from))| *gap = to - from);
            matrix::solve_lower(&tuning.lower, size, &mut self.white);
            // A jump to another mode counts for no more than a long one within a mode.
            record.distance +=
                self.white.iter().map(|gap| gap * gap).sum::<f64>().min(4.0 * size as f64);
            record.accepted += 1.0;
            std::mem::swap(&mut self.free, &mut self.trial);
            (self.scores, self.fitted) = (scores, fitted);
        }
        Ok(())
    }
}
