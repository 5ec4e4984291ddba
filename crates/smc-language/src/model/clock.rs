//! The data's times in the model's unit.

use jiff::ToSpan;
use jiff::civil::date;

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
