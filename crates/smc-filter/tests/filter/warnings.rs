//! A run that cannot be trusted says so, and a healthy one stays quiet.

use smc_core::Series;
use smc_filter::{ParticleFilter, settings};
use smc_models::LocalLevel;
use smc_testkit::nile;

use crate::{Case, NILE, filtered};

#[test]
fn healthy_runs_give_no_warning() {
    for case in Case::real() {
        for (particles, seeds) in [(1000, 100), (10_000, 5)] {
            let warnings =
                case.runs(&settings(particles), seeds, ParticleFilter::warnings).concat();
            assert_eq!(warnings, [], "{}, {particles} particles", case.name);
        }
    }
}

#[test]
fn an_outlier_is_named_by_its_step() {
    let mut flows: Vec<f64> = nile().column(0).collect();
    flows[41] *= 10.0;
    for seed in 0..20 {
        let filter = filtered(NILE, &Series::new(flows.clone()), settings(2000).seed(seed));
        let [warning] = &filter.warnings()[..] else { panic!("{:?}", filter.warnings()) };
        assert_eq!((warning.code.as_str(), warning.step), ("weight-collapse", Some(41)));
        for words in ["collapsed at step 42", "more particles", "‹method› kalman"] {
            assert!(warning.message.contains(words), "{}", warning.message);
        }
    }
}

#[test]
fn observations_too_sharp_for_the_bootstrap_filter_always_warn() {
    let model = LocalLevel { level_sd: 150.0, observation_sd: 5.0, ..NILE };
    for seed in 0..20 {
        let warnings = filtered(model, &nile(), settings(1000).seed(seed)).warnings();
        assert_eq!(warnings[0].code, "weight-collapse");
    }
}

#[test]
fn a_single_particle_admits_that_it_has_no_error_estimate() {
    let filter = filtered(NILE, &nile(), settings(1));
    assert_eq!(filter.log_evidence_se(), None);
    assert_eq!(filter.warnings()[0].code, "single-particle");
}
