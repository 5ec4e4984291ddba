//! The embedded filter answers each line before the next one comes.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

#[test]
fn a_glitch_and_a_lost_reading_leave_the_estimate_among_the_good_readings() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_live"));
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines();
    for reading in ["20.1", "20.3", "85", "lost", "20.4"] {
        writeln!(input, "{reading}").unwrap();
        let answer = answers.next().unwrap().unwrap();
        let mean: f64 = answer.split(' ').next().unwrap().parse().unwrap();
        assert!((20.0..20.5).contains(&mean), "{answer} after {reading}");
    }
    drop(input);
    assert!(child.wait().unwrap().success());
}
