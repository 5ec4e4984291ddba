//! The evidence from tempering's last round of importance sampling.

use smc_core::Law;
use smc_core::plugin::Sampler;
use smc_laws::Normal;
use smc_laws::posterior::Posterior;
use smc_samplers::Tempering;
use smc_testkit::{Simple, assert_log_evidence};

use crate::{assert_right, by_path, path_evidence, runs, sized};

#[test]
fn it_is_unbiased_and_more_precise_on_two_unequal_modes() {
    let bump = |x: f64, centre, sd| Normal::new(centre, sd).log_density(&x).exp();
    let likelihood =
        move |x: &[f64]| (0.9 * bump(x[0], -5.0, 0.3) + 0.1 * bump(x[0], 5.0, 0.1)).ln();
    let target = Simple(&["uniform(-50, 50)"], likelihood).into_target();
    let runs = runs(&Tempering::default(), &target, 2_000, 100);
    assert_right("two modes", &runs, 0.01f64.ln(), -4.0);
    for run in &runs {
        let path_error = path_evidence(run).map_or(f64::INFINITY, |path| path.1);
        assert!(run.log_evidence_se.unwrap() < path_error);
    }
    assert!(runs.iter().filter_map(path_evidence).count() > 50);
}

#[test]
fn it_is_declined_where_no_mixture_fits() {
    // A thin ring, whose radius has the density r exp(−r²/2) under the prior.
    let ring = |x: &[f64]| Normal::new(1.0, 0.002).log_density(&x[0].hypot(x[1]));
    let target = Simple(&["normal(0, 1)", "normal(0, 1)"], ring).into_target();
    let [own, path] = [Tempering::default(), by_path()]
        .map(|method| method.run(&target, &sized(1, 4_000)).unwrap());
    assert_eq!(own, path);
    assert_log_evidence("log Z", own.log_evidence.unwrap(), own.log_evidence_se.unwrap(), -0.5);
}

/// Two components fit the galaxies in a small mode too, which the mixture covers in only some runs.
#[test]
fn it_is_declined_where_a_small_mode_would_make_its_error_too_small() {
    let text = std::fs::read_to_string(smc_testkit::data_file("galaxies.csv")).unwrap();
    let values = text.lines().skip(1).map(|line| line.parse().unwrap()).collect();
    let target = smc_models::GaussianMixture { values, components: 2, ordered: true }.into_target();
    let runs = runs(&Tempering::default(), &target, 4_000, 10);
    assert_eq!(runs.iter().filter_map(path_evidence).count(), 0);
}
