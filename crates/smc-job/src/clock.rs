//! The unit of time: that a job's tables agree on it, and how the summary states it.

use smc_core::plugin::Schema;
use smc_core::{Error, Result, Shape};
use smc_io::{Dataset, Timeline};

/// Fails unless a table's times are of the kind that the model's rows have.
pub fn require_same(setting: &str, table: &Dataset, dates: bool) -> Result<()> {
    if table.dates == dates {
        return Ok(());
    }
    let kind = |dates| if dates { "dates" } else { "numbers" };
    Err(Error::input(format!(
        "the times in {setting} are {}, such as {}, and those of the rows are {}; write both in the same way",
        kind(table.dates),
        table.span[0],
        kind(dates)
    )))
}

/// Weeks or months, if those are a table's times.
fn calendar(table: &Dataset) -> Option<&'static str> {
    table.time_unit().filter(|_| !table.dates)
}

/// Fails if weeks or months meet times of another kind in the `others`.
pub fn require_one_calendar<'a>(
    data: &Dataset,
    others: impl Iterator<Item = &'a Dataset>,
) -> Result<()> {
    let kind = |table| calendar(table).unwrap_or(if table.dates { "dates" } else { "numbers" });
    let mut timed = others.filter(|other| other.time_column.is_some());
    if let Some(other) = timed.find(|other| calendar(other) != calendar(data)) {
        return Err(Error::input(format!(
            "the data's times, such as {}, are {}, and another table's, such as {}, are {}; write both in the same way, and for weeks give ‹weeks›",
            data.span[0],
            kind(data),
            other.span[0],
            kind(other)
        )));
    }
    Ok(())
}

/// The unit of time where the data does not show it, and the first interval where that is not the
/// user's choice.
pub fn described(table: &Dataset, schema: Option<&Schema>, shape: &Shape) -> Option<String> {
    let declared = schema.and_then(|schema| schema.time_unit.as_deref());
    let unit = declared.filter(|_| table.dates).or(table.time_unit());
    let one = unit.and_then(|unit| unit.split([' ', ',']).find(|word| word.ends_with('s')));
    let one = one.map(|word| word.trim_end_matches('s'));
    let counted = unit.zip(one).map(|(unit, one)| {
        format!("in {unit}; where the model counts time, its rates are per {one}")
    });
    let second = table.series.times().first_chunk().map(|[first, second]| second - first);
    let lead = shape.lead_time.zip(second).filter(|(lead, second)| lead != second);
    let lead = lead.map(|(lead, second)| {
        let unit = one.unwrap_or("unit of time");
        let second = smc_io::rounded(second, if second.fract() == 0.0 { 1 } else { 4 });
        format!(
            "the first row covers {lead} {unit} from the model's start, and the second {second}"
        )
    });
    let parts: Vec<String> = counted.into_iter().chain(lead).collect();
    (!parts.is_empty()).then(|| parts.join("; "))
}

/// The number of steps before a time as the user writes it, and the number at it. `None` if it is written in
/// another way than theirs.
pub fn steps_before(timeline: &Timeline, time: &str) -> Option<(usize, usize)> {
    let times = timeline.times();
    let time = time.trim();
    let steps = 0..times.len();
    if let Some(first) = steps.clone().find(|&step| timeline.label(step) == time) {
        return Some((
            first,
            times[first..].iter().take_while(|&&own| own == times[first]).count(),
        ));
    }
    let is_iso =
        |label: &str| label.as_bytes().get(4) == Some(&b'-') && label[..4].parse::<u32>().is_ok();
    let last = timeline.label(times.len().checked_sub(1)?);
    if is_iso(time) && is_iso(last) {
        return Some((steps.filter(|&step| timeline.label(step) < time).count(), 0));
    }
    let time: f64 = time.parse().ok().filter(|_| timeline.days_each().is_none())?;
    Some(
        [f64::lt, f64::eq].map(|holds| times.iter().filter(|own| holds(own, &time)).count()).into(),
    )
}
