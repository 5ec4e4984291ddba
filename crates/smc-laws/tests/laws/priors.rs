//! Priors from text, on the unconstrained scale.

use smc_laws::{Law, Prior, Stream};
use smc_testkit::{assert_close, assert_mean};

#[test]
fn each_prior_has_unit_mass_on_the_free_scale_and_draws_that_follow_it() {
    for text in [
        "normal(1, 2)",
        "half-normal(3)",
        "lognormal(0,1)",
        "Uniform(-1, 4)",
        "gamma(2, 3)",
        "exponential(2)",
        "inverse_gamma(3, 2)",
        "beta(2, 5)",
        "student-t(6, 1, 0.5)",
        "half-cauchy(2)",
    ] {
        let prior = text.parse::<Prior>().unwrap().scaled(1.0, 2.0);
        let grid = (-200_000..200_000).map(|index| f64::from(index) * 1e-3);
        let mass = |free: f64| {
            prior
                .bounds()
                .constrain(free)
                .map_or(0.0, |(x, slope)| 1e-3 * (prior.log_density(&x) + slope).exp())
        };
        assert_close(grid.clone().map(mass).sum(), 1.0, 1e-6);
        let (rng, exact) = (&mut Stream::new(1), grid.map(|free| free.tanh() * mass(free)).sum());
        assert_mean(
            text,
            (0..20_000).map(|_| prior.bounds().unconstrain(prior.sample(rng)).tanh()),
            exact,
        );
    }
}

#[test]
fn a_faulty_prior_is_refused() {
    for text in [
        "",
        "normal",
        "normal(0)",
        "normal(0, 0)",
        "normal(0, 1",
        "uniform(2, 1)",
        "beta(1, nan)",
        "flat(1)",
    ] {
        assert!(text.parse::<Prior>().is_err(), "{text}");
    }
}
