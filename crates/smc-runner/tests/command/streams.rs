//! `--stream`.

use std::io::{BufRead, BufReader, Write};

use crate::{Desk, NILE, number};

#[test]
fn each_row_is_answered_before_the_next_is_sent_and_as_in_a_whole_run() {
    let desk = Desk::new();
    let whole = desk.json(&format!("filter {NILE} --seed 3"));
    let line = format!("filter {} --seed 3 --stream", NILE.replace("nile.csv", "-"));
    let mut child = desk.command(&line).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines().skip(1);
    writeln!(input, "year,flow").unwrap();
    for (step, row) in desk.read("nile.csv").lines().skip(1).enumerate() {
        writeln!(input, "{row}").unwrap();
        let expected = format!("{},{},", 1871 + step, number(&whole["states"][0]["mean"][step]));
        let answer = answers.next().unwrap().unwrap();
        assert!(answer.starts_with(&expected), "{answer}, not {expected}");
    }
    drop(input);
    assert!(child.wait().unwrap().success());
}

#[test]
fn a_reader_that_leaves_early_is_no_failure() {
    let desk = Desk::new();
    let mut child = desk.command("simulate local-level --steps 1e5").spawn().unwrap();
    drop(child.stdout.take());
    assert!(child.wait().unwrap().success());
}
