//! Tables as offices, buoys, loggers and spreadsheets write them. The log-likelihoods are those of a
//! separate Kalman filter, or of a sum over all states.

use std::io::{Cursor, Read, Write};

use rust_xlsxwriter::{Chart, ChartType, Format, Formula, Workbook, Worksheet};
use serde_json::{Value, json};
use smc_testkit::assert_close;

use crate::{Desk, assert_has, number};

const LEVEL: &str =
    "--method kalman -p initial_mean=4 -p initial_sd=2 -p level_sd=1 -p observation_sd=0.5";
const VALUES: [f64; 6] = [3.5, 4.1, 4.8, 6.2, 7.9, 9.4];
const WHOLE: f64 = -10.8355;
/// With the third value missing.
const GAPPED: f64 = -9.8665;

/// Asserts that a number has these four decimals.
#[track_caller]
fn assert_rounds_to(value: &Value, expected: f64) {
    assert_eq!(format!("{:.4}", number(value)), format!("{expected:.4}"));
}

/// The six values, each in the line that `row` writes for it and its place from 0.
fn table(header: &str, row: impl Fn(usize, f64) -> String) -> String {
    let rows = VALUES.iter().enumerate().map(|(place, &value)| row(place, value) + "\n");
    format!("{header}\n{}", rows.collect::<String>())
}

fn at(header: &str, times: [&str; 6]) -> String {
    table(header, |place, value| format!("{},{value}", times[place]))
}

fn newest_first(text: &str) -> String {
    let (header, rows) = text.split_once('\n').unwrap();
    format!("{header}\n{}\n", rows.lines().rev().collect::<Vec<_>>().join("\n"))
}

fn filtered(content: impl AsRef<[u8]>, flags: &str) -> Value {
    let desk = Desk::new();
    desk.write("table", content);
    desk.json(&format!("filter local-level table {LEVEL} {flags}"))
}

/// Asserts the log-likelihood, and that there is no warning. It returns the notes.
#[track_caller]
fn assert_gives(content: impl AsRef<[u8]>, flags: &str, expected: f64) -> String {
    let answer = filtered(content, flags);
    assert_rounds_to(&answer["log_evidence"], expected);
    assert_eq!(answer["warnings"], json!([]));
    answer["data"]["notes"].to_string()
}

#[track_caller]
fn assert_refused(content: impl AsRef<[u8]>, flags: &str, words: &[&str]) {
    let desk = Desk::new();
    desk.write("table", content);
    desk.fails(2, &format!("filter local-level table {LEVEL} {flags}"), words);
}

#[test]
fn weeks_are_even_steps_over_the_new_year() {
    let desk = Desk::new();
    let weeks = [(2023, 50), (2023, 51), (2023, 52), (2024, 1), (2024, 2), (2024, 3)];
    for (header, mark, flags) in
        [("week", "", ""), ("YEAR,WEEK", ",", ""), ("a,b", ",", "--time a,b --weeks iso")]
    {
        let row = |place: usize, value| {
            let (year, week) = weeks[place];
            format!("{year}{mark}{week:02},{},{value}", [0, 1, 1, 1, 0, 1][place])
        };
        desk.write("weeks.csv", table(&format!("{header},heater,y"), row));
        let line = format!("filter heated-room weeks.csv --method kalman -p ambient=4 {flags}");
        let answer = desk.json(&line);
        assert_rounds_to(&answer["log_evidence"], -13.2041);
        assert_has(&answer["data"]["time"].to_string(), &["per week"]);
    }
}

#[test]
fn a_forecast_goes_on_in_the_data_s_calendar() {
    let desk = Desk::new();
    for (name, first, flags, expected) in [
        ("month", 202307, "", ["202401", "202402"]),
        ("week", 202047, "--weeks iso", ["202053", "202101"]),
        ("week", 202547, "--weeks iso", ["202601", "202602"]),
        ("week", 202547, "--weeks epi", ["202553", "202601"]),
    ] {
        let text = table(&format!("{name},y"), |place, value| format!("{},{value}", first + place));
        desk.write("times.csv", text);
        let line = format!("forecast local-level times.csv --horizon 2 {LEVEL} {flags}");
        assert_eq!(desk.json(&line)["times"], json!(expected));
    }
}

