//! Dates in their common spellings, as days since 1970.

use jiff::SignedDuration;
use jiff::civil::{Date, DateTime, date};

use super::DateOrder;

const EPOCH: Date = date(1970, 1, 1);
const SECONDS_A_DAY: f64 = 86_400.0;

/// How month names begin in English, German, French, Spanish, Italian and Portuguese.
const MONTHS: [&[&str]; 12] = [
    &["jan", "jän", "ene", "gen"],
    &["feb", "fév", "fev"],
    &["mar", "mär", "mrz"],
    &["apr", "avr", "abr"],
    &["may", "mai", "mag"],
    &["jun", "juin", "giu"],
    &["jul", "juil", "lug"],
    &["aug", "aoû", "ago"],
    &["sep", "set"],
    &["oct", "okt", "ott", "out"],
    &["nov"],
    &["dec", "dez", "déc", "dic"],
];
const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

pub(crate) fn days(date: Date) -> f64 {
    date.duration_since(EPOCH).as_secs() as f64 / SECONDS_A_DAY
}

/// The moment, to the millisecond, that is so many days after 1970 began.
pub(crate) fn moment(days: f64) -> Option<DateTime> {
    DateTime::from(EPOCH)
        .checked_add(SignedDuration::from_millis(
            days.is_finite().then(|| (days * SECONDS_A_DAY * 1e3).round())? as i64,
        ))
        .ok()
}

pub(super) fn civil(year: u32, month: u32, day: u32) -> Option<f64> {
    Date::new(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?).ok().map(days)
}

/// Whether a cell that passes for a number is a date such as 20240131.
pub(super) fn is_compact(cell: &str) -> bool {
    cell.len() == 8 && !cell.contains(['.', ',']) && Written::parse(cell).is_some()
}

/// A date as it was written, with its time under each order of day and month that is possible.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Written {
    day_first: Option<f64>,
    month_first: Option<f64>,
}

#[derive(Clone, Copy)]
enum Field {
    /// A value and its number of digits.
    Digits(u32, usize),
    Month(u32),
    Quarter,
}

impl Written {
    pub fn parse(cell: &str) -> Option<Self> {
        use Field::{Digits, Month, Quarter};
        // A comma at the end is a separator, and no part of the date.
        let (text, time) = split_clock(cell).filter(|_| !cell.ends_with(','))?;
        let (fields, count) = fields(text)?;
        let year = |value: u32, digits: usize| match digits {
            4 => Some(value),
            2 => Some(value + if value < 69 { 2000 } else { 1900 }),
            _ => None,
        };
        let only = |day: Option<f64>| (day, day);
        let (day_first, month_first) = match fields[..count] {
            [Digits(y, 4), Digits(m, 1..=2) | Month(m), Digits(d, 1..=2)] => only(civil(y, m, d)),
            [Digits(a, 1..=2), Digits(b, 1..=2), Digits(y, n)] => {
                (civil(year(y, n)?, b, a), civil(year(y, n)?, a, b))
            }
            [Digits(d, 1..=2), Month(m), Digits(y, n)]
            | [Month(m), Digits(d, 1..=2), Digits(y, n)] => only(civil(year(y, n)?, m, d)),
            [Digits(y, 4), Digits(m, 1..=2) | Month(m)] | [Digits(m, 1..=2), Digits(y, 4)] => {
                only(civil(y, m, 1))
            }
            [Month(m), Digits(y, n)] => only(civil(year(y, n)?, m, 1)),
            [Digits(y, 4), Quarter, Digits(q @ 1..=4, 1)]
            | [Quarter, Digits(q @ 1..=4, 1), Digits(y, 4)] => only(civil(y, 3 * q - 2, 1)),
            [Digits(all, 8)] if (1500..2500).contains(&(all / 10_000)) => {
                only(civil(all / 10_000, all / 100 % 100, all % 100))
            }
            [] if text.len() < cell.len() => only(Some(0.0)),
            _ => return None,
        };
        day_first.or(month_first)?;
        Some(Self {
            day_first: day_first.map(|day| day + time),
            month_first: month_first.map(|day| day + time),
        })
    }

    pub fn time(self, order: DateOrder) -> Option<f64> {
        if order == DateOrder::DayFirst { self.day_first } else { self.month_first }
    }
}

