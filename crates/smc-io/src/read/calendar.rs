//! Weeks and months, as calendars of their own.

use jiff::civil::Date;

use super::Weeks;
use super::date::{civil, days, moment};

/// A year and the number of a week or a month, as in 202352 or 2023-W52.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Code<'a> {
    pub year: i16,
    pub number: u8,
    /// What stands between them.
    pub infix: &'a str,
}

impl<'a> Code<'a> {
    pub fn parse(cell: &'a str) -> Option<Self> {
        let (year, rest) = cell.split_at_checked(4)?;
        let (infix, digits) = rest.split_at(rest.find(|c: char| c.is_ascii_digit())?);
        let word = infix.trim_matches(['-', '_', '/', ' ']);
        let is_known = word.is_empty()
            || ["w", "ew", "kw", "wk", "week"].iter().any(|own| own.eq_ignore_ascii_case(word));
        let code = Self { year: year.parse().ok()?, number: digits.parse().ok()?, infix };
        let fits = digits.len() == 2 || digits.len() == 1 && !infix.is_empty();
        (is_known && fits && (1500..2500).contains(&code.year) && (1..=53).contains(&code.number))
            .then_some(code)
    }

    /// Whether it says that it is a week.
    pub fn is_week(self) -> bool {
        self.infix.contains(char::is_alphabetic)
    }
}

impl Weeks {
    /// The number of days before its Thursday at which a week starts.
    fn lead(self) -> f64 {
        if self == Self::Iso { 3.0 } else { 4.0 }
    }

    /// The weeks since 1970 of a year's first. That is the one whose middle day comes first in the year:
    /// a Thursday for ISO 8601, and a Wednesday where weeks start on Sunday.
    fn first(self, year: i16) -> Option<f64> {
        let new_year = days(Date::new(year, 1, 1).ok()?);
        Some(((new_year + self.lead() - 3.0) / 7.0).ceil())
    }

    /// The weeks since 1970, unless the year has no such week.
    pub(super) fn count(self, year: i16, week: u8) -> Option<f64> {
        let count = self.first(year)? + f64::from(week) - 1.0;
        (week > 0 && count < self.first(year + 1)?).then_some(count)
    }

    /// The day on which that week starts.
    pub(super) fn start(self, count: f64) -> f64 {
        7.0 * count - self.lead()
    }

    /// The rule under which all these weeks exist and lie closest together. `usual` settles a tie.
    pub(super) fn fitting(codes: &[Code], usual: Self) -> Self {
        let span = |rule: Self| {
            let counts = codes.iter().map(|code| rule.count(code.year, code.number));
            let counts = counts.collect::<Option<Vec<f64>>>();
            let breaks = |counts: Vec<f64>| {
                counts.windows(2).filter(|pair| (pair[1] - pair[0]).abs() > 1.0).count()
            };
            counts.map_or(usize::MAX, breaks)
        };
        let other = if usual == Self::Iso { Self::Epi } else { Self::Iso };
        if span(other) < span(usual) { other } else { usual }
    }
}

/// How a table's weeks or months are counted and spelt.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Calendar {
    /// `None` for months.
    pub weeks: Option<Weeks>,
    pub infix: String,
    /// Whether times are the days on which they start, for a model with a unit of time of its own.
    /// Otherwise they are the weeks or the months since 1970.
    pub in_days: bool,
}

impl Calendar {
    pub(super) fn time(&self, Code { year, number, .. }: Code) -> Option<f64> {
        let Some(weeks) = self.weeks else {
            let start = civil(year as u32, number.into(), 1)?;
            let count = 12.0 * (f64::from(year) - 1970.0) + f64::from(number) - 1.0;
            return Some(if self.in_days { start } else { count });
        };
        weeks.count(year, number).map(|count| if self.in_days { weeks.start(count) } else { count })
    }

    /// The mean length of one.
    pub fn days_each(&self) -> f64 {
        if self.weeks.is_some() { 7.0 } else { 365.2425 / 12.0 }
    }

    /// The weeks or the months since 1970 at this time.
    pub fn count(&self, time: f64) -> f64 {
        let lead = self.weeks.map_or(0.0, Weeks::lead);
        if self.in_days { ((time + lead) / self.days_each()).round() } else { time }
    }

    /// The time and the label of the one with this count.
    pub fn at(&self, count: f64) -> Option<(f64, String)> {
        let (year, number) = match self.weeks {
            Some(weeks) => {
                let year = moment(weeks.start(count) + 3.0)?.year();
                (year, count - weeks.first(year)? + 1.0)
            }
            None => (
                i16::try_from(1970 + count.div_euclid(12.0) as i64).ok()?,
                count.rem_euclid(12.0) + 1.0,
            ),
        };
        let code = Code { year, number: number as u8, infix: &self.infix };
        Some((self.time(code)?, format!("{year}{}{:02}", self.infix, code.number)))
    }

    pub fn unit(&self) -> &'static str {
        match self.weeks {
            Some(Weeks::Iso) => "ISO weeks",
            Some(_) => "epidemiological weeks, from Sunday",
            None => "months",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weeks_agree_with_their_definitions() {
        let iso = Calendar { weeks: Some(Weeks::Iso), infix: "-W".into(), in_days: true };
        for count in -4_000..4_000 {
            let (time, label) = iso.at(count.into()).unwrap();
            assert_eq!(moment(time).unwrap().strftime("%G-W%V %a").to_string(), label + " Mon");
            assert_eq!(iso.count(time), f64::from(count));
        }
        // The years of 53 weeks in the calendars of the Morbidity and Mortality Weekly Report.
        let long = (2000..2030).filter(|&year| Weeks::Epi.count(year, 53).is_some());
        assert_eq!(long.collect::<Vec<_>>(), [2003, 2008, 2014, 2020, 2025]);
        assert_eq!(
            Weeks::Epi.count(2024, 1).map(|count| Weeks::Epi.start(count)),
            civil(2023, 12, 31)
        );
    }
}
