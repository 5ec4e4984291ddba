//! The data's times in the model's unit.

use jiff::ToSpan;
use jiff::civil::{Date, date};

use crate::diagnosis::short;
use crate::syntax::TimeUnit;

/// The year and its fraction, for so many days since 1970.
fn decimal_year(days: f64) -> Option<f64> {
    let day = date(1970, 1, 1).checked_add(0.days().try_days(days.floor() as i64).ok()?).ok()?;
    let passed = f64::from(day.day_of_year() - 1) + (days - days.floor());
    Some(f64::from(day.year()) + passed / f64::from(day.days_in_year()))
}

/// `unit` is `None` unless the times are dates, which are days since 1970.
pub fn convert(time: f64, unit: Option<TimeUnit>) -> f64 {
    match unit {
        None => time,
        Some(TimeUnit::PerDay(count)) => time * count,
        Some(TimeUnit::Days(count)) => time / count,
        Some(TimeUnit::Years) => decimal_year(time).unwrap_or(f64::NAN),
    }
}

/// A time in the model's unit as the data would spell it.
pub fn spell(time: f64, unit: Option<TimeUnit>) -> String {
    let (origin, days) = match unit {
        None => return short(time),
        Some(TimeUnit::PerDay(count)) => (Some(date(1970, 1, 1)), time / count),
        Some(TimeUnit::Days(count)) => (Some(date(1970, 1, 1)), time * count),
        Some(TimeUnit::Years) => {
            let first = Date::new(time.floor() as i16, 1, 1).ok();
            (first, (time - time.floor()) * first.map_or(0.0, |day| day.days_in_year().into()))
        }
    };
    let minutes = 0.minutes().try_minutes((days * 1440.0).round() as i64).ok();
    let moment =
        origin.zip(minutes).and_then(|(day, span)| day.at(0, 0, 0, 0).checked_add(span).ok());
    moment
        .map_or_else(|| short(time), |own| own.strftime("%F %R").to_string().replace(" 00:00", ""))
}
