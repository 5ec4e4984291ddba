//! The standard error that a run reports, against the error that it makes.

use smc_core::Series;
use smc_core::engine::Settings;
use smc_filter::settings;
use smc_testkit::{UnitWalk, assert_close, schemes};

use crate::{Case, filtered};

/// Checks that the answer is within two reported standard errors in 90 to 99% of the runs.
#[track_caller]
fn assert_coverage(label: &str, case: &Case, settings: &Settings, seeds: u64) {
    let runs = case.runs(settings, seeds, |filter| {
        (filter.log_evidence() - case.log_evidence).abs() <= 2.0 * filter.log_evidence_se().unwrap()
    });
    let covered = runs.iter().filter(|&&covered| covered).count();
    assert!(
        (0.9..=0.99).contains(&(covered as f64 / seeds as f64)),
        "{label}: {covered} of {seeds}"
    );
}

#[test]
fn two_standard_errors_cover_the_answer_on_both_series() {
    for case in Case::real() {
        assert_coverage(case.name, &case, &settings(2000), 200);
    }
}

#[test]
fn two_standard_errors_cover_the_answer_under_every_scheme() {
    let [nile, _] = Case::real();
    for (name, scheme) in schemes() {
        assert_coverage(name, &nile, &settings(2000).resampler(scheme), 600);
    }
}

#[test]
fn without_resampling_it_is_the_error_of_a_plain_mean() {
    let data = Series::new([1.0, 0.0, 2.0]);
    let filter = filtered(UnitWalk::<1>, &data, settings(300).ess_threshold(0.0));
    let (mean, error) = smc_testkit::mean_and_error(filter.population().weights());
    assert_close(filter.log_evidence_se().unwrap(), error / mean, 1e-12);
}
