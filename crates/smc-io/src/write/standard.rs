//! The figures that every outcome gets.

use smc_core::outcome::{Axis, Figure, Layer, Outcome, Track};

use super::{Timeline, checks};
use crate::Dataset;

/// With more coordinates than this, a heat map shows them all and only the first few get a chart.
const MOST_CHARTS: usize = 6;

/// The index of a track's first step: tracks end where the timeline does.
fn first_step(tracks: &[Track], timeline: &Timeline) -> usize {
    timeline.times().len().saturating_sub(tracks.first().map_or(0, |track| track.marginals.len()))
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
            figure = figure.points("data", points);
            figure.layers[place..].rotate_right(1);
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
        if let Some(track) = outcome
            .totals
            .get(index)
            .filter(|own| first > 0 && own.marginals.len() > 1 && !outcome.observations.is_empty())
        {
            let figure = Figure::new(format!("Running total: {name}"), Axis::Time, "total");
            figures.push(
                banded(figure, track, &times[first..])
                    .caption("The sum of the forecast's steps so far, path by path."),
            );
        }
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