#[test]
fn a_model_s_unit_and_other_tables_must_suit_the_weeks() {
    let desk = Desk::new();
    let weeks = ["202350", "202351", "202352", "202401", "202402", "202403"];
    desk.write("weeks.csv", at("week,y", weeks));
    desk.write("days.smc", format!("time in days\n{}", crate::AUTOREGRESSION));
    assert_has(&desk.ok("filter days.smc weeks.csv"), &["rates are per day"]);
    desk.write("ar.smc", crate::AUTOREGRESSION);
    desk.write("later.csv", "t\n300000\n");
    desk.fails(2, "forecast ar.smc weeks.csv --inputs later.csv", &["weeks", "numbers"]);
}

#[test]
fn every_spelling_of_a_time_puts_the_rows_in_order() {
    for spelling in [
        "2024-01-0D 16:00:00 EST",
        "2024010DT160000Z",
        "2024-W0D",
        "2024W0D",
        "2024-W0D-3",
        "2024-01-0DT16:00:00+01:00[Europe/Paris]",
        "0DJAN2024:16:00:00",
        "2024-01-0D 16:00:00 +0100 CET",
    ] {
        let row = |place: usize, value| {
            format!("{},{value}", spelling.replacen("0D", &format!("0{}", place + 3), 1))
        };
        assert_gives(newest_first(&table("when,y", row)), "", WHOLE);
    }
    let unix = table("ts,y", |place, value| format!("{},{value}", 1_704_297_600 + 86_400 * place));
    assert_gives(newest_first(&unix), "--column y", WHOLE);
}

#[test]
fn a_time_that_cannot_be_read_is_named() {
    let text = table("date,y", |place, value| format!("{} Thermidor 2024,{value}", place + 1));
    assert_has(&filtered(text, "")["warnings"].to_string(), &["unread-time", "`date`"]);
}

#[test]
fn a_spreadsheet_s_error_is_no_comment() {
    let with = |cell: &str| format!("y\n3.5\n4.1\n{cell}\n6.2\n7.9\n9.4\n");
    for error in ["#N/D", "#WERT!", "#SPILL!"] {
        let desk = Desk::new();
        desk.write("table", with(error));
        let run = desk.pipe(&format!("filter local-level table {LEVEL}"), "");
        assert!(run.stdout.contains("-9.866") || run.status == 2 && run.stderr.contains(error));
    }
    assert_gives(with("# checked\n4.8"), "", WHOLE);
}

fn fill(sheet: &mut Worksheet, scale: f64, format: &Format) {
    sheet.write_row(0, 0, ["t", "y"]).unwrap();
    for (row, value) in (1..).zip(VALUES) {
        sheet.write(row, 0, row).unwrap();
        sheet.write_number_with_format(row, 1, value * scale, format).unwrap();
    }
}

fn workbook(change: impl FnOnce(&mut Workbook)) -> Vec<u8> {
    let mut book = Workbook::new();
    change(&mut book);
    book.save_to_buffer().unwrap()
}

