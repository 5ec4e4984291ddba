//! What is ambiguous, faulty or too large is refused with its cause and its remedy.

use smc_io::{DateOrder, Decimal, Needs, Repeats, Source, Transform};

use crate::{assert_noted, assert_refused, assert_values, column, read, read_with};

#[test]
fn day_or_month_first_is_asked_when_the_order_depends_on_it() {
    let text = "date,y\n01/02/2024,1\n02/01/2024,2\n";
    assert_refused(read(text), &["line 2", "01/02/2024", "‹dates› day-first"]);
    let under = |order| read_with(text, |options| options.dates = Some(order));
    assert_values(under(DateOrder::DayFirst), &[2.0, 1.0]);
    assert_values(under(DateOrder::MonthFirst), &[1.0, 2.0]);
    assert_noted(&read("date,y\n01/02/2024,1\n01/03/2024,2\n").unwrap(), "‹dates›");
    assert_refused(read("date,y\n13/01/2024,1\n01/14/2024,2\n"), &["line 3", "other way round"]);
}

#[test]
fn a_thousand_or_a_fraction() {
    let text = "t;y\n1;1,234\n2;2,500\n";
    assert_refused(read(text), &["line 2", "`1,234`", "‹decimal›"]);
    let under = |mark| read_with(text, |options| options.decimal = Some(mark));
    assert_values(under(Decimal::Point), &[1234.0, 2500.0]);
    assert_values(under(Decimal::Comma), &[1.234, 2.5]);
    assert_values(read("t;y\n1;1,234\n2;2,5\n"), &[1.234, 2.5]);
    assert_refused(read("t,y\n1,1.120\n2,963\n"), &["`1.120`", "‹decimal›"]);
    assert_refused(read("t;y\n1;1,5\n2;2.5\n"), &["line 3", "decimal mark is a comma"]);
}

#[test]
fn one_number_or_two_cells() {
    let text = "y\n1,5\n2,25\n";
    assert_refused(read(text), &["one number or two cells", "‹separator›"]);
    assert_values(read_with(text, |options| options.decimal = Some(Decimal::Comma)), &[1.5, 2.25]);
    assert_refused(read("1,5\n2,6\n3\n"), &["one number or two cells"]);
    assert_values(read("y\n1,5\n2\n"), &[1.5, 2.0]);
    assert_refused(read("t,y\n1,1,5\n2,2,5\n"), &["2 names", "3 cells"]);
}

#[test]
fn repeated_and_unordered_times() {
    let text = "t,y\n1,5\n2,6\n2,7\n";
    assert_refused(read(text), &["line 4", "repeated from line 3", "‹repeats›"]);
    let under = |choice| read_with(text, |options| options.repeats = Some(choice));
    assert_values(under(Repeats::Keep), &[5.0, 6.0, 7.0]);
    assert_noted(&assert_values(under(Repeats::Last), &[5.0, 7.0]), "dropped 1");
    let text = "t,y\n1,5\n3,6\n2,7\n";
    assert_refused(read(text), &["line 4", "out of order", "‹sort›"]);
    assert_values(read_with(text, |options| options.sort = true), &[5.0, 7.0, 6.0]);
    assert_values(
        read_with(text, |options| {
            options.time = Some("none".into());
            options.columns.push("y".into());
        }),
        &[5.0, 6.0, 7.0],
    );
}

#[test]
fn the_column_is_never_guessed() {
    let text = "t,open,close,Close\n1,2,3,4\n";
    assert_refused(read(text), &["`open`, `close`", "‹column›"]);
    assert_refused(read_with(text, column("opne")), &["did you mean `open`"]);
    assert_refused(read_with(text, column("CLOSE")), &["columns 3 and 4", "position"]);
    assert_refused(read_with("t,a,b\n1,NA,1\n", column("a")), &["only missing"]);
}

#[test]
fn a_faulty_row_is_never_dropped() {
    for (text, line) in [
        ("t,y\n1,5\n2,abc\n3,7\n", "line 3"),
        ("t,y\n1,abc\n2,6\n3,7\n", "line 2"),
        ("t,y\n1,5\n2,6\n3,inf\n", "line 4"),
        ("t,y\n1,5\n2,6\n3\n", "line 4"),
        ("t,y\n1,5\n2,6,1\n3,7\n", "line 3"),
        ("t,y\n1,5\nsee the note\n3,7\n", "line 3"),
        ("t,y\n1,5\n,6\n3,7\n", "line 3"),
        ("t,y\n1,5\n2,\"6\n3,7\n", "line 3"),
        ("date,y\n2024-02-28,5\n2024-02-29,6\n2024-02-30,7\n", "line 4"),
        ("date,y\n2024-00-27,5\n2024-02-28,6\n2024-02-29,7\n", "line 2"),
        ("date,y\n2024-02-27,5\n2024-02-28,6\ntoday,7\n", "line 4"),
        ("y\n5\n6\n#DIV/0!\n", "line 4"),
        ("y\n5x\n6\n7\n", "line 2"),
    ] {
        let message = read(text).expect_err(text).to_string();
        assert!(message.contains(line), "{text}: {message}");
    }
}

#[test]
fn the_log_of_zero_names_its_line() {
    let data = read_with("t,y\n1,5\n2,0\n", |options| options.transform = Some(Transform::Log));
    assert_refused(data, &["table: line 3", "‹missing›=0"]);
}

#[test]
fn what_is_no_table() {
    assert_refused(read(""), &["empty"]);
    assert_refused(read("t,y\n"), &["no row with a number"]);
    assert_refused(read(b"\x89PNG\r\n\x1a\n\0\0"), &["binary"]);
    assert_refused(read(b"\xd0\xcf\x11\xe0"), &["old", ".xlsx"]);
}

#[test]
fn limits() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "\n".repeat(50_000_001)).unwrap();
    let source = Source::Path(file.path().into());
    let needs = Needs::inputs(&[]);
    assert_refused(
        smc_io::read(&source, &Default::default(), &needs),
        &["50,000,000 lines", "‹stream›"],
    );
    assert_refused(
        read(format!("t,y\n1,\"5{}\"", "\n".repeat(70_000))),
        &["line 2", "never closed"],
    );
    assert_refused(read("1".repeat(17 << 20)), &["line 1", "16 MiB"]);
    assert_refused(read("1,".repeat(100_001)), &["line 1", "100,000 columns"]);
}
