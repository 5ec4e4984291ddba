//! A time that is spread over several columns.

use smc_core::{Error, Result};

use super::date::{self, Written};
use super::split::Texts;
use super::{at_line, quoted};

/// What one of those columns holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Part {
    Date,
    Year,
    Quarter,
    Month,
    Week,
    Day,
    /// A time of day, such as 16:30.
    Clock,
    Hour,
    Minute,
    Second,
}

impl Part {
    /// The part that a column's name suggests. `mm` is taken for the month.
    pub fn named(name: &str) -> Option<Self> {
        let name = name.trim_start_matches('#').to_lowercase().replace(['_', '.', '-', ' '], "");
        let stem = ["epi", "iso", "mmwr"].iter().find_map(|rule| name.strip_prefix(rule));
        Some(match stem.unwrap_or(&name) {
            "year" | "yr" | "yy" | "yyyy" | "jahr" | "année" | "año" => Self::Year,
            "quarter" | "qtr" | "quartal" => Self::Quarter,
            "month" | "mo" | "mon" | "mm" | "monat" | "mois" | "mes" => Self::Month,
            "yearmonth" | "yearmon" | "yyyymm" | "ym" => Self::Month,
            "week" | "wk" | "kw" | "woche" | "semaine" | "semana" | "weeknumber" | "weekno" => {
                Self::Week
            }
            "yearweek" | "yyyyww" => Self::Week,
            "day" | "dd" | "dy" | "tag" | "jour" | "doy" | "dayofyear" | "yday" => Self::Day,
            "hour" | "hh" | "hr" | "stunde" | "hhmm" => Self::Hour,
            "minute" | "min" | "mn" | "mi" => Self::Minute,
            "second" | "sec" | "ss" => Self::Second,
            _ => return None,
        })
    }

    /// The part of each of several columns: by their names if these tell, or else by their order.
    /// `is_dated` says whether a column holds dates or times of day.
    pub fn of_all(names: &[&str], columns: &[Texts], is_dated: &[bool]) -> Result<Vec<Self>> {
        use Part::{Clock, Date, Day, Hour, Minute, Month, Second, Week, Year};
        let mut parts = Vec::new();
        for ((name, cells), &is_dated) in names.iter().zip(columns).zip(is_dated) {
            parts.push(match Self::named(name) {
                _ if is_dated && date::is_clock(cells.get(0)) => Some(Clock),
                _ if is_dated => Some(Date),
                Some(Month) if parts.contains(&Some(Month)) || parts.contains(&Some(Hour)) => {
                    Some(Minute)
                }
                part => part,
            });
        }
        let exceeds = |at: usize| {
            columns[at].iter().any(|cell| cell.parse().is_ok_and(|value: f64| value > 12.0))
        };
        let usual: &[Self] = match (parts[0], parts.len()) {
            (Some(Date), _) => &[Date, Hour, Minute, Second],
            (None | Some(Month), 2) if !exceeds(0) && parts[1] != Some(Year) => &[Month, Day],
            (_, 2) if exceeds(1) => &[Year, Week],
            _ => &[Year, Month, Day, Hour, Minute, Second],
        };
        let filled = parts.iter().enumerate().map(|(at, part)| part.or(usual.get(at).copied()));
        let parts: Vec<Self> = filled.collect::<Option<_>>().unwrap_or_default();
        let mut sorted = parts.clone();
        sorted.sort_unstable();
        let (day, clock) = sorted.split_at(sorted.partition_point(|&part| part < Clock));
        let has_day = matches!(day, [Date] | [Year, Month, Day] | [Year | Month, Day] | [Day]);
        let is_whole = match clock {
            [] => has_day || matches!(day, [Year, Self::Quarter | Month | Week]),
            [Clock] | [Hour] | [Hour, Minute] | [Hour, Minute, Second] => has_day,
            _ => false,
        };
        if is_whole {
            return Ok(parts);
        }
        Err(Error::input(
            "‹time› takes one column; or a date and a time of day; or a year with its week or quarter; or the year, month, day, hour, minute and second, as far as they go",
        ))
    }
}

/// The numbers of the columns, by their parts.
pub(super) struct Parts {
    columns: Vec<(Part, Vec<f64>)>,
    /// The year of a month and a day that have none.
    any_year: u32,
}

impl Parts {
    pub fn new(mut columns: Vec<(Part, Vec<f64>)>) -> Self {
        for (_, years) in columns.iter_mut().filter(|(part, _)| *part == Part::Year) {
            if years.iter().all(|year| (0.0..100.0).contains(year)) {
                let pivot = date::pivot(years.iter().map(|&year| year as u32));
                years
                    .iter_mut()
                    .for_each(|year| *year = date::full_year(*year as u32, pivot).into());
            }
        }
        let mut parts = Self { columns, any_year: 1970 };
        let rows = 0..parts.columns[0].1.len();
        let is_leap = |row| {
            [parts.get(Part::Month, row), parts.get(Part::Day, row)] == [Some(2.0), Some(29.0)]
        };
        if rows.into_iter().any(is_leap) {
            parts.any_year = 1972;
        }
        parts
    }

