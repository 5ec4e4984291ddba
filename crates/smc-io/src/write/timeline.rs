//! The time and the label of every step, past and future.

use jiff::ToSpan;
use jiff::civil::Weekday;

use crate::Dataset;
use crate::read::calendar::Calendar;
use crate::read::date::{days, moment, spelt};
use crate::read::split::Texts;

/// The times of a run's steps, with the labels that the data gave them.
#[derive(Debug, Clone, Default)]
pub struct Timeline {
    /// What to call the time axis.
    pub(super) name: String,
    pub(super) dates: bool,
    calendar: Option<Calendar>,
    times: Vec<f64>,
    labels: Texts,
}

impl Timeline {
    /// The steps of the data.
    pub fn of(data: &Dataset) -> Self {
        let name = data.time_column.clone().unwrap_or_else(|| "row".into());
        Self {
            name,
            dates: data.dates,
            calendar: data.calendar.clone(),
            times: data.series.times().to_vec(),
            labels: data.labels.clone(),
        }
    }

    /// The time of each step.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The days in one unit of time, if times count from the start of 1970.
    pub fn days_each(&self) -> Option<f64> {
        if self.dates { Some(1.0) } else { self.calendar.as_ref().map(Calendar::days_each) }
    }

    /// The label of the step with this index.
    pub fn label(&self, step: usize) -> &str {
        self.labels.get(step)
    }

    /// Adds a step at the end.
    pub fn push(&mut self, time: f64, label: &str) {
        self.times.push(time);
        self.labels.push(label);
    }

    /// Adds steps at the usual spacing. Monthly data stays monthly, and daily data with no
    /// weekends gets none.
    pub fn extend(&mut self, steps: usize) {
        let recent = &self.times[self.times.len().saturating_sub(200)..];
        let mut gaps: Vec<f64> =
            recent.windows(2).map(|pair| pair[1] - pair[0]).filter(|&gap| gap > 0.0).collect();
        gaps.sort_by(f64::total_cmp);
        let gap = gaps.get(gaps.len() / 2).copied().unwrap_or(1.0);
        let last = recent.last().copied().unwrap_or(0.0);
        if let Some(calendar) = self.calendar.clone() {
            let stride =
                if calendar.in_days { (gap / calendar.days_each()).round().max(1.0) } else { gap };
            let count = |ahead: usize| calendar.count(last) + stride * ahead as f64;
            // Past the year 9999 they go on as plain numbers.
            if calendar.at(count(steps)).is_some() {
                let later = (1..=steps).filter_map(|ahead| calendar.at(count(ahead)));
                return later.for_each(|(time, label)| self.push(time, &label));
            }
        }
        let is_weekend = |time: f64| {
            moment(time).is_some_and(|moment| {
                matches!(moment.weekday(), Weekday::Saturday | Weekday::Sunday)
            })
        };
        let skips_weekends = self.dates
            && gap == 1.0
            && recent.len() > 5
            && !recent.iter().any(|&time| is_weekend(time));
        let months = (gap / 30.44).round();
        let monthly = self.dates
            && months >= 1.0
            && (gap - 30.44 * months).abs() < 2.5
            && gaps.iter().any(|gap| gap % 7.0 != 0.0);
        let at_month_end = moment(last).is_some_and(|last| last.day() == last.days_in_month());
        let mut time = last;
        for ahead in 1..=steps {
            let by_calendar = moment(last).filter(|_| monthly).and_then(|last| {
                let date = last
                    .date()
                    .checked_add(0.months().try_months(months as i64 * ahead as i64).ok()?)
                    .ok()?;
                Some(days(if at_month_end { date.last_of_month() } else { date }))
            });
            time = by_calendar.unwrap_or(time + gap);
            while skips_weekends && is_weekend(time) {
                time += 1.0;
            }
            let plain = || format!("{time:.11e}").parse().unwrap_or(time).to_string();
            let label = spelt(time).filter(|_| self.dates).unwrap_or_else(plain);
            self.push(time, &label);
        }
    }
}