fn zipped(files: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in files {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// A workbook with these texts replaced in its parts.
fn edited(book: &[u8], changes: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = zip::ZipArchive::new(Cursor::new(book)).unwrap();
    let names = [
        "[Content_Types].xml",
        "_rels/.rels",
        "xl/_rels/workbook.xml.rels",
        "xl/workbook.xml",
        "xl/styles.xml",
        "xl/sharedStrings.xml",
        "xl/worksheets/sheet1.xml",
    ];
    let texts = names.map(|name| {
        let mut text = String::new();
        archive.by_name(name).unwrap().read_to_string(&mut text).unwrap();
        changes.iter().fold(text, |text, (old, new)| text.replace(old, new))
    });
    zipped(&names.into_iter().zip(texts.iter().map(String::as_str)).collect::<Vec<_>>())
}

#[test]
fn a_formula_that_was_never_computed_is_refused() {
    let with = |result: &str| {
        workbook(|book| {
            let sheet = book.add_worksheet();
            fill(sheet, 1.0, &Format::new());
            sheet.write_formula(3, 1, Formula::new("=B3+0.7").set_result(result)).unwrap();
        })
    };
    assert_refused(with("0"), "", &["formula"]);
    let empty =
        edited(&with("0"), &[("<v>0</v></c></row>", "</c></row>"), (" fullCalcOnLoad=\"1\"", "")]);
    assert_refused(empty, "", &["formula"]);
    assert_gives(with("4.8"), "", WHOLE);
}

#[test]
fn a_workbook_gives_what_its_first_visible_sheet_shows() {
    let percent =
        workbook(|book| fill(book.add_worksheet(), 0.01, &Format::new().set_num_format("0.0%")));
    let answer = filtered(percent, "");
    let is_same = (number(&answer["log_evidence"]) - WHOLE).abs() < 1e-4;
    assert!(is_same || answer["data"]["notes"].to_string().contains('%'), "{answer}");

    let hidden = workbook(|book| {
        fill(book.add_worksheet().set_hidden(true), 0.5, &Format::new());
        fill(book.add_worksheet().set_active(true), 1.0, &Format::new());
    });
    assert_gives(hidden, "", WHOLE);
    let charted = workbook(|book| {
        let mut chart = Chart::new(ChartType::Line);
        chart.add_series().set_values("Sheet1!$B$2:$B$7");
        book.add_chartsheet().insert_chart(0, 0, &chart).unwrap();
        fill(book.add_worksheet(), 1.0, &Format::new());
    });
    assert_gives(charted, "", WHOLE);
}

#[test]
fn a_workbook_s_dates_may_lie_before_1900() {
    let old = workbook(|book| {
        let sheet = book.add_worksheet();
        fill(sheet, 1.0, &Format::new());
        let date = Format::new().set_num_format("yyyy-mm-dd");
        for (row, day) in (1..).zip([-1277, -912, -547, -182, 183, 548]) {
            sheet.write_number_with_format(row, 0, day, &date).unwrap();
        }
    });
    let answer = filtered(old, "");
    assert_rounds_to(&answer["log_evidence"], WHOLE);
    assert_eq!([&answer["data"]["first"], &answer["data"]["last"]], ["1896-07-01", "1901-07-01"]);
}

#[test]
fn open_document_and_a_zip_of_one_table_are_read() {
    let cell =
        |value| format!(r#"<table:table-cell office:value-type="float" office:value="{value}"/>"#);
    let rows = VALUES.map(|value| format!("<table:table-row>{}</table:table-row>", cell(value)));
    let content = format!(
        r#"<office:document-content><office:body><office:spreadsheet><table:table table:name="Sheet1">{}</table:table></office:spreadsheet></office:body></office:document-content>"#,
        rows.concat()
    );
    let sheet = zipped(&[
        ("mimetype", "application/vnd.oasis.opendocument.spreadsheet"),
        ("META-INF/manifest.xml", "<manifest:manifest/>"),
        ("content.xml", &content),
    ]);
    assert_gives(sheet, "", WHOLE);
    let text = table("y", |_, value| value.to_string());
    assert_gives(zipped(&[("y.csv", &text)]), "", WHOLE);
    assert_refused(zipped(&[("a.csv", &text), ("b.csv", &text)]), "", &["a.csv", "b.csv"]);
}

#[test]
fn utf_16_needs_no_mark_in_any_script() {
    let text = table("日付,値", |place, value| format!("2024-01-0{},{value}", place + 1));
    for order in [u16::to_le_bytes, u16::to_be_bytes] {
        assert_gives(text.encode_utf16().flat_map(order).collect::<Vec<_>>(), "", WHOLE);
    }
}

#[test]
fn units_under_the_header_and_times_in_several_columns_are_read() {
    let header = "#YY  MM DD hh mm WSPD  WVHT\n#yr  mo dy hr mn m/s      m";
    let buoy = table(header, |place, value| {
        format!("2024 01 0{} {:02} 50 11.2 {value}", 3 + place / 3, (21 + place) % 24)
    });
    assert_gives(&buoy, "--column WVHT", WHOLE);
    assert_gives(&buoy, "--column WVHT --time 1,2,3,4,5", WHOLE);
    assert_gives(
        table("year,y\n,-", |place, value| format!("{},{value}", 2001 + place)),
        "",
        WHOLE,
    );
    let split = table("Date,Time,y", |place, value| {
        format!("2024-01-0{},{:02}:00,{value}", 3 + place / 3, place % 3 * 8)
    });
    assert_gives(newest_first(&split), "", WHOLE);
    assert_gives(split, "--time Date,Time", WHOLE);
}

#[test]
fn a_row_may_leave_off_only_cells_that_are_not_used() {
    let plain = table("date,y,remark", |place, value| format!("2024-01-0{},{value}", place + 3));
    assert_gives(plain.replace("4.8", "4.8,checked"), "", WHOLE);
    let short = plain.replace(",remark", "").replace(",4.8", "");
    assert_refused(&short, "", &["line 4"]);
    assert_gives(short.replace("01-05", "01-05,"), "", GAPPED);
}

#[test]
fn the_row_that_is_out_of_order_is_the_one_named() {
    let plain = table("date,y", |place, value| format!("2024-01-0{},{value}", place + 3));
    assert_refused(plain.replace("2024-01-08", "2023-01-08"), "", &["line 7", "2023-01-08"]);
    assert_refused(plain.replace("2024-01-05", "2042-01-05"), "", &["line 4", "2042-01-05"]);
    let sixties = table("date,y", |place, value| format!("15-Jan-{},{value}", 66 + place));
    assert_gives(sixties, "--sort", WHOLE);
}

#[test]
fn gaps_the_unit_of_time_and_the_first_interval_are_said() {
    let days =
        |days: [&str; 6]| table("date,y", |place, value| format!("2024-{},{value}", days[place]));
    let gapped = days(["01-03", "01-04", "01-05", "03-06", "03-07", "03-08"]);
    let answer = filtered(gapped, "");
    assert_rounds_to(&answer["log_evidence"], WHOLE);
    assert_has(&answer["data"]["notes"].to_string(), &["gap", "2024-03-06"]);
    assert_eq!(answer["warnings"][0]["code"], "uneven-times");
    let weekend = days(["01-03", "01-04", "01-05", "01-08", "01-09", "01-10"]);
    assert_eq!(assert_gives(weekend, "", WHOLE), "[]");

    let desk = Desk::new();
    desk.write("weekly.csv", "date,cases\n2024-01-07,4\n2024-01-14,15\n2024-01-21,41\n");
    let summary = desk.ok("filter sir weekly.csv -p new_cases=1 -p infection_rate=0.4 --seed 1");
    assert_has(&summary, &["rates are per day", "the first row covers 1 day", "the second 7"]);
}

#[test]
fn a_table_of_several_regions_names_their_column() {
    let row = |name| move |place: usize, value| format!("2024-01-0{},{name},{value}", place + 3);
    let mixed = table("date,region,y", |place, value| {
        format!("{}\n{}", row("north")(place, value), row("south")(place, value + 40.0))
    });
    let stacked = table("date,region,y", row("north")) + table("", row("south")).trim_start();
    for text in [mixed, stacked] {
        assert_refused(&text, "", &["`region`", "--unit"]);
        let answer = filtered(text, "--unit region");
        assert_rounds_to(&answer["units"][0]["log_evidence"], WHOLE);
    }
}

#[test]
fn a_transformed_forecast_and_a_fraction_for_a_count_are_put_in_plain_words() {
    let desk = Desk::new();
    desk.write("sales.csv", table("sales", |_, value| (100.0 * value).round().to_string()));
    let line = "forecast local-level sales.csv --transform log --horizon 2 --method kalman";
    assert_eq!(desk.json(line)["data"]["transform"], "log");
    assert_has(&desk.ok(line), &["log"]);
    desk.write("plain.csv", table("y", |_, value| value.to_string()));
    desk.fails(2, "filter sir plain.csv", &["3.5", "a count is a whole number"]);
}

#[test]
fn a_row_for_each_year_is_twelve_monthly_steps() {
    let text = "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec
        2021,4.4,6.1,6.6,6.8,7.2,6.2,5.2,5.0,3.3,2.5,2.5,3.4
        2022,5.3,6.3,7.1,7.7,7.5,6.5,5.8,4.6,3.3,3.4,3.1,3.5
        2023,5.8,6.3,6.5,7.0,7.8,6.1,5.6,4.6,3.7,3.3,2.9,3.4";
    assert_gives(text, "", -53.8370);
    assert_eq!(filtered(text, "")["data"]["rows"], 36);
}

#[test]
fn a_graph_may_have_comments_gzip_and_evidence_beside_it() {
    const GRAPH: &str = "MARKOV\n3\n2 2 2\n2\n2 0 1\n2 1 2\n4\n1 2 3 4\n4\n5 1 2 6\n";
    let desk = Desk::new();
    let assert_sum = |name: &str, sum: f64| {
        let answer = desk.json(&format!("sample factor-graph {name}"));
        assert_close(number(&answer["log_evidence"]), sum.ln(), 1e-9);
    };
    desk.write("x.uai", format!("c a chain\n{}", GRAPH.replace("\n4\n5", "\nc the second\n4\n5")));
    assert_sum("x.uai", 72.0);
    desk.write("x.evid", "1 2 1\n");
    assert_sum("x.uai", 40.0);
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(GRAPH.as_bytes()).unwrap();
    desk.write("x.uai.gz", packed.finish().unwrap());
    assert_sum("x.uai.gz", 40.0);
    desk.write("x.uai.evid", "2\n1 2 1\n1 0 0\n");
    desk.fails(2, "sample factor-graph x.uai", &["2 samples"]);
}

#[test]
fn a_label_that_looks_like_a_formula_comes_back_from_our_tables() {
    let desk = Desk::new();
    desk.write("odd.csv", "t;y\n-1,5;3,5\n-0,5;4,1\n0,5;4,8\n");
    desk.ok(&format!("filter local-level odd.csv {LEVEL} --out first"));
    assert_has(&desk.read("first/states.csv"), &["'-1,5"]);
    let again = desk.json("filter local-level first/states.csv --column mean");
    assert_eq!(again["data"]["first"], "-1,5");
}

#[test]
fn a_folder_that_moves_with_its_data_still_runs() {
    let desk = Desk::new();
    std::fs::create_dir_all(desk.path("study/data")).unwrap();
    desk.write("study/data/y.csv", table("y", |_, value| value.to_string()));
    let first = desk.ok("filter local-level study/data/y.csv --seed 1 --out study/runs/one");
    std::fs::rename(desk.path("study"), desk.path("shared")).unwrap();
    assert_eq!(desk.ok("run shared/runs/one"), first);
    desk.write("shared/data/y.csv", "y\n1\n2\n4\n");
    assert_has(&desk.json("run shared/runs/one")["warnings"].to_string(), &["data-changed"]);
}

#[test]
fn an_endless_line_is_refused() {
    let desk = Desk::new();
    for flags in ["", "--stream", "--out found"] {
        let mut child = desk.command(&format!("filter local-level - {flags}")).spawn().unwrap();
        let mut input = child.stdin.take().unwrap();
        let written = (0..1_000).take_while(|_| input.write_all(&[b'1'; 1 << 20]).is_ok()).count();
        drop(input);
        let output = child.wait_with_output().unwrap();
        assert!(written < 64 && output.status.code() == Some(2), "{written} MiB");
        assert_has(&String::from_utf8_lossy(&output.stderr), &["line"]);
    }
}
