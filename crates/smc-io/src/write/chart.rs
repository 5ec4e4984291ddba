//! Drawing a chart. Marks are thinned to what the pixels can show, so a file's size does
//! not grow with the data.

use std::collections::BTreeSet;
use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;
use smc_core::outcome::{Axis, Figure, Layer};

use super::axis::Scale;
use super::{Timeline, rounded};

pub(super) type Drawn<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;
pub(super) type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Scale, Scale>>;

/// Colours that readers with any common colour blindness can tell apart (Okabe and Ito, 2008).
const PALETTE: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(70, 70, 70),
];
const INK: RGBColor = RGBColor(50, 55, 62);
/// Everything is drawn at this multiple of its shown size, because coordinates are whole numbers.
pub(super) const ZOOM: u32 = 3;
/// The most cells of a grid, across and up.
const GRID: (usize, usize) = (140, 60);

pub(super) fn font(size: u32) -> TextStyle<'static> {
    // plotters divides a font's size by 1.24.
    ("sans-serif", f64::from(size * ZOOM) * 1.24).into_font().color(&INK)
}

/// The range of the finite values, widened by a share of itself.
pub(super) fn span(values: impl Iterator<Item = f64>, margin: f64) -> Range<f64> {
    let (low, high) = values
        .filter(|value| value.abs() < 1e300)
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), x| (low.min(x), high.max(x)));
    if low > high {
        return 0.0..1.0;
    }
    let room = if high - low > 1e-12 * high.abs() + 1e-300 {
        margin * (high - low)
    } else {
        0.5 + 0.01 * high.abs()
    };
    low - room..high + room
}

/// The figure's layers in drawing units.
fn projected(figure: &Figure) -> Vec<Layer> {
    let along = |axis: &Axis| {
        if matches!(axis, Axis::Log(_)) { f64::log10 } else { std::convert::identity }
    };
    let across = along(&figure.x);
    let up = along(&figure.y);
    let mut layers = figure.layers.clone();
    for layer in &mut layers {
        match layer {
            Layer::Line(_, points) | Layer::Points(_, points) => {
                points.iter_mut().for_each(|point| *point = (across(point.0), up(point.1)))
            }
            Layer::Band(_, spans) => {
                spans.iter_mut().for_each(|span| *span = (across(span.0), up(span.1), up(span.2)))
            }
            _ => {}
        }
    }
    layers
}

fn corners(layer: &Layer) -> Vec<(f64, f64)> {
    match layer {
        Layer::Line(_, points) | Layer::Points(_, points) => points.clone(),
        Layer::Band(_, spans) => {
            spans.iter().flat_map(|&(x, low, high)| [(x, low), (x, high)]).collect()
        }
        Layer::Grid(columns, rows) if !columns.is_empty() => {
            vec![(edge(columns, 0), 0.5), (edge(columns, columns.len()), rows.len() as f64 + 0.5)]
        }
        _ => Vec::new(),
    }
}

/// The left edge of a grid's column; past the last, its right edge.
fn edge(columns: &[f64], index: usize) -> f64 {
    match (index, columns) {
        (_, [only]) => only + index as f64 - 0.5,
        (0, [first, second, ..]) => first - (second - first) / 2.0,
        (_, [.., before, last]) if index == columns.len() => last + (last - before) / 2.0,
        _ => (columns[index - 1] + columns[index]) / 2.0,
    }
}

