//! One small table for each way in which publishers and programs save them.

use std::io::Write;

use rust_xlsxwriter::{ExcelDateTime, Format, Workbook};
use smc_io::{Needs, Transform};

use crate::{
    assert_noted, assert_refused, assert_values, column, options, read, read_with, source,
};

const GAP: f64 = f64::NAN;

#[test]
fn the_summary_says_what_was_read() {
    let text = "DATE,RATE\n2024-01-01,.\n2024-01-02,1.25\n2024-01-03,null\n2024-01-05,1.5";
    let data = assert_values(read(text), &[GAP, 1.25, GAP, 1.5]);
    assert_eq!((data.rows, data.missing, data.ends), (4, 2, [1.25, 1.5]));
    assert_eq!(data.span, ["2024-01-01", "2024-01-05"]);
    assert_eq!((data.columns[0].as_str(), data.time_column.as_deref()), ("RATE", Some("DATE")));
    assert_eq!(data.series.times(), [19_723.0, 19_724.0, 19_725.0, 19_727.0]);
    assert_eq!((data.label(1), data.line(1), data.dates), ("2024-01-02", Some(3), true));
}

#[test]
fn title_rows_above_the_header_also_name_columns() {
    let text = "\"Series\",\"Pears, ripe\",\"Plums\"\r\n\"Unit:\",\"kg\",\"kg\"\r\n\"Multiplier:\",\"1\",\"1\"\r\n\
                \"Time Period\",\"P.1\",\"P.2\"\r\n2020-01,ND,4.5\r\n2020-02,ND,ND\r\n2020-03,ND,5.5\r\n";
    for name in [" p.2 ", "plums", "3"] {
        let data = assert_values(read_with(text, column(name)), &[4.5, GAP, 5.5]);
        assert_eq!(data.columns, ["P.2"]);
        assert_noted(&data, "skipped 3 lines above");
    }
}

#[test]
fn a_mark_that_may_mean_not_detected_is_noted_unless_the_user_calls_it_missing() {
    let text = "day,lead\n1,2.5\n2,ND\n3,nd\n4,NA\n5,3.5\n";
    let data = assert_values(read(text), &[2.5, GAP, GAP, GAP, 3.5]);
    assert_noted(&data, "2, read as missing; if they mean \"not detected\"");
    let settled = read_with(text, |options| options.missing = vec!["ND".into(), "nd".into()]);
    assert!(assert_values(settled, &[2.5, GAP, GAP, GAP, 3.5]).notes.is_empty());
}

#[test]
fn titles_below_the_header_with_semicolons_and_decimal_commas() {
    let text = "\u{feff};PEGEL;PEGEL_FLAGS\nEinheit;Meter;\nStand vom;03.02.2021 10:00:00 Uhr;\n\
                2021-01-01;.;Kein Wert\n2021-01-02;1,25;\n2021-01-03;1.001,5;\n";
    assert_values(read_with(text, column("2")), &[GAP, 1.25, 1001.5]);
}

#[test]
fn newest_first_with_quoted_thousands_and_trailing_separators() {
    let text = "Date,Price,Change %,\n\"01/14/2021\",\"1,901.60\",\"0.3%\",\n\"01/13/2021\",\"998.00\",\"-\",\n";
    let data = assert_values(read_with(text, column("price")), &[998.0, 1901.6]);
    assert_noted(&data, "newest first");
    assert_eq!((data.label(0), data.line(0)), ("01/13/2021", Some(3)));
}

#[test]
fn row_labels_of_r_and_pandas_are_not_observations() {
    let data = read("\"\",\"Wind\",\"Month\",\"Day\"\n\"1\",7.4,5,31\n\"2\",NA,6,1\n\"3\",8,6,2\n");
    assert_eq!(assert_values(data, &[7.4, GAP, 8.0]).span, ["05-31", "06-02"]);
    assert_values(read("\"y\"\n\"1\" 7.5\n\"2\" 3.5\n"), &[7.5, 3.5]);
    assert_values(read(",0\n0,7.5\n1,3.5\n"), &[7.5, 3.5]);
    let text = ",Unnamed: 0,rate\n0,2010-01-08,1.5\n1,2010-01-09,0.0\n";
    assert_values(read_with(text, |options| options.missing.push("0".into())), &[1.5, GAP]);
}

#[test]
fn whitespace_tables_with_comments_sentinels_and_footers() {
    let text = "# Tide gauge\n#  year  month  level\n 1990   1   3.25\n 1990   2  -99.99\n 1990\t3   3.5\n";
    let data = read_with(text, |options| options.missing.push("-99.99".into()));
    assert_eq!(assert_values(data, &[3.25, GAP, 3.5]).span, ["1990-01", "1990-03"]);
    let text = "Harbour Tide Records Office\nDay YYYY/MM/DD Wdy Level\n71 1997/01/02 Thu 0.5\n72 1997/01/03 Fri 0.25\n\
                (C) 2015 by the office, all rights kept\n";
    assert_noted(&assert_values(read_with(text, column("level")), &[0.5, 0.25]), "line 5 below");
}

