//! The Markov kernels, each of which keeps the current target invariant.

use smc_core::engine::Rows;
use smc_core::math::{exp, ln};
use smc_core::{Law, Result, Stream};
use smc_laws::Categorical;
use smc_laws::matrix::{self, View};

use super::target::IntermediateTarget;
use super::tuning::{Kernel, Record, Tuning};

/// A move that waits for the density at its end.
#[derive(Clone, Copy)]
struct Proposed {
    /// The index of its kernel.
    kernel: usize,
    /// The log of the proposal's reverse density over its forward one.
    log_ratio: f64,
    fitted: Option<f64>,
}

/// Where one chain stands.
pub(super) struct Chain {
    pub free: Vec<f64>,
    pub scores: [f64; 2],
    /// The particles of its block that it has yet to fill.
    pub places: std::ops::Range<usize>,
    /// The fitted mixture's log density at `free`, once it is known.
    fitted: Option<f64>,
    trial: Vec<f64>,
    proposed: Option<Proposed>,
}

impl Chain {
    pub fn new(free: &[f64], scores: [f64; 2], places: std::ops::Range<usize>) -> Self {
        Self { free: free.into(), scores, places, fitted: None, trial: Vec::new(), proposed: None }
    }
}

/// Moves chains, and keeps the record of each kernel.
pub(super) struct Walker<'a> {
    target: &'a IntermediateTarget,
    tuning: &'a Tuning,
    pub records: Vec<Record>,
    /// Independent draws and their log densities, which are cheaper by the hundred.
    pool: (Rows, Vec<f64>),
    trial: Vec<f64>,
    white: Vec<f64>,
    point: Vec<f64>,
    scores: Vec<[f64; 2]>,
}

impl<'a> Walker<'a> {
    pub fn new(target: &'a IntermediateTarget, tuning: &'a Tuning) -> Self {
        Self {
            target,
            tuning,
            records: vec![Record::default(); tuning.kernels.len()],
            pool: (Rows::new(1), Vec::new()),
            trial: Vec::new(),
            white: vec![0.0; target.problem.names().len()],
            point: Vec::new(),
            scores: Vec::new(),
        }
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

    /// Proposes a move by a kernel chosen at random.
    fn propose(&mut self, chain: &mut Chain, rng: &mut Stream) {
        let tuning = self.tuning;
        let size = self.white.len();
        let index = Categorical::new(tuning.chances.as_slice()).sample(rng);
        let (kernel, scale) = tuning.kernels[index];
        self.trial.clone_from(&chain.free);
        let mut cost = 1.0;
        let mut fitted = None;
        let log_ratio = match kernel {
            Kernel::Independent => {
                if self.pool.1.is_empty() {
                    let draws = tuning.mixture.sample(128, rng).0;
                    self.pool = (draws.clone(), tuning.mixture.log_densities(draws.values()));
                }
                fitted = self.pool.1.pop();
                self.trial.copy_from_slice(self.pool.0.row(self.pool.1.len()));
                let own = chain
                    .fitted
                    .get_or_insert_with(|| tuning.mixture.log_densities(&chain.free)[0]);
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
        std::mem::swap(&mut self.trial, &mut chain.trial);
        chain.proposed = (log_ratio > f64::NEG_INFINITY).then_some(Proposed {
            kernel: index,
            log_ratio,
            fitted,
        });
    }

    /// One move of each chain.
    pub fn step(&mut self, chains: &mut [Chain], rng: &mut Stream) -> Result<()> {
        let size = self.white.len();
        chains.iter_mut().for_each(|chain| self.propose(chain, rng));
        let trials = chains.iter().filter(|chain| chain.proposed.is_some());
        self.target.evaluate(
            trials.map(|chain| &chain.trial[..]),
            &mut self.point,
            &mut self.scores,
        );
        let waiting = chains.iter_mut().filter_map(|chain| Some((chain.proposed?, chain)));
        for ((Proposed { kernel, log_ratio, fitted }, chain), &scores) in waiting.zip(&self.scores)
        {
            let height = self.target.log_density(scores);
            if height.is_nan() || height == f64::INFINITY {
                self.target.problem.constrain(&chain.trial, &mut self.point);
                return Err(self.target.problem.blame(&self.point, height));
            }
            if ln(rng.uniform()) < height - self.target.log_density(chain.scores) + log_ratio {
                let gaps = self.white.iter_mut().zip(chain.trial.iter().zip(&chain.free));
                gaps.for_each(|(gap, (to, from))| *gap = to - from);
                matrix::solve_lower(&self.tuning.lower, size, &mut self.white);
                let record = &mut self.records[kernel];
                // A jump to another mode counts for no more than a long one within a mode.
                record.distance +=
                    self.white.iter().map(|gap| gap * gap).sum::<f64>().min(4.0 * size as f64);
                record.accepted += 1.0;
                std::mem::swap(&mut chain.free, &mut chain.trial);
                chain.scores = scores;
                chain.fitted = fitted;
            }
        }
        Ok(())
    }
}
