//! `--replicate` and `smc merge`.

use serde_json::{Value, json};
use smc_testkit::{assert_close, assert_log_evidence};

use crate::{Desk, NILE, assert_has, number};

impl Desk {
    /// Runs replicates into the folders `run1`, `run2`, …, and returns their JSON.
    fn replicates(&self, line: &str, count: usize) -> Vec<Value> {
        let run =
            |index| self.json(&format!("{line} --seed 7 --replicate {index} --out run{index}"));
        (1..=count).map(run).collect()
    }

    fn set_evidence(&self, folder: &str, log: f64, error: f64) {
        let name = format!("{folder}/summary.json");
        let mut summary: Value = serde_json::from_str(&self.read(&name)).unwrap();
        (summary["log_evidence"], summary["log_evidence_se"]) = (json!(log), json!(error));
        self.write(&name, summary.to_string());
    }
}

/// The mean of a value over runs, weighted by their evidence.
fn by_evidence(runs: &[Value], pointer: &str) -> f64 {
    let weight =
        |run: &Value| (number(&run["log_evidence"]) - number(&runs[0]["log_evidence"])).exp();
    let sum: f64 = runs.iter().map(|run| weight(run) * number(run.pointer(pointer).unwrap())).sum();
    sum / runs.iter().map(weight).sum::<f64>()
}

#[test]
fn a_replicate_has_a_stream_of_its_own_and_reports_the_users_seed() {
    let desk = Desk::new();
    let line = format!("filter {NILE} --particles 100");
    let runs = desk.replicates(&line, 2);
    assert_eq!((&runs[1]["seed"], &runs[1]["replicate"]), (&json!(7), &json!(2)));
    assert_eq!(desk.json("run run2"), runs[1]);
    let others = ["--seed 7", "--seed 8", "--seed 8 --replicate 1", "--seed 7 --replicate 1"];
    for flags in others {
        assert_ne!(desk.json(&format!("{line} {flags}"))["log_evidence"], runs[1]["log_evidence"]);
    }
    desk.ok(&format!("{line} --seed 7 --replicate 1 --checkpoint saved"));
    let resumed = format!("{line} --replicate 2 --checkpoint saved");
    desk.fails(2, &resumed, &["`replicate` is 1 there and 2 here"]);
}

#[test]
fn evidence_is_pooled_on_the_natural_scale() {
    let desk = Desk::new();
    desk.replicates(&format!("filter {NILE} --particles 100"), 2);
    for shift in [0.0, -5000.0] {
        desk.set_evidence("run1", shift - 1.0, 0.1);
        desk.set_evidence("run2", shift - 3.0, 0.1);
        let merged = desk.json("merge run1 run2");
        assert_close(number(&merged["log_evidence"]), shift - 1.566219, 1e-6);
        // The standard error of two values is half their distance.
        assert_close(number(&merged["log_evidence_se"]), 1f64.tanh(), 1e-9);
    }
    // Runs that agree by luck keep the error that they claim.
    desk.set_evidence("run1", -2.0, 0.3);
    desk.set_evidence("run2", -2.0, 0.4);
    assert_close(number(&desk.json("merge run1 run2")["log_evidence_se"]), 0.25, 1e-9);
}

#[test]
fn merged_filters_agree_with_the_kalman_filter() {
    let desk = Desk::new();
    let runs = desk.replicates(&format!("filter {NILE} --particles 1000"), 6);
    let merged = desk.json("merge run1 run2 run3 run4 run5 run6 --out all");
    let exact = desk.json(&format!("filter {NILE} --method kalman"));
    let log = number(&merged["log_evidence"]);
    let error = number(&merged["log_evidence_se"]);
    assert_log_evidence("log Z", log, error, number(&exact["log_evidence"]));
    assert!(runs.iter().all(|run| error < number(&run["log_evidence_se"])));
    let last = "/states/0/mean/99";
    assert_close(number(merged.pointer(last).unwrap()), by_evidence(&runs, last), 1e-6);
    assert_eq!((&merged["particles"], &merged["replicate"]), (&json!(6000), &Value::Null));
    assert_has(&desk.read("all/report.html"), &["6 runs", "Hidden state"]);
    assert_eq!(desk.json("merge run6 run5 run4 run3 run2 run1"), merged);
    assert_eq!(desk.json("run all"), merged);

    // Later data must not reweight an earlier state.
    desk.write("nile.csv", desk.read("nile.csv").lines().take(31).collect::<Vec<_>>().join("\n"));
    desk.fails(2, "merge run1 run2", &["different data"]);
    let short = desk.replicates(&format!("filter {NILE} --particles 1000"), 6);
    let early = "/states/0/mean/29";
    assert_close(number(merged.pointer(early).unwrap()), by_evidence(&short, early), 1e-6);
}

