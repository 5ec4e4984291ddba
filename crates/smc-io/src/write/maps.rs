//! Maps of a grid's hidden state through time.

use plotters::prelude::*;
use smc_core::outcome::{Axis, Figure, Layer, Track};
use smc_core::sites::Grid;

use super::Timeline;
use super::chart::{Area, Drawn, Legend, ZOOM, font, shade, short, span};

/// Half of them are evenly spaced, and half are where the average over the sites is highest.
const MOST_MAPS: usize = 20;
/// The most cells drawn along a side of a map; beyond it, neighbours are averaged.
const MOST_CELLS: usize = 48;
/// A sheet's width, the room above and beside its maps, and that for a map's title, in pixels.
const WIDTH: usize = 900;
const MARGIN: usize = 46;
const GAP: usize = 22;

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
        .caption("The maps are of evenly spaced times, and of those with the highest averages.");
    let map = |&step: &usize| {
        let rows =
            means(step).collect::<Vec<_>>().chunks(grid.columns).map(<[f64]>::to_vec).collect();
        (timeline.label(first + step).to_owned(), rows)
    };
    let sheet = Figure::new("Hidden state: the mean at each site", "", "")
        .with(Layer::Maps(shown.iter().map(map).collect()))
        .caption("The first row is at the top, and the first column on the left. states.csv holds every time.");
    vec![overview, sheet]
}

/// The layout of a [`Layer::Maps`].
pub(super) struct Sheet<'a> {
    maps: &'a [(String, Vec<Vec<f64>>)],
    grid: Grid,
    /// The maps in a row, and the width and height of each.
    across: usize,
    extent: [usize; 2],
}

impl<'a> Sheet<'a> {
    pub fn of(figure: &'a Figure) -> Option<Self> {
        let [Layer::Maps(maps)] = &figure.layers[..] else { return None };
        let first = &maps.first()?.1;
        let grid = Grid { rows: first.len(), columns: first.first()?.len().max(1) };
        let across = if grid.columns > grid.rows { 4 } else { 5 };
        let width = (WIDTH - MARGIN) / across - GAP;
        // Cells are square unless that makes a map too flat or too tall to read.
        let height = (width * grid.rows / grid.columns).clamp(width / 6, 3 * width / 2);
        Some(Self { maps, grid, across, extent: [width, height] })
    }

    pub fn size(&self) -> (u32, u32) {
        let lines = self.maps.len().div_ceil(self.across);
        (WIDTH as u32, (MARGIN + lines * (self.extent[1] + GAP) + 2) as u32)
    }

    pub fn draw(&self, area: &Area, title: &str) -> Drawn {
        area.fill(&WHITE)?;
        let range = span(self.maps.iter().flat_map(|map| map.1.iter().flatten().copied()), 0.0);
        Legend::under_title(area, title, WIDTH)?.scale(&range)?;
        let Grid { rows, columns } = self.grid;
        let [width, height] = self.extent;
        let zoom = ZOOM as usize;
        let down = rows.div_ceil(MOST_CELLS);
        let along = columns.div_ceil(MOST_CELLS);
        for (index, (label, map)) in self.maps.iter().enumerate() {
            let left = zoom * (MARGIN + index % self.across * (width + GAP));
            let top = zoom * (MARGIN + GAP + index / self.across * (height + GAP));
            let corner = |row: usize, column: usize| {
                let x = left + zoom * width * column.min(columns) / columns;
                (x as i32, (top + zoom * height * row.min(rows) / rows) as i32)
            };
            area.draw_text(&short(label, 22), &font(12), (left as i32, (top - 14 * zoom) as i32))?;
            for (band, row) in map.chunks(down).zip((0..).step_by(down)) {
                let colour = |column: usize| {
                    let cells = band.iter().flat_map(|row| row.iter().skip(column).take(along));
                    let mean = cells.clone().sum::<f64>() / cells.count() as f64;
                    let share = (mean - range.start) / (range.end - range.start);
                    // With few shades, neighbours often share one rectangle.
                    (
                        column,
                        if mean.is_finite() { shade((32.0 * share).round() / 32.0) } else { WHITE },
                    )
                };
                let cells: Vec<_> = (0..columns).step_by(along).map(colour).collect();
                for run in cells.chunk_by(|a, b| a.1 == b.1) {
                    let (start, colour) = run[0];
                    let length = run.len() * along;
                    let corners = [corner(row, start), corner(row + down, start + length)];
                    area.draw(&Rectangle::new(corners, colour.filled()))?;
                }
            }
        }
        Ok(area.present()?)
    }
}
