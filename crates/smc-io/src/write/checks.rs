//! How well the one-step predictions fit the data.

use smc_core::math::normal_quantile;
use smc_core::outcome::{Axis, Figure, Outcome, Prediction};

use super::{Timeline, rounded};
use crate::Dataset;

/// A transform can round to 0 or 1, so residuals are drawn no further out than this.
const FURTHEST: f64 = 8.0;

/// The transform on the scale of a standard normal law (Dunn and Smyth, 1996).
pub(super) fn residual(pit: f64) -> f64 {
    normal_quantile(pit).clamp(-FURTHEST, FURTHEST)
}

/// How many observations fell within their one-step 90% interval, in words.
pub fn coverage(outcome: &Outcome) -> Option<String> {
    let all = || outcome.predictions.iter().flat_map(|prediction| &prediction.pit);
    let seen = all().filter(|pit| !pit.is_nan()).count();
    let within = all().filter(|pit| (0.05..=0.95).contains(*pit)).count();
    let percent = 100.0 * within as f64 / seen as f64;
    (seen > 0).then(|| format!("{within} of {seen} ({percent:.0}%) within their 90% interval"))
}

fn autocorrelation(residuals: &[f64]) -> Vec<(f64, f64)> {
    let seen = || residuals.iter().filter(|value| !value.is_nan());
    let mean = seen().sum::<f64>() / seen().count() as f64;
    let covariance = |lag: usize| {
        let products =
            residuals.iter().zip(&residuals[lag..]).map(|(a, b)| (a - mean) * (b - mean));
        products.filter(|product| !product.is_nan()).sum::<f64>()
    };
    let variance = covariance(0);
    (1..=(residuals.len() / 4).min(30))
        .map(|lag| (lag as f64, covariance(lag) / variance))
        .collect()
}

/// The outline of a histogram of the transforms, as a density.
fn histogram(pit: &[f64], seen: f64) -> (Vec<(f64, f64)>, f64) {
    let bins = ((seen / 10.0) as usize).clamp(4, 20);
    let mut heights = vec![0.0; bins];
    for pit in pit.iter().filter(|pit| !pit.is_nan()) {
        heights[((pit * bins as f64) as usize).min(bins - 1)] += bins as f64 / seen;
    }
    let corners = |(bin, &height): (usize, &f64)| {
        [bin, bin + 1].map(|edge| (edge as f64 / bins as f64, height))
    };
    let error = ((bins - 1) as f64 / seen).sqrt();
    (heights.iter().enumerate().flat_map(corners).collect(), error)
}

/// One column's residuals over time, their histogram and their autocorrelation.
pub(super) fn residual_figures(prediction: &Prediction, name: &str, times: &[f64]) -> Vec<Figure> {
    let residuals: Vec<f64> = prediction.pit.iter().copied().map(residual).collect();
    let seen = residuals.iter().filter(|value| !value.is_nan()).count() as f64;
    let Some((&first, &last)) = times.first().zip(times.last()).filter(|_| seen > 1.0) else {
        return Vec::new();
    };
    let edge = normal_quantile(0.95);
    let over_time = Figure::new(format!("Residuals: {name}"), Axis::Time, "residual")
        .band("90% band", [first, last].map(|time| (time, -edge, edge)))
        .points("", times.iter().copied().zip(residuals.iter().copied()))
        .caption("Each observation's place in its prediction, on a standard normal scale. If the model is right, they show no pattern.");
    let (outline, error) = histogram(&prediction.pit, seen);
    let spread = Figure::new("Histogram", "share of the prediction below the data", "density")
        .small()
        .band("", [0.0, 1.0].map(|x| (x, (1.0 - 2.0 * error).max(0.0), 1.0 + 2.0 * error)))
        .line("", outline)
        .caption("Level, and mostly within the band, if the model is right. A U means too little noise, a hump too much, and a slope a bias.");
    let mut figures = vec![over_time, spread];
    let correlations = autocorrelation(&residuals);
    if !correlations.is_empty() {
        let limit = 2.0 / seen.sqrt();
        let lags = [0.0, correlations.len() as f64 + 1.0];
        let figure = Figure::new("Autocorrelation", "lag, in rows", "correlation")
            .small()
            .band("", lags.map(|lag| (lag, -limit, limit)))
            .points("", correlations)
            .caption("Mostly within the band if the model is right. Otherwise it misses a trend, a season or a delay.");
        figures.push(figure);
    }
    figures
}

/// A header, and the observations that lay furthest out in their predictions. It is empty if
/// there are no predictions.
pub fn worst_rows(outcome: &Outcome, data: &Dataset, timeline: &Timeline) -> Vec<Vec<String>> {
    const SHOWN: usize = 5;
    let mut worst = Vec::new();
    for (column, prediction) in outcome.predictions.iter().enumerate() {
        let cells = data.series.column(column).zip(&prediction.pit).enumerate();
        for (step, (seen, &pit)) in cells.filter(|(_, (_, pit))| !pit.is_nan()) {
            let law = prediction.track.marginals[step];
            // Beyond every simulated value the transform says no more, so distance decides.
            let tail = pit.min(1.0 - pit).max(0.01);
            let key = (tail, -((seen - law.mean) / law.sd).abs());
            let place = worst.partition_point(|(other, _)| *other <= key);
            worst.insert(place, (key, (step, column, seen, law, pit)));
            worst.truncate(SHOWN);
        }
    }
    let header = ["time", "column", "observed", "predicted", "sd", "share below"].map(String::from);
    let header = (!worst.is_empty()).then(|| header.to_vec());
    let rows = worst.into_iter().map(|(_, (step, column, seen, law, pit))| {
        let name = data.columns.get(column).cloned().unwrap_or_default();
        let numbers =
            [rounded(seen, 4), rounded(law.mean, 4), rounded(law.sd, 3), format!("{pit:.4}")];
        [timeline.label(step).to_owned(), name].into_iter().chain(numbers).collect()
    });
    header.into_iter().chain(rows).collect()
}
