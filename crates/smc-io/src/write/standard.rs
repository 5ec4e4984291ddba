//! The tables and figures that every outcome gets.

use smc_core::engine::Marginal;
use smc_core::outcome::{Axis, Cells, Figure, Layer, Outcome, Table, Track};

use super::{Timeline, checks};
use crate::Dataset;

/// With more coordinates than this, a heat map shows them all and only the first few get a chart.
const MOST_CHARTS: usize = 6;

fn with_marginals<'a>(
    table: Table,
    marginals: impl Iterator<Item = &'a Marginal> + Clone,
) -> Table {
    let table = table
        .with_numbers("mean", marginals.clone().map(|marginal| marginal.mean))
        .with_numbers("sd", marginals.clone().map(|marginal| marginal.sd));
    let quantile = |index: usize| {
        marginals
            .clone()
            .map(move |marginal| marginal.quantiles.map_or(f64::NAN, |quantiles| quantiles[index]))
    };
    table
        .with_numbers("q05", quantile(0))
        .with_numbers("q50", quantile(1))
        .with_numbers("q95", quantile(2))
}

/// The index of a track's first step: tracks end where the timeline does.
fn first_step(tracks: &[Track], timeline: &Timeline) -> usize {
    timeline.times().len().saturating_sub(tracks.first().map_or(0, |track| track.marginals.len()))
}

/// `states`, `observations` and `predictions`, with a row for each step and coordinate; `steps`, with a row for
/// each step of the data; and `parameters`. Those that would be empty are left out.
pub fn standard_tables(
    outcome: &Outcome,
    data: Option<&Dataset>,
    timeline: &Timeline,
) -> Vec<Table> {
    let long = |name: &str, kind: &str, tracks: &[Track], names: &[String]| {
        let first = first_step(tracks, timeline);
        let cells: Vec<(usize, usize)> = (first..timeline.times().len())
            .flat_map(|step| (0..tracks.len()).map(move |index| (step, index)))
            .collect();
        let table = Table::new(name)
            .with("time", Cells::Steps(cells.iter().map(|cell| cell.0).collect()))
            .with(
                kind,
                Cells::Text(
                    cells
                        .iter()
                        .map(|cell| names.get(cell.1).unwrap_or(&tracks[cell.1].name).clone())
                        .collect(),
                ),
            );
        (
            with_marginals(
                table,
                cells.iter().map(|&(step, index)| &tracks[index].marginals[step - first]),
            ),
            cells,
            first,
        )
    };
    let (mut states, cells, first) = long("states", "state", &outcome.states, &[]);
    if let Some(grid) = outcome.grid.filter(|grid| grid.rows > 1) {
        let [top, left] = data.map_or([0.0; 2], |data| data.origin);
        states = states
            .with_numbers("row", cells.iter().map(|cell| top + (cell.1 / grid.columns) as f64))
            .with_numbers("col", cells.iter().map(|cell| left + (cell.1 % grid.columns) as f64));
    }
    let mut steps = Table::new("steps").with(
        "time",
        Cells::Steps((0..outcome.diagnostics.first().map_or(0, |column| column.1.len())).collect()),
    );
    for (name, values) in &outcome.diagnostics {
        steps = steps.with_numbers(name, values.iter().copied());
        if first == 0 {
            states = states.with_numbers(
                name,
                cells.iter().map(|cell| values.get(cell.0).copied().unwrap_or(f64::NAN)),
            );
        }
    }
    let (mut observations, cells, first) = long(
        "observations",
        "column",
        &outcome.observations,
        data.map_or(&[], |data| &data.columns),
    );
    if let Some(data) = data.filter(|_| first == 0) {
        observations = observations.with_numbers(
            "observed",
            data.series.rows().flat_map(|(_, row)| row.to_vec()).take(cells.len()),
        );
    }
    let tracks: Vec<Track> = outcome.predictions.iter().map(|own| own.track.clone()).collect();
    let (mut predictions, cells, _) =
        long("predictions", "column", &tracks, data.map_or(&[], |data| &data.columns));
    if let Some(data) = data {
        let seen = data.series.rows().flat_map(|(_, row)| row.iter().copied());
        let pit = || cells.iter().map(|&(step, index)| outcome.predictions[index].pit[step]);
        predictions = predictions
            .with_numbers("observed", seen.take(cells.len()))
            .with_numbers("pit", pit())
            .with_numbers("residual", pit().map(checks::residual));
    }
    for (name, values) in outcome.diagnostics.iter().filter(|(name, _)| name == "log_likelihood") {
        predictions = predictions.with_numbers(name, cells.iter().map(|cell| values[cell.0]));
    }

    let columns = data.map_or(&[][..], |data| &data.columns);
    let (untransformed, ..) = long("untransformed", "column", &outcome.untransformed, columns);

    let estimates = &outcome.parameters;
    let parameters = Table::new("parameters").with(
        "parameter",
        Cells::Text(estimates.iter().map(|estimate| estimate.name.clone()).collect()),
    );
    let mut parameters =
        with_marginals(parameters, estimates.iter().map(|estimate| &estimate.marginal));
    if estimates.iter().all(|estimate| estimate.marginal.sd.is_nan()) {
        parameters =
            parameters.with_numbers("estimate", estimates.iter().map(|own| own.marginal.mean));
    }
    for (index, (name, _)) in
        estimates.iter().take(1).flat_map(|estimate| estimate.diagnostics.iter().enumerate())
    {
        parameters = parameters.with_numbers(
            name,
            estimates
                .iter()
                .map(|estimate| estimate.diagnostics.get(index).map_or(f64::NAN, |value| value.1)),
        );
    }
    [states, observations, untransformed, predictions, steps, parameters]
        .into_iter()
        .filter(|table| table.rows() > 0)
        .collect()
}

