//! Gamma draws with their gradients (Naesseth, Ruiz, Linderman and Blei, 2017, §5.1).

use smc_core::Stream;
use smc_core::math::{ln, ln_gamma, vectorised};

use super::Estimator;

/// ψ, ψ′ and ψ″. They share their divisions, which are most of a draw's cost.
#[inline(always)]
pub(super) fn polygamma(mut x: f64) -> [f64; 3] {
    let mut sums = [0.0; 3];
    // A fixed number of rounds brings any positive x to 8 or more, and vectorises.
    for _ in 0..8 {
        let (inverse, step) = if x < 8.0 { (1.0 / x, 1.0) } else { (0.0, 0.0) };
        sums = [
            sums[0] - inverse,
            sums[1] + inverse * inverse,
            sums[2] - 2.0 * inverse * inverse * inverse,
        ];
        x += step;
    }
    let inverse = 1.0 / x;
    let w = 1.0 / (x * x);
    [
        sums[0] + ln(x)
            - 0.5 * inverse
            - w * (1.0 / 12.0
                - w * (1.0 / 120.0 - w * (1.0 / 252.0 - w * (1.0 / 240.0 - w / 132.0)))),
        sums[1]
            + inverse
            + 0.5 * w
            + inverse
                * w
                * (1.0 / 6.0
                    - w * (1.0 / 30.0 - w * (1.0 / 42.0 - w * (1.0 / 30.0 - w * 5.0 / 66.0)))),
        sums[2]
            - w
            - inverse * w
            - w * w * (0.5 - w * (1.0 / 6.0 - w * (1.0 / 6.0 - w * (0.3 - w * 5.0 / 6.0)))),
    ]
}

/// [`polygamma`] and ln Γ of each shape, in that order. They do not depend on the draws, so they are
/// computed ahead of them, in vectors.
pub(super) fn special_functions(shapes: &[f64]) -> Vec<[f64; 4]> {
    let mut table = vec![[0.0; 4]; shapes.len()];
    vectorised(
        &mut table[..],
        #[inline(always)]
        |table| {
            for (row, &shape) in table.iter_mut().zip(shapes) {
                let [digamma, trigamma, tetragamma] = polygamma(shape);
                *row = [digamma, trigamma, tetragamma, ln_gamma(shape)];
            }
        },
    );
    table
}

/// A draw u from the gamma law of rate 1. The gradient of E[f] in the shape is estimated by
/// ∂f/∂(ln u) × `slope` + f × `correction`.
pub(super) struct UnitGamma {
    pub log_value: f64,
    pub slope: f64,
    pub correction: f64,
}

/// The sampler of Marsaglia and Tsang (2000) at the shape plus B, brought down by B uniforms.
/// `digamma` is ψ of the shape.
#[inline(always)]
fn by_rejection(shape: f64, augmentation: usize, mut digamma: f64, rng: &mut Stream) -> UnitGamma {
    let mut raised = shape;
    let mut log_factor = 0.0;
    let mut factor_slope = 0.0;
    for _ in 0..augmentation.max(usize::from(shape < 1.0)) {
        let inverse = 1.0 / raised;
        let term = ln(rng.uniform()) * inverse;
        (raised, log_factor, factor_slope, digamma) =
            (raised + 1.0, log_factor + term, factor_slope - term * inverse, digamma + inverse);
    }
    let centre = raised - 1.0 / 3.0;
    let width = 1.0 / (9.0 * centre).sqrt();
    let root = loop {
        let noise = rng.normal();
        let root = 1.0 + noise * width;
        let uniform = rng.uniform();
        let cube = root * root * root;
        let accepted = || {
            uniform < 1.0 - 0.0331 * noise.powi(4)
                || ln(uniform) < 0.5 * noise * noise + centre * (1.0 - cube + ln(cube))
        };
        if root > 0.0 && accepted() || !root.is_finite() {
            break root;
        }
    };
    let value = centre * root * root * root;
    let inverse = 1.0 / (centre * root);
    let log_value = ln(value);
    let slope = (1.5 - 0.5 * root) * inverse;
    // The slope of ln q(h(ε)) + ln |dh/dε| at fixed ε.
    let correction =
        log_value - digamma + (raised - 1.0 - value) * slope + (1.0 - 0.5 * root) * inverse;
    UnitGamma { log_value: log_value + log_factor, slope: slope + factor_slope, correction }
}

#[inline(always)]
pub(super) fn draw(
    shape: f64,
    [digamma, trigamma, tetragamma]: [f64; 3],
    estimator: Estimator,
    rng: &mut Stream,
) -> UnitGamma {
    if let Estimator::Rejection(augmentation) = estimator {
        return by_rejection(shape, augmentation, digamma, rng);
    }
    let log_value = by_rejection(shape, 0, digamma, rng).log_value;
    let score = log_value - digamma;
    if estimator == Estimator::Score {
        return UnitGamma { log_value, slope: 0.0, correction: score };
    }
    // What is held fixed is ln u, standardised (Ruiz, Titsias and Blei, 2016).
    let stretch = tetragamma / (2.0 * trigamma);
    let slope = score * stretch + trigamma;
    UnitGamma {
        log_value,
        slope,
        correction: score + (shape - smc_core::math::exp(log_value)) * slope + stretch,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_polygamma_is_the_slope_of_the_one_before() {
        for x in [1e-3, 0.1, 1.0, 7.9, 8.1, 300.0] {
            let at = |x: f64| [smc_core::math::ln_gamma(x), polygamma(x)[0], polygamma(x)[1]];
            for order in 0..3 {
                let numeric = (at(x * 1.0001)[order] - at(x * 0.9999)[order]) / (2e-4 * x);
                assert!((polygamma(x)[order] / numeric - 1.0).abs() < 1e-6, "order {order} at {x}");
            }
        }
    }
}
