//! Two modes far apart.

use std::f64::consts::LN_2;
use std::ops::Range;

use smc_core::math::{exp, ln};
use smc_core::{Parameter, Result, register_target};
use smc_laws::Prior;
use smc_laws::posterior::Posterior;

/// The variance of the broad law that samplers start from.
const BROAD: f64 = 5.0;

/// ½ N(−s u, I) + ½ N(s u, I), where u is all ones (Cappé et al., 2008, §3.2). Its prior is the
/// paper's starting law, N(0, 5 I), and its likelihood is the rest, so the evidence is one.
#[derive(Debug, Clone, Copy)]
pub struct Bimodal {
    /// The number of coordinates, p.
    pub dimension: usize,
    /// How far each mode is from zero in every coordinate, s.
    pub shift: f64,
}

impl Posterior for Bimodal {
    fn priors(&self) -> Result<Vec<(String, Prior)>> {
        super::numbered("x", self.dimension, "normal", &[0.0, BROAD.sqrt()])
    }

    fn log_likelihood(&self, point: &[f64], _: Range<usize>) -> f64 {
        let (sum, squares) =
            point.iter().fold((0.0, 0.0), |(sum, squares), x| (sum + x, squares + x * x));
        let lean = f64::abs(self.shift * sum);
        let constant = 0.5 * self.dimension as f64 * (BROAD.ln() - self.shift.powi(2)) - LN_2;
        constant - 0.5 * (1.0 - 1.0 / BROAD) * squares + lean + ln(1.0 + exp(-2.0 * lean))
    }
}

register_target! {
    /// Two Gaussian modes far apart, with a normalising constant of one. It takes no data.
    "bimodal-gaussian" => Bimodal {
        /// The number of coordinates.
        dimension: Parameter::whole(1, 1_000, 10),
        /// How far each mode is from zero in every coordinate.
        shift: Parameter::real(2.0),
    } then |target, _| Ok(target.into_target())
}
