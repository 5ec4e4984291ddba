//! The variance of the log evidence when particles come in chains.
//!
//! Each reweighting moves some weight from chain to chain, and the squares of those moves add up to
//! its variance (Dau and Chopin, 2022). A chain that mixes slowly passes its luck on, so the moves of
//! chains with a common grandparent are added before they are squared.

/// The generations of ancestors that a particle names: its own chain, its parent's, and so on.
pub(super) const LABELS: usize = 3;

#[derive(Default, serde::Serialize, serde::Deserialize)]
pub(super) struct Variance {
    /// The moves so far of each chain of the last stage, and of the family of each of the one before.
    families: [Vec<f64>; LABELS - 1],
    /// The sum with families, and that with single chains, which is never negative.
    sums: (f64, f64),
}

impl Variance {
    /// Takes one reweighting of equally weighted particles, each with its labels and its new weight.
    pub fn add(&mut self, labels: &[Vec<f64>; LABELS], weights: &[f64]) {
        let mut moves: [Vec<f64>; LABELS] = std::array::from_fn(|_| vec![0.0; weights.len()]);
        for (moves, labels) in moves.iter_mut().zip(labels) {
            for (&label, weight) in labels.iter().zip(weights) {
                moves[label as usize] += weight - 1.0 / weights.len() as f64;
            }
        }
        let [own, mut parents, grandparents] = moves;
        let dot = smc_core::math::dot;
        self.sums.0 +=
            dot(&grandparents, &grandparents) + 2.0 * dot(&grandparents, &self.families[1]);
        self.sums.1 += dot(&own, &own);
        parents.iter_mut().zip(&self.families[0]).for_each(|(sum, earlier)| *sum += earlier);
        self.families = [own, parents];
    }

    pub fn standard_error(&self) -> f64 {
        self.sums.0.max(self.sums.1).sqrt()
    }
}
