//! Tables read a row at a time.

use smc_core::Result;
use smc_io::{Needs, ReadOptions, RowStream, Transform};

use crate::{assert_refused, options, source};

/// The label, the time since the previous step and the value of each step, as text.
fn streamed(text: &str, set: impl FnOnce(&mut ReadOptions)) -> Result<Vec<String>> {
    let source = source(text);
    let options = options(set);
    let mut rows = Vec::new();
    let mut stream = RowStream::open(&source, &options, &Needs::columns(&|count| count == 1))?;
    while let Some(row) = stream.next_row()? {
        assert_eq!(row.step.index, rows.len());
        rows.push(format!("{} +{} {}", row.label, row.step.elapsed, row.values[0]));
    }
    Ok(rows)
}

#[test]
fn rows_come_with_their_times_and_gaps() {
    let text = "# gauge\ndate;y\n2024-01-01;1,5\n2024-01-02;NA\n2024-01-05;4\n2024-01-06;6,5\n";
    assert_eq!(
        streamed(text, |_| {}).unwrap(),
        ["2024-01-01 +0 1.5", "2024-01-02 +1 NaN", "2024-01-05 +3 4", "2024-01-06 +1 6.5"]
    );
    assert_eq!(
        streamed(text, |options| options.transform = Some(Transform::Diff)).unwrap(),
        ["2024-01-02 +0 NaN", "2024-01-05 +3 NaN", "2024-01-06 +1 2.5"]
    );
    assert_eq!(streamed("7\n5\n", |_| {}).unwrap(), ["1 +0 7", "2 +1 5"]);
}

#[test]
fn a_title_with_a_number_in_it_is_not_the_first_row() {
    let text = "Levels in 2024\nt,y\n1,5\n2,6\n";
    assert_eq!(streamed(text, |_| {}).unwrap(), ["1 +0 5", "2 +1 6"]);
}

#[test]
fn what_needs_a_look_ahead_is_refused() {
    assert_refused(streamed("t,y\n2,5\n1,6\n", |_| {}), &["line 3", "must run forward"]);
    assert_refused(streamed("date,y\n01/02/2024,5\n", |_| {}), &["line 2", "‹dates›"]);
    assert_refused(streamed("t;y\n1;1,234\n", |_| {}), &["line 2", "‹decimal›"]);
}

#[test]
fn a_row_is_delivered_before_the_next_is_read() {
    let source = source("t,y\n1,5\n\0");
    let options = ReadOptions::default();
    let mut stream = RowStream::open(&source, &options, &Needs::columns(&|_| true)).unwrap();
    assert_eq!(stream.next_row().unwrap().unwrap().values, [5.0]);
    assert_refused(stream.next_row(), &["line 3", "binary"]);
}
