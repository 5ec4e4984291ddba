//! Tables, figures and the report.

use std::fs;

use smc_core::engine::Marginal;
use smc_core::outcome::{Axis, Figure, Outcome, Table, Track};
use smc_io::{
    CsvWriter, Dataset, Folder, Report, Timeline, Transform, rounded, standard_figures,
    standard_tables, svg, with_error,
};

use crate::{assert_refused, read, read_with};

fn csv(table: &Table, timeline: &Timeline) -> String {
    let mut bytes = Vec::new();
    CsvWriter::new(&mut bytes).table(table, timeline).unwrap();
    String::from_utf8(bytes).unwrap()
}

/// A filter's outcome with this many state coordinates, whose estimates follow the data.
fn outcome(data: &Dataset, coordinates: usize) -> Outcome {
    let tracks = |count: usize| {
        let mut tracks = Track::named(&(1..=count).map(|i| format!("x{i}")).collect::<Vec<_>>());
        for track in &mut tracks {
            track.marginals = data.series.column(0).map(|y| Marginal::normal(y, 0.0)).collect();
        }
        tracks
    };
    let mut outcome = Outcome::default();
    (outcome.states, outcome.observations) = (tracks(coordinates), tracks(1));
    outcome.diagnostics = vec![("ess".into(), vec![50.0; data.series.len()])];
    outcome.particles = Some(100);
    outcome
}

fn page(data: &Dataset, coordinates: usize) -> String {
    let timeline = Timeline::of(data);
    let mut report = Report::new(&data.columns[0], "");
    let figures = standard_figures(&outcome(data, coordinates), data, &timeline, "the data");
    report.figures(&figures, &timeline).unwrap();
    report.html()
}

#[test]
fn tables_are_tidy_and_keep_the_labels_of_the_data() {
    let data = read("date,y\n31 Jan 2024,1.5\n\"Feb 1, 2024\",2\n").unwrap();
    let timeline = Timeline::of(&data);
    let tables = standard_tables(&outcome(&data, 1), Some(&data), &timeline);
    let names: Vec<_> = tables.iter().map(|table| table.name.as_str()).collect();
    assert_eq!(names, ["states", "observations", "steps"]);
    assert_eq!(
        csv(&tables[0], &timeline),
        "time,state,mean,sd,q05,q50,q95,ess\n31 Jan 2024,x1,1.5,0,1.5,1.5,1.5,50\n\"Feb 1, 2024\",x1,2,0,2,2,2,50\n"
    );
}

#[test]
fn formulas_are_disarmed_and_numbers_are_not() {
    let table = ["=1+1", "@a", " +b", "-c", "-1.5"]
        .into_iter()
        .zip([-0.1, f64::NAN, 1e-300, 0.1 + 0.2, 1e20])
        .fold(Table::new("table"), |table, (name, value)| table.with_numbers(name, [value]));
    assert_eq!(
        csv(&table, &Timeline::default()),
        "'=1+1,'@a,' +b,'-c,-1.5\n-0.1,,1e-300,0.30000000000000004,1e20\n"
    );
}

#[test]
fn markup_in_names_stays_text() {
    let name = "<script>";
    let html = page(&read(format!("t,{name}\n1,5\n2,6\n")).unwrap(), 1);
    assert!(!html.contains(name) && html.contains("Data: &lt;script&gt;"));
    let mut report = Report::new(name, name);
    let cells = [name.to_owned()];
    for add in [Report::warning, Report::heading, Report::paragraph, Report::code] {
        add(&mut report, name);
    }
    report.headlines(&[(name.into(), name.into())]);
    report.table(&cells, &[cells.to_vec()]);
    assert_eq!(report.html().matches("&lt;script&gt;").count(), 11);
}

