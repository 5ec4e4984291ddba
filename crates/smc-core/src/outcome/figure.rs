//! Figures as data. A method says what to show; `smc-io` draws it.

/// What an axis measures.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Axis {
    /// The data's times, shown as dates if they are dates.
    Time,
    /// Numbers, with this label.
    Linear(String),
    /// Positive numbers on a logarithmic scale, with this label.
    Log(String),
}

impl From<&str> for Axis {
    fn from(label: &str) -> Self {
        Self::Linear(label.into())
    }
}

/// One set of marks. An empty label stays out of the legend, and NaN leaves a gap.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Layer {
    /// A label and points to join, in order of x.
    Line(String, Vec<(f64, f64)>),
    /// A label and points to mark.
    Points(String, Vec<(f64, f64)>),
    /// A label and (x, low, high) in order of x, to shade in the colour of the next line.
    Band(String, Vec<(f64, f64, f64)>),
    /// Colours on a grid: the x of each column, and one vector of values for each row. The rows
    /// are numbered from 1.
    Grid(Vec<f64>, Vec<Vec<f64>>),
    /// Titled maps side by side, on one colour scale, in place of the axes. Each is its rows, from
    /// the top.
    Maps(Vec<(String, Vec<Vec<f64>>)>),
}

/// One chart.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Figure {
    /// What it shows, in a few words.
    pub title: String,
    /// How to read it.
    pub caption: String,
    /// The horizontal axis.
    pub x: Axis,
    /// The vertical axis.
    pub y: Axis,
    /// The marks, from back to front.
    pub layers: Vec<Layer>,
    /// Whether it is one of many small charts that share a row.
    pub small: bool,
}

/// The marks, if a chart could show them all. Otherwise, of each short run: the lowest, the highest, the
/// first and so many `more`.
fn thinned<T: Copy>(
    marks: impl IntoIterator<Item = T>,
    more: usize,
    reach: impl Fn(&T) -> [f64; 2],
) -> Vec<T> {
    const RUNS: usize = 5_000;
    let marks: Vec<T> = marks.into_iter().collect();
    if marks.len() <= 10 * RUNS {
        return marks;
    }
    let kept = |run: &[T]| {
        let present = || (0..run.len()).filter(|&at| !reach(&run[at])[0].is_nan());
        let lowest = present().min_by(|&a, &b| reach(&run[a])[0].total_cmp(&reach(&run[b])[0]));
        let highest = present().max_by(|&a, &b| reach(&run[a])[1].total_cmp(&reach(&run[b])[1]));
        let places: std::collections::BTreeSet<_> =
            (0..run.len().min(1 + more)).chain(lowest).chain(highest).collect();
        places.into_iter().map(|at| run[at]).collect::<Vec<_>>()
    };
    marks.chunks(marks.len() / RUNS).flat_map(kept).collect()
}

impl Figure {
    /// An empty chart.
    pub fn new(title: impl Into<String>, x: impl Into<Axis>, y: impl Into<Axis>) -> Self {
        Self {
            title: title.into(),
            caption: String::new(),
            x: x.into(),
            y: y.into(),
            layers: Vec::new(),
            small: false,
        }
    }

    /// A small chart of the density of weighted values, as a lightly smoothed histogram.
    pub fn density(name: &str, values: &[f64], weights: &[f64]) -> Self {
        const BINS: usize = 60;
        let figure = Self::new(name, name, "density").small();
        let Some([low, _, high]) =
            crate::engine::Marginal::weighted(values, weights, true).quantiles
        else {
            return figure;
        };
        // Half as far again as the central 90%, so that a stray value does not squeeze the rest.
        let (least, most) =
            values.iter().fold((high, low), |(least, most), &x| (x.min(least), x.max(most)));
        let (low, high) = (least.max(1.5 * low - 0.5 * high), most.min(1.5 * high - 0.5 * low));
        let width = (high - low) / BINS as f64;
        let total = crate::math::sum(weights);
        if !(width > 0.0 && width.is_finite()) {
            return figure.points("", [(low, 1.0)]);
        }
        let mut bins = [0.0; BINS];
        for (x, weight) in values.iter().zip(weights).filter(|(x, _)| (low..=high).contains(x)) {
            bins[(((x - low) / width) as usize).min(BINS - 1)] += weight / (total * width);
        }
        let point = |bin: usize| {
            let neighbours = bins[bin.saturating_sub(1)] + bins[(bin + 1).min(BINS - 1)];
            (low + (bin as f64 + 0.5) * width, 0.5 * bins[bin] + 0.25 * neighbours)
        };
        figure
            .band("", (0..BINS).map(point).map(|(x, y)| (x, 0.0, y)))
            .line("", (0..BINS).map(point))
    }

    /// Sets the caption.
    pub fn caption(self, caption: impl Into<String>) -> Self {
        Self { caption: caption.into(), ..self }
    }

    /// Makes it one of several to a row.
    pub fn small(self) -> Self {
        Self { small: true, ..self }
    }

    /// Adds a layer in front.
    pub fn with(mut self, layer: Layer) -> Self {
        self.layers.push(layer);
        self
    }

    /// Adds a line.
    pub fn line(
        self,
        label: impl Into<String>,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        self.with(Layer::Line(label.into(), thinned(points, 0, |point| [point.1; 2])))
    }

    /// Adds points.
    pub fn points(
        self,
        label: impl Into<String>,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        self.with(Layer::Points(label.into(), thinned(points, 4, |point| [point.1; 2])))
    }

    /// Adds a band.
    pub fn band(
        self,
        label: impl Into<String>,
        spans: impl IntoIterator<Item = (f64, f64, f64)>,
    ) -> Self {
        self.with(Layer::Band(label.into(), thinned(spans, 0, |span| [span.1, span.2])))
    }
}
