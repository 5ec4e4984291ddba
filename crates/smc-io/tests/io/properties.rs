//! Seeded properties of the reader.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use smc_io::{Needs, ReadOptions, RowStream};

use crate::{read, source, values};

/// Separators, each with a decimal mark that can go with it.
const MARKS: &[(&str, &str)] = &[
    (",", "."),
    (", ", "."),
    (";", "."),
    (";", ","),
    ("\t", "."),
    ("\t", ","),
    ("|", "."),
    ("  ", "."),
];
const DATES: &[&str] =
    &["%Y-%m-%d", "%Y/%-m/%-d", "%d.%m.%Y", "%-m/%-d/%Y", "%d-%b-%y", "%Y%m%d", "%FT00:00:00Z"];
#[rustfmt::skip]
const PIECES: &[&str] = &[
    ",", ";", "\t", " ", "\n", "\n", "\r", "\"", "#", "1", "23", "4.5", "-", ".", ":", "e", "NA", "é",
    "2024-01-31", "1/2/03", "Jan", "year", "month", "t", "sep=", "\u{feff}", "1e308", "yes", "Total",
];

fn encoded(text: &str, encoding: &str) -> Vec<u8> {
    let marked = format!("\u{feff}{text}");
    match encoding {
        "marked" => marked.into_bytes(),
        "utf-16le" => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        "utf-16be" => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        "windows-1252" => encoding_rs::WINDOWS_1252.encode(text).0.into_owned(),
        _ => text.into(),
    }
}

/// Reads the bytes whole and as a stream; either gives usable steps or a message about the source.
fn check_any(bytes: &[u8]) {
    match read(bytes) {
        Ok(data) => assert!(data.series.times().is_sorted() && data.rows > data.missing),
        Err(error) => assert!(error.to_string().starts_with("table: ")),
    }
    let source = source(bytes);
    let options = ReadOptions::default();
    if let Ok(mut stream) = RowStream::open(&source, &options, &Needs::columns(&|_| true)) {
        while let Ok(Some(row)) = stream.next_row() {
            assert!(row.step.elapsed >= 0.0);
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 3000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn arbitrary_bytes_never_panic(
        start in select(vec![&b""[..], b"t,y\n1,", b"\xff\xfe", b"\x1f\x8b", b"PK\x03\x04"]),
        bytes in vec(any::<u8>(), 0..80),
    ) {
        check_any(&[start, &bytes].concat());
    }

    #[test]
    fn scraps_of_tables_never_panic(pieces in vec(select(PIECES), 0..40)) {
        check_any(pieces.concat().as_bytes());
    }

    #[test]
    fn every_dialect_reads_back_the_same(
        hundredths in vec(proptest::option::weighted(0.8, -500_000..500_000), 2..30),
        (separator, mark) in select(MARKS),
        dates in select(DATES),
        gap in select(&["NA", "n/a", ".", "null", "NaN", ""][..]),
        title in select(&["", "# made by hand\n", "Water level\n\n", "Report of 2024\n"][..]),
        footer in select(&["", "\n", "\n\n\n", "\nSource: the harbour office\n"][..]),
        line_end in select(&["\n", "\r\n", "\r"][..]),
        encoding in select(&["utf-8", "marked", "utf-16le", "utf-16be", "windows-1252"][..]),
        (quoted, newest_first, header) in any::<(bool, bool, bool)>(),
    ) {
        let expected: Vec<_> = hundredths.iter().map(|x| x.map(|x| f64::from(x) / 100.0)).collect();
        prop_assume!(expected.iter().any(Option::is_some));
        // Spaces cannot show an empty cell.
        let gap = if gap.is_empty() && separator == "  " { "NA" } else { gap };
        let quote = if quoted { "\"" } else { "" };
        let row = |time: &str, cell: &str| format!("{quote}{time}{quote}{separator}{quote}{cell}{quote}");
        let days = jiff::civil::date(2024, 1, 20).series(jiff::Span::new().days(1));
        let mut rows: Vec<String> = days.zip(&expected).map(|(day, value)| {
            let cell = value.map_or(gap.into(), |value| value.to_string().replace('.', mark));
            row(&day.strftime(dates).to_string(), &cell)
        }).collect();
        if newest_first {
            rows.reverse();
        }
        if header {
            rows.insert(0, row("Date", "Höhe"));
        }
        let text = format!("{title}{}{footer}", rows.join("\n")).replace('\n', line_end);

        let data = read(encoded(&text, encoding));
        let data = data.map_err(|error| TestCaseError::fail(format!("{error}\n{text:?}")))?;
        let times: Vec<f64> = (19_742..).take(rows.len() - usize::from(header)).map(f64::from).collect();
        prop_assert_eq!(values(&data), expected, "{:?}", text);
        prop_assert_eq!(data.series.times(), times, "{:?}", text);
        prop_assert!(!header || data.columns == ["Höhe"], "{:?}", text);
    }
}

/// Each calendar's header, its format for a day, and the days in a step.
const CALENDARS: &[(&str, &str, i64)] = &[
    ("week", "%G%V", 7),
    ("when", "%G-W%V", 7),
    ("when", "%G-W%V-%u", 3),
    ("year,week", "%G,%-V", 7),
    ("month", "%Y%m", 31),
    ("year,month", "%Y,%-m", 31),
    ("year,month,day", "%Y,%-m,%-d", 2),
    ("date,time", "%F,06:30", 1),
    ("when", "%Y%m%dT063000Z", 1),
    ("when", "%d%b%Y:06:30:00", 1),
    ("when", "%F 06:30:00 +0100 CET", 1),
];

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_series_comes_back_from_any_calendar(
        (header, format, length) in select(CALENDARS),
        separator in select(&[",", ";", "\t"][..]),
        encoding in select(&["plain", "marked", "utf-16le", "windows-1252"][..]),
        title in select(&["", "Relevés\n", "# from the office\n\n"][..]),
        start in 0..20_000i64,
        steps in vec((1..3i64, proptest::option::weighted(0.9, -99.0..99.0f64)), 8..60),
        is_newest_first: bool,
    ) {
        let first = jiff::civil::date(1975, 1, 1) + jiff::Span::new().days(start);
        let mut day = 0;
        let mut days = Vec::new();
        let mut rows = Vec::new();
        for (gap, value) in &steps {
            day += gap * length;
            days.push(day);
            let time = (first + jiff::Span::new().days(day)).strftime(format);
            rows.push(format!("{time},{}\n", value.map_or("NA".into(), |value| value.to_string())));
        }
        if is_newest_first {
            rows.reverse();
        }
        let text = format!("{title}{header},y\n{}", rows.concat()).replace(',', separator);
        let data = crate::read_with(encoded(&text, encoding), |options| {
            options.weeks = format.contains("%V").then_some(smc_io::Weeks::Iso);
        });
        let data = data.unwrap();
        prop_assert_eq!(values(&data), steps.iter().map(|step| step.1).collect::<Vec<_>>());
        let times = data.series.times();
        let unit = if data.dates { 1.0 } else if length == 7 { 7.0 } else { 30.44 };
        let slack = if length == 31 { 33.0 } else { 1e-6 };
        for (time, day) in times.iter().zip(&days) {
            prop_assert!(((time - times[0]) * unit - (day - days[0]) as f64).abs() < slack);
        }
    }
}
