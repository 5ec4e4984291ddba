//! The XY model on a torus, and annealing as its baseline.

use std::f64::consts::TAU;

use smc_core::math::{log_mean_exp, normalise};
use smc_core::{Law, Stream};
use smc_graphical::{Decomposition, FactorGraph, Ordering, VonMises};

use super::{log_evidence, sized};
use crate::Result;

#[derive(Clone, Copy)]
pub(super) struct Torus {
    pub size: usize,
    pub beta: f64,
}

/// How annealing spends its sweeps.
#[derive(Clone, Copy)]
pub(super) struct Chains {
    pub count: usize,
    /// Whether they are resampled when the ESS is below half their number (ASIR), or never (AIS).
    pub resampled: bool,
}

impl Torus {
    /// One sweep of single-site Gibbs sampling at `beta`. Returns the new sum of the edges' cosines.
    fn sweep(self, beta: f64, spins: &mut [[f64; 2]], rng: &mut Stream) -> f64 {
        let size = self.size;
        let after = |index: usize| if index + 1 == size { 0 } else { index + 1 };
        let before = |index: usize| index.checked_sub(1).unwrap_or(size - 1);
        let mut cosines = 0.0;
        for (row, column) in (0..size).flat_map(|row| (0..size).map(move |column| (row, column))) {
            let site = row * size + column;
            let around = [
                row * size + after(column),
                row * size + before(column),
                after(row) * size + column,
                before(row) * size + column,
            ];
            let pull =
                [0, 1].map(|axis| beta * around.iter().map(|&own| spins[own][axis]).sum::<f64>());
            let (sin, cos) = VonMises::towards(pull).sample(rng).sin_cos();
            spins[site] = [cos, sin];
            let settled = around.into_iter().filter(|&other| other < site);
            cosines +=
                settled.map(|other| cos * spins[other][0] + sin * spins[other][1]).sum::<f64>();
        }
        cosines
    }

    /// ln Z from about so many sweeps in all, through evenly spaced temperatures.
    pub fn anneal(
        self,
        seed: u64,
        sweeps: usize,
        Chains { count, resampled }: Chains,
    ) -> Result<f64> {
        let rng = &mut Stream::new(seed);
        let stages = (sweeps / count).max(1);
        let rise = self.beta / stages as f64;
        let mut chains = vec![vec![[0.0; 2]; self.size * self.size]; count];
        let mut logs = vec![chains[0].len() as f64 * TAU.ln(); count];
        for stage in 0..stages {
            let mut weights = logs.clone();
            normalise(&mut weights);
            if resampled && smc_core::math::dot(&weights, &weights) > 2.0 / count as f64 {
                let mut chosen = vec![0; count];
                smc_resample::resample(
                    &smc_resample::Systematic {},
                    &weights,
                    rng.word(),
                    &mut chosen,
                )?;
                chains = chosen.iter().map(|&index| chains[index as usize].clone()).collect();
                logs = vec![log_mean_exp(&logs); count];
            }
            for (spins, log) in chains.iter_mut().zip(&mut logs) {
                *log += rise * self.sweep(rise * stage as f64, spins, rng);
            }
        }
        Ok(log_mean_exp(&logs))
    }

    /// ln Z by the paper's sampler, or with our look-ahead if `twist`.
    pub fn decompose(
        self,
        seed: u64,
        particles: usize,
        ordering: Ordering,
        twist: bool,
    ) -> Result<f64> {
        let mut method = Decomposition::default();
        (method.ordering, method.twist) = (ordering, twist);
        let graph = FactorGraph::xy(self.size, self.beta)?;
        method.of_graph(&graph, &sized(seed, particles)).map(log_evidence)
    }
}
