//! A look-ahead for graphs of angles, from their spin waves.
//!
//! Integrating out an angle whose neighbours pull it by the vector h leaves I₀(|h|). Taking that as
//! exp(g |h|² / 2) couples those neighbours in pairs, so all the later angles can be eliminated as
//! the nodes of a resistor network are. Each angle is then drawn towards the whole frontier, and its
//! weight is I₀(|h|) over its stand-in, which leaves Z alone.

use smc_core::engine::{Block, FeynmanKac, Rows};
use smc_core::math::{dot, log_product};
use smc_core::{Law, Result};

use crate::graph::Potential;
use crate::plan::{Plan, Source};
use crate::{FactorGraph, Variable, VonMises};

/// One angle as a step of the engine. A particle is the cosine in each slot, then the sine in each,
/// and then the latest angle itself.
pub(crate) struct Spin {
    slot: usize,
    /// With the angle in each slot.
    couplings: Vec<f64>,
    /// g.
    gain: f64,
    /// What the stand-in holds beside the couplings that it adds.
    log_constant: f64,
}

/// A step for each site of a plan. `None` unless the graph is all angles and cosines, and the
/// couplings fit a `budget` of 4-byte entries.
pub(crate) fn spins(graph: &FactorGraph, plan: &Plan, budget: f64) -> Option<Vec<Spin>> {
    let width = plan.width;
    let suits = graph.variables.iter().all(|&kind| kind == Variable::Angle)
        && graph.factors.iter().all(|factor| matches!(factor.1, Potential::Cosine(_)));
    if !suits || 2.0 * width as f64 * (plan.sites.len() + width) as f64 > budget {
        return None;
    }
    // The couplings that the later angles leave between the slots.
    let mut left = vec![vec![0.0; width]; width];
    let mut spins = Vec::new();
    for site in plan.sites.iter().rev() {
        let slot = site.slot;
        let mut couplings = std::mem::replace(&mut left[slot], vec![0.0; width]);
        couplings[slot] = 0.0;
        left.iter_mut().for_each(|row| row[slot] = 0.0);
        for term in &site.terms {
            for (source, _) in &term.sources {
                if let (Source::Slot(other), Potential::Cosine(own)) = (source, &term.potential) {
                    couplings[*other] += own;
                }
            }
        }
        // ln I₀(h) is h² / 4 for a weak pull, and h for a strong one from neighbours in line.
        let gain = couplings.iter().map(|own| own.abs()).sum::<f64>().max(2.0).recip();
        for (row, first) in left.iter_mut().zip(&couplings).filter(|pair| *pair.1 != 0.0) {
            row.iter_mut().zip(&couplings).for_each(|(sum, second)| *sum += gain * first * second);
        }
        let log_constant = 0.5 * gain * dot(&couplings, &couplings);
        spins.push(Spin { slot, couplings, gain, log_constant });
    }
    spins.reverse();
    Some(spins)
}

impl FeynmanKac for Spin {
    type Particles = Rows;

    fn advance(&self, parents: Option<&Rows>, block: &mut Block<'_, Rows>) -> Result<()> {
        match parents {
            Some(parents) => block.particles.copy_from(parents),
            None => block.particles.resize(block.log_weights.len()),
        }
        let width = self.couplings.len();
        for (row, log_weight) in block.particles.iter_mut().zip(block.log_weights.iter_mut()) {
            let [x, y] = [0, width].map(|start| dot(&self.couplings, &row[start..][..width]));
            let law = VonMises::towards([x, y]);
            let angle = law.sample(block.rng);
            (row[width + self.slot], row[self.slot]) = angle.sin_cos();
            row[2 * width] = angle;
            let stand_in = 0.5 * self.gain * (x * x + y * y) - self.log_constant;
            *log_weight = log_product(*log_weight, law.log_normaliser() - stand_in);
        }
        Ok(())
    }
}
