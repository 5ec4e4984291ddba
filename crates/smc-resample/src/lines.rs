//! How many lines of descent resampling has left.

use smc_core::Warning;

/// With fewer lines than this, a stated error is often far below the spread between seeds.
const FEWEST: f64 = 10.0;

/// The effective number of founders that weighted particles descend from.
#[derive(Debug, Clone, Copy)]
pub struct Lines(pub f64);

impl Lines {
    /// From each particle's founder, which is an index among as many, and its normalised weight.
    pub fn of(founders: impl IntoIterator<Item = usize>, weights: &[f64]) -> Self {
        let mut shares = vec![0.0; weights.len()];
        for (founder, weight) in founders.into_iter().zip(weights) {
            shares[founder] += weight;
        }
        Self(smc_core::math::dot(&shares, &shares).recip())
    }

    /// Warns if they are few, unless an earlier warning has already put the run in doubt.
    pub fn warn(self, warnings: &mut Vec<Warning>, remedy: &str) {
        if self.0 < FEWEST && warnings.is_empty() {
            let message = format!(
                "the particles come from about {:.1} lines of descent, so the standard error is unreliable, and the estimate may be far too low; {remedy}",
                self.0
            );
            warnings.push(Warning::new("few-lineages", message));
        }
    }
}
