//! Faults that other tools have had in tempering, sequential Bayes, covariances and bounds.

use std::ops::Range;

use smc_core::plugin::{Options, Sampler};
use smc_core::{Law, Result};
use smc_laws::posterior::{Posterior, Problem};
use smc_laws::{Bernoulli, Normal, Prior};
use smc_samplers::{Kernel, Sequential, Tempering};
use smc_testkit::{Simple, assert_within};

use crate::{assert_right, by_path, runs, sized};

#[test]
fn a_likelihood_that_is_mostly_zero_is_tempered_without_nan() {
    let target =
        Simple(&["uniform(0, 1)"], |x: &[f64]| if x[0] < 0.1 { 0.0 } else { f64::NEG_INFINITY })
            .into_target();
    for method in [Tempering::default(), by_path()] {
        assert_right("tempering", &runs(&method, &target, 1_000, 100), 0.1f64.ln(), 0.05);
    }
    assert_right(
        "sequential",
        &runs(&Sequential::default(), &target, 1_000, 100),
        0.1f64.ln(),
        0.05,
    );
}

#[test]
fn a_very_sharp_likelihood_ends_and_a_stage_limit_is_a_failure() {
    let target = Simple(&["normal(0, 1)"], |x: &[f64]| Normal::new(x[0], 1e-9).log_density(&0.0))
        .into_target();
    let mut method = by_path();
    let outcome = method.run(&target, &Options::new(1)).unwrap();
    assert_within(
        "log Z",
        outcome.log_evidence.unwrap(),
        outcome.log_evidence_se.unwrap(),
        -0.918939,
    );
    method.moves.most_stages = 3;
    assert!(method.run(&target, &sized(1, 500)).unwrap_err().to_string().contains("most_stages"));
}

struct Tosses(&'static [bool]);

impl Posterior for Tosses {
    fn priors(&self) -> Result<Vec<(String, Prior)>> {
        Ok(vec![("p".into(), "uniform(0, 1)".parse()?)])
    }

    fn log_likelihood(&self, point: &[f64], rows: Range<usize>) -> f64 {
        assert!(point[0] > 0.0 && point[0] < 1.0, "called at {point:?}");
        self.0[rows].iter().map(|toss| Bernoulli::new(point[0]).log_density(toss)).sum()
    }

    fn observations(&self) -> usize {
        self.0.len()
    }
}

#[test]
fn each_datum_counts_once_and_more_can_be_added_to_a_finished_run() {
    let [first, all] = [&[true][..], &[true, true, false, true]]
        .map(|tosses| Problem::new(Tosses(tosses)).unwrap());
    let outcomes = (0..100).map(|seed| {
        let options = sized(seed, 1_000);
        let mut run = Sequential::default().start(&first, &options).unwrap();
        let [early, late] = [&first, &all].map(|problem| {
            run.update(problem, &options).and_then(|()| run.outcome(&options)).unwrap()
        });
        assert!(run.update(&first, &options).is_err());
        (early, late)
    });
    let (early, late): (Vec<_>, Vec<_>) = outcomes.unzip();
    assert_right("one datum", &early, 0.5f64.ln(), 2.0 / 3.0);
    assert_right("four", &late, 0.05f64.ln(), 2.0 / 3.0);
}

#[test]
fn a_random_walk_never_calls_the_model_past_its_bounds() {
    let mut method = by_path();
    method.moves.kernel = Kernel::Walk;
    let target = Tosses(&[true, true, false, true]).into_target();
    assert_right("walk", &runs(&method, &target, 1_000, 100), 0.05f64.ln(), 2.0 / 3.0);
    // This prior's draws round to 0 and 1, and its walk takes steps of hundreds on the free scale.
    let mut options = sized(1, 2_000);
    options.priors = vec![("p".into(), "beta(0.005, 0.005)".into())];
    assert!(method.run(&target, &options).is_ok());
}

#[test]
fn a_singular_covariance_is_a_reported_fallback() {
    let five = Simple(&["normal(0, 1)"; 5], |x: &[f64]| -x[0] * x[0]).into_target();
    // One jump to a sharp target leaves all the weight on a single particle.
    let mut abrupt = Tempering::default();
    abrupt.schedule = vec![1.0];
    let sharp = Simple(&["normal(0, 1)"; 2], |x: &[f64]| -1e12 * x[0] * x[0]).into_target();
    for outcome in
        [Tempering::default().run(&five, &sized(1, 3)), abrupt.run(&sharp, &sized(1, 100))]
    {
        assert!(
            outcome.unwrap().warnings.iter().any(|warning| warning.code == "covariance-fallback")
        );
    }
}

#[test]
fn nan_from_a_model_is_an_error_that_names_the_point() {
    let target = Simple(&["normal(0, 1)"], |x: &[f64]| x[0].ln()).into_target();
    assert!(
        Tempering::default()
            .run(&target, &sized(1, 100))
            .unwrap_err()
            .to_string()
            .contains("NaN at [-")
    );
}
