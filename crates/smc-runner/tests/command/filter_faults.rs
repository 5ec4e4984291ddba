//! Filters on inputs that mislead them: each run is right, or warns.

use serde_json::Value;
use smc_testkit::{assert_close, assert_within};

use crate::{Desk, NILE, POUND, assert_has, number};

const UNIT: &str = "-p initial_mean=4 -p initial_sd=2 -p level_sd=1";

fn desk_with(data: &str) -> Desk {
    let desk = Desk::new();
    desk.write("data.csv", data);
    desk
}

fn cases(counts: impl IntoIterator<Item = u32>) -> Desk {
    let rows = counts.into_iter().zip(1..).map(|(count, day)| format!("{day},{count}\n"));
    desk_with(&format!("day,cases\n{}", rows.collect::<String>()))
}

fn warning<'a>(answer: &'a Value, code: &str) -> Option<&'a Value> {
    answer["warnings"].as_array().unwrap().iter().find(|own| own["code"] == code)
}

/// The step of the warning with this code, which is null if it has none.
#[track_caller]
fn warned<'a>(answer: &'a Value, code: &str) -> &'a Value {
    &warning(answer, code).unwrap_or_else(|| panic!("no {code} in {}", answer["warnings"]))["step"]
}

#[track_caller]
fn assert_quiet(answer: &Value) {
    assert_eq!(answer["warnings"], serde_json::json!([]));
}

#[test]
fn cases_that_come_after_every_epidemic_has_died_out_are_noticed() {
    let desk = cases([0; 36].into_iter().chain([2, 7, 12, 16, 15, 13, 9, 6, 3, 2, 1]));
    let line = "sir data.csv -p population=30 --seed 1";
    for command in ["filter", "smooth", "forecast --horizon 1"] {
        let answer = desk.json(&format!("{command} {line}"));
        assert!((38.0..=43.0).contains(&number(warned(&answer, "impossible-observation"))));
    }
    assert_has(&desk.pipe(&format!("filter {line} --stream"), "").stderr, &["all but impossible"]);
}

#[test]
fn an_outbreak_that_ends_with_a_stray_count_is_sound() {
    let outbreak = [3, 8, 14, 16, 12, 8, 6, 3, 2, 1];
    let desk = cases(outbreak.into_iter().chain([0; 25]).chain([2, 0, 0, 1, 0]));
    assert_quiet(&desk.json("filter sir data.csv -p population=30 --seed 1"));
}

#[test]
fn fitted_proposals_keep_every_mode() {
    let desk = desk_with("y\n0\n0\n0\n");
    for proposal in ["laplace", "ekf", "ukf", "variational", "twisted", "experts", "inclusive-kl"] {
        let answer = desk.json(&format!(
            "filter cubic data.csv -p observation_variance=0.01 --proposal {proposal} --seed 1"
        ));
        let error = number(&answer["log_evidence_se"]);
        assert!(error < 0.25, "{proposal}: {error}");
        // By quadrature.
        assert_within(proposal, number(&answer["log_evidence"]), error, -1.736);
    }
}

#[test]
fn a_jump_that_the_particles_cannot_follow_is_named() {
    let desk = desk_with(include_str!("../inputs/level-jump.csv"));
    let model = "-p initial_mean=1000 -p initial_sd=500 -p level_sd=38 -p observation_sd=123";
    for seed in 1..=5 {
        let answer = desk.json(&format!("filter local-level data.csv {model} --seed {seed}"));
        assert!((31.0..=33.0).contains(&number(warned(&answer, "impossible-observation"))));
    }
}

#[test]
fn a_lag_shorter_than_the_memory_is_reported_with_one_that_suits() {
    let desk = desk_with(include_str!("../inputs/slow-level.csv"));
    let line = "smooth local-level data.csv -p initial_mean=0 -p initial_sd=1 -p level_sd=0.01 \
        -p observation_sd=1 --method fixed-lag --particles 2000 --seed 1";
    let answer = desk.json(line);
    let message = warning(&answer, "short-lag").unwrap()["message"].as_str().unwrap();
    let advice = message.split("use ").nth(1).unwrap().split(',').next().unwrap();
    assert_eq!(warning(&desk.json(&format!("{line} {advice}")), "short-lag"), None);
    assert_quiet(&desk.json(&format!("smooth {NILE} --method fixed-lag --seed 1")));
}

#[test]
fn a_handful_of_particles_always_warns() {
    let desk = desk_with("y\n3.5\n4.25\n6\n5.5\n2.75\n3\n");
    for (particles, seed) in (1..10).flat_map(|particles| (1..4).map(move |seed| (particles, seed)))
    {
        let answer = desk.json(&format!(
            "filter local-level data.csv {UNIT} -p observation_sd=0.5 --particles {particles} --seed {seed}"
        ));
        assert!(answer["warnings"][0].is_object(), "{particles} particles, seed {seed}");
    }
}

#[test]
fn observations_sharper_than_rounding_give_the_right_answer_or_a_warning() {
    let desk = desk_with(include_str!("../inputs/sharp-level.csv"));
    let line = format!("filter local-level data.csv {UNIT} -p observation_sd=1e-20 --seed 1");
    let answer = desk.json(&format!("{line} --proposal optimal"));
    assert_close(number(&answer["log_evidence"]), -34.561, 1e-3);
    for proposal in ["ekf", "ukf"] {
        warned(&desk.json(&format!("{line} --proposal {proposal}")), "lost-precision");
    }
}

#[test]
fn predictions_reach_the_summary_the_tables_and_the_report() {
    let desk = Desk::new();
    assert_has(
        &desk.ok(&format!("filter {POUND} --seed 1 --out run")),
        &["of 750", "90% interval"],
    );
    let answer: Value = serde_json::from_str(&desk.read("run/summary.json")).unwrap();
    assert_quiet(&answer);
    assert_eq!(
        answer["predictions"],
        desk.json(&format!("filter {POUND} --seed 1"))["predictions"]
    );
    for key in ["mean", "sd", "pit"] {
        assert_eq!(answer["predictions"][0][key].as_array().unwrap().len(), 750);
    }
    let table = desk.read("run/predictions.csv");
    assert!(
        table.starts_with("time,column,mean,sd,q05,q50,q95,observed,pit,residual,log_likelihood")
    );
    let last_cells = table.lines().skip(1).map(|line| line.rsplit(',').next().unwrap());
    let total: f64 = last_cells.map(|cell| cell.parse::<f64>().unwrap()).sum();
    assert_close(total, number(&answer["log_evidence"]), 1e-9);
    let parts = ["One-step predictions", "Residuals", "Histogram", "Autocorrelation", "fit worst"];
    assert_has(&desk.read("run/report.html"), &parts);
}

#[test]
fn a_merge_pools_the_predictions() {
    let desk = Desk::new();
    for run in 1..=8 {
        desk.ok(&format!("filter {NILE} --particles 2000 --seed 1 --replicate {run} --out {run}"));
    }
    let merged = desk.json("merge 1 2 3 4 5 6 7 8");
    let exact = desk.json(&format!("filter {NILE} --method kalman"));
    for step in 0..100 {
        let [found, exact] =
            [&merged, &exact].map(|run| number(&run["predictions"][0]["pit"][step]));
        // A share of 1,600 draws has at most this error.
        assert_within("transform", found, 0.0125, exact);
    }
}
