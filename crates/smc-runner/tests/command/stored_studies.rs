//! Stored model files keep their meaning, and the checkpoints and folders made from them go on.

use smc_testkit::{TOLERANCE, assert_close, data_file};

use crate::released::assert_evidence;
use crate::{Desk, assert_has, column, number};

fn desk() -> Desk {
    Desk::stored("model-files-1")
}

#[test]
fn every_example_model_is_stored_and_keeps_its_likelihood() {
    let desk = Desk::stored("model-files-1/models");
    let answers = desk.read("answers.csv");
    for file in data_file("../models").read_dir().unwrap() {
        assert_has(&answers, &[&format!(" {} ", file.unwrap().file_name().display())]);
    }
    for row in answers.lines().skip(1) {
        let [line, then, error] = row.split(',').collect::<Vec<_>>()[..] else { panic!("{row}") };
        let now = desk.json(&format!("{line} --particles 20000 --seed 2"));
        let error = number(&now["log_evidence_se"]).hypot(error.parse().unwrap());
        assert!(error < 0.2, "{line}: an error of {error}");
        assert_close(number(&now["log_evidence"]), then.parse().unwrap(), TOLERANCE * error);
    }
}

#[test]
fn filters_go_on() {
    let desk = desk();
    let exact = desk.exact(1.0).log_likelihood;
    let filter = "filter level.smc level.csv";
    assert_evidence(&desk.resumed(&format!("{filter} --particles 500"), "particle"), exact);
    let sqmc = desk.resumed(&format!("{filter} --method sqmc --particles 64"), "sqmc");
    assert_evidence(&sqmc, exact);
    let panel = desk.resumed("filter level.smc panel.csv --unit unit --particles 300", "panel");
    assert_evidence(&panel, 2.0 * exact);
}

#[test]
fn streams_go_on() {
    let desk = desk();
    let last = "level.smc level.csv --stream --checkpoint checkpoints";
    let lines = desk.ok(&format!("filter {last}/stream --particles 500"));
    assert_eq!(column(&lines, "time"), [9.0, 10.0, 11.0, 12.0]);
    // The 500 particles are worth at least 100 draws.
    let error = column(&lines, "level_sd")[3] / 10.0;
    assert_close(column(&lines, "level_mean")[3], desk.exact(1.0).last_mean, TOLERANCE * error);
    let sums = desk.ok(&format!("smooth {last}/paris --method paris --particles 100"));
    assert_eq!(column(&sums, "time"), [9.0, 10.0, 11.0, 12.0]);
}

#[test]
fn fits_go_on() {
    let desk = desk();
    for (name, flags) in [
        ("pmmh", "--particles 30 --iterations 600"),
        ("smc2", "--method smc2 --particles 20 -o parameter_particles=200"),
    ] {
        desk.assert_fit(&desk.resumed(&format!("fit level.smc level.csv {flags}"), name));
    }
    desk.assert_fit(&desk.json("run later"));
    desk.assert_fit(&desk.json("fit level.smc level.csv --start fit --seed 2"));

    let values = column(&desk.read("level.csv"), "y");
    let mut mean = 0.0;
    let mut variance = 4.0;
    let mut exact = 0.0;
    for value in values {
        let spread: f64 = variance + 9.0;
        exact -= 0.5 * ((std::f64::consts::TAU * spread).ln() + (value - mean).powi(2) / spread);
        mean += variance / spread * (value - mean);
        variance *= 9.0 / spread;
    }
    let line = "sample mean.smc level.csv --method sequential --particles 500";
    assert_evidence(&desk.resumed(line, "sequential"), exact);
}

#[test]
fn searches_resume() {
    let desk = desk();
    let heights = (1..300).map(|step| desk.exact(f64::from(step) / 100.0).log_likelihood);
    let top = heights.fold(f64::MIN, f64::max);
    for answer in [
        desk.resumed("maximise level.smc level.csv --particles 300", "maximise"),
        desk.resumed("profile level.smc level.csv --parameter level_sd", "profile"),
        desk.json("run maximum"),
    ] {
        let estimate = number(&answer["parameters"][0]["estimate"]);
        assert_close(desk.exact(estimate).log_likelihood, top, 0.1);
    }
    let at = desk.json("filter level.smc level.csv --parameters maximum --method kalman");
    assert_close(number(&at["log_evidence"]), top, 1e-3);
}

#[test]
fn folders_run_again_and_compare() {
    let desk = desk();
    for (folder, place) in [
        ("update", "/states/0/mean/11"),
        ("backtest", "/scores/1/log_score"),
        ("panel", "/units/1/log_evidence"),
    ] {
        let then: serde_json::Value =
            serde_json::from_str(&desk.read(&format!("{folder}/summary.json"))).unwrap();
        let now = desk.json(&format!("run {folder} --out {folder}-again"));
        let [then, now] = [then, now].map(|answer| number(answer.pointer(place).unwrap()));
        assert_close(now, then, 1e-6);
    }
    assert_has(&desk.ok("compare backtest backtest-again"), &["log score"]);
    let forecast = desk.json("run forecast");
    assert_evidence(&forecast, desk.exact(1.0).log_likelihood);
    assert_eq!(forecast["scenarios"][0]["name"], "calm");
    assert!(forecast["totals"][0]["quantiles"]["0.01"].is_array());
    assert_eq!(column(&desk.ok("run prior"), "path"), [1.0, 1.0, 1.0, 2.0, 2.0, 2.0]);
}
