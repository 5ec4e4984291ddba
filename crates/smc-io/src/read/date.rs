//! Dates in their common spellings, as days since 1970.

use jiff::SignedDuration;
use jiff::civil::{Date, DateTime, Time, date};

use super::{DateOrder, Weeks};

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

/// The names of time zones, each with its hours ahead of UTC. `IST` is left out, since Ireland, India and
/// Israel all use it. China's `CST` is taken for America's, which shifts all its times alike.
const ZONES: &[(&[&str], f64)] = &[
    (&["z", "utc", "ut", "gmt", "wet", "uhr"], 0.0),
    (&["bst", "cet", "mez", "west", "wat"], 1.0),
    (&["cest", "mesz", "eet", "sast", "cat"], 2.0),
    (&["eest", "msk", "eat"], 3.0),
    (&["hkt", "sgt", "awst"], 8.0),
    (&["jst", "kst"], 9.0),
    (&["acst"], 9.5),
    (&["aest"], 10.0),
    (&["acdt"], 10.5),
    (&["aedt"], 11.0),
    (&["nzst"], 12.0),
    (&["nzdt"], 13.0),
    (&["adt", "brt", "art"], -3.0),
    (&["ast", "edt"], -4.0),
    (&["est", "cdt"], -5.0),
    (&["cst", "mdt"], -6.0),
    (&["mst", "pdt"], -7.0),
    (&["pst", "akdt"], -8.0),
    (&["akst"], -9.0),
    (&["hst"], -10.0),
];
/// Years of two digits from this one on are in the 1900s, as POSIX has it.
pub(super) const PIVOT: u32 = 69;

pub(super) fn full_year(short: u32, pivot: u32) -> u32 {
    short + if short < pivot { 2000 } else { 1900 }
}

/// The pivot that keeps these years of two digits together: the usual one, unless it cuts through them.
pub(super) fn pivot(years: impl Iterator<Item = u32>) -> u32 {
    let mut is_seen = [false; 100];
    years.for_each(|year| is_seen[year as usize % 100] = true);
    let free_before =
        |year: usize| (1..100).take_while(|back| !is_seen[(year + 100 - back) % 100]).count();
    let seen =
        || (0..100).map(|later| (PIVOT as usize + later) % 100).filter(|&year| is_seen[year]);
    let Some(usual) = seen().next() else { return PIVOT };
    let start = seen().max_by_key(|&year| free_before(year)).unwrap_or(usual);
    if free_before(start) > free_before(usual) && start < PIVOT as usize {
        start as u32
    } else {
        PIVOT
    }
}

/// The day with this number in its year.
pub(super) fn ordinal(year: u32, day: u32) -> Option<f64> {
    let days = civil(year, 1, 1)? + f64::from(day) - 1.0;
    (day > 0 && days <= civil(year, 12, 31)?).then_some(days)
}

/// The date, with the time of day unless that is midnight.
pub(crate) fn spelt(days: f64) -> Option<String> {
    let moment = moment(days)?;
    Some(
        moment
            .strftime(if moment.time() == Time::midnight() { "%F" } else { "%F %T%.f" })
            .to_string(),
    )
}

/// The number of the month with this name or abbreviation.
pub(super) fn month_named(cell: &str) -> Option<u32> {
    match fields(cell)? {
        ([Field::Month(month), ..], 1) => Some(month),
        _ => None,
    }
}

/// Whether it is a time of day with no date.
pub(super) fn is_clock(cell: &str) -> bool {
    cell.contains(':') && split_clock(cell).is_some_and(|(day, _)| day.trim().is_empty())
}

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
    short_year: Option<u8>,
}

#[derive(Clone, Copy)]
enum Field {
    /// A value and its number of digits.
    Digits(u32, usize),
    Month(u32),
    Quarter,
    Week,
}

impl Written {
    pub fn parse(cell: &str) -> Option<Self> {
        Self::parse_from(cell, PIVOT)
    }

    /// The year, if it was written with two digits.
    pub fn short_year(self) -> Option<u32> {
        self.short_year.map(u32::from)
    }

    /// The same, with years of two digits from `pivot` on in the 1900s.
    pub fn parse_from(cell: &str, pivot: u32) -> Option<Self> {
        use Field::{Digits, Month, Quarter, Week};
        // A comma at the end is a separator, and no part of the date.
        let (text, time) = split_clock(cell).filter(|_| !cell.ends_with(','))?;
        let (fields, count) = fields(text)?;
        let short_year = std::cell::Cell::new(None);
        let of_week = |year: u32, week: u32, day: u32| {
            let count = Weeks::Iso.count(year.try_into().ok()?, week.try_into().ok()?)?;
            (1..=7).contains(&day).then(|| Weeks::Iso.start(count) + f64::from(day - 1))
        };
        let year = |value: u32, digits: usize| match digits {
            4 => Some(value),
            2 => {
                short_year.set(Some(value as u8));
                Some(full_year(value, pivot))
            }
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
            [Digits(y, 4), Week, Digits(w, 1..=2)] | [Week, Digits(w, 1..=2), Digits(y, 4)] => {
                only(of_week(y, w, 1))
            }
            [Digits(y, 4), Week, Digits(w, 2), Digits(d, 1)] => only(of_week(y, w, d)),
            [Digits(y, 4), Week, Digits(both, 3)] => only(of_week(y, both / 10, both % 10)),
            [Digits(y @ 1500..2500, 4), Digits(d, 3)] if text.as_bytes().get(4) == Some(&b'-') => {
                only(ordinal(y, d))
            }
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
            short_year: short_year.get(),
        })
    }

    pub fn time(self, order: DateOrder) -> Option<f64> {
        if order == DateOrder::DayFirst { self.day_first } else { self.month_first }
    }
}

