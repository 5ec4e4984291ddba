//! Priors from text, on the unconstrained scale.

use std::ops::Range;

use smc_laws::posterior::{Posterior, Problem};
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
        let rng = &mut Stream::new(1);
        let exact = grid.map(|free| free.tanh() * mass(free)).sum();
        assert_mean(
            text,
            (0..20_000).map(|_| prior.bounds().unconstrain(prior.sample(rng)).tanh()),
            exact,
        );
    }
}

struct Alone(Prior);

impl Posterior for Alone {
    fn priors(&self) -> smc_core::Result<Vec<(String, Prior)>> {
        Ok(vec![("x".into(), self.0.clone())])
    }

    fn log_likelihood(&self, _: &[f64], _: Range<usize>) -> f64 {
        0.0
    }
}

#[test]
fn a_vague_prior_keeps_the_mass_that_would_round_to_a_bound() {
    let prior = |text: &str| text.parse::<Prior>().unwrap();
    for prior in [
        prior("gamma(0.001, 0.001)"),
        prior("gamma(0.5, 2)").scaled(-3.0, 2.0),
        prior("gamma(0.002, 0.001)").within(0.0, 1.0).unwrap(),
        prior("inverse-gamma(0.001, 0.001)"),
        prior("inverse-gamma(0.002, 1)").within(2.0, f64::INFINITY).unwrap(),
        prior("beta(0.01, 0.002)"),
        prior("beta(3, 0.01)").scaled(-1.0, 2.0),
        prior("log-normal(0, 1000)"),
    ] {
        let problem = Problem::new(Alone(prior.clone())).unwrap();
        let mut point = Vec::new();
        let mut mass = 0.0;
        let mut mean = 0.0;
        let probe = |free: f64| (free / 300.0).tanh() + free.tanh();
        for free in (-400_000..400_000).map(|index| f64::from(index) * 0.05) {
            let part = 0.05 * problem.constrain(&[free], &mut point).exp();
            assert!(part == 0.0 || prior.bounds().low < point[0] && point[0] < prior.bounds().high);
            mass += part;
            mean += part * probe(free);
        }
        // The mass within narrowed bounds comes from a quadrature.
        assert_close(mass, 1.0, if prior.to_string().contains("between") { 1e-3 } else { 1e-7 });
        let rng = &mut Stream::new(1);
        let draws = (0..20_000).map(|_| {
            let mut free = [0.0];
            problem.sample_prior(rng, &mut free);
            probe(free[0])
        });
        assert_mean(&prior.to_string(), draws, mean);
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
