//! `smc fit`, and `--posterior`.

use crate::{Desk, assert_has, number};

#[test]
fn a_short_fit_warns_writes_its_chains_and_repeats_on_any_threads() {
    let desk = Desk::new();
    let line = "fit local-level nile.csv --likelihood particle --iterations 50 --seed 1";
    let answer = desk.json(&format!("{line} --threads 1 --out fitted"));
    assert_eq!(desk.json("run fitted/job.toml --threads 7"), answer);
    assert_has(&answer["warnings"].to_string(), &["low-ess", "--iterations"]);
    assert_eq!(answer["settings"]["priors"], "level_sd, observation_sd ~ 168 × half-normal(1)");
    assert!(
        number(&answer["parameters"][0]["rhat"]) > 0.9
            && number(&answer["parameters"][0]["ess"]) > 0.0
    );
    assert_eq!(answer["fixed_parameters"].as_array().unwrap().len(), 2);
    let chain = desk.read("fitted/chain_4.csv");
    assert!(
        chain.starts_with("lp__,accept_stat__,level_sd,observation_sd\n")
            && chain.lines().count() == 51
    );
}

#[test]
fn a_small_smc2_warns() {
    let answer = Desk::new().json(
        "fit local-level nile.csv --method smc2 --particles 20 -o parameter_particles=50 --seed 1",
    );
    assert_has(&answer["warnings"].to_string(), &["low-ess", "parameter_particles"]);
}

#[test]
fn a_posterior_mixes_the_forecasts_of_its_draws() {
    let desk = Desk::new();
    desk.ok("fit local-level nile.csv -p observation_sd=120 --iterations 4 --seed 1 --out fitted");
    desk.write("fitted/draws_equal_weight.csv", "level_sd\n10\n90\n");
    let state = |flags: &str| {
        let answer = desk
            .json(&format!("forecast local-level nile.csv --horizon 5 --method kalman {flags}"));
        ["mean", "sd"].map(|key| number(&answer["states"][0][key][4]))
    };
    let [calm, wild] = [10, 90].map(|sd| state(&format!("-p observation_sd=120 -p level_sd={sd}")));
    let [mean, sd] = state("--posterior fitted --out ahead");
    smc_testkit::assert_close(mean, calm[0].midpoint(wild[0]), 1e-9);
    smc_testkit::assert_close(
        sd * sd,
        (calm[1].powi(2) + wild[1].powi(2)) / 2.0 + (calm[0] - mean).powi(2),
        1e-6,
    );
    assert_has(&desk.ok("run ahead/job.toml"), &["2 draws of level_sd"]);
    assert_has(&desk.read("ahead/summary.json"), &["doubtful-posterior"]);
    assert_has(&desk.ok("smooth local-level nile.csv --posterior fitted"), &["backward"]);
    desk.fails(
        2,
        "smooth linear-gaussian nile.csv --posterior fitted",
        &["smc fit linear-gaussian"],
    );
    desk.fails(2, "smooth local-level nile.csv --posterior ahead", &["smc forecast", "smc fit"]);
}

#[test]
fn a_faulty_fit_is_refused() {
    let desk = Desk::new();
    let start = "fit local-level nile.csv";
    desk.write("flu.csv", "day,cases\n1,3\n2,8\n3,26\n");
    desk.fails(2, &format!("{start} --prior levelsd=uniform(0,1)"), &["mean `level_sd`"]);
    desk.fails(2, &format!("{start} --prior level_sd=uniform(-2,-1)"), &["almost no mass"]);
    desk.fails(
        2,
        &format!("{start} -p level_sd=1 --prior level_sd=uniform(0,1)"),
        &["leave one out"],
    );
    desk.fails(2, &format!("{start} -p level_sd=1 -p observation_sd=1"), &["nothing to fit"]);
    desk.fails(
        2,
        &format!("{start} --method pgas --resample systematic"),
        &["--resample multinomial"],
    );
    desk.fails(2, &format!("{start} --method smc2 --iterations 9"), &["parameter_particles"]);
    desk.fails(2, "fit sir flu.csv --method particle-gibbs", &["no density", "pmmh | smc2"]);
}