fn fields(mut text: &str) -> Option<([Field; 3], usize)> {
    let mut fields = [Field::Quarter; 3];
    let mut count = 0;
    loop {
        text = text.trim_start_matches(['-', '/', '.', ',', ' ', '\u{a0}', '年', '月', '日']);
        let Some(first) = text.chars().next() else { return Some((fields, count)) };
        let same_kind =
            |c: char| if first.is_ascii_digit() { c.is_ascii_digit() } else { c.is_alphabetic() };
        let (token, rest) = text.split_at(text.find(|c| !same_kind(c)).unwrap_or(text.len()));
        text = rest;
        let field = if first.is_ascii_digit() {
            Field::Digits(token.parse().ok()?, token.len())
        } else {
            let word = token.to_lowercase();
            let begins = |start: &&str| word.starts_with(start) && word.len() <= 10;
            match MONTHS.iter().position(|starts| starts.iter().any(begins)) {
                Some(month) => Field::Month(month as u32 + 1),
                None if word == "q" => Field::Quarter,
                None if WEEKDAYS.iter().any(begins)
                    || count > 0
                        && ["t", "m", "st", "nd", "rd", "th", "de", "of"]
                            .contains(&word.as_str()) =>
                {
                    continue;
                }
                None => return None,
            }
        };
        *fields.get_mut(count)? = field;
        count += 1;
    }
}

/// The text before a time of day, and that time as a share of a day in UTC.
fn split_clock(cell: &str) -> Option<(&str, f64)> {
    let Some(colon) = cell.find(':') else { return Some((cell, 0.0)) };
    let (before, clock) =
        cell.split_at(cell[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
    let (clock, suffix) = clock.split_at(
        clock.find(|c: char| !c.is_ascii_digit() && c != ':' && c != '.').unwrap_or(clock.len()),
    );
    let mut parts = clock.split(':').map(|part| part.parse::<f64>().ok());
    let mut hour = parts.next()??;
    let minute = parts.next()??;
    let second = parts.next().unwrap_or(Some(0.0))?;
    if hour > 24.0 || minute >= 60.0 || second >= 61.0 || parts.next().is_some() {
        return None;
    }
    match suffix.trim().to_ascii_lowercase().as_str() {
        "" | "z" | "utc" | "gmt" | "uhr" => {}
        "am" => hour %= 12.0,
        "pm" => hour = hour % 12.0 + 12.0,
        offset => {
            let digits = offset.strip_prefix(['+', '-'])?.replace(':', "");
            let (hours, minutes) = digits.split_at_checked(2)?;
            let shift = f64::from(hours.parse::<u8>().ok()?)
                + if minutes.is_empty() {
                    0.0
                } else {
                    f64::from(minutes.parse::<u8>().ok()?) / 60.0
                };
            hour -= if offset.starts_with('-') { -shift } else { shift };
        }
    }
    Some((before, (3600.0 * hour + 60.0 * minute + second) / SECONDS_A_DAY))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn common_spellings_give_the_same_day() {
        let spellings = [
            "2024-01-31",
            "2024/1/31",
            "31.01.2024",
            "1/31/2024",
            "31/01/24",
            "31 Jan 2024",
            "31-Jan-24",
            "January 31st, 2024",
            "Wed, 31 Jan 2024",
            "20240131",
            "2024年1月31日",
            "31. Januar 2024",
            "2024-01-31T00:00:00Z",
            "2024-01-31 02:30+02:30",
            "1/31/2024 12:00 AM",
            "31JAN2024",
        ];
        for spelling in spellings {
            let written = Written::parse(spelling).unwrap_or_else(|| panic!("{spelling}"));
            assert_eq!(written.day_first.or(written.month_first), Some(19_753.0), "{spelling}");
        }
        for spelling in ["2024-04", "Apr 2024", "2024Q2", "Q2 2024", "2024M04", "04/2024", "Apr-24"]
        {
            assert_eq!(
                Written::parse(spelling).and_then(|written| written.day_first),
                civil(2024, 4, 1),
                "{spelling}"
            );
        }
        for text in ["2024-02-30", "Thu", "Total", "1-2", "", "12:99", "-"] {
            assert_eq!(Written::parse(text), None, "{text}");
        }
    }
}
