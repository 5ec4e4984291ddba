//! Finding the columns that hold the time, when the user has not named them.

use smc_core::Warning;

use super::calendar::Code;
use super::cell::{self, Kind, is_one_of};
use super::layout::{Layout, Record, is_time_name};
use super::parts::Part;
use super::{Decimal, date, quoted};

/// Names that stand for a time only if the numbers below them look like one.
const LOOSE_NAMES: &[&str] = &[
    "ts",
    "unix",
    "unixtime",
    "unix_time",
    "unix time",
    "utc",
    "time_ms",
    "epoch_ms",
    "time_s",
    "stamp",
];

/// The first rows of a table, and the columns that have no other use.
pub(super) struct Candidates<'a> {
    pub layout: &'a Layout,
    pub rows: &'a [&'a Record],
    pub free: Vec<usize>,
    /// Those of them that hold numbers, and do not merely label the rows.
    pub numeric: &'a [usize],
}

impl Candidates<'_> {
    fn cells(&self, column: usize) -> impl Iterator<Item = &str> + Clone {
        self.rows.iter().map(move |row| row.cells.get(column))
    }

    pub fn values(&self, column: usize) -> Vec<f64> {
        let read = |cell| {
            cell::number(cell, Decimal::Point).or_else(|| cell::number(cell, Decimal::Comma))
        };
        self.cells(column).map(|cell| read(cell).unwrap_or(f64::NAN)).collect()
    }

    fn is_monotone(&self, column: usize) -> bool {
        let values = self.values(column);
        values.is_sorted_by(|a, b| a < b) || values.is_sorted_by(|a, b| a > b)
    }

    /// Whether it could be seconds since 1970, or thousandths, millionths or billionths of them.
    fn is_unix(&self, column: usize) -> bool {
        let values = self.values(column);
        let fits = |scale: &f64| values.iter().all(|value| (3e8..4.2e9).contains(&(value / scale)));
        [1.0, 1e3, 1e6, 1e9].iter().any(fits) && self.is_monotone(column)
    }

    fn holds_codes(&self, column: usize) -> bool {
        self.cells(column).all(|cell| Code::parse(cell).is_some())
    }

    fn holds_clocks(&self, column: usize) -> bool {
        self.layout.kinds[column] == Kind::Date
            && self.cells(column).all(|cell| date::is_clock(cell) || cell::is_missing(cell))
    }

    /// The first column with this part's name that is not among the `taken`.
    fn part(&self, part: Part, taken: &[usize]) -> Option<usize> {
        self.free.iter().copied().filter(|column| !taken.contains(column)).find(|&column| {
            let name = &self.layout.names[column];
            let is_minute = part == Part::Minute && name.eq_ignore_ascii_case("mm");
            let is_worded = || match part {
                Part::Month => self.cells(column).all(|cell| date::month_named(cell).is_some()),
                _ => part == Part::Quarter && self.layout.kinds[column] == Kind::Text,
            };
            (is_minute || Part::named(name) == Some(part))
                && (self.numeric.contains(&column) || is_worded())
        })
    }

    /// The year, month and day columns, if there is a month and one of the others.
    fn calendar(&self) -> Option<Vec<usize>> {
        let plain = |names: &[&str]| {
            self.numeric
                .iter()
                .copied()
                .find(|&column| is_one_of(&self.layout.names[column], names))
        };
        let usual = [
            plain(&["year", "yr", "jahr"]),
            plain(&["month", "mo", "monat"]),
            plain(&["day", "tag"]),
        ];
        // Short names such as `mm` may be anything unless all three are there.
        let any = [Part::Year, Part::Month, Part::Day].map(|part| self.part(part, &[]));
        let is_worded = any[1].is_some_and(|month| !self.numeric.contains(&month));
        let found = if any.iter().all(Option::is_some) || is_worded && any[0].is_some() {
            any
        } else {
            usual
        };
        let is_whole = found[1].is_some_and(|month| !self.holds_codes(month))
            && found.iter().flatten().count() > 1;
        is_whole.then(|| found.into_iter().flatten().collect())
    }

    /// A column of dates, the columns of a calendar, or one whose name says that it is the time.
    pub fn evident(&self) -> Option<Vec<usize>> {
        let kind = |column: usize| self.layout.kinds[column];
        let dates = || {
            self.free.iter().copied().filter(|&own| {
                kind(own) == Kind::Date || kind(own) == Kind::Text && self.holds_codes(own)
            })
        };
        let dated = dates().find(|&column| !self.holds_clocks(column));
        let named = |is_time: &dyn Fn(usize, &str) -> bool| {
            self.numeric.iter().copied().find(|&column| is_time(column, &self.layout.names[column]))
        };
        let coded = || {
            named(&|column, name| {
                matches!(Part::named(name), Some(Part::Week | Part::Month))
                    && self.holds_codes(column)
            })
        };
        let unix = || named(&|column, name| is_one_of(name, LOOSE_NAMES) && self.is_unix(column));
        let single = || {
            dates()
                .next()
                .or_else(coded)
                .or_else(|| named(&|_, name| is_time_name(name)))
                .or_else(unix)
        };
        let weekly = || Some(vec![self.part(Part::Year, &[])?, self.part(Part::Week, &[])?]);
        dated
            .map(|column| vec![column])
            .or_else(|| self.calendar())
            .or_else(|| single().map(|column| vec![column]))
            .or_else(weekly)
    }

    /// Adds finer columns for as long as rows have the same time. With one row, as a stream has, it
    /// adds all that there are.
    pub fn refined(&self, mut time: Vec<usize>) -> Vec<usize> {
        let Some(&first) = time.first() else { return time };
        let part = |column: usize| Part::named(&self.layout.names[column]);
        let year = self.part(Part::Year, &[]).filter(|_| !self.holds_codes(first));
        let repeats = |time: &[usize]| {
            let is_same = |pair: &[&Record]| {
                time.iter().all(|&own| pair[0].cells.get(own) == pair[1].cells.get(own))
            };
            self.rows.len() == 1 || self.rows.windows(2).any(is_same)
        };
        if let (Some(year), &[only]) = (year, &time[..])
            && self.layout.kinds[only] == Kind::Number
        {
            let finer = match part(only) {
                Some(Part::Year) if repeats(&time) => [Part::Week, Part::Quarter, Part::Day]
                    .into_iter()
                    .find_map(|own| self.part(own, &[])),
                Some(Part::Week | Part::Quarter | Part::Day)
                    if self.rows.len() == 1 || !self.is_monotone(only) =>
                {
                    Some(only)
                }
                _ => None,
            };
            time =
                finer.filter(|&own| !self.holds_codes(own)).map_or(time, |finer| vec![year, finer]);
        }
        let is_date = self.layout.kinds[first] == Kind::Date
            && !self.cells(first).any(|cell| cell.contains(':'))
            || self.cells(first).all(date::is_compact);
        let has_day = is_date || time.last().is_some_and(|&last| part(last) == Some(Part::Day));
        if !has_day || !repeats(&time) {
            return time;
        }
        if let Some(clock) = self.free.iter().copied().find(|&column| self.holds_clocks(column)) {
            time.push(clock);
            return time;
        }
        for finer in [Part::Hour, Part::Minute, Part::Second] {
            let Some(column) = self.part(finer, &time) else { break };
            time.push(column);
        }
        time
    }

    /// For a table whose rows are taken as they stand: a column that looks like its time.
    pub fn unread(&self, observed: &[usize]) -> Option<Warning> {
        let is_like_a_time = |cell: &str| {
            let runs = || cell.split(|c: char| !c.is_ascii_digit()).filter(|run| !run.is_empty());
            let has_year = runs().any(|run| {
                run.get(..4)
                    .and_then(|own| own.parse().ok())
                    .is_some_and(|year: u32| (1800..2200).contains(&year))
            });
            runs().count() > 1 && (has_year || cell.contains(':') || runs().count() > 2)
        };
        let column = self.free.iter().copied().filter(|column| !observed.contains(column)).find(
            |&column| {
                let name = self.layout.names[column].to_lowercase();
                let is_named = is_time_name(&name)
                    || name
                        .split(['_', ' '])
                        .any(|word| ["date", "time", "timestamp"].contains(&word));
                match self.layout.kinds[column] {
                    Kind::Text => {
                        is_named
                            || 2 * self.cells(column).filter(|cell| is_like_a_time(cell)).count()
                                > self.rows.len()
                    }
                    Kind::Number => {
                        self.rows.len() > 2
                            && (self.is_unix(column)
                                || (is_named || self.holds_codes(column))
                                    && self.is_monotone(column))
                    }
                    _ => false,
                }
            },
        )?;
        let name = quoted(&self.layout.label(column));
        let remedy = if self.layout.kinds[column] == Kind::Number {
            "name it with ‹time› if it is".into()
        } else {
            let cell =
                self.cells(column).find(|cell| Kind::of(cell) == Kind::Text).unwrap_or_default();
            format!(
                "{} cannot be read as one, so write it like 2024-01-31 16:00:00+01:00",
                quoted(cell)
            )
        };
        Some(Warning::new(
            "unread-time",
            format!(
                "the rows were taken in the file's order, one unit of time apart, though column {name} looks like their time; {remedy}, or say ‹time› none"
            ),
        ))
    }
}
