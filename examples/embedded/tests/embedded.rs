//! Jobs as calls, against exact answers.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use embedded::registry;
use smc_core::plugin::Setting;
use smc_core::{Law, Series, Stream};
use smc_job::{Context, Data, ErrorKind, Job, Observer, Verb};
use smc_laws::Normal;
use smc_testkit::{assert_log_evidence, assert_within};

const STEP_SD: f64 = 0.5;

fn readings(gauges: usize) -> Series {
    let mut values = vec![0.0; 15 * gauges];
    Stream::new(1).fill_normal(&mut values);
    values[gauges] = f64::NAN;
    Series::from_rows(gauges, values).unwrap()
}

fn job(command: Verb, gauges: usize) -> Job {
    let names = (1..=gauges).map(|gauge| format!("reading_{gauge}")).collect();
    let mut job = Job::new(command, "gauges");
    job.data = Some(Data::series("readings", readings(gauges), names));
    job.seed = Some(1);
    job
}

/// One gauge's log-likelihood, by the Kalman recursion.
fn exact(series: &Series, gauge: usize, noise_sd: f64) -> f64 {
    let mut mean = 0.0;
    let mut variance = 1.0;
    let mut total = 0.0;
    for (_, row) in series.rows() {
        if !row[gauge].is_nan() {
            let spread = variance + noise_sd * noise_sd;
            total += Normal::new(mean, spread.sqrt()).log_density(&row[gauge]);
            mean += variance / spread * (row[gauge] - mean);
            variance *= 1.0 - variance / spread;
        }
        variance += STEP_SD * STEP_SD;
    }
    total
}

#[test]
fn a_filter_of_any_width_finds_the_exact_likelihood() {
    for sds in [vec![0.8], vec![0.8, 1.5, 2.0]] {
        let series = readings(sds.len());
        let total = sds.iter().enumerate().map(|(gauge, &sd)| exact(&series, gauge, sd)).sum();
        let mut job = job(Verb::Filter, sds.len());
        job.particles = Some(50_000);
        job.parameters.insert("noise_sd".into(), Setting::List(sds.clone()));
        let answer = Context::new(&registry(sds.len())).run(&job).unwrap();
        let error = answer.outcome().log_evidence_se.unwrap();
        assert!(error < 0.05, "{error}");
        assert_log_evidence("evidence", answer.outcome().log_evidence.unwrap(), error, total);
    }
}

#[test]
fn a_fit_finds_the_exact_posterior_of_one_entry() {
    let series = readings(2);
    let grid: Vec<f64> = (0..270).map(|index| 0.305 + 0.01 * f64::from(index)).collect();
    let weights: Vec<f64> = grid.iter().map(|&sd| exact(&series, 1, sd).exp()).collect();
    let mean = smc_core::math::dot(&grid, &weights) / weights.iter().sum::<f64>();

    let mut job = job(Verb::Fit, 2);
    job.parameters.insert("step_sd".into(), Setting::Number(STEP_SD));
    job.parameters.insert("noise_sd[1]".into(), Setting::Number(1.0));
    let json = Context::new(&registry(2)).run(&job).unwrap().json();
    assert_eq!(json["likelihood"], "particle");
    assert_eq!(json["fixed_parameters"].as_array().unwrap().len(), 2);
    let estimate = &json["parameters"][0];
    assert_eq!(estimate["name"], "noise_sd[2]");
    let error = estimate["mean_se"].as_f64().unwrap();
    assert!(error < 0.02, "{error}");
    assert_within("mean", estimate["mean"].as_f64().unwrap(), error, mean);
}

#[test]
fn a_saved_job_keeps_its_series_and_repeats() {
    let registry = registry(2);
    let context = Context::new(&registry);
    let folder = tempfile::tempdir().unwrap();
    let answer = context.run(&job(Verb::Filter, 2)).unwrap();
    answer.save(folder.path()).unwrap();
    let again = context.run(&context.load(folder.path()).unwrap()).unwrap();
    assert_eq!(again.outcome().log_evidence, answer.outcome().log_evidence);
    assert_eq!(again.outcome().warnings.len(), answer.outcome().warnings.len());
}

#[test]
fn an_error_gives_its_place_and_its_settings() {
    let registry = registry(1);
    let context = Context::new(&registry);
    let mut job = job(Verb::Filter, 1);
    job.data = Some(Data::bytes("table", "year,reading\n2001,0.5\n2002,1e200\n"));
    let place = context.run(&job).unwrap_err().place.unwrap();
    assert_eq!((place.step, place.label.as_deref(), place.line), (2, Some("2002"), Some(3)));

    job.iterations = Some(0);
    let error = context.run(&job).unwrap_err();
    assert_eq!(error.kind, ErrorKind::Input);
    assert_eq!(error.settings, ["iterations"]);
    assert!(error.message.starts_with("`iterations` is 0"), "{error}");
}

/// Cancels at the first report of progress.
struct Impatient(AtomicUsize);

impl Observer for Impatient {
    fn progress(&self, _: &'static str, _: usize, _: usize) {
        self.0.fetch_add(1, Relaxed);
    }

    fn is_cancelled(&self) -> bool {
        self.0.load(Relaxed) > 0
    }
}

#[test]
fn a_cancelled_job_stops_and_resumes_from_its_checkpoint() {
    let registry = registry(2);
    let job = job(Verb::Filter, 2);
    let folder = tempfile::tempdir().unwrap();
    let whole = Context::new(&registry).run(&job).unwrap().json();
    for checkpoint in [None, Some(folder.path().join("run"))] {
        let observer = Impatient(AtomicUsize::new(0));
        let mut context = Context::new(&registry);
        context.observer = &observer;
        context.checkpoint = checkpoint;
        assert_eq!(context.run(&job).unwrap_err().kind, ErrorKind::Cancelled);
        context.observer = &();
        assert_eq!(context.run(&job).unwrap().json(), whole);
    }
}

#[test]
fn nothing_of_the_terminal_is_among_the_dependencies() {
    let arguments = "tree --offline --package embedded --edges normal --prefix none";
    let mut cargo = std::process::Command::new(env!("CARGO"));
    let tree =
        String::from_utf8(cargo.args(arguments.split(' ')).output().unwrap().stdout).unwrap();
    assert!(tree.contains("smc-job "), "{tree}");
    for name in ["clap", "indicatif", "signal-hook"] {
        assert!(!tree.lines().any(|line| line.starts_with(name)), "{tree}");
    }
}
