//! What release 0.1.0 stored still runs, merges, resumes and loads, and gives right answers.

use std::path::Path;

use serde_json::Value;
use smc_testkit::{TOLERANCE, assert_close};

use crate::{Desk, assert_has, number};

const LEVEL: &str =
    "local-level level.csv -p initial_mean=0 -p initial_sd=2 -p level_sd=1 -p observation_sd=1";
const FIT: &str = "fit local-level level.csv -p initial_mean=0 -p initial_sd=2 -p observation_sd=1 --prior level_sd=uniform(0,3)";
/// ln Φ(−8), the answer of `gaussian-tail`.
const LOG_TAIL: f64 = -35.013_437_159_914_55;

fn copy(from: &Path, to: &Path) {
    if from.is_dir() {
        std::fs::create_dir_all(to).unwrap();
        for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
            copy(&entry.path(), &to.join(entry.file_name()));
        }
    } else {
        std::fs::copy(from, to).unwrap();
    }
}

/// Exact answers for `level.csv`.
pub(crate) struct Exact {
    pub log_likelihood: f64,
    pub last_mean: f64,
}

impl Desk {
    fn released() -> Self {
        Self::stored("0.1.0")
    }

    pub(crate) fn stored(folder: &str) -> Self {
        let desk = Self::new();
        copy(
            &Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored").join(folder),
            desk.0.path(),
        );
        desk
    }

    /// The Kalman filter, written out so that it shares no code with what it checks.
    pub(crate) fn exact(&self, level_sd: f64) -> Exact {
        let mut mean = 0.0;
        let mut variance = 4.0;
        let mut log_likelihood = 0.0;
        for line in self.read("level.csv").lines().skip(1) {
            let gap = line.split_once(',').unwrap().1.parse::<f64>().unwrap() - mean;
            let spread = variance + 1.0;
            log_likelihood -= 0.5 * ((std::f64::consts::TAU * spread).ln() + gap * gap / spread);
            mean += variance / spread * gap;
            variance = variance / spread + level_sd * level_sd;
        }
        Exact { log_likelihood, last_mean: mean }
    }

    /// Checks the posterior mean of `level_sd` against quadrature.
    #[track_caller]
    pub(crate) fn assert_fit(&self, answer: &Value) {
        let points = (0..300).map(|index| (f64::from(index) + 0.5) / 100.0);
        let weighted: Vec<_> = points.map(|sd| (sd, self.exact(sd).log_likelihood.exp())).collect();
        let total: f64 = weighted.iter().map(|(_, weight)| weight).sum();
        let mean: f64 = weighted.iter().map(|(sd, weight)| sd * weight / total).sum();
        let estimate = &answer["parameters"][0];
        let error = number(&estimate["mean_se"]);
        assert!(error < 0.15, "{estimate}");
        assert_close(number(&estimate["mean"]), mean, TOLERANCE * error);
    }

    /// Finishes the run that a checkpoint holds.
    #[track_caller]
    pub(crate) fn resumed(&self, line: &str, name: &str) -> Value {
        let line = format!("{line} --seed 1 --checkpoint checkpoints/{name} --json -v");
        let run = self.pipe(&line, "");
        assert_eq!(run.status, 0, "smc {line}\n{}", run.stderr);
        assert_has(&run.stderr, &["resuming from"]);
        serde_json::from_str(&run.stdout).unwrap()
    }
}

#[track_caller]
pub(crate) fn assert_evidence(answer: &Value, exact: f64) {
    let error = number(&answer["log_evidence_se"]);
    assert!(error < 0.6, "a standard error of {error}");
    assert_close(number(&answer["log_evidence"]), exact, TOLERANCE * error + 1e-9);
}

