//! Maps of a grid's hidden state through time.

use smc_core::outcome::{Axis, Figure, Layer, Track};
use smc_core::sites::Grid;

use super::Timeline;

/// Half of them are evenly spaced, and half are where the average over the sites is highest.
const MOST_MAPS: usize = 18;

/// The average over the sites at each step, and maps of chosen steps on one colour scale. The
/// tracks begin at the step with index `first`.
pub(super) fn maps(states: &[Track], grid: Grid, timeline: &Timeline, first: usize) -> Vec<Figure> {
    let steps = timeline.times().len() - first;
    let means = |step: usize| states.iter().map(move |track| track.marginals[step].mean);
    let averages: Vec<f64> =
        (0..steps).map(|step| means(step).sum::<f64>() / states.len() as f64).collect();
    let mut highest: Vec<usize> = (0..steps).collect();
    highest.sort_by(|&a, &b| averages[b].total_cmp(&averages[a]));
    let spaced = MOST_MAPS / 2;
    let mut shown: Vec<usize> =
        (0..spaced).map(|index| index * steps.saturating_sub(1) / (spaced - 1)).collect();
    shown.dedup();
    highest.retain(|step| !shown.contains(step));
    shown.extend(highest.into_iter().take(MOST_MAPS - shown.len()));
    shown.sort_unstable();

    let point = |step: usize| (timeline.times()[first + step], averages[step]);
    let overview = Figure::new("Hidden state: the average over all sites", Axis::Time, "average")
        .line("mean", (0..steps).map(point))
        .points("mapped below", shown.iter().map(|&step| point(step)))
        .caption("The maps show each site's mean at evenly spaced times and at the highest averages. states.csv holds every time.");
    let all = || shown.iter().flat_map(|&step| means(step));
    let scale = [all().fold(f64::INFINITY, f64::min), all().fold(f64::NEG_INFINITY, f64::max)];
    let map = |&step: &usize| {
        let rows =
            means(step).collect::<Vec<_>>().chunks(grid.columns).map(<[f64]>::to_vec).collect();
        Figure::new(timeline.label(first + step), "", "").with(Layer::Map(rows, scale)).small()
    };
    std::iter::once(overview).chain(shown.iter().map(map)).collect()
}