#[test]
fn the_report_stays_small_however_large_the_run() {
    for (steps, coordinates, gap_every) in [(100_000, 1, 0), (100_000, 1, 3), (200, 1000, 0)] {
        let row = |step: u64| match step.checked_rem(gap_every) {
            Some(0) => format!("{step},NA\n"),
            _ => format!("{step},{}\n", step * step % 1009),
        };
        let text = "t,y\n".to_owned() + &(1..=steps).map(row).collect::<String>();
        let size = page(&read(text).unwrap(), coordinates).len();
        assert!((10_000..2_000_000).contains(&size), "{steps} steps, {gap_every}: {size} bytes");
    }
}

#[test]
fn degenerate_figures_are_drawn() {
    for points in [&[][..], &[(1.0, 0.0)], &[(0.0, f64::NAN), (1.0, f64::INFINITY), (2.0, -1e299)]]
    {
        for axis in [Axis::Time, Axis::Log("y".into())] {
            let figure = Figure::new("Odd", axis.clone(), axis).line("line", points.to_vec());
            let image = svg(&figure, &Timeline::default()).unwrap();
            assert!(image.contains("Odd") && !image.contains("NaN"));
        }
    }
}

#[test]
fn a_failed_write_leaves_the_old_file_and_nothing_else() {
    let place = tempfile::tempdir().unwrap();
    let folder = Folder::prepare(place.path().join("new/out")).unwrap();
    folder.write_bytes("a.csv", "old").unwrap();
    let failed = folder.write("a.csv", |file| {
        file.write_all(&[b'x'; 100_000])?;
        Err(std::io::ErrorKind::StorageFull.into())
    });
    assert_refused(failed, &["cannot write", "a.csv"]);
    assert_eq!(fs::read_to_string(folder.path().join("a.csv")).unwrap(), "old");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn an_unwritable_folder_and_the_data_itself_are_refused() {
    let place = tempfile::tempdir().unwrap();
    let file = place.path().join("states.csv");
    fs::write(&file, "data").unwrap();
    assert_refused(Folder::prepare(file.join("out")), &["cannot write to the folder"]);
    let mut folder = Folder::prepare(place.path()).unwrap();
    folder.protect(&file);
    assert_refused(folder.write_bytes("states.csv", "result"), &["replace the data"]);
    assert_eq!(fs::read_to_string(file).unwrap(), "data");
}

#[test]
fn a_timeline_goes_on_at_its_own_pace() {
    for (past, future) in [
        ("1969 1970", ["1971", "1972"]),
        ("0.1 0.2", ["0.3", "0.4"]),
        ("2023-11 2023-12 2024-01", ["2024-02-01", "2024-03-01"]),
        ("2023-11-30 2023-12-31 2024-01-31", ["2024-02-29", "2024-03-31"]),
        ("2024-01-01 2024-01-29", ["2024-02-26", "2024-03-25"]),
        ("2024-01-01T22:00 2024-01-01T23:00", ["2024-01-02", "2024-01-02 01:00:00"]),
        (
            "2024-01-04 2024-01-05 2024-01-08 2024-01-09 2024-01-10 2024-01-11",
            ["2024-01-12", "2024-01-15"],
        ),
    ] {
        let rows: String = past.split(' ').map(|time| format!("{time},1\n")).collect();
        let mut timeline = Timeline::of(&read(format!("time,y\n{rows}")).unwrap());
        let steps = timeline.times().len();
        timeline.extend(2);
        assert_eq!([timeline.label(steps), timeline.label(steps + 1)], future);
    }
}

#[test]
fn numbers_for_people() {
    assert_eq!([1234.56, 0.012_345, 1.5e-9].map(|x| rounded(x, 3)), ["1235", "0.0123", "1.50e-9"]);
    assert_eq!(with_error(-639.3007, 0.123), "-639.30 ± 0.12");
}

#[test]
fn a_figure_of_transformed_data_says_so() {
    let data =
        read_with("t,y\n1,5\n2,6\n3,8\n", |options| options.transform = Some(Transform::Diff));
    assert!(page(&data.unwrap(), 1).contains("Data: diff of y"));
}
