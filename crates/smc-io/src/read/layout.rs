//! Telling the header, the titles and the data apart.

use std::collections::HashSet;

use smc_core::{Error, Result};

use super::cell::{self, Kind, is_one_of};
use super::split::{Separator, Texts};
use super::{Decimal, at_line, quoted};

/// Words that a line of units has, and a line of names does not.
const UNITS: &[&str] = &[
    "m", "s", "sec", "deg", "degt", "degc", "hpa", "kg", "ft", "km", "yr", "mo", "dy", "hr", "mn",
    "-",
];

/// One row of cells, and the line on which it starts.
#[derive(Debug, Clone, Default)]
pub(super) struct Record {
    pub line: usize,
    pub cells: Texts,
    pub comment: bool,
}

impl Record {
    pub fn is_blank(&self) -> bool {
        self.cells.used() == 0
    }
}

pub(super) fn is_time_name(name: &str) -> bool {
    const NAMES: &[&str] = &[
        "t",
        "time",
        "date",
        "datetime",
        "date time",
        "timestamp",
        "period",
        "time period",
        "step",
        "year",
        "yr",
        "quarter",
        "month",
        "week",
        "day",
        "days",
        "hour",
        "hours",
        "minute",
        "minutes",
        "second",
        "seconds",
        "epoch",
        "datum",
        "zeit",
        "jahr",
        "année",
        "fecha",
        "año",
    ];
    // A unit may follow in brackets.
    NAMES.contains(
        &name
            .split(['(', '['])
            .next()
            .unwrap_or(name)
            .trim()
            .to_lowercase()
            .replace('_', " ")
            .as_str(),
    )
}

/// The shape of a table, as its first rows show it.
pub(super) struct Layout {
    /// The commonest kind in each column, missing values aside.
    pub kinds: Vec<Kind>,
    /// Each column's name; empty if it has none.
    pub names: Vec<String>,
    /// The other rows above the data, whose cells also serve as names.
    pub aliases: Vec<Texts>,
    /// The column that tells a data row from a title or a footer.
    pub key: usize,
    /// The index of the first data row among the records.
    pub start: usize,
    /// The decimal mark, if the first rows prove one.
    pub decimal: Option<Decimal>,
    pub notes: Vec<String>,
}

fn commonest<T: PartialEq + Copy>(items: impl Iterator<Item = T>) -> Option<T> {
    let mut counts: Vec<(T, usize)> = Vec::new();
    for item in items {
        match counts.iter_mut().find(|(other, _)| *other == item) {
            Some((_, count)) => *count += 1,
            None => counts.push((item, 1)),
        }
    }
    counts.into_iter().max_by_key(|&(_, count)| count).map(|(item, _)| item)
}

