//! The fit against the exact likelihood.

use smc_core::math::{LN_SQRT_TWO_PI, ln_gamma};
use smc_testkit::TOLERANCE;

/// The log-likelihood, by a filter on a fine grid.
fn exact([mu, phi, sigma]: [f64; 3]) -> f64 {
    const WIDTH: f64 = 0.08;
    let grid: Vec<f64> = (-30..70).map(|index| f64::from(index) * WIDTH).collect();
    let normal = |miss: f64| (-0.5 * (miss / sigma).powi(2) - LN_SQRT_TWO_PI).exp() * WIDTH / sigma;
    let mut masses = vec![(mu, 1.0)];
    for y in visits::COUNTS.map(f64::from) {
        let mass = |&x: &f64| {
            let prior: f64 =
                masses.iter().map(|(from, mass)| mass * normal(x - mu - phi * (from - mu))).sum();
            (x, prior * (y * x - x.exp() - ln_gamma(y + 1.0)).exp())
        };
        masses = grid.iter().map(mass).collect();
    }
    masses.iter().map(|(_, mass)| mass).sum::<f64>().ln()
}

#[test]
fn the_bound_is_tight_and_the_estimates_are_near_the_top() {
    let (estimates, (elbo, error)) = visits::fit(1).unwrap();
    let top = exact(estimates);
    assert!(elbo > top - 1.0 && elbo < top + TOLERANCE * error, "{elbo} ± {error} against {top}");
    for (index, step) in (0..3).flat_map(|index| [(index, -0.1), (index, 0.1)]) {
        let mut moved = estimates;
        moved[index] += step;
        // Half a nat is one standard deviation.
        assert!(exact(moved) < top + 0.5, "{moved:?} beats {estimates:?}");
    }
}
