//! Priors that tie parameters together, by importance sampling from their base numbers.

use std::sync::Arc;

use smc_core::plugin::Target;
use smc_core::{Series, Stream};
use smc_laws::posterior::{Posterior, Problem};
use smc_testkit::assert_mean;

use crate::target;

/// Asserts the prior's mass, and each named quantity's mean.
fn assert_prior(text: &str, means: &[(&str, f64)]) {
    let posterior: Arc<dyn Posterior> =
        target(text, &Series::new([0.0])).unwrap_or_else(|error| panic!("{error}"));
    let problem = Problem::of(&Target::default().with(posterior), &[]).unwrap();
    let rng = &mut Stream::new(1);
    let draw = |_| {
        let mut free = vec![0.0; problem.names().len()];
        problem.sample_prior(rng, &mut free);
        free
    };
    let points: Vec<Vec<f64>> = (0..40_000).map(draw).collect();
    let weight = |free: &Vec<f64>| problem.evaluate(free, &mut Vec::new()).1.exp();
    let weights: Vec<f64> = points.iter().map(weight).collect();
    assert_mean(text, weights.iter().copied(), 1.0);
    let columns = problem.columns(points.iter().map(Vec::as_slice));
    for (name, mean) in means {
        let values = &columns.iter().find(|column| column.0 == *name).expect(name).1;
        assert_mean(name, values.iter().zip(&weights).map(|(value, weight)| value * weight), *mean);
    }
}

#[test]
fn a_prior_may_use_earlier_parameters() {
    assert_prior(
        "parameter mu ~ normal(1, 1)\nparameter tau ~ half_normal(1)\nparameter b[2] ~ normal(mu, tau)
         derived square = b[1]^2\nderived product = b[1] * b[2]",
        &[("b[2]", 1.0), ("square", 3.0), ("product", 2.0)],
    );
    assert_prior(
        "parameter a ~ uniform(2, 4)\nparameter g ~ gamma(a, 2)\nparameter u ~ uniform(0, a)\nparameter s ~ beta(a, a)",
        &[("g", 1.5), ("u", 1.5), ("s", 0.5)],
    );
}

#[test]
fn shares_add_up_and_ordered_entries_rise() {
    assert_prior(
        "parameter w[3] in simplex ~ dirichlet([1, 2, 3])\nparameter P[2, 2] in simplex\nderived all = w[1] + w[2] + w[3]",
        &[("w[1]", 1.0 / 6.0), ("w[3]", 0.5), ("P[2,1]", 0.5)],
    );
    assert_prior("parameter m[3] ~ uniform(0, 1) ordered", &[("m[1]", 0.25), ("m[3]", 0.75)]);
}

#[test]
fn a_prior_is_cut_to_its_range() {
    let half = (2.0 / std::f64::consts::PI).sqrt();
    assert_prior("parameter a ~ normal(0, 1) truncated (0, inf)", &[("a", half)]);
    assert_prior("parameter a = 1 in (0, inf) ~ normal(0, 1)", &[("a", half)]);
    assert_prior(
        "parameter s ~ uniform(1, 3)\nparameter a ~ normal(0, s) truncated (0, inf)",
        &[("s", 2.0), ("a", 2.0 * half)],
    );
}

#[test]
fn a_joint_normal_prior_has_its_covariance() {
    assert_prior(
        "parameter b[2] ~ multi_normal([1, 0], [[1, 0.5], [0.5, 2]])\nderived c = b[1] * b[2]\nderived v = b[2]^2",
        &[("b[1]", 1.0), ("c", 0.5), ("v", 2.0)],
    );
}
