//! `--likelihood`.

use smc_testkit::assert_within;

use crate::{Desk, assert_has, number};

const FIT: &str = "fit local-level nile.csv --iterations 20 --seed 1";

#[test]
fn the_nile_is_fitted_by_kalman_and_agrees_with_the_grid() {
    let line = "fit local-level nile.csv -p initial_mean=1000 -p initial_sd=500 --seed 1 \
                --prior level_sd=uniform(0,150) --prior observation_sd=uniform(50,250)";
    let desk = Desk::new();
    for method in ["pmmh", "smc2"] {
        let answer = desk.json(&format!("{line} --method {method}"));
        assert_eq!(answer["likelihood"], "kalman");
        assert!(answer["proposal"].is_null() && answer["particles"].is_null());
        assert_eq!(answer["resample"].is_null(), method == "pmmh");
        for (index, exact) in [44.79, 122.03].into_iter().enumerate() {
            let estimate = &answer["parameters"][index];
            let error = number(&estimate["mean_se"]);
            assert!(error < 1.0, "{estimate}");
            assert_within(method, number(&estimate["mean"]), error, exact);
        }
    }
}

#[test]
fn a_particle_filters_settings_ask_for_it_unless_another_is_named() {
    let desk = Desk::new();
    for flags in [
        "--particles 30",
        "--proposal bootstrap",
        "--resample stratified",
        "--ess-threshold 1",
        "--likelihood particle",
        "--likelihood auto --particles 30",
    ] {
        let answer = desk.json(&format!("{FIT} {flags}"));
        assert_eq!(answer["likelihood"], "particle", "{flags}");
        assert!(answer["proposal"].is_string());
    }
    let run = desk.pipe(&format!("{FIT} --likelihood kalman --particles 30 --out exact"), "");
    assert_has(&run.stdout, &["kalman likelihood, seed 1"]);
    assert_has(&run.stderr, &["the likelihood `kalman` uses no particles"]);
    assert_has(&desk.read("exact/job.toml"), &["[likelihood]\nname = \"kalman\""]);
    assert_eq!(desk.ok("run exact/job.toml"), run.stdout);
}

#[test]
fn options_reach_the_nested_filter() {
    let desk = Desk::new();
    desk.write("field.csv", desk.ok("simulate gaussian-field --steps 3 --seed 1"));
    desk.ok(
        "fit gaussian-field field.csv --likelihood nested -o inner_particles=7 --particles 10 \
             --iterations 4 -o warm_up=4 --seed 1 --out nested",
    );
    let job = desk.read("nested/job.toml");
    assert_has(&job, &["name = \"nested\"", "inner_particles = 7"]);
    assert!(!job.contains("[proposal]"));
}

#[test]
fn a_checkpoint_keeps_its_likelihood() {
    let desk = Desk::new();
    for name in ["particle", "kalman"] {
        let line = format!("{FIT} --checkpoint {name}");
        assert_eq!(desk.json(&format!("{line} --likelihood {name}")), desk.json(&line));
    }
    let line = format!("{FIT} --checkpoint particle --likelihood kalman");
    desk.fails(2, &line, &["belongs to another job"]);
}

#[test]
fn a_likelihood_that_cannot_serve_is_refused() {
    let desk = Desk::new();
    desk.fails(2, &format!("{FIT} --likelihood kalmann"), &["mean `kalman`"]);
    desk.fails(2, &format!("{FIT} --likelihood nested"), &["--likelihood kalman | particle"]);
    let line = format!("{FIT} --likelihood kalman");
    desk.fails(2, &format!("{line} --proposal optimal"), &["`kalman` has no use for --proposal"]);
    desk.fails(2, &format!("{line} --method pgas"), &["`pgas` has no use for --likelihood"]);
}