#[test]
fn jobs_run() {
    let desk = Desk::released();
    let exact = desk.exact(1.0).log_likelihood;
    for job in ["filter.toml", "filter-1", "smooth-1/job.toml", "forecast-1", "merge"] {
        assert_evidence(&desk.json(&format!("run {job}")), exact);
    }
    desk.assert_fit(&desk.json("run fit-1"));
    assert_evidence(&desk.json("run sample-1"), LOG_TAIL);
    assert_eq!(
        desk.ok("run simulate").lines().count(),
        desk.read("simulate/data.csv").lines().count()
    );
    assert_has(&desk.ok("run check"), &["transition", "observation"]);
}

#[test]
fn folders_merge() {
    let desk = Desk::released();
    let exact = desk.exact(1.0);
    let merged = |name: &str| desk.json(&format!("merge {name}-1 {name}-2 --out {name}-merged"));
    for (command, last) in [("filter", 11), ("smooth", 11), ("forecast", 0)] {
        let answer = merged(command);
        assert_evidence(&answer, exact.log_likelihood);
        // The 400 particles are worth at least 100 draws.
        let [mean, sd] = ["mean", "sd"].map(|key| number(&answer["states"][0][key][last]));
        assert_close(mean, exact.last_mean, TOLERANCE * sd / 10.0);
    }
    let then: Value = serde_json::from_str(&desk.read("merge/summary.json")).unwrap();
    let now = desk.json("merge filter-1 filter-2");
    assert_close(number(&now["log_evidence"]), number(&then["log_evidence"]), 1e-12);
    desk.assert_fit(&merged("fit"));
    assert_evidence(&merged("sample"), LOG_TAIL);
}

#[test]
fn a_folder_merges_with_a_new_replicate() {
    let desk = Desk::released();
    desk.ok(&format!("filter {LEVEL} --particles 200 --seed 1 --replicate 3 --out filter-3"));
    let merged = desk.json("merge filter-1 filter-2 filter-3");
    assert_eq!(merged["particles"], 600);
    assert_evidence(&merged, desk.exact(1.0).log_likelihood);
}

#[test]
fn a_fit_serves_as_a_posterior() {
    let desk = Desk::released();
    let answer = desk.json(
        "forecast local-level level.csv --horizon 1 --method kalman --posterior fit-1 --seed 1",
    );
    // A mixture's mean lies among those of its parts.
    let means: Vec<f64> =
        (1..=30).map(|tenths| desk.exact(f64::from(tenths) / 10.0).last_mean).collect();
    let mean = number(&answer["states"][0]["mean"][0]);
    assert!(
        means.iter().any(|&part| part < mean) && means.iter().any(|&part| part > mean),
        "{mean}"
    );
}

#[test]
fn filters_resume() {
    let desk = Desk::released();
    for (name, flags) in [("particle", "--particles 500"), ("kalman", "--method kalman")] {
        let answer = desk.resumed(&format!("filter {LEVEL} {flags}"), name);
        assert_evidence(&answer, desk.exact(1.0).log_likelihood);
    }
    let line = "filter switching-linear level.csv";
    let precise = desk.json(&format!("{line} --particles 100000 --seed 2"));
    let answer = desk.resumed(&format!("{line} --particles 200"), "rao-blackwellised");
    assert_evidence(&answer, number(&precise["log_evidence"]));
}

#[test]
fn fits_resume() {
    let desk = Desk::released();
    for (name, flags) in [
        ("pmmh", "--iterations 600"),
        ("particle-gibbs", "--method particle-gibbs --iterations 600"),
        ("pgas", "--method pgas --iterations 600"),
        ("smc2", "--method smc2 --particles 20 -o parameter_particles=200"),
    ] {
        desk.assert_fit(&desk.resumed(&format!("{FIT} {flags}"), name));
    }
}

#[test]
fn a_sampler_resumes() {
    let answer = Desk::released().resumed("sample gaussian-tail --particles 300", "splitting");
    assert_evidence(&answer, LOG_TAIL);
}

#[test]
fn a_proposal_loads() {
    let desk = Desk::released();
    let flags = "--proposal variational -o load=proposal.json --particles 200 --seed 1";
    assert_evidence(&desk.json(&format!("filter {LEVEL} {flags}")), desk.exact(1.0).log_likelihood);
}
