//! The tables and figures of an answer that has several parts: units, scenarios, or both.

use smc_core::outcome::{Axis, Cells, Figure, Outcome, Table, Track};
use smc_io::{Dataset, Timeline, standard_figures, standard_tables};

use super::Answer;
use super::summary::{evidence, mean_and_sd};

/// The units, and the coordinates of a scenario, that the report draws.
const UNITS_DRAWN: usize = 24;
const TRACKS_DRAWN: usize = 6;

/// Puts the labels of a table's steps in place of their indices.
pub(super) fn spell_times(table: &mut Table, timeline: &Timeline) {
    for (_, cells) in &mut table.columns {
        if let Cells::Steps(steps) = cells {
            *cells = Cells::Text(steps.iter().map(|&step| timeline.label(step).into()).collect());
        }
    }
}

/// Appends each table to the one of its name in `all`, with a first column that labels its rows.
pub fn stack(
    all: &mut Vec<Table>,
    (column, label): (&str, &str),
    tables: impl IntoIterator<Item = Table>,
    timeline: &Timeline,
) {
    for mut table in tables {
        table.columns.insert(0, (column.into(), Cells::Text(vec![label.into(); table.rows()])));
        spell_times(&mut table, timeline);
        match all.iter_mut().find(|own| own.name == table.name) {
            Some(whole) => whole.append(table),
            None => all.push(table),
        }
    }
}

/// `scenarios` and `differences`, which list states and observations alike.
fn scenario_tables(outcome: &Outcome, timeline: &Timeline) -> Vec<Table> {
    let mut all = Vec::new();
    for (name, future) in &outcome.scenarios {
        let levels = [&future.states[..], &future.observations, &future.untransformed].concat();
        for (stem, tracks) in [("scenarios", levels), ("differences", future.differences.clone())] {
            let mut own = Outcome::default();
            own.states = tracks;
            let mut tables = standard_tables(&own, None, timeline);
            for table in &mut tables {
                table.name = stem.into();
                table.columns[1].0 = "quantity".into();
            }
            stack(&mut all, ("scenario", name), tables, timeline);
        }
    }
    all
}

fn banded(figure: Figure, label: &str, track: &Track, times: &[f64]) -> Figure {
    let steps =
        || times[times.len() - track.marginals.len()..].iter().copied().zip(&track.marginals);
    let band =
        steps().filter_map(|(time, law)| law.quantiles.map(|[low, _, high]| (time, low, high)));
    figure.band("", band).line(label, steps().map(|(time, law)| (time, law.mean)))
}

/// For each quantity, the futures together and then their differences from the unchanged one.
fn scenario_figures(outcome: &Outcome, times: &[f64]) -> Vec<Figure> {
    let states = outcome.states.len();
    let observed = states + outcome.observations.len();
    let order =
        (observed..observed + outcome.untransformed.len()).chain(states..observed).chain(0..states);
    let track = |own: &Outcome, index: usize| {
        own.states.iter().chain(&own.observations).chain(&own.untransformed).nth(index).cloned()
    };
    let pair = |index: usize| {
        let unchanged = track(outcome, index)?;
        let name = unchanged.name.as_str();
        let levels = Figure::new(format!("Scenarios: {name}"), Axis::Time, name)
            .caption("Means, with 90% bands.");
        let mut levels = banded(levels, "unchanged", &unchanged, times);
        let mut gaps = Figure::new(format!("Change in {name}"), Axis::Time, name)
            .caption("Each scenario less the unchanged future, path by path, with 90% bands.")
            .line(
                "",
                [times[times.len() - unchanged.marginals.len()], times[times.len() - 1]]
                    .map(|time| (time, 0.0)),
            );
        for (label, future) in &outcome.scenarios {
            levels = banded(levels, label, &track(future, index)?, times);
            gaps = banded(gaps, label, future.differences.get(index)?, times);
        }
        Some([levels, gaps])
    };
    order
        .take(if outcome.scenarios.is_empty() { 0 } else { TRACKS_DRAWN })
        .filter_map(pair)
        .flatten()
        .collect()
}