impl Layout {
    pub fn find(records: &[Record], separator: Separator, ragged: bool) -> Result<Self> {
        let rows = || records.iter().filter(|record| !record.comment && !record.is_blank());
        let valued: Vec<&Record> = rows()
            .filter(|record| record.cells.iter().any(|cell| Kind::of(cell).is_value()))
            .collect();
        if valued.is_empty() {
            return Err(Error::input(match rows().next() {
                None => "it is empty; give a table with a row for each step".into(),
                Some(first) => format!(
                    "it has no row with a number in it (it starts with {}); give a table of numbers, or name its ‹separator›",
                    quoted(&first.cells.joined())
                ),
            }));
        }
        let widths = valued.iter().map(|record| record.cells.len());
        let usual =
            if ragged { rows().map(|record| record.cells.len()).max() } else { commonest(widths) }
                .unwrap_or(1);
        // Most rows may leave off the last cells that their header names.
        let header = rows().take_while(|record| record.line < valued[0].line).last();
        let header = header.filter(|record| {
            usual > 1 && separator != Separator::Space && record.cells.len() == record.cells.used()
        });
        let width = header.map_or(0, |record| record.cells.len()).max(usual);
        let body = || {
            valued.iter().filter(|record| ragged || (usual..=width).contains(&record.cells.len()))
        };
        let kind = |column| {
            let kinds = || {
                body()
                    .map(|record| Kind::of(record.cells.get(column)))
                    .filter(|&kind| kind != Kind::Missing)
            };
            // Where half the cells are numbers, the others are errors to report.
            let numeric = kinds().any(|kind| kind == Kind::Number)
                && 2 * kinds().filter(|&kind| kind == Kind::Number).count() >= kinds().count();
            if numeric { Kind::Number } else { commonest(kinds()).unwrap_or(Kind::Missing) }
        };
        let kinds: Vec<Kind> = (0..width).map(kind).collect();
        let key = (kinds.iter().position(|&kind| kind == Kind::Date))
            .or(kinds.iter().position(|kind| kind.is_value()))
            .unwrap_or(0);
        let mut layout = Self {
            kinds,
            names: vec![String::new(); width],
            aliases: Vec::new(),
            key,
            start: 0,
            decimal: None,
            notes: Vec::new(),
        };

        let is_data = |record: &Record| {
            !record.comment && !record.is_blank() && layout.is_data(&record.cells)
        };
        // A lone date or year above the header is a title; pandas names unnamed columns 0, 1, …
        let is_title = |index: usize| {
            let cells = &records[index].cells;
            let next = records[index + 1..].iter().find(|record| !record.is_blank());
            let counts_up = width > 1
                && cells.get(0).is_empty()
                && cells.iter().skip(1).zip(0..).all(|(cell, index)| cell.parse() == Ok(index));
            let above = index.checked_sub(1).map(|before| records[before].cells.get(key));
            let has_units = width > 1
                && above.is_some_and(is_time_name)
                && cells.iter().all(|cell| matches!(cell, "" | "-" | "--" | "–"));
            has_units
                || width > 1
                    && cells.used() == 1
                    && next.is_some_and(|next| !next.comment && !is_data(next))
                || index == 0 && counts_up
        };
        let start = (0..records.len()).find(|&index| is_data(&records[index]) && !is_title(index));
        layout.start = start.ok_or_else(|| Error::input("no row looks like data; give a table with a row for each step, or name its ‹separator›"))?;
        let (preamble, data) = records.split_at(layout.start);
        let data: Vec<&Record> =
            data.iter().filter(|record| !record.comment && layout.is_data(&record.cells)).collect();
        let numbers = data
            .iter()
            .take(100)
            .flat_map(|record| record.cells.iter().zip(&layout.kinds).take(200))
            .filter(|(_, kind)| **kind == Kind::Number);
        let mut proofs = numbers.filter_map(|(cell, _)| cell::proven_decimal(cell));
        layout.decimal = proofs.next().filter(|&first| proofs.all(|other| other == first));
        layout.name_columns(preamble, &data, separator)?;
        Ok(layout)
    }

    /// Whether a row is a sentence that fell apart into cells, some of which may be numbers.
    pub fn is_prose(&self, cells: &Texts) -> bool {
        cells.used() > self.kinds.len()
            && self.kinds[0].is_value()
            && !cells.get(0).contains(char::is_numeric)
            && Kind::of(cells.get(0)) == Kind::Text
    }

    /// Whether a row is meant as data, even if a cell in it is faulty.
    pub fn is_data(&self, cells: &Texts) -> bool {
        let key = cells.get(self.key);
        let others = || {
            (0..self.kinds.len()).any(|column| {
                column != self.key
                    && self.kinds[column].is_value()
                    && Kind::of(cells.get(column)).is_value()
            })
        };
        match Kind::of(key) {
            _ if self.is_prose(cells) => false,
            Kind::Missing => {
                others()
                    || cells.used() > 0
                        && cells.iter().all(cell::is_missing)
                        && self.kinds[self.key] != Kind::Date
                        && !key.starts_with('-')
            }
            Kind::Text => key.contains(|c: char| c.is_numeric() || c == '#') && others(),
            _ => true,
        }
    }

