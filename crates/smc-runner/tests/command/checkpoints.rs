//! `--checkpoint`.

use std::process::{Child, Stdio};
use std::time::Duration;

use smc_testkit::assert_close;

use crate::{Desk, NILE, POUND, assert_has, number};

const PROBIT: &str = "sample probit-regression pima.csv --response type --column glu,bmi";

impl Desk {
    fn saved(&self) -> Option<Vec<u8>> {
        std::fs::read(self.path("run.ck")).ok()
    }

    /// Starts a run that saves whenever it can, and returns once it has saved so often or ended.
    fn start_saving(&self, line: &str, saves: usize) -> Child {
        let mut seen = self.saved();
        let mut command = self.command(&format!("{line} --checkpoint run.ck --checkpoint-every 0"));
        let mut child = command.stdout(Stdio::null()).spawn().unwrap();
        for _ in 0..saves {
            while self.saved() == seen && child.try_wait().unwrap().is_none() {
                std::thread::sleep(Duration::from_micros(300));
            }
            seen = self.saved();
        }
        child
    }

    fn files(&self, folder: &str) -> Vec<(String, String)> {
        let entries = std::fs::read_dir(self.path(folder)).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names.into_iter().map(|name| (self.read(&format!("{folder}/{name}")), name)).collect()
    }

    /// Writes the first `rows` rows of the Nile's flow over the whole file, and returns the whole.
    fn shorten_nile(&self, rows: usize) -> String {
        let whole = self.read("nile.csv");
        self.write("nile.csv", whole.split_inclusive('\n').take(1 + rows).collect::<String>());
        whole
    }

    #[track_caller]
    fn refuses(&self, line: &str, words: &[&str]) {
        let before = self.saved();
        self.fails(2, &format!("{line} --checkpoint run.ck"), words);
        assert!(self.saved() == before, "smc {line} changed the file");
    }
}

/// Kills a run without `--out` twice, and finishes it with `--out`, no seed and other threads.
fn assert_survives(desk: &Desk, line: &str) {
    let unbroken = desk.pipe(&format!("{line} --seed 5 --threads 2 --out unbroken -v"), "");
    assert_eq!(unbroken.status, 0, "smc {line}\n{}", unbroken.stderr);
    for saves in [1, 3] {
        let mut child = desk.start_saving(&format!("{line} --seed 5 --threads 1"), saves);
        child.kill().unwrap();
        child.wait().unwrap();
    }
    // The second time, the checkpoint is that of a finished run.
    for folder in ["resumed", "again"] {
        let flags = format!("--checkpoint run.ck --threads 3 --out {folder} -v");
        let run = desk.pipe(&format!("{line} {flags}"), "");
        assert_eq!((run.status, &run.stdout), (0, &unbroken.stdout), "{line}\n{}", run.stderr);
        assert_has(&run.stderr, &["resuming from run.ck"]);
        assert!(desk.files(folder) == desk.files("unbroken"), "smc {line}: other files");
        // Mixture PMC repeats its last round, and importance sampling has no rounds.
        let rounds = |trace: &str| trace.matches(" done=").count();
        let repeated = rounds(&run.stderr);
        let all = rounds(&unbroken.stderr);
        assert!(all > 1 || line.contains("--method importance"), "smc {line} traced no progress");
        assert!(folder != "again" || repeated <= 1, "smc {line} started afresh");
        std::fs::remove_dir_all(desk.path(folder)).unwrap();
    }
    assert_eq!(
        desk.ok(&format!("{line} --checkpoint run.ck")),
        desk.ok(&format!("{line} --seed 5"))
    );
    std::fs::remove_dir_all(desk.path("unbroken")).unwrap();
    std::fs::remove_file(desk.path("run.ck")).unwrap();
}

#[test]
fn a_killed_filter_resumes_exactly() {
    let desk = Desk::new();
    desk.shorten_nile(40);
    for flags in [
        "--particles 5000",
        "--method kalman",
        "--particles 300 --method auxiliary --proposal optimal",
        "--particles 300 --proposal twisted",
        "--particles 300 --proposal inclusive-kl",
        "--target-se 0.3",
        "--particles 100 -p observation_sd=5 --json",
    ] {
        assert_survives(&desk, &format!("filter {NILE} {flags}"));
    }
    for (model, proposal) in
        [("switching-linear", ""), ("sir", ""), ("tobit", "--proposal laplace")]
    {
        desk.write("made.csv", desk.ok(&format!("simulate {model} --steps 40 --seed 1")));
        assert_survives(
            &desk,
            &format!("filter {model} made.csv --particles 300 {proposal} --json"),
        );
    }
}

#[test]
fn a_killed_sampler_resumes_exactly() {
    let desk = Desk::new();
    for method in [
        "tempering",
        "tempering -o schedule=[0.0001,0.001,0.003,0.01,0.03,0.1,0.3,1] --ess-threshold 0.5",
        "sequential -o batch=10",
        "annealing",
        "mixture-pmc",
        "importance",
    ] {
        assert_survives(&desk, &format!("{PROBIT} --particles 600 --method {method} --json"));
    }
    assert_survives(&desk, "sample gaussian-tail --method splitting --particles 1000");
    desk.write("events.csv", "event\n1\n2\n2.5\n3\n3.2\n9\n15\n24\n");
    assert_survives(&desk, "sample poisson-change-points events.csv --particles 300");
}

#[test]
fn a_killed_fit_resumes_exactly() {
    let desk = Desk::new();
    desk.shorten_nile(30);
    for method in [
        "pmmh --iterations 200 --likelihood particle",
        "pmmh --iterations 2000 --likelihood kalman",
        "particle-gibbs --iterations 100 --particles 20",
        "pgas --iterations 100",
        "smc2 --particles 200",
    ] {
        assert_survives(&desk, &format!("fit local-level nile.csv --method {method} --json"));
    }
}