pub(super) fn draw(area: &Area, figure: &Figure, timeline: &Timeline, pixels: usize) -> Drawn {
    area.fill(&WHITE)?;
    let layers = projected(figure);
    let points: Vec<(f64, f64)> = layers.iter().flat_map(corners).collect();
    let margin =
        if layers.iter().any(|layer| matches!(layer, Layer::Grid(..))) { 0.0 } else { 1.0 };
    let scale = |axis: &Axis, span, count| match axis {
        Axis::Time if timeline.days_each().is_some() => {
            (Scale::calendar(span, timeline.days_each().unwrap_or(1.0), count), String::new())
        }
        Axis::Linear(label) => (Scale::linear(span, count), label.clone()),
        Axis::Log(label) => (Scale::log(span, count), label.clone()),
        _ => (Scale::linear(span, count), timeline.name.clone()),
    };
    let (across, x_label) =
        scale(&figure.x, span(points.iter().map(|point| point.0), 0.012 * margin), pixels / 85);
    let (up, y_label) =
        scale(&figure.y, span(points.iter().map(|point| point.1), 0.05 * margin), 7);
    let mut chart = ChartBuilder::on(area)
        .margin_top(if figure.small { 62 } else { 46 } * ZOOM)
        .margin_right(22 * ZOOM)
        .x_label_area_size(if x_label.is_empty() { 26 } else { 42 } * ZOOM)
        .y_label_area_size(70 * ZOOM)
        .build_cartesian_2d(across.clone(), up.clone())?;
    let faint = RGBColor(232, 234, 238).stroke_width(ZOOM);
    chart
        .configure_mesh()
        .bold_line_style(faint)
        .axis_style(faint)
        .set_all_tick_mark_size(4 * ZOOM)
        .label_style(font(11))
        .axis_desc_style(font(12))
        .x_desc(short(&x_label, 60))
        .y_desc(short(&y_label, 32))
        .draw()?;
    let mut legend = Legend::under_title(area, &figure.title, pixels)?;

    let pixel = |scale: &Scale, value: f64, count: usize| {
        ((value - scale.span.start) / (scale.span.end - scale.span.start) * count as f64) as i64
    };
    let column = |x: f64| pixel(&across, x, pixels);
    let has_lines = layers.iter().any(|layer| matches!(layer, Layer::Line(..)));
    let lone_points = layers.iter().filter(|layer| matches!(layer, Layer::Points(..))).count() == 1;
    let mut series = 0;
    for layer in &layers {
        let colour = PALETTE[series % PALETTE.len()];
        match layer {
            Layer::Band(label, spans) => {
                for run in runs(spans, |span| (column(span.0), (span.1 + span.2).is_finite())) {
                    let merged = run.iter().map(|cell| {
                        cell.iter()
                            .fold(cell[0], |all, one| (all.0, all.1.min(one.1), all.2.max(one.2)))
                    });
                    let outline: Vec<_> = merged
                        .clone()
                        .map(|span| (span.0, span.2))
                        .chain(merged.rev().map(|span| (span.0, span.1)))
                        .collect();
                    chart.draw_series([Polygon::new(outline, colour.mix(0.2))])?;
                }
                legend.add(label, colour.mix(0.2), (18, 10))?;
            }
            Layer::Line(label, points) => {
                let width = if points.len() > pixels / 2 { ZOOM } else { 5 * ZOOM / 3 };
                for run in runs(points, |point| (column(point.0), point.1.is_finite())) {
                    let mut path: Vec<_> = run.iter().flat_map(|cell| extremes(cell)).collect();
                    // A crowded line would be a solid block: its range is pale, and its average dark.
                    if points.len() > 4 * pixels {
                        chart.draw_series([PathElement::new(
                            path,
                            colour.mix(0.3).stroke_width(ZOOM),
                        )])?;
                        path = run.iter().map(|cell| centre(cell)).collect();
                    }
                    if let [only] = path[..] {
                        chart.draw_series([Circle::new(only, 2 * ZOOM, colour.filled())])?;
                    }
                    chart.draw_series([PathElement::new(path, colour.stroke_width(width))])?;
                }
                legend.add(label, colour.into(), (18, 2))?;
                series += 1;
            }
            Layer::Points(label, points) => {
                let mut taken = BTreeSet::new();
                let coarse = if points.len() > 5000 { 4 } else { 1 };
                let visible = points.iter().filter(|&&(x, y)| {
                    (x + y).is_finite()
                        && taken.insert((column(x) / coarse, pixel(&up, y, 230) / coarse))
                });
                // Beside lines, a single set of points is the data.
                let ink = if has_lines && lone_points { INK } else { colour }
                    .mix(if points.len() > 5000 { 0.25 } else { 0.65 });
                let radius = if points.len() > 300 { 4 * ZOOM / 3 } else { 7 * ZOOM / 3 };
                chart
                    .draw_series(visible.map(|&point| Circle::new(point, radius, ink.filled())))?;
                legend.add(label, ink, (5, 5))?;
                series += usize::from(!(has_lines && lone_points));
            }
            Layer::Grid(columns, rows) => draw_grid(&mut chart, &mut legend, columns, rows)?,
            _ => {}
        }
    }
    Ok(area.present()?)
}

/// The unbroken stretches of marks, each grouped by column of pixels. `place` gives a mark's column
/// and whether it is present; a gap narrower than a pixel breaks nothing.
fn runs<T: Copy>(marks: &[T], place: impl Fn(&T) -> (i64, bool)) -> Vec<Vec<Vec<T>>> {
    let columns: Vec<Vec<T>> = marks
        .chunk_by(|a, b| place(a).0 == place(b).0)
        .map(|column| column.iter().copied().filter(|mark| place(mark).1).collect())
        .collect();
    columns.split(Vec::is_empty).filter(|run| !run.is_empty()).map(<[_]>::to_vec).collect()
}

fn centre(points: &[(f64, f64)]) -> (f64, f64) {
    let count = points.len() as f64;
    points.iter().fold((0.0, 0.0), |sum, point| (sum.0 + point.0 / count, sum.1 + point.1 / count))
}