impl Answer {
    /// Each unit's name, outcome, data and times.
    pub(super) fn each_unit(&self) -> impl Iterator<Item = (&str, &Outcome, &Dataset, &Timeline)> {
        let units = self.outcome.units.iter().zip(&self.units);
        units.map(|((name, outcome), (data, timeline))| (name.as_str(), outcome, data, timeline))
    }

    pub(super) fn part_tables(&self) -> Vec<Table> {
        let mut all = scenario_tables(&self.outcome, &self.timeline);
        for (name, outcome, data, timeline) in self.each_unit() {
            let totals = Table::new("units")
                .with_numbers("rows", [data.series.len() as f64])
                .with_numbers("log_evidence", [outcome.log_evidence.unwrap_or(f64::NAN)])
                .with_numbers("log_evidence_se", [outcome.log_evidence_se.unwrap_or(f64::NAN)]);
            let paths = outcome.tables.iter().filter(|table| table.name == "paths").cloned();
            let tables = standard_tables(outcome, Some(data), timeline).into_iter().chain(paths);
            stack(
                &mut all,
                ("unit", name),
                tables.chain(scenario_tables(outcome, timeline)).chain([totals]),
                timeline,
            );
        }
        all
    }

    /// Groups of figures, each with a heading and the times that it is drawn on.
    pub(super) fn part_figures(&self, given: &str) -> Vec<(String, Vec<Figure>, &Timeline)> {
        let own = (
            "Scenarios".into(),
            scenario_figures(&self.outcome, self.timeline.times()),
            &self.timeline,
        );
        let units = self.each_unit().take(UNITS_DRAWN).map(|(name, outcome, data, timeline)| {
            let is_main = |figure: &Figure| {
                ["One-step", "Data", "Hidden state"]
                    .iter()
                    .any(|start| figure.title.starts_with(start))
            };
            let standard = standard_figures(outcome, data, timeline, given)
                .into_iter()
                .filter(is_main)
                .take(3);
            let figures =
                standard.chain(scenario_figures(outcome, timeline.times()).into_iter().take(1));
            (
                format!("Unit {name}"),
                figures.map(|figure| figure.caption("").small()).collect::<Vec<_>>(),
                timeline,
            )
        });
        std::iter::once(own).chain(units).filter(|group| !group.1.is_empty()).collect()
    }

    /// A header, and a row for each unit.
    pub(super) fn unit_rows(&self) -> Option<Vec<Vec<String>>> {
        let header = ["unit", "rows", "from", "to", "log-likelihood"].map(String::from).into();
        let row = |(name, outcome, data, _): (&str, &Outcome, &Dataset, _)| {
            let [first, last] = data.span.clone();
            vec![
                name.into(),
                data.rows.to_string(),
                first,
                last,
                evidence(outcome).unwrap_or_default(),
            ]
        };
        (!self.outcome.units.is_empty())
            .then(|| std::iter::once(header).chain(self.each_unit().map(row)).collect())
    }

    /// A header, and for each scenario a row for each difference at the last step.
    pub(super) fn scenario_rows(&self) -> Option<Vec<Vec<String>>> {
        self.outcome.scenarios.first()?;
        let last = self.timeline.label(self.timeline.times().len() - 1);
        let header =
            [&format!("change at {last}"), "in", "mean", "5%", "95%"].map(String::from).into();
        let rows = self.outcome.scenarios.iter().flat_map(|(name, future)| {
            future.differences.iter().rev().take(TRACKS_DRAWN).filter_map(move |track| {
                let law = track.marginals.last()?;
                let [low, _, high] = law.quantiles?;
                let numbers =
                    [law.mean, low, high].map(|value| mean_and_sd(value, law.sd)[0].clone());
                Some([name.clone(), track.name.clone()].into_iter().chain(numbers).collect())
            })
        });
        Some(std::iter::once(header).chain(rows).collect())
    }
}
