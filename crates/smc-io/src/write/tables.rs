//! The tables that every outcome gets.

use std::ops::Range;

use smc_core::engine::Marginal;
use smc_core::outcome::{Cells, Estimate, Outcome, Table, Track};

use super::{Timeline, checks};
use crate::Dataset;

/// About the rows of a long table that are held at once.
const PART: usize = 16_384;

fn with_marginals<'a>(
    table: Table,
    marginals: impl Iterator<Item = &'a Marginal> + Clone,
) -> Table {
    let mut table = table
        .with_numbers("mean", marginals.clone().map(|marginal| marginal.mean))
        .with_numbers("sd", marginals.clone().map(|marginal| marginal.sd));
    for (index, level) in Marginal::LEVELS.into_iter().enumerate() {
        let values =
            marginals.clone().map(|marginal| marginal.quantiles.map_or(f64::NAN, |own| own[index]));
        table = table.with_numbers(Table::quantile_name(level), values);
    }
    table
}

/// Further quantiles come last, so that the other columns keep their places.
fn further(levels: impl Iterator<Item = f64>) -> impl Iterator<Item = f64> {
    levels.filter(|level| !Marginal::LEVELS.contains(level))
}

fn parameters(estimates: &[Estimate]) -> Table {
    let names = estimates.iter().map(|estimate| estimate.name.clone());
    let table = Table::new("parameters").with("parameter", Cells::Text(names.collect()));
    let mut table = with_marginals(table, estimates.iter().map(|estimate| &estimate.marginal));
    if estimates.iter().all(|estimate| estimate.marginal.sd.is_nan()) {
        table = table.with_numbers("estimate", estimates.iter().map(|own| own.marginal.mean));
    }
    let Some(first) = estimates.first() else { return table };
    for (index, (name, _)) in first.diagnostics.iter().enumerate() {
        let values = estimates
            .iter()
            .map(|own| own.diagnostics.get(index).map_or(f64::NAN, |value| value.1));
        table = table.with_numbers(name, values);
    }
    for level in further(first.quantiles.iter().map(|own| own.0)) {
        let value = |own: &Estimate| {
            own.quantiles.iter().find(|own| own.0 == level).map_or(f64::NAN, |own| own.1)
        };
        table = table.with_numbers(Table::quantile_name(level), estimates.iter().map(value));
    }
    table
}

fn steps(outcome: &Outcome, range: Range<usize>) -> Table {
    let table = Table::new("steps").with("time", Cells::Steps(range.clone().collect()));
    let add = |table: Table, (name, values): &(String, Vec<f64>)| {
        table.with_numbers(name, values.iter().skip(range.start).take(range.len()).copied())
    };
    outcome.diagnostics.iter().fold(table, add)
}

/// A table with a row for each step and track.
struct Long<'a> {
    name: &'static str,
    tracks: Vec<&'a Track>,
    /// The index of the tracks' first step.
    first: usize,
    outcome: &'a Outcome,
    data: Option<&'a Dataset>,
}