#[test]
fn tables_without_a_header() {
    let data = read_with("1700.5;   8.3; -1.0\n1701.5;  18.3; -1.0\n", column("2"));
    assert_eq!(assert_values(data, &[8.3, 18.3]).series.times(), [1700.5, 1701.5]);
    assert_values(read("3\n1\n2\n"), &[3.0, 1.0, 2.0]);
    assert_noted(&assert_values(read("y\n3\n\n2\n\n\n"), &[3.0, GAP, 2.0]), "empty lines");
}

#[test]
fn spreadsheet_habits() {
    let text = "sep=;\rt;\"two\rlines\"\r;\r1;$5\r;\r2;#N/A\r3;−2\rTotal;3\r";
    assert_noted(&assert_values(read(text), &[5.0, GAP, -2.0]), "Total");
    assert_values(read("t,rain\n1,Yes\n2,no\n"), &[1.0, 0.0]);
}

#[test]
fn legacy_code_pages() {
    let data = assert_values(read(b"t;H\xf6he\n1;2,5\n2;3\n"), &[2.5, 3.0]);
    assert_eq!(data.columns, ["Höhe"]);
    assert_noted(&data, "‹encoding›");
    let data = read_with(b"t;\xe4\xe0\n1;2\n", |options| options.encoding = Some("cp1251".into()));
    assert_eq!(data.unwrap().columns, ["да"]);
}

#[test]
fn gzip_is_unpacked_and_a_cut_archive_is_refused() {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(b"t,y\n1,5\n2,6\n").unwrap();
    let packed = packer.finish().unwrap();
    assert_values(read(&packed), &[5.0, 6.0]);
    assert_refused(read(&packed[..packed.len() - 6]), &["cannot read", "whole"]);
}

#[test]
fn workbooks_keep_their_dates_gaps_and_row_numbers() {
    let mut workbook = Workbook::new();
    let sheet = workbook.add_worksheet();
    let format = Format::new().set_num_format("dd/mm/yy");
    sheet.write(0, 1, "Levels").unwrap().write_row(2, 1, ["date", "level"]).unwrap();
    for day in 1..=3 {
        let date = ExcelDateTime::from_ymd(2024, 2, day).unwrap();
        sheet.write_with_format(2 + u32::from(day), 1, &date, &format).unwrap();
    }
    sheet.write(3, 2, 1.234).unwrap().write(5, 2, 567).unwrap();
    workbook.add_worksheet().set_name("Other").unwrap().write_column(0, 0, [9, 7]).unwrap();
    let bytes = workbook.save_to_buffer().unwrap();

    let data = assert_values(read(&bytes), &[1.234, GAP, 567.0]);
    assert_eq!((data.label(0), data.line(0)), ("2024-02-01", Some(4)));
    assert_noted(&data, "‹sheet›");
    let sheet = |name: &str| read_with(&bytes, |options| options.sheet = Some(name.into()));
    assert_values(sheet("other"), &[9.0, 7.0]);
    assert_values(sheet("2"), &[9.0, 7.0]);
    assert_refused(sheet("Others"), &["did you mean `Other`"]);
    assert_refused(read(&bytes[..bytes.len() / 2]), &["not a readable workbook"]);
}

#[test]
fn transforms_follow_time_and_do_not_span_gaps() {
    let text = "t,y\n5,16\n4,8\n3,NA\n2,2\n1,1\n";
    let under = |transform| read_with(text, |options| options.transform = Some(transform));
    let data = assert_values(under(Transform::Diff), &[1.0, GAP, GAP, 8.0]);
    assert_eq!(data.series.times(), [2.0, 3.0, 4.0, 5.0]);
    let logs = [1.0, 2.0, GAP, 8.0, 16.0].map(f64::ln);
    assert_values(under(Transform::Log), &logs);
    let returns = [100.0 * logs[1], GAP, GAP, 100.0 * (logs[4] - logs[3])];
    assert_values(under(Transform::LogReturns), &returns);
}

#[test]
fn covariates_and_several_columns() {
    let names = ["dose".to_owned()];
    let needs = Needs::columns(&|count| count == 2).with_covariates(&names);
    let renamed = options(|options| options.covariates.push("dose=mg".into()));
    let table = source("t,a,mg,b\n2,3,20,4\n1,1,10,2\n");
    let data = smc_io::read(&table, &renamed, &needs).unwrap();
    let rows: Vec<_> = data.series.rows().map(|(step, row)| (step.covariates[0], row)).collect();
    assert_eq!(rows, [(10.0, &[1.0, 2.0][..]), (20.0, &[3.0, 4.0][..])]);
    assert_refused(smc_io::read(&table, &options(|_| {}), &needs), &["‹covariate› dose=COLUMN"]);
    let gap = source("t,a,mg,b\n1,1,10,2\n2,3,,4\n");
    assert_refused(smc_io::read(&gap, &renamed, &needs), &["line 3", "covariate `mg`"]);
}
