//! Neural networks and normal laws, from the basic operations.

use smc_core::Stream;
use smc_core::math::LN_SQRT_TWO_PI;

use super::{Tensor, Var};

impl Tensor {
    /// Starting weights and biases for [`Var::through`], for layers of these sizes from the input
    /// to the output. The output starts near zero.
    pub fn network(sizes: &[usize], rng: &mut Stream) -> Vec<Self> {
        let layer = |(index, pair): (usize, &[usize])| {
            let scale = if index + 2 == sizes.len() { 0.1 } else { 1.0 } / (pair[0] as f64).sqrt();
            let weights = (0..pair[0] * pair[1]).map(|_| scale * rng.normal()).collect();
            [Self::of(pair[1], weights), Self::filled(1, pair[1], 0.0)]
        };
        sizes.windows(2).enumerate().flat_map(layer).collect()
    }
}

impl Var<'_> {
    /// Passes each row through dense layers, with tanh between them.
    pub fn through(self, network: &[Self]) -> Self {
        let layer = |input: Self, (index, [weights, biases]): (usize, &[Self; 2])| {
            (if index > 0 { input.tanh() } else { input }).dot(*weights) + *biases
        };
        network.as_chunks().0.iter().enumerate().fold(self, layer)
    }
}

/// A normal law with independent coordinates, for each row.
#[derive(Clone, Copy)]
pub struct Diagonal<'t> {
    /// The means.
    pub mean: Var<'t>,
    /// The logs of the standard deviations.
    pub log_sd: Var<'t>,
}

impl<'t> Diagonal<'t> {
    /// The law whose means are the left half of each row, and whose log sds are the right half.
    pub fn from_halves(both: Var<'t>) -> Self {
        let size = both.columns / 2;
        Self { mean: both.columns(0..size), log_sd: both.columns(size..both.columns) }
    }

    /// The draws that these standard normals give.
    pub fn draw(self, noise: Var<'t>) -> Var<'t> {
        self.mean + self.log_sd.exp() * noise
    }

    /// The log density of each row, as one column.
    pub fn log_density(self, values: Var<'t>) -> Var<'t> {
        (((values - self.mean) * (-self.log_sd).exp()).log_standard_normal() - self.log_sd)
            .row_sums()
    }

    /// The law whose density is in proportion to the product of the two.
    pub fn times(self, other: Self) -> Self {
        let log_odds = (self.log_sd - other.log_sd) * 2.0;
        Self {
            mean: self.mean + log_odds.sigmoid() * (other.mean - self.mean),
            log_sd: self.log_sd - log_odds.softplus() * 0.5,
        }
    }
}

impl Var<'_> {
    pub(crate) fn log_standard_normal(self) -> Self {
        self.map(
            #[inline(always)]
            |z| (-0.5 * z * z - LN_SQRT_TWO_PI, -z),
        )
    }
}
