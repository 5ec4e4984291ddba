//! The unit of time: that a job's tables agree on it, and how the summary states it.

use smc_core::plugin::Schema;
use smc_core::{Error, Model, Result, Shape, Stream, Warning};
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

/// Fails if weeks or months meet times of another kindin the `others`.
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

/// Whether the same random numbers move the states to the same place over a longer interval.
fn moves_in_steps(model: &Model, table: &Dataset) -> Option<bool> {
    let mut rows = table.series.rows().map(|(step, _)| step);
    let first = rows.next()?;
    let step = rows.find(|step| step.elapsed > 0.0)?;
    let mut parents = model.no_states();
    model.sample(&first, None, 16, &mut Stream::new(0), &mut parents).ok()?;
    let moved = |step| {
        let mut states = model.no_states();
        let mut values = Vec::new();
        model.sample(&step, Some(&parents), 16, &mut Stream::new(1), &mut states).ok()?;
        states.rows(model.dimension(), &mut values);
        Some(values)
    };
    Some(
        model.dimension() > 0
            && moved(step)? == moved(step.at(step.time + step.elapsed, 2.0 * step.elapsed))?,
    )
}

/// Warns if the rows are unevenly spaced, and the model takes no notice. Months, and working days with their
/// weekends and holidays, count as even.
pub fn uneven_times(model: &Model, table: &Dataset) -> Option<Warning> {
    let gaps = || table.series.rows().map(|(step, _)| step).filter(|step| step.elapsed > 0.0);
    let shortest = gaps().map(|step| step.elapsed).reduce(f64::min)?;
    let longest = gaps().rev().max_by(|a, b| a.elapsed.total_cmp(&b.elapsed))?;
    // Day 0 was a Thursday.
    let is_weekday = |time: &f64| !(2.0..4.0).contains(&time.rem_euclid(7.0));
    let are_working_days = table.dates
        && shortest == 1.0
        && longest.elapsed <= 7.0
        && table.series.times().iter().all(is_weekday);
    let is_costly =
        model.extension::<dyn smc_core::sites::Sites>().is_some() || model.shape().takes_one_block;
    if longest.elapsed < 1.5 * shortest
        || are_working_days
        || is_costly
        || !moves_in_steps(model, table)?
    {
        return None;
    }
    let [shortest, gap] = [shortest, longest.elapsed]
        .map(|gap| smc_io::rounded(gap, if gap.fract() == 0.0 { 1 } else { 3 }));
    let message = format!(
        "the rows are from {shortest} to {gap} apart, the most before {}, and the model takes one step for each whatever its gap; add blank rows for the missing times, or use `dt` in a model file, or say ‹time› none if that is meant",
        table.label(longest.index)
    );
    Some(Warning::new("uneven-times", message))
}
