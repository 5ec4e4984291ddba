//! Proper scores of a forecast (Gneiting and Raftery, 2007), and the naive forecast that they are set against.

use std::f64::consts::PI;

use smc_core::engine::Marginal;
use smc_core::math::{LN_SQRT_TWO_PI, dot, exp, ln, normal_cdf, normalise, wrap_angle};

/// How one forecast did. A score is NaN where it has no meaning.
#[derive(Debug, Clone, Copy)]
pub(super) struct Scores {
    /// The log predictive density.
    pub log_score: f64,
    /// The continuous ranked probability score.
    pub crps: f64,
    /// 1 if the value fell in the 90% interval.
    pub covered: f64,
    /// The Monte Carlo variance of the log score, from the paths alone.
    pub variance: f64,
}

fn covered(law: Marginal, seen: f64) -> f64 {
    let interval = law.quantiles.filter(|_| !law.mean.is_nan());
    interval.map_or(f64::NAN, |[low, _, high]| f64::from(low <= seen && seen <= high))
}

impl Scores {
    pub const NONE: Self =
        Self { log_score: f64::NAN, crps: f64::NAN, covered: f64::NAN, variance: 0.0 };

    pub fn of_normal(law: Marginal, seen: f64) -> Self {
        if law.sd == 0.0 {
            return Self {
                crps: (seen - law.mean).abs(),
                covered: covered(law, seen),
                ..Self::NONE
            };
        }
        let z = (seen - law.mean) / law.sd;
        let log_density = -0.5 * z * z - LN_SQRT_TWO_PI;
        let crps =
            law.sd * (z * (2.0 * normal_cdf(z) - 1.0) + 2.0 * exp(log_density) - PI.sqrt().recip());
        Self {
            log_score: log_density - ln(law.sd),
            crps,
            covered: covered(law, seen),
            variance: 0.0,
        }
    }

    /// From each path's draw, and its log density of what was seen. The CRPS is E|X − y| − E|X − X′| / 2, for
    /// which each draw has another for its partner.
    pub fn of_paths(
        (law, draws, partners): (Marginal, &[f64], &[u32]),
        mut densities: Vec<f64>,
        seen: f64,
    ) -> Self {
        let count = draws.len() as f64;
        let term = |(draw, &partner): (&f64, &u32)| {
            (draw - seen).abs() - 0.5 * (draw - draws[partner as usize]).abs()
        };
        let crps = draws.iter().zip(partners).map(term).sum::<f64>() / count;
        let is_scored = !densities.iter().any(|density| density.is_nan());
        let log_score = if is_scored { normalise(&mut densities) - ln(count) } else { f64::NAN };
        let variance = if log_score.is_finite() {
            (dot(&densities, &densities) - count.recip()).max(0.0)
        } else {
            1.0
        };
        Self { log_score, crps, covered: covered(law, seen), variance }
    }
}

/// The forecast that a column stays at its latest value, with the spread of its own changes so far over the
/// same number of rows.
pub(super) struct Naive {
    is_angle: bool,
    /// The latest value at each of the last rows, the newest first.
    latest: std::collections::VecDeque<f64>,
    /// For each horizon, the sum of the squared changes and their number.
    changes: Vec<(f64, f64)>,
}

impl Naive {
    pub fn new(horizon: usize, is_angle: bool) -> Self {
        Self { is_angle, latest: Default::default(), changes: vec![(0.0, 0.0); horizon] }
    }

    /// `value`, or for an angle the turn of it that is nearest to `centre`.
    pub fn near(&self, value: f64, centre: f64) -> f64 {
        if self.is_angle { centre + wrap_angle(value - centre) } else { value }
    }

    /// Takes a row's value, which is NaN if it is missing.
    pub fn push(&mut self, value: f64) {
        for (index, &earlier) in self.latest.iter().enumerate() {
            let change = self.near(value, earlier) - earlier;
            if !change.is_nan() {
                self.changes[index].0 += change * change;
                self.changes[index].1 += 1.0;
            }
        }
        self.latest.push_front(if value.is_nan() {
            *self.latest.front().unwrap_or(&value)
        } else {
            value
        });
        self.latest.truncate(self.changes.len());
    }

    pub fn scores(&self, ahead: usize, seen: f64) -> Scores {
        let (squares, count) = self.changes[ahead - 1];
        let centre = *self.latest.front().unwrap_or(&f64::NAN);
        let law = Marginal::normal(centre, (squares / count).sqrt());
        if law.sd.is_nan() { Scores::NONE } else { Scores::of_normal(law, self.near(seen, centre)) }
    }
}