    fn name_columns(
        &mut self,
        preamble: &[Record],
        data: &[&Record],
        separator: Separator,
    ) -> Result<()> {
        let width = self.kinds.len();
        let used = 1 + self.kinds.iter().rposition(|&kind| kind != Kind::Missing).unwrap_or(0);
        let counts_rows =
            data.iter().zip(1..).all(|(record, row)| record.cells.get(0).parse() == Ok(row));
        let aligned = |record: &Record| {
            let cells = &record.cells;
            // R leaves the column of row names out of its header.
            let shifted = cells.len() + 1 == width
                && (self.kinds[0] != Kind::Number || counts_rows)
                && (!is_time_name(cells.get(0)) || counts_rows && self.kinds[1] == Kind::Date);
            let mut names = Texts::default();
            std::iter::repeat_n("", usize::from(shifted))
                .chain(cells.iter())
                .for_each(|name| names.push(name));
            (names.len() >= used && names.used() <= width && !record.is_blank()).then_some(names)
        };
        let after_gap = preamble
            .iter()
            .rposition(Record::is_blank)
            .filter(|gap| gap + 1 < preamble.len())
            .unwrap_or(0);
        let merit = |index: usize, names: &Texts| {
            let distinct = names
                .iter()
                .filter(|name| Kind::of(name) == Kind::Text && !name.starts_with(['(', '[']))
                .collect::<HashSet<_>>()
                .len();
            (
                !preamble[index].comment,
                names.iter().any(is_time_name),
                index >= after_gap,
                distinct,
                // With spaces, any title of the right number of words looks like a header.
                if separator == Separator::Space { index } else { usize::MAX - index },
            )
        };
        // Of comments, only the last can be the header, or the one above a last that holds units.
        let is_unit = |cell: &&str| cell.contains(['/', '°', '%']) || is_one_of(cell, UNITS);
        let units = |record: &Record| record.cells.iter().filter(is_unit).count();
        let from_end = match preamble {
            [.., names, last]
                if names.comment && aligned(names).is_some() && units(last) > units(names) =>
            {
                2
            }
            _ => 1,
        };
        let eligible = preamble
            .iter()
            .enumerate()
            .filter(|(index, record)| !record.comment || index + from_end == preamble.len());
        let candidates: Vec<(usize, Texts)> =
            eligible.filter_map(|(index, record)| Some((index, aligned(record)?))).collect();
        let header = candidates.iter().max_by_key(|(index, names)| merit(*index, names));
        let titles = || {
            preamble.iter().enumerate().filter(|(index, record)| {
                !record.comment
                    && !record.is_blank()
                    && Some(*index) != header.map(|header| header.0)
            })
        };

        match (header, titles().next_back()) {
            (Some((_, names)), _) => {
                self.names = (0..width)
                    .map(|column| names.get(column).replace(char::is_control, " "))
                    .collect()
            }
            (None, Some((_, above))) if above.cells.used() > 1 && separator != Separator::Space => {
                let remedy = "name every column; if numbers hold the separator, put them in quotes or save with semicolons";
                return Err(at_line(
                    above.line,
                    format!(
                        "the header has {} names, but the rows have {width} cells; {remedy}",
                        above.cells.used()
                    ),
                ));
            }
            (None, _) => {}
        }
        // In a lone column no other cell shows that a row with a faulty number is data.
        let below_header = titles()
            .filter(|(index, _)| width == 1 && header.is_some_and(|header| *index > header.0));
        if let Some((_, record)) = below_header.into_iter().find(|(_, record)| {
            record
                .cells
                .get(0)
                .trim_start_matches(['-', '<', '>', '~'])
                .starts_with(|first: char| first.is_ascii_digit() || first == '#')
        }) {
            return Err(at_line(
                record.line,
                format!("{} is not a number; correct or remove it", quoted(record.cells.get(0))),
            ));
        }
        if let Some((_, last)) = titles().next_back() {
            self.notes.push(skipped(titles().count(), "above", last));
        }
        self.aliases = candidates.into_iter().map(|(_, names)| names).collect();
        Ok(())
    }

    /// The column's name, or its position if it has none.
    pub fn label(&self, column: usize) -> String {
        if self.names[column].is_empty() {
            format!("column {}", column + 1)
        } else {
            self.names[column].clone()
        }
    }
}

/// The note on rows that are not data, which shows the one nearest to it.
pub(super) fn skipped(count: usize, place: &str, nearest: &Record) -> String {
    let text = quoted(&nearest.cells.joined());
    match count {
        1 => format!("skipped line {} {place} the data: {text}", nearest.line),
        _ => {
            format!("skipped {count} lines {place} the data, such as line {}: {text}", nearest.line)
        }
    }
}
