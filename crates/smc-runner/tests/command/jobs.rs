//! Job files.

use std::collections::BTreeMap;

use crate::{Desk, NILE, POUND, assert_has, number};

fn files(desk: &Desk, folder: &str) -> BTreeMap<String, String> {
    let entries = std::fs::read_dir(desk.path(folder)).unwrap();
    let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    names.map(|name| (name.clone(), desk.read(&format!("{folder}/{name}")))).collect()
}

#[test]
fn a_job_repeats_its_run_byte_for_byte_from_another_folder() {
    let nile = Desk::new().read("nile.csv");
    for (line, input) in [
        (format!("filter {POUND} --particles 700 --resample residual --ess-threshold 0.8"), ""),
        (format!("forecast {NILE} --horizon 5 --seed {}", u64::MAX), ""),
        ("smooth local-level nile.csv --column FLOW".into(), ""),
        ("sample logistic-regression pima.csv --response type --column glu --prior glu=cauchy(0,1) --particles 500".into(), ""),
        ("filter local-level - --particles 300".into(), nile.as_str()),
        ("simulate linear-gaussian --steps 9 --states -p transition=[[1,1],[0,1]]".into(), ""),
    ] {
        let desk = Desk::new();
        let elsewhere = Desk::new();
        let first = desk.pipe(&format!("{line} --out first"), input);
        assert_eq!(first.status, 0, "{line}: {}", first.stderr);
        let job = desk.path("first/job.toml");
        assert_eq!(elsewhere.ok(&format!("run {} --out again", job.display())), first.stdout);
        assert!(files(&desk, "first") == files(&elsewhere, "again"), "{line}");
    }
}

#[test]
fn a_job_of_format_1_opens_with_its_data_beside_it() {
    let desk = Desk::new();
    let elsewhere = Desk::new();
    desk.write("job.toml", include_str!("../stored/job-1.toml"));
    std::fs::remove_file(elsewhere.path("nile.csv")).unwrap();
    let answer = elsewhere.json(&format!("run {}", desk.path("job.toml").display()));
    smc_testkit::assert_close(number(&answer["log_evidence"]), -639.711716, 1e-6);
}

#[test]
fn a_job_notices_that_its_data_has_changed() {
    let desk = Desk::new();
    desk.ok("filter local-level nile.csv --out first");
    desk.write("nile.csv", desk.read("nile.csv").replace("1120", "1121"));
    assert_has(&desk.json("run first/job.toml")["warnings"].to_string(), &["data-changed"]);
}

#[test]
fn a_faulty_job_is_refused_with_its_cause() {
    let desk = Desk::new();
    let start = "command = 'filter'\nmodel = 'local-level'\n";
    for (rest, words) in [
        ("format = 2\nnovelty = 1", ["format 2", "newer"]),
        ("particels = 5", ["line 3", "`particles`"]),
        ("", ["no data", "[data]"]),
        ("method = 'kalmann'\ndata.path = 'nile.csv'", ["kalmann", "mean `kalman`"]),
        ("method = { name = 'particle', lag = 3 }\ndata.path = 'nile.csv'", ["option", "`lag`"]),
    ] {
        desk.write("job.toml", format!("{start}{rest}"));
        desk.fails(2, "run job.toml", &words);
    }
}