#[cfg(unix)]
#[test]
fn a_signal_saves_the_run_and_stops_it() {
    let desk = Desk::new();
    desk.write("long.csv", desk.ok("simulate local-level --steps 20000 --seed 1"));
    let line = "filter local-level long.csv --method kalman --seed 1 --json";
    for (signal, status) in [("INT", 130), ("TERM", 143)] {
        let child = desk.start_saving(line, 1);
        let kill = format!("kill -s {signal} {}", child.id());
        assert!(std::process::Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.status.code(), Some(status));
        assert_has(&String::from_utf8_lossy(&output.stderr), &["interrupted", "run.ck"]);
    }
    assert!(desk.ok(&format!("{line} --checkpoint run.ck")) == desk.ok(line));
}

#[test]
fn a_finished_filter_takes_appended_rows() {
    let desk = Desk::new();
    let line = "filter local-level nile.csv --particles 300 --seed 2";
    let whole = desk.shorten_nile(60);
    desk.ok(&format!("{line} --checkpoint run.ck"));
    desk.write("nile.csv", whole);
    // Its defaults stay scaled to the first rows, which its job file records.
    let continued = desk.ok(&format!("{line} --checkpoint run.ck --out continued"));
    assert!(desk.read("continued/job.toml").contains("scaled_rows = 60"));
    assert_eq!(continued, desk.ok("run continued --out unbroken"));
    assert!(desk.files("continued") == desk.files("unbroken"));
}

#[test]
fn rows_cannot_be_appended_where_they_would_change_earlier_steps() {
    for flags in ["--target-se 0.5", "--particles 100 --proposal twisted"] {
        let desk = Desk::new();
        let line = format!("filter {NILE} {flags}");
        let whole = desk.shorten_nile(60);
        desk.ok(&format!("{line} --seed 1 --checkpoint run.ck"));
        desk.write("nile.csv", whole);
        desk.refuses(&line, &["first 60 rows"]);
    }
}

#[test]
fn a_faulty_or_foreign_file_is_refused_and_left_alone() {
    let desk = Desk::new();
    let line = &format!("filter {NILE} --particles 100");
    desk.ok(&format!("{line} --seed 1 --checkpoint run.ck"));
    let good = desk.saved().unwrap();
    desk.refuses(&format!("{line} --seed 2"), &["another job", "`seed` is 1 there and 2 here"]);
    desk.refuses(&format!("{line} -p level_sd=40"), &["another job", "`level_sd`"]);
    desk.refuses(&format!("{line} --resample residual"), &["another job", "residual"]);
    desk.refuses(&format!("{line} --transform log"), &["other data"]);
    desk.refuses(&format!("filter {POUND} --particles 100"), &["another job", "`model`"]);
    let whole = desk.shorten_nile(99);
    desk.refuses(line, &["other data"]);
    desk.write("nile.csv", whole);

    for length in [0, 5, 10, 14, 60, good.len() / 2, good.len() - 1] {
        desk.write("run.ck", &good[..length]);
        desk.refuses(line, &["cut off"]);
    }
    for (index, words) in [(0, "not written by smc"), (8, "newer smc"), (good.len() / 2, "damaged")]
    {
        let mut changed = good.clone();
        changed[index] ^= 4;
        desk.write("run.ck", changed);
        desk.refuses(line, &[words, "left as it is"]);
    }
}

#[test]
fn what_cannot_be_saved_is_refused_before_the_run() {
    let desk = Desk::new();
    desk.refuses(&format!("filter {NILE} --proposal experts"), &["proposal cannot resume"]);
    desk.refuses(&format!("smooth {NILE}"), &["cannot resume"]);

    desk.refuses(&format!("filter {NILE} --checkpoint-every -1"), &["seconds"]);
    for path in ["nile.csv/run.ck", "folder/"] {
        desk.fails(2, &format!("filter {NILE} --checkpoint {path}"), &["cannot write"]);
    }
    desk.fails(2, &format!("filter {NILE} --checkpoint ."), &["not a regular file"]);
}

/// The stored run has taken the first 20 rows.
#[test]
fn a_checkpoint_of_format_1_opens_and_finishes() {
    let desk = Desk::new();
    desk.write("run.ck", include_bytes!("../stored/filter-1.checkpoint"));
    let answer = desk.json(&format!("filter {NILE} --particles 200 --checkpoint run.ck"));
    let exact = desk.json(&format!("filter {NILE} --method kalman"));
    assert_eq!((&answer["seed"], &answer["steps"]), (&1.into(), &100.into()));
    let error = number(&answer["log_evidence_se"]);
    assert_close(number(&answer["log_evidence"]), number(&exact["log_evidence"]), 4.0 * error);
}

#[test]
fn a_killed_decomposition_resumes_exactly() {
    let desk = Desk::new();
    for target in [
        "ising -p size=6 -o twist_budget=100 -o anneal=false",
        "hard-square -p size=4 -o anneal=true",
        "hard-square -p size=9 -o strip=2",
    ] {
        assert_survives(&desk, &format!("sample {target} --particles 500 --json"));
    }
}

#[test]
fn a_killed_training_resumes_exactly() {
    let desk = Desk::new();
    desk.shorten_nile(20);
    let flags = "--proposal variational -o training_steps=60 --particles 300";
    assert_survives(&desk, &format!("filter {NILE} {flags}"));
    assert_survives(&desk, "fit local-level nile.csv --method vsmc --iterations 60");
}
