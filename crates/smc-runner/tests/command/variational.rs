//! The learned proposal and the variational fit.

use smc_testkit::{assert_close, assert_mean};

use crate::{Desk, NILE, assert_has, number};

const SHARP: &str = "local-level nile.csv -p initial_mean=1000 -p initial_sd=500 \
                     -p level_sd=150 -p observation_sd=5";

/// The evidence of a filter is unbiased, and so precise that thirty runs show it.
fn assert_right_on_the_sharp_nile(desk: &Desk, flags: &str) {
    let evidence =
        |flags: &str| number(&desk.json(&format!("filter {SHARP} {flags}"))["log_evidence"]);
    let exact = evidence("--method kalman");
    let ratio =
        |seed| (evidence(&format!("--proposal variational {flags} --seed {seed}")) - exact).exp();
    assert_mean("Z", (1..=30).map(ratio), 1.0);
}

#[test]
fn sixteen_particles_suffice_on_the_sharp_nile_and_the_proposal_can_be_kept() {
    let desk = Desk::new();
    let line = format!("filter {SHARP} --proposal variational --particles 16 --seed 1");
    let trained = desk.json(&format!("{line} -o save=kept.json --out found"));
    assert_right_on_the_sharp_nile(&desk, "--particles 16 -o load=kept.json");
    assert_has(&desk.read("found/report.html"), &["Training", "ELBO"]);
    let loaded = desk.json(&format!("{line} -o load=kept.json"));
    assert_eq!(loaded["log_evidence"], trained["log_evidence"]);
    desk.fails(2, &format!("{line} -o load=nile.csv"), &["nile.csv", "-o save=FILE"]);
}

#[test]
fn the_guard_against_lost_modes_takes_only_what_the_particles_can_spare() {
    let desk = Desk::new();
    desk.write("made.csv", desk.ok("simulate cubic --steps 20 --seed 1"));
    let line = "filter cubic made.csv --proposal variational -o training_steps=50 --seed 1";
    let evidence = |flags: &str| number(&desk.json(&format!("{line} {flags}"))["log_evidence"]);
    for (particles, share) in [(20, 0.01), (1000, 0.05)] {
        let guarded = evidence(&format!("--particles {particles}"));
        let unguarded = format!("--particles {particles} -o guarded=false");
        assert_eq!(guarded, evidence(&format!("{unguarded} -o defensive={share}")));
        assert_ne!(guarded, evidence(&unguarded));
    }
}

#[test]
fn a_network_of_format_1_still_loads_and_serves_a_stream() {
    let desk = Desk::new();
    desk.write("kept.json", include_str!("../stored/proposal-1.json"));
    let line = format!("filter {SHARP} --proposal variational --particles 200 --seed 1");
    assert_right_on_the_sharp_nile(&desk, "--particles 2000 -o load=kept.json");
    assert_eq!(desk.ok(&format!("{line} -o load=kept.json --stream")).lines().count(), 101);
    desk.fails(2, &format!("{line} --stream"), &["amortised=true", "load=FILE"]);
}

#[test]
fn a_fit_gives_values_with_no_spread_and_no_posterior() {
    let desk = Desk::new();
    desk.write("two.csv", "a,b\n0.5,-2\n-0.1,3\n0.3,NA\n1.2,-0.4\n");
    let line =
        "fit multivariate-volatility two.csv -p phi=0.5 --method vsmc --iterations 50 --seed 1";
    let text = desk.ok(&format!("{line} --out fitted"));
    assert_has(&text, &["estimate", "mu[2]", "phi = 0.5"]);
    assert!(!text.contains("NaN") && !text.contains("(default)"), "{text}");
    assert!(!desk.read("fitted/parameters.csv").contains("NaN"));
    assert!(desk.json(line)["parameters"][0]["sd"].is_null());
    desk.fails(2, "smooth multivariate-volatility two.csv --posterior fitted", &["no draws", "-p"]);
}

#[test]
fn a_training_that_diverges_or_loses_a_mode_says_so() {
    let desk = Desk::new();
    let flags = "--proposal variational -o training_steps=200 --seed 1";
    let warnings = |line: String| desk.json(&line)["warnings"].to_string();
    assert_has(&warnings(format!("filter {NILE} {flags} -o rate=1000")), &["training-diverged"]);
    desk.write("growth.csv", desk.ok("simulate nonlinear-growth --steps 30 --seed 1"));
    assert_has(&warnings(format!("filter nonlinear-growth growth.csv {flags}")), &["loose-bound"]);
    assert!(!warnings(format!("filter {NILE} {flags}")).contains("loose-bound"));
}

#[test]
fn the_deep_markov_model_is_the_same_by_its_laws_and_by_its_gradients() {
    let desk = Desk::new();
    desk.write("counts.csv", desk.ok("simulate deep-markov --steps 10 --seed 1"));
    let line = "filter deep-markov counts.csv --particles 5000 --seed 1";
    let [plain, learned] = ["", "--proposal variational -o training_steps=100"]
        .map(|flags| desk.json(&format!("{line} {flags}")));
    let error = number(&plain["log_evidence_se"]).hypot(number(&learned["log_evidence_se"]));
    assert!(error < 0.05, "{error}");
    assert_close(number(&learned["log_evidence"]), number(&plain["log_evidence"]), 4.5 * error);
    let fit = desk.json("fit deep-markov counts.csv --method vsmc --iterations 50 --seed 1");
    assert_has(
        &fit["parameters"].to_string(),
        &["transition_hidden_weight[1]", "rate_output_bias[2]"],
    );
}

#[test]
fn one_sparse_gamma_part_explains_a_table_of_rank_one() {
    let desk = Desk::new();
    desk.write("counts.csv", "a,b\n200,100\n400,200\n100,50\n");
    desk.ok("sample sparse-gamma counts.csv --column a,b -p components=1 --seed 1 --out fitted");
    let means = |name: &str| -> Vec<f64> {
        let text = desk.read(&format!("fitted/{name}_1.csv"));
        text.lines()
            .skip(1)
            .flat_map(|line| line.split(','))
            .map(|cell| cell.parse().unwrap())
            .collect()
    };
    let weights = means("weights");
    let activations = means("activations");
    assert_eq!((activations.len(), weights.len()), (3, 2));
    let fitted = activations.iter().flat_map(|row| weights.iter().map(move |column| row * column));
    for (mean, count) in fitted.zip([200.0_f64, 100.0, 400.0, 200.0, 100.0, 50.0]) {
        assert_close(mean, count, 4.5 * count.sqrt());
    }
}