/// The lowest and the highest of the points in one column of pixels, in their own order.
fn extremes(points: &[(f64, f64)]) -> Vec<(f64, f64)> {
    let by_height = |a: &usize, b: &usize| points[*a].1.total_cmp(&points[*b].1);
    let ends: BTreeSet<usize> =
        [(0..points.len()).min_by(by_height), (0..points.len()).max_by(by_height)]
            .into_iter()
            .flatten()
            .collect();
    ends.into_iter().map(|index| points[index]).collect()
}

fn draw_grid(chart: &mut Chart, legend: &mut Legend, columns: &[f64], rows: &[Vec<f64>]) -> Drawn {
    let groups = |length: usize, most: usize| {
        let size = length.div_ceil(most).max(1);
        (0..length).step_by(size).map(move |start| start..length.min(start + size))
    };
    let mut cells = Vec::new();
    for up in groups(rows.len(), GRID.1) {
        for across in groups(columns.len(), GRID.0) {
            let values = rows[up.clone()]
                .iter()
                .filter_map(|row| row.get(across.clone()))
                .flatten()
                .filter(|value| value.is_finite());
            let corners = [
                (edge(columns, across.start), up.start as f64 + 0.5),
                (edge(columns, across.end), up.end as f64 + 0.5),
            ];
            cells.push((corners, values.clone().sum::<f64>() / values.count() as f64));
        }
    }
    let range = span(cells.iter().map(|cell| cell.1), 0.0);
    let share = |value: f64| (value - range.start) / (range.end - range.start);
    chart.draw_series(
        cells
            .iter()
            .filter(|cell| cell.1.is_finite())
            .map(|&(corners, value)| Rectangle::new(corners, shade(share(value)).filled())),
    )?;
    legend.scale(&range)
}

/// From dark blue through green to yellow, steadily lighter.
pub(super) fn shade(share: f64) -> RGBColor {
    const STOPS: [[f64; 3]; 4] =
        [[38.0, 24.0, 95.0], [36.0, 110.0, 150.0], [70.0, 185.0, 120.0], [250.0, 232.0, 70.0]];
    let position = share.clamp(0.0, 0.999) * 3.0;
    let from = STOPS[position as usize];
    let to = STOPS[position as usize + 1];
    let [red, green, blue] = [0, 1, 2]
        .map(|channel| (from[channel] + position.fract() * (to[channel] - from[channel])) as u8);
    RGBColor(red, green, blue)
}

pub(super) fn short(text: &str, most: usize) -> String {
    let printable = text.chars().map(|c| if c.is_control() { ' ' } else { c });
    printable.take(most).chain(text.chars().nth(most).map(|_| '…')).collect()
}

/// A row of keys under the title, in shown pixels.
pub(super) struct Legend<'a, 'b> {
    area: &'a Area<'b>,
    x: i32,
    y: i32,
    width: i32,
}

impl<'a, 'b> Legend<'a, 'b> {
    /// Draws the title, and starts the keys below it.
    pub fn under_title(area: &'a Area<'b>, title: &str, pixels: usize) -> Drawn<Self> {
        area.draw_text(
            &short(title, pixels / 9),
            &("sans-serif", f64::from(17 * ZOOM), FontStyle::Bold).into_font().color(&INK),
            (70 * ZOOM as i32, 6 * ZOOM as i32),
        )?;
        Ok(Self { area, x: 70, y: 33, width: pixels as i32 })
    }

    /// Adds the keys of a colour scale.
    pub fn scale(&mut self, range: &Range<f64>) -> Drawn {
        // Enough digits to tell the keys apart, however narrow the range.
        let length = range.end - range.start;
        let digits = 3 + (range.end.abs() / length).log10().clamp(0.0, 9.0) as usize;
        (0..5).map(|index| f64::from(index) / 4.0).try_for_each(|share| {
            self.add(&rounded(range.start + share * length, digits), shade(share).into(), (12, 10))
        })
    }

    fn add(&mut self, label: &str, colour: RGBAColor, (width, height): (i32, i32)) -> Drawn {
        if label.is_empty() {
            return Ok(());
        }
        let label = short(label, 40);
        let zoom = ZOOM as i32;
        let room = width + 18 + 6 * label.chars().count() as i32;
        if self.x + room > self.width + 12 {
            (self.x, self.y) = (70, self.y + 15);
        }
        let x = self.x * zoom;
        let y = self.y * zoom;
        self.area.draw(&Rectangle::new(
            [(x, y - height * zoom / 2), (x + width * zoom, y + height * zoom / 2)],
            colour.filled(),
        ))?;
        self.area.draw_text(&label, &font(11), (x + (width + 5) * zoom, y - 4 * zoom))?;
        self.x += room;
        Ok(())
    }
}