fn banded(figure: Figure, track: &Track, times: &[f64]) -> Figure {
    let steps = || times.iter().copied().zip(&track.marginals);
    let figure = figure.band(
        "90% band",
        steps().filter_map(|(time, marginal)| {
            marginal.quantiles.map(|[low, _, high]| (time, low, high))
        }),
    );
    figure.line("mean", steps().map(|(time, marginal)| (time, marginal.mean)))
}

/// A column as it was before its transform, as far back as no difference is missing.
fn untransformed(data: &Dataset, column: usize) -> Vec<f64> {
    let scale = data.data_scale.clone().unwrap_or_default();
    let mut levels: Vec<f64> = data.series.column(column).collect();
    if let Some((factor, last)) = scale.differences {
        levels
            .iter_mut()
            .rfold(last[column], |level, own| level - std::mem::replace(own, level) / factor);
    }
    levels.into_iter().map(|level| if scale.is_log { level.exp() } else { level }).collect()
}

/// The data with what the model expects of it, the hidden states, and the effective sample size.
/// `given` says what the estimates are conditioned on, such as "the data so far".
pub fn standard_figures(
    outcome: &Outcome,
    data: &Dataset,
    timeline: &Timeline,
    given: &str,
) -> Vec<Figure> {
    let mut figures = Vec::new();
    let times = timeline.times();
    let shown = |count: usize| if count > MOST_CHARTS { 2 } else { count };
    let heat_map = |title: String, what: &str, times: &[f64], rows: Vec<Vec<f64>>| {
        Figure::new(title, Axis::Time, what).with(Layer::Grid(times.to_vec(), rows)).caption("Where cells outnumber the pixels, neighbours are averaged. The tables hold every value.")
    };
    let width = data.columns.len();
    let lattice = outcome.grid.filter(|grid| grid.rows > 1 && !outcome.states.is_empty());
    if let Some(grid) = lattice {
        figures = super::maps::maps(
            &outcome.states,
            grid,
            timeline,
            first_step(&outcome.states, timeline),
        );
    }
    if width > MOST_CHARTS && lattice.is_none() {
        figures.push(heat_map(
            format!("The data: {width} columns"),
            "column",
            data.series.times(),
            (0..width).map(|index| data.series.column(index).collect()).collect(),
        ));
    }
    let first = first_step(&outcome.observations, timeline);
    // A forecast is shown with enough of the past to judge it by, and not so much that it vanishes.
    let from = first.saturating_sub((4 * (times.len() - first)).max(60));
    for (index, name) in data.columns.iter().enumerate().take(shown(width)) {
        if let Some(track) = outcome.untransformed.get(index) {
            let points = times.iter().copied().zip(untransformed(data, index)).skip(from);
            let figure = Figure::new(format!("Forecast: {name}"), Axis::Time, name.as_str())
                .caption("On the data's own scale.");
            figures.push(banded(figure, track, &times[first..]).points("data", points));
        }
        let name =
            data.transform.map_or(name.clone(), |transform| format!("{transform} of {name}"));
        let with_data = |mut figure: Figure| {
            let points = times.iter().copied().zip(data.series.column(index)).skip(from);
            let place = figure.layers.len().min(1);
            figure.layers.insert(place, Layer::Points("data".into(), points.collect()));
            figure
        };
        let mut caption =
            format!("The band holds 90% of what the model would observe, given {given}.");
        if let Some(prediction) = outcome.predictions.get(index) {
            let figure =
                Figure::new(format!("One-step predictions: {name}"), Axis::Time, name.as_str());
            figures.push(with_data(banded(figure, &prediction.track, times)).caption(
                "Each row as the rows before it predicted it. If the model is right, about 90% of the data falls in the band.",
            ));
            figures.extend(checks::residual_figures(prediction, &name, times));
            caption += " It has already seen its own row, so it is no forecast: judge the model by the one-step predictions.";
        }
        let mut figure = Figure::new(format!("Data: {name}"), Axis::Time, name.as_str());
        if let Some(track) = outcome.observations.get(index) {
            figure = banded(figure, track, &times[first..]).caption(caption);
        }
        figures.push(with_data(figure));
    }

    let states = &outcome.states;
    let state_times = &times[first_step(&outcome.states, timeline)..];
    if states.len() > MOST_CHARTS && lattice.is_none() {
        let means = states
            .iter()
            .map(|track| track.marginals.iter().map(|marginal| marginal.mean).collect())
            .collect();
        figures.push(heat_map(
            format!("Hidden state: the mean of each of {} coordinates", states.len()),
            "coordinate",
            state_times,
            means,
        ));
    }
    for track in states.iter().take(shown(states.len())) {
        let figure =
            Figure::new(format!("Hidden state: {}", track.name), Axis::Time, track.name.as_str());
        figures
            .push(banded(figure, track, state_times).caption(format!("The state given {given}.")));
    }
    if let Some(((_, ess), particles)) =
        outcome.diagnostics.iter().find(|(name, _)| name == "ess").zip(outcome.particles)
    {
        let ends = [times[0], times[ess.len().saturating_sub(1)]];
        let figure = Figure::new("Effective sample size", Axis::Time, Axis::Log("particles".into()))
            .line(format!("of {particles} particles"), times.iter().copied().zip(ess.iter().copied()))
            .line("collapse", ends.map(|time| (time, smc_core::engine::Health::collapse_level(particles))))
            .caption("How many equally weighted particles the population is worth. A deep dip marks a surprising observation.");
        figures.push(figure);
    }
    figures
}
