//! The Monte Carlo adjusted profile (Ionides, Bretó, Park, Smith and King, 2017).

use smc_laws::matrix::{cholesky, solve};

/// The 95% quantile of the chi-squared law with one degree of freedom.
pub const QUANTILE: f64 = 3.841_458_820_694_124;
const GRID: usize = 1_000;

/// A quadratic in the distance from a centre, fitted with tricube weights.
struct Quadratic {
    /// Of the powers 0, 1 and 2 of the distance, in units of the furthest point's.
    coefficients: [f64; 3],
    /// The Cholesky factor of the normal equations, and the residuals' variance.
    factor: [f64; 9],
    variance: f64,
}

impl Quadratic {
    /// From the `nearest` so many of the points; `None` if they do not fix it.
    fn fit(points: &[(f64, f64)], centre: f64, nearest: usize) -> Option<Self> {
        let mut distances: Vec<f64> = points.iter().map(|point| (point.0 - centre).abs()).collect();
        distances.sort_by(f64::total_cmp);
        let reach = *distances.get(nearest.checked_sub(1)?)?;
        let row = |&(x, y): &(f64, f64)| {
            let z = (x - centre) / reach;
            ((1.0 - z.abs().powi(3)).powi(3), [1.0, z, z * z], y)
        };
        let rows: Vec<_> = points.iter().map(row).filter(|row| row.0 > 0.0).collect();
        let mut factor = [0.0; 9];
        let mut coefficients = [0.0; 3];
        for (weight, powers, y) in &rows {
            (0..9).for_each(|at| factor[at] += weight * powers[at / 3] * powers[at % 3]);
            (0..3).for_each(|at| coefficients[at] += weight * powers[at] * y);
        }
        cholesky(&mut factor, 3).filter(|&rank| rank == 3)?;
        solve(&factor, 3, &mut coefficients);
        let square = |(weight, powers, y): &(f64, [f64; 3], f64)| {
            weight * (y - smc_core::math::dot(powers, &coefficients)).powi(2)
        };
        let variance = rows.iter().map(square).sum::<f64>() / (rows.len().max(4) - 3) as f64;
        Some(Self { coefficients, factor, variance })
    }

    /// The curvature A of −A x² + B x + C, times the variance of its peak's place.
    fn noise(&self) -> Option<f64> {
        let [_, slope, bend] = self.coefficients;
        let gradient = [0.0, -0.5 / bend, 0.5 * slope / (bend * bend)];
        let mut solved = gradient;
        solve(&self.factor, 3, &mut solved);
        (bend < 0.0).then(|| -bend * self.variance * smc_core::math::dot(&gradient, &solved))
    }
}

/// A smoothed profile.
pub struct Adjusted {
    pub curve: Vec<(f64, f64)>,
    pub peak: (f64, f64),
    /// How far below the peak the interval ends.
    pub drop: f64,
    /// `None` where the curve is still above that at the end of the points.
    pub ends: [Option<f64>; 2],
}

/// From points in order of x. Exact ones need only be interpolated.
pub fn adjust(points: &[(f64, f64)], is_exact: bool) -> Option<Adjusted> {
    let nearest = if is_exact { 6 } else { (3 * points.len() / 4).max(6) };
    let low = points.first()?.0;
    let high = points.last()?.0;
    let at = |index: usize| {
        let x = low + (high - low) * index as f64 / (GRID - 1) as f64;
        Some((x, Quadratic::fit(points, x, nearest)?.coefficients[0]))
    };
    let curve = (0..GRID).map(at).collect::<Option<Vec<_>>>()?;
    let peak = *curve.iter().max_by(|a, b| a.1.total_cmp(&b.1))?;
    let around = Quadratic::fit(points, peak.0, nearest)?;
    // A peak at the end of a plateau has no place to be unsure of, but its height is still noisy.
    let plateau = around.variance.sqrt() / QUANTILE;
    let is_inside = low < peak.0 && peak.0 < high;
    let noise =
        if is_exact { 0.0 } else { around.noise().filter(|_| is_inside).unwrap_or(plateau) };
    let drop = QUANTILE * (noise + 0.5);
    let is_in = |point: &(f64, f64)| point.1 > peak.1 - drop;
    let first = curve.iter().position(is_in)?;
    let last = curve.iter().rposition(is_in)?;
    let crossing = |inside: usize, outside: Option<usize>| {
        let [a, b] = [curve[inside], *curve.get(outside?)?];
        Some(a.0 + (b.0 - a.0) * (a.1 - peak.1 + drop) / (a.1 - b.1))
    };
    let ends = [crossing(first, first.checked_sub(1)), crossing(last, Some(last + 1))];
    Some(Adjusted { curve, peak, drop, ends })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_noisy_parabola_s_interval_covers_as_it_should() {
        let rng = &mut smc_core::Stream::new(1);
        let mut widths = 0.0;
        let covers = |_: &usize| {
            let peak = rng.normal();
            let point = |at: i32| {
                let x = peak + f64::from(at) / 3.0;
                (x, -0.5 * (x - peak).powi(2) + 0.7 * rng.normal())
            };
            let adjusted = adjust(&(-12..=12).map(point).collect::<Vec<_>>(), false).unwrap();
            widths += adjusted.drop;
            adjusted.ends[0] < Some(0.0) && adjusted.ends[1].is_none_or(|end| end > 0.0)
        };
        let covered = (0..600).filter(covers).count() as f64 / 600.0;
        smc_testkit::assert_within("the coverage", covered, (0.95 * 0.05 / 600f64).sqrt(), 0.95);
        assert!(widths / 600.0 > QUANTILE / 2.0 + 0.01);
    }
}
