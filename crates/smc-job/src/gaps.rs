//! Rows at uneven times, given to a model that takes one step for each.

use smc_core::{Model, Series, Stream, Warning};
use smc_io::Timeline;

/// Whether the same random numbers move the states to the same place over a longer interval.
fn moves_in_steps(model: &Model, series: &Series) -> Option<bool> {
    if model.extension::<dyn smc_core::sites::Sites>().is_some() || model.shape().takes_one_block {
        // Even these few draws would be costly.
        return None;
    }
    let mut rows = series.rows().map(|(step, _)| step);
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
    let longer = step.at(step.time + step.elapsed, 2.0 * step.elapsed);
    Some(model.dimension() > 0 && moved(step)? == moved(longer)?)
}

/// The gaps of unevenly spaced times.
struct Uneven {
    shortest: f64,
    longest: f64,
    /// The index of the time that ends the longest.
    place: usize,
}

impl Uneven {
    /// Months, and working days with their weekends and holidays, count as even.
    fn of(times: &[f64], dates: bool) -> Option<Self> {
        let gaps = || (1..times.len()).map(|at| (at, times[at] - times[at - 1]));
        let shortest = gaps().map(|gap| gap.1).filter(|&gap| gap > 0.0).reduce(f64::min)?;
        let (place, longest) = gaps().rev().max_by(|a, b| a.1.total_cmp(&b.1))?;
        // Day 0 was a Thursday.
        let is_weekday = |time: &f64| !(2.0..4.0).contains(&time.rem_euclid(7.0));
        let are_working_days =
            || dates && shortest == 1.0 && longest <= 7.0 && times.iter().all(is_weekday);
        (longest >= 1.5 * shortest && !are_working_days()).then_some(Self {
            shortest,
            longest,
            place,
        })
    }

    fn warning(&self, label: &str) -> Warning {
        let [shortest, longest] = [self.shortest, self.longest]
            .map(|gap| smc_io::rounded(gap, if gap.fract() == 0.0 { 1 } else { 3 }));
        let message = format!(
            "the rows are from {shortest} to {longest} apart, the most before {label}, and the model takes one step for each whatever its gap; add blank rows for the missing times, or use `dt` in a model file, or say ‹time› none if that is meant"
        );
        Warning::new("uneven-times", message)
    }
}

/// Warns if the timeline, which begins with the series and may go on into a forecast, is uneven and the model
/// takes no notice.
pub fn uneven_times(
    model: &Model,
    series: &Series,
    timeline: &Timeline,
    dates: bool,
) -> Option<Warning> {
    let uneven = Uneven::of(timeline.times(), dates)?;
    moves_in_steps(model, series)?.then(|| uneven.warning(timeline.label(uneven.place)))
}

/// The same for rows as they arrive. It warns again only of a gap well beyond those that it has named.
#[derive(Default)]
pub struct Watch {
    named: f64,
}

impl Watch {
    /// `recent` has the labels and times of the latest rows. The model is tried on one row's values and covariates.
    pub fn see<'a>(
        &mut self,
        (model, dates): (&Model, bool),
        [row, covariates]: [&[f64]; 2],
        mut recent: impl Iterator<Item = (&'a str, f64)> + Clone,
    ) -> Option<Warning> {
        let times: Vec<f64> = recent.clone().map(|row| row.1).collect();
        let uneven = Uneven::of(&times, dates).filter(|own| own.longest >= 1.5 * self.named)?;
        let pair = Series::from_rows(row.len(), row.repeat(2))
            .and_then(|pair| pair.with_times([times[0], times[0] + uneven.shortest]))
            .and_then(|pair| pair.with_partial_covariates(covariates.repeat(2)));
        let is_blind = moves_in_steps(model, &pair.ok()?)?;
        self.named = if is_blind { uneven.longest } else { f64::INFINITY };
        recent.nth(uneven.place).filter(|_| is_blind).map(|row| uneven.warning(row.0))
    }
}
