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
        self.with(Layer::Line(label.into(), points.into_iter().collect()))
    }

    /// Adds points.
    pub fn points(
        self,
        label: impl Into<String>,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        self.with(Layer::Points(label.into(), points.into_iter().collect()))
    }

    /// Adds a band.
    pub fn band(
        self,
        label: impl Into<String>,
        spans: impl IntoIterator<Item = (f64, f64, f64)>,
    ) -> Self {
        self.with(Layer::Band(label.into(), spans.into_iter().collect()))
    }
}