fn fields(mut text: &str) -> Option<([Field; 4], usize)> {
    let mut fields = [Field::Quarter; 4];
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
                None if word == "w" => Field::Week,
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

/// The hours ahead of UTC that follow a time of day. An offset outranks a name after it.
fn zone(text: &str) -> Option<f64> {
    let text = text.trim();
    let offset = ["utc", "gmt"].iter().find_map(|name| text.strip_prefix(name)).unwrap_or(text);
    let Some(rest) = offset.strip_prefix(['+', '-']) else {
        let name = text.strip_prefix("z[").map_or(text, |_| "z").trim_matches(['(', ')']);
        return if text.is_empty() {
            Some(0.0)
        } else {
            ZONES.iter().find(|own| own.0.contains(&name)).map(|own| own.1)
        };
    };
    let (digits, name) = rest.split_at(rest.find([' ', '[', '(']).unwrap_or(rest.len()));
    let (hours, minutes) =
        digits.split_once(':').or_else(|| digits.split_at_checked(2)).unwrap_or((digits, ""));
    let minutes = if minutes.is_empty() { 0 } else { minutes.parse::<u8>().ok()? };
    let shift = f64::from(hours.parse::<u8>().ok()?) + f64::from(minutes) / 60.0;
    let is_name = !name.contains([',', ';'])
        && name.trim_start().starts_with(|c: char| !c.is_ascii_digit())
        && !name.trim().ends_with(|c: char| c.is_ascii_digit());
    (shift <= 18.0 && (name.is_empty() || is_name)).then_some(if offset.starts_with('-') {
        -shift
    } else {
        shift
    })
}

/// The text before a time of day, that time's hours, minutes and seconds, and what follows it.
fn clock(cell: &str) -> Option<(&str, [f64; 3], &str)> {
    let is_digit = |c: char| c.is_ascii_digit();
    // ISO 8601's basic form has no colons, as in 20240103T1600.
    if let Some((day, rest)) = cell.split_once('T').filter(|(day, rest)| {
        day.len() >= 7 && day.ends_with(is_digit) && rest.starts_with(is_digit)
    }) {
        let (digits, after) =
            rest.split_at(rest.find(|c| !is_digit(c) && c != '.').unwrap_or(rest.len()));
        if !after.starts_with(':') {
            let field = |text: Option<&str>| {
                text.filter(|own| !own.is_empty()).map_or(Some(0.0), |own| own.parse().ok())
            };
            let fields =
                [field(digits.get(..2))?, field(digits.get(2..4))?, field(digits.get(4..))?];
            return matches!(digits.len(), 2 | 4 | 6..).then_some((day, fields, after));
        }
    }
    let colon = cell.find(':')?;
    let before = cell[..colon].trim_end_matches(is_digit);
    // SAS and web servers put a colon after the year too, as in 03JAN2024:16:00:00.
    let has_year = colon - before.len() == 4
        || before.ends_with(char::is_alphabetic) && !before.ends_with('T')
        || cell[..colon].len() == 7 && before.ends_with("OCT");
    let (before, rest) = if has_year {
        (&cell[..colon], &cell[colon + 1..])
    } else {
        (before, &cell[before.len()..])
    };
    let (clock, after) =
        rest.split_at(rest.find(|c| !is_digit(c) && c != ':' && c != '.').unwrap_or(rest.len()));
    let mut parts = clock.split(':').map(|part| part.parse::<f64>().ok());
    let fields = [parts.next()??, parts.next()??, parts.next().unwrap_or(Some(0.0))?];
    parts.next().is_none().then_some((before, fields, after))
}

/// The text before a time of day, and that time as a share of a day in UTC.
fn split_clock(cell: &str) -> Option<(&str, f64)> {
    let Some((before, [mut hour, minute, second], after)) = clock(cell) else {
        return (!cell.contains(':')).then_some((cell, 0.0));
    };
    if hour > 24.0 || minute >= 60.0 || second >= 61.0 {
        return None;
    }
    if !after.is_empty() {
        let after = after.trim().to_ascii_lowercase();
        let half = [("am", 0.0), ("pm", 12.0)]
            .into_iter()
            .find_map(|(word, start)| Some((after.strip_prefix(word)?, start)));
        hour = half.map_or(hour, |(_, start)| hour % 12.0 + start)
            - zone(half.map_or(&after, |(rest, _)| rest))?;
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
            "31JAN2024:00:00:00",
            "31JAN24:00:00:00",
            "31/Jan/2024:01:00:00 +0100",
            "20240131T000000Z",
            "20240131T0530+0530",
            "2024-01-30T24",
            "2024-W05-3",
            "2024W053",
            "2024-031",
            "2024-01-30 19:00:00 EST",
            "1/30/2024 4:00 PM PST",
            "2024-01-31 01:00:00 +0100 CET",
            "2024-01-31 01:00 UTC+1",
            "2024-01-31T01:00:00+01:00[Europe/Paris]",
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
        for text in [
            "2024-02-30",
            "Thu",
            "Total",
            "1-2",
            "",
            "12:99",
            "-",
            "2023-W53",
            "2024-01-31 10:00 IST",
            "10:00 +01,5",
        ] {
            assert_eq!(Written::parse(text), None, "{text}");
        }
    }
}