    pub fn get(&self, part: Part, row: usize) -> Option<f64> {
        self.columns.iter().find(|(own, _)| *own == part).map(|(_, values)| values[row])
    }

    /// Whether they give dates. Without a year, times are counted in days.
    pub fn are_dates(&self) -> bool {
        self.columns.iter().any(|(part, _)| matches!(part, Part::Date | Part::Year))
    }

    /// The label of a row's day, and that day if there is such a one.
    fn day(&self, row: usize) -> (String, Option<f64>) {
        let whole = |part| {
            self.get(part, row).map(|value| if value.fract() == 0.0 { value as u32 } else { 0 })
        };
        match [Part::Year, Part::Quarter, Part::Month, Part::Day].map(whole) {
            [Some(year), _, Some(month), Some(day)] => {
                (format!("{year}-{month:02}-{day:02}"), date::civil(year, month, day))
            }
            [Some(year), _, Some(month), None] => {
                (format!("{year}-{month:02}"), date::civil(year, month, 1))
            }
            [Some(year), Some(quarter), ..] => (
                format!("{year}Q{quarter}"),
                date::civil(year, quarter.saturating_mul(3).saturating_sub(2), 1),
            ),
            [Some(year), _, None, Some(day)] => {
                (format!("{year}-{day:03}"), date::ordinal(year, day))
            }
            [None, _, Some(month), Some(day)] => {
                let days =
                    date::civil(self.any_year, month, day).zip(date::civil(self.any_year, 1, 1));
                (format!("{month:02}-{day:02}"), days.map(|(day, first)| day - first + 1.0))
            }
            _ => {
                let day = self.get(Part::Date, row).or(self.get(Part::Day, row));
                let dated = day.filter(|_| self.are_dates()).and_then(date::moment);
                (
                    dated.map_or_else(
                        || day.unwrap_or(f64::NAN).to_string(),
                        |own| own.date().to_string(),
                    ),
                    day,
                )
            }
        }
    }

    /// The label and the time of the row on this line.
    pub fn time(&self, row: usize, line: u32) -> Result<(String, f64)> {
        let (mut label, mut time) = self.day(row);
        let [hour, minute, second] =
            [Part::Hour, Part::Minute, Part::Second].map(|part| self.get(part, row));
        let by_parts =
            hour.map(|hour| 3600.0 * hour + 60.0 * minute.unwrap_or(0.0) + second.unwrap_or(0.0));
        if let Some(seconds) = self.get(Part::Clock, row).map(|share| share * 86_400.0).or(by_parts)
        {
            let within =
                |value: Option<f64>, most: f64| value.is_none_or(|own| (0.0..=most).contains(&own));
            let is_valid = within(hour, 24.0) && within(minute, 59.0) && within(second, 60.0);
            time = time.filter(|_| is_valid).map(|day| day + seconds / 86_400.0);
            let moment = time.filter(|_| self.are_dates()).and_then(date::moment);
            label = moment.map_or_else(
                || {
                    format!(
                        "{label} {:02}:{:02}",
                        (seconds / 3600.0).floor(),
                        (seconds / 60.0 % 60.0).floor()
                    )
                },
                |own| own.strftime("%F %T%.f").to_string(),
            );
        }
        Ok((label.clone(), time.ok_or_else(|| not_a_date(line, &label))?))
    }
}

/// The numbers of a column of months' names, of quarters such as `Q2`, or of times of day, if it is one.
pub(super) fn worded(part: Part, cells: &Texts) -> Option<Vec<f64>> {
    let value = |cell: &str| match part {
        Part::Month => date::month_named(cell).map(f64::from),
        Part::Quarter => cell.strip_prefix(['Q', 'q'])?.parse().ok(),
        Part::Clock => {
            Written::parse(cell).filter(|_| date::is_clock(cell))?.time(super::DateOrder::DayFirst)
        }
        _ => None,
    };
    cells.iter().map(value).collect()
}

pub(super) fn not_a_date(line: u32, cell: &str) -> Error {
    let fault = if super::cell::is_missing(cell) {
        "the time is missing".into()
    } else {
        format!("{} is not a date", quoted(cell))
    };
    at_line(
        line as usize,
        format!(
            "{fault}; write it like 2024-01-31, or say ‹time› none to take the rows as they stand"
        ),
    )
}