impl Long<'_> {
    /// Its rows at these steps of the tracks.
    fn part(&self, range: Range<usize>) -> Table {
        let Self { name, first, outcome, data, ref tracks } = *self;
        let cells =
            || range.clone().flat_map(|step| (0..tracks.len()).map(move |index| (step, index)));
        let columns = data.filter(|_| {
            name != "states" && !outcome.observations.is_empty() || name == "predictions"
        });
        let label = |index: usize| {
            columns.and_then(|data| data.columns.get(index)).unwrap_or(&tracks[index].name).clone()
        };
        let table = Table::new(name)
            .with("time", Cells::Steps(cells().map(|cell| first + cell.0).collect()))
            .with(
                if name == "states" { "state" } else { "column" },
                Cells::Text(cells().map(|cell| label(cell.1)).collect()),
            );
        let mut table =
            with_marginals(table, cells().map(|(step, index)| &tracks[index].marginals[step]));
        if let Some(grid) = outcome.grid.filter(|grid| grid.rows > 1 && name == "states") {
            let [top, left] = data.map_or([0.0; 2], |data| data.origin);
            table = table
                .with_numbers("row", cells().map(|cell| top + (cell.1 / grid.columns) as f64))
                .with_numbers("col", cells().map(|cell| left + (cell.1 % grid.columns) as f64));
        }
        if let Some(data) =
            data.filter(|_| first == 0 && ["observations", "predictions"].contains(&name))
        {
            let rows = data.series.rows().skip(range.start).take(range.len());
            let cells = rows.clone().flat_map(|(_, row)| row.iter().copied());
            table = table.with_numbers("observed", cells);
            if rows.clone().next().is_some_and(|(step, _)| !step.sides.is_empty()) {
                let sides = rows.flat_map(|(step, _)| step.sides);
                table = table.with_numbers("side", sides.map(|&side| side.into()));
            }
        }
        if data.is_some() && name == "predictions" {
            let pit = || cells().map(|(step, index)| outcome.predictions[index].pit[step]);
            table = table
                .with_numbers("pit", pit())
                .with_numbers("residual", pit().map(checks::residual));
        }
        let is_shown = |own: &str| {
            name == "states" && first == 0 || name == "predictions" && own == "log_likelihood"
        };
        for (own, values) in outcome.diagnostics.iter().filter(|(own, _)| is_shown(own)) {
            table = table.with_numbers(
                own,
                cells().map(|cell| values.get(cell.0).copied().unwrap_or(f64::NAN)),
            );
        }
        for level in further(tracks[0].quantiles.iter().map(|own| own.0)) {
            let values = cells().map(|(step, index)| tracks[index].quantile(level, step));
            table = table.with_numbers(Table::quantile_name(level), values);
        }
        table
    }
}

/// Each of the [`standard_tables`] by name, as parts of a few thousand rows that are made when they are asked
/// for.
pub fn standard_parts<'a>(
    outcome: &'a Outcome,
    data: Option<&'a Dataset>,
    timeline: &Timeline,
) -> Vec<(&'static str, Box<dyn Iterator<Item = Table> + 'a>)> {
    let ranges = |length: usize, width: usize| {
        let each = PART.div_ceil(width);
        (0..length).step_by(each).map(move |start| start..length.min(start + each))
    };
    let tracks: [(_, Vec<&Track>); 5] = [
        ("states", outcome.states.iter().collect()),
        ("observations", outcome.observations.iter().collect()),
        ("totals", outcome.totals.iter().collect()),
        ("untransformed", outcome.untransformed.iter().collect()),
        ("predictions", outcome.predictions.iter().map(|own| &own.track).collect()),
    ];
    let mut all: Vec<(_, Box<dyn Iterator<Item = Table>>)> = Vec::new();
    for (name, tracks) in tracks {
        let length =
            tracks.first().map_or(0, |track| track.marginals.len()).min(timeline.times().len());
        if length > 0 {
            let long = Long { name, first: timeline.times().len() - length, tracks, outcome, data };
            all.push((
                name,
                Box::new(ranges(length, long.tracks.len()).map(move |range| long.part(range))),
            ));
        }
    }
    if let Some(length) =
        outcome.diagnostics.iter().map(|own| own.1.len()).min().filter(|&length| length > 0)
    {
        all.push(("steps", Box::new(ranges(length, 1).map(|range| steps(outcome, range)))));
    }
    if !outcome.parameters.is_empty() {
        all.push(("parameters", Box::new(std::iter::once(parameters(&outcome.parameters)))));
    }
    all
}

/// `states`, `observations`, `totals` and `predictions`, with a row for each step and coordinate; `steps`,
/// with a row for each step of the data; and `parameters`. Those that would be empty are left out.
pub fn standard_tables(
    outcome: &Outcome,
    data: Option<&Dataset>,
    timeline: &Timeline,
) -> Vec<Table> {
    let whole = |(name, parts): (&str, Box<dyn Iterator<Item = Table> + '_>)| {
        let mut table = Table::new(name);
        parts.for_each(|part| table.append(part));
        table
    };
    standard_parts(outcome, data, timeline).into_iter().map(whole).collect()
}