#[test]
fn draws_are_weighted_by_their_runs_evidence() {
    let desk = Desk::new();
    let line = "sample probit-regression pima.csv --response type --column glu --particles 300";
    let runs = desk.replicates(line, 3);
    let merged = desk.json("merge run1 run2 run3 --out all");
    let slope = "/parameters/1/mean";
    assert_close(number(merged.pointer(slope).unwrap()), by_evidence(&runs, slope), 1e-9);
    assert_eq!(desk.read("all/draws_equal_weight.csv").lines().count(), 901);
    desk.write(
        "run2/draws.csv",
        desk.read("run2/draws.csv").lines().take(99).collect::<Vec<_>>().join("\n"),
    );
    desk.fails(2, "merge run1 run2", &["run2", "draws.csv is cut off"]);
}

#[test]
fn chains_lie_side_by_side_and_serve_as_a_posterior() {
    let desk = Desk::new();
    desk.write("short.csv", desk.read("nile.csv").lines().take(21).collect::<Vec<_>>().join("\n"));
    let runs = desk.replicates("fit local-level short.csv --iterations 300 -o chains=2", 2);
    desk.write("run1/chain_3.csv", desk.read("run1/chain_1.csv"));
    let merged = desk.json("merge run2 run1 --out all");
    assert!(desk.read("all/chain_3.csv") == desk.read("run2/chain_1.csv"));
    assert!(!desk.path("all/chain_5.csv").exists());
    for pointer in ["/parameters/0/mean", "/states/0/mean/5"] {
        let [all, one, two] =
            [&merged, &runs[0], &runs[1]].map(|run| number(run.pointer(pointer).unwrap()));
        assert_close(all, one.midpoint(two), 1e-6);
    }
    let forecast =
        desk.json("forecast local-level short.csv --horizon 1 --posterior all --particles 50");
    assert_has(&forecast["settings"]["posterior"].to_string(), &["level_sd"]);

    // One run that went elsewhere shows only beside the others.
    for name in ["run2/chain_1.csv", "run2/chain_2.csv"] {
        let text = desk.read(name);
        let (header, rows) = text.split_once('\n').unwrap();
        let moved = rows.lines().map(|row| format!("{row}e3\n")).collect::<String>();
        desk.write(name, format!("{header}\n{moved}"));
    }
    let apart = desk.json("merge run1 run2");
    assert!(number(&apart["parameters"][1]["rhat"]) > 1.5);
    assert_has(&apart["warnings"].to_string(), &["not-converged", "observation_sd"]);
}

#[test]
fn estimates_without_draws_are_pooled_unless_they_are_optima() {
    let desk = Desk::new();
    let runs = desk.replicates("sample ising -p size=3 --particles 100", 2);
    let merged = desk.json("merge run1 run2");
    let spin = "/parameters/4/mean";
    assert_close(number(merged.pointer(spin).unwrap()), by_evidence(&runs, spin), 1e-9);
    desk.replicates("sample xy-lattice -p size=3 --method pgas --iterations 10", 6);
    assert_has(&desk.ok("merge run1 run2 run3 run4 run5 run6 --json"), &["runs-disagree"]);
    desk.replicates("sample bimodal-gaussian --method annealing --particles 100", 2);
    desk.fails(2, "merge run1 run2", &["highest log density"]);
}

#[test]
fn what_cannot_be_pooled_is_refused() {
    let desk = Desk::new();
    let line = format!("filter {NILE} --particles 100");
    desk.replicates(&line, 2);
    for (flags, words) in [
        ("--seed 7 --replicate 1", ["same replicate", "own --replicate"]),
        ("-p level_sd=40", ["different jobs", "`parameters.level_sd`"]),
        ("--resample residual", ["different jobs", "`resample.name`"]),
        ("--transform diff", ["different data", "the same numbers"]),
    ] {
        desk.ok(&format!("{line} {flags} --out other"));
        desk.fails(2, "merge run1 run2 other", &words);
    }
    desk.fails(2, "merge run1", &["two runs or more"]);
    desk.fails(2, "merge run1 absent", &["absent", "finished run"]);
    desk.fails(2, "merge run1 run2 --out run2", &["another --out"]);
    let merged = desk.json("merge run1 run2 --out all");
    desk.fails(2, "merge run1 all", &["itself a merge"]);

    std::fs::create_dir(desk.path("moved")).unwrap();
    std::fs::rename(desk.path("nile.csv"), desk.path("moved/nile.csv")).unwrap();
    desk.fails(2, "merge run1 run2", &["--data FILE"]);
    let line = "merge run1 run2 --data moved/nile.csv";
    assert_eq!(desk.json(line), merged);
    desk.write("run2/states.csv", &desk.read("run2/states.csv")[..500]);
    desk.fails(2, line, &["run2", "states.csv", "run it again"]);
    std::fs::remove_file(desk.path("run2/report.html")).unwrap();
    desk.fails(2, line, &["run2", "no report.html"]);
}
