//! The example's binary knows its own plugins and the shipped ones.

use std::process::Command;

use serde_json::Value;
use smc_testkit::{assert_log_evidence, data_file};

fn run(arguments: &[&str]) -> Value {
    let output = Command::new(env!("CARGO_BIN_EXE_spikes")).args(arguments).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn the_list_has_the_new_model_beside_the_shipped_ones() {
    let models = run(&["list", "--json"])["models"].to_string();
    assert!(["spikes", "nudged", "local-level"].iter().all(|name| models.contains(name)));
}

#[test]
fn the_proposal_gives_the_bootstrap_filters_likelihood_with_less_error() {
    let counts = std::fs::read_to_string(data_file("thalamus_counts.csv")).unwrap();
    let data = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("first_counts.csv");
    std::fs::write(&data, counts.lines().take(501).collect::<Vec<_>>().join("\n")).unwrap();
    let [(plain, plain_error), (guided, guided_error)] = ["bootstrap", "nudged"].map(|proposal| {
        let data = data.to_str().unwrap();
        let flags = ["--proposal", proposal, "--particles=100000", "--seed=1", "--json"];
        let answer = run(&[&["filter", "spikes", data][..], &flags].concat());
        (answer["log_evidence"].as_f64().unwrap(), answer["log_evidence_se"].as_f64().unwrap())
    });
    assert_log_evidence("log Z", guided, plain_error.hypot(guided_error), plain);
    assert!(guided_error < plain_error, "{guided_error} against {plain_error}");
}

#[cfg(feature = "mpi")]
#[test]
fn three_ranks_give_the_answer_of_one_process() {
    const LAUNCH: &str = "--allow-run-as-root --oversubscribe --bind-to none --quiet --timeout 120 --mca pml ob1 \
                          --mca btl self,vader --mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1 -np 3";
    let data = data_file("thalamus_counts.csv");
    let job = [
        "filter",
        "spikes",
        data.to_str().unwrap(),
        "--proposal=nudged",
        "--particles=2500",
        "--seed=1",
        "--threads=1",
        "--json",
    ];
    let mut command = Command::new("mpirun");
    command.args(LAUNCH.split_whitespace()).arg(env!("CARGO_BIN_EXE_spikes")).args(job);
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(serde_json::from_slice::<Value>(&output.stdout).unwrap() == run(&job));
}
