//! `smc sample`.

use smc_testkit::{PIMA, assert_close};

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
    let (desk, start) = (Desk::new(), "sample probit-regression pima.csv");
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
