//! `smc sample`.

use smc_testkit::{PIMA, assert_close, assert_log_evidence, assert_within};

use crate::{Desk, assert_has, number};

#[test]
fn a_regression_reads_its_yes_or_no_response() {
    let line = "sample probit-regression pima.csv --response type --column npreg,glu,bmi,age --method mixture-pmc --seed 1";
    let answer = Desk::new().json(line);
    assert_close(number(&answer["log_evidence"]), PIMA.0, 0.02);
    assert_eq!(
        (&answer["parameters"][0]["name"], &answer["parameters"][2]["name"]),
        (&"intercept".into(), &"glu".into())
    );
    assert_eq!(answer["settings"]["priors"], "intercept, npreg, glu, bmi, age ~ normal(0, 10)");
}

#[test]
fn rows_with_a_missing_value_are_reported() {
    let desk = Desk::new();
    desk.write("trial.csv", "dose,cured\n1,no\n2,\n3,yes\nNA,no\n2,no\n");
    let answer = desk.json("sample logistic-regression trial.csv --response cured --particles 500");
    assert_has(&answer["warnings"].to_string(), &["rows-left-out", "2 of 5 rows", "line 3"]);
}

#[test]
fn a_faulty_request_is_refused() {
    let desk = Desk::new();
    let start = "sample probit-regression pima.csv";
    desk.fails(2, start, &["--response"]);
    desk.fails(2, &format!("{start} --response npreg"), &["line 2", "0 or 1"]);
    desk.fails(2, &format!("{start} --response type --prior glue=flat"), &["mean `glu`"]);
    desk.fails(
        2,
        &format!("{start} --response type --prior glu=normal(0,-1)"),
        &["normal(mean, sd)"],
    );
    desk.fails(2, &format!("{start} --response type --prior glu=gaussian"), &["unknown prior"]);
    desk.fails(2, "sample probit-regression", &["needs data"]);
    desk.fails(2, "sample bimodal-gaussian pima.csv", &["takes no data"]);
    desk.fails(2, "sample local-level nile.csv", &["smc filter"]);
    desk.fails(2, "filter probit-regression pima.csv", &["smc sample"]);
}

fn desk_with(name: &str) -> Desk {
    let desk = Desk::new();
    std::fs::copy(smc_testkit::data_file(name), desk.path(name)).unwrap();
    desk
}

#[test]
fn tempering_is_the_default_and_sequential_agrees_with_it() {
    let desk = Desk::new();
    let line = "sample probit-regression pima.csv --response type --column npreg,glu,bmi,age --particles 4000 --seed 1";
    for (flag, method, table) in
        [("", "tempering", "stages"), ("--method sequential", "sequential", "evidence")]
    {
        let answer = desk.json(&format!("{line} {flag} --out {method}"));
        assert_eq!(
            (&answer["method"], answer["warnings"].to_string()),
            (&method.into(), "[]".into())
        );
        assert_log_evidence(
            method,
            number(&answer["log_evidence"]),
            number(&answer["log_evidence_se"]),
            PIMA.0,
        );
        assert!(desk.read(&format!("{method}/{table}.csv")).lines().count() > 10);
        assert!(
            desk.read(&format!("{method}/draws.csv"))
                .starts_with("intercept,npreg,glu,bmi,age,.log_weight")
        );
        assert_eq!(desk.json(&format!("run {method}/job.toml")), answer);
    }
}

#[test]
fn a_rare_event_gets_splitting_and_its_probability() {
    let desk = Desk::new();
    let answer = desk.json("sample gaussian-tail -p threshold=5 --particles 10000 --seed 1");
    let [value, error] =
        ["probability", "probability_se"].map(|name| number(&answer["facts"][name]));
    assert_within("probability", value, error, 2.866516e-7);
    desk.fails(1, "sample gaussian-tail --method tempering --seed 1", &["--method splitting"]);
    desk.fails(2, "sample gaussian-tail --iterations 5", &["leave out --iterations"]);
}

#[test]
fn annealing_gives_a_peak_and_no_evidence() {
    let answer =
        Desk::new().json("sample bimodal-gaussian -p dimension=2 --method annealing --seed 1");
    assert_close(number(&answer["parameters"][0]["mean"]).abs(), 2.0, 1e-3);
    assert!(answer["log_evidence"].is_null());
}

#[test]
fn a_mixture_reports_its_components_in_order() {
    let line = "sample gaussian-mixture galaxies.csv -p components=3 --particles 2000 --seed 1";
    let answer = desk_with("galaxies.csv").json(line);
    let means: Vec<f64> =
        (0..9).map(|index| number(&answer["parameters"][index]["mean"])).collect();
    assert!(means[..3].is_sorted(), "{means:?}");
    assert_close(means[6..].iter().sum(), 1.0, 1e-9);
}

#[test]
fn change_points_come_with_their_intensity() {
    let desk = desk_with("coal.csv");
    let line = "sample poisson-change-points coal.csv";
    desk.ok(&format!("{line} --particles 500 --seed 1 --out coal"));
    assert!(desk.read("coal/intensity.csv").starts_with("time,mean,q05,q50,q95"));
    assert_has(&desk.read("coal/report.html"), &["Intensity", "probability", "time of a change"]);
    desk.fails(2, &format!("{line} --method tempering"), &["--method sequential"]);
}
