//! What a method returns: numbers, tables, figures and warnings, as plain data.

mod figure;
mod pool;

pub use figure::{Axis, Figure, Layer};

use crate::Warning;
use crate::engine::Marginal;

/// The result of a method. Each fills in the parts that it has.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// The number of particles used.
    pub particles: Option<usize>,
    /// The log of the likelihood or normalising constant.
    pub log_evidence: Option<f64>,
    /// Its Monte Carlo standard error; zero for an exact method.
    pub log_evidence_se: Option<f64>,
    /// The hidden state through time; for a forecast, through the future steps.
    pub states: Vec<Track>,
    /// The grid whose sites the states are, if they are.
    pub grid: Option<crate::sites::Grid>,
    /// What the model expects to observe at the same steps.
    pub observations: Vec<Track>,
    /// Running sums at the same steps: of a forecast's observations, or of a smoother's states.
    pub totals: Vec<Track>,
    /// For a forecast of transformed data: the observations on the data's own scale.
    pub untransformed: Vec<Track>,
    /// From a filter: each observed column, as the rows before each step predicted it.
    pub predictions: Vec<Prediction>,
    /// Numbers that describe each step of the data, such as `ess` and `log_likelihood`.
    pub diagnostics: Vec<(String, Vec<f64>)>,
    /// Estimates of static unknowns.
    pub parameters: Vec<Estimate>,
    /// The profile likelihood of a parameter.
    pub profile: Option<Profile>,
    /// For a panel, each unit's name and its own outcome.
    pub units: Vec<(String, Outcome)>,
    /// For a forecast, each scenario's name and its future.
    pub scenarios: Vec<(String, Outcome)>,
    /// In such a future: its states, its observations and any untransformed ones, less those of the
    /// unchanged one.
    pub differences: Vec<Track>,
    /// What the method assumed or chose, such as the priors: a label and a text for each.
    pub settings: Vec<(String, String)>,
    /// Further named numbers for the summary.
    pub facts: Vec<(String, f64)>,
    /// Further tables to write.
    pub tables: Vec<Table>,
    /// Further figures for the report.
    pub figures: Vec<Figure>,
    /// Reasons to doubt the answer.
    pub warnings: Vec<Warning>,
}

impl Outcome {
    /// The outcome of a run with so many particles, before any table is added.
    pub fn of_evidence(
        particles: usize,
        log_evidence: f64,
        log_evidence_se: Option<f64>,
        warnings: Vec<Warning>,
    ) -> Self {
        Self {
            particles: Some(particles),
            log_evidence: Some(log_evidence),
            log_evidence_se,
            warnings,
            ..Self::default()
        }
    }
}

/// One coordinate through time.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Track {
    /// The coordinate's name.
    pub name: String,
    /// Its law at each step.
    pub marginals: Vec<Marginal>,
    /// Further quantiles: each level, and its value at each step.
    #[serde(skip)]
    pub quantiles: Vec<(f64, Vec<f64>)>,
}

impl Track {
    /// An empty track for each name.
    pub fn named(names: &[String]) -> Vec<Self> {
        names
            .iter()
            .map(|name| Self { name: name.clone(), marginals: Vec::new(), quantiles: Vec::new() })
            .collect()
    }

    /// Appends one step's further quantiles.
    pub fn push_quantiles(&mut self, levels: &[f64], values: &[f64]) {
        for (index, (&level, &value)) in levels.iter().zip(values).enumerate() {
            if index == self.quantiles.len() {
                self.quantiles.push((level, Vec::new()));
            }
            self.quantiles[index].1.push(value);
        }
    }

    /// The quantile at a level and a step; NaN if it has none.
    pub fn quantile(&self, level: f64, step: usize) -> f64 {
        let usual = || {
            Some(
                self.marginals.get(step)?.quantiles?
                    [Marginal::LEVELS.iter().position(|&own| own == level)?],
            )
        };
        let further = || self.quantiles.iter().find(|own| own.0 == level)?.1.get(step).copied();
        usual().or_else(further).unwrap_or(f64::NAN)
    }

    /// Appends one step to every track.
    pub fn push(tracks: &mut [Self], marginals: &[Marginal]) {
        tracks
            .iter_mut()
            .zip(marginals)
            .for_each(|(track, &marginal)| track.marginals.push(marginal));
    }
}

/// The one-step predictions of one observed column.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Prediction {
    /// The law of each observation given the rows before it, p(yₜ | y₁, …, yₜ₋₁).
    pub track: Track,
    /// The probability integral transform: the share of that law below what was seen, randomised
    /// for counts (Czado, Gneiting and Held, 2009). It is uniform if the model is right, and NaN
    /// where the value is missing.
    pub pit: Vec<f64>,
}

impl From<Track> for Prediction {
    /// With no transform yet at any of the track's steps.
    fn from(track: Track) -> Self {
        Self { pit: vec![f64::NAN; track.marginals.len()], track }
    }
}

/// A profile likelihood, with its 95% interval.
#[derive(Debug, Clone, Default, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Profile {
    /// The parameter's name.
    pub name: String,
    /// Where the smoothed profile is highest.
    pub estimate: f64,
    /// The interval's lower end, if the data gives one.
    pub lower: Option<f64>,
    /// Its upper end, if the data gives one.
    pub upper: Option<f64>,
    /// The values at which the parameter was held, in order.
    pub values: Vec<f64>,
    /// The highest log-likelihood that was found at each.
    pub log_likelihood: Vec<f64>,
}

/// The posterior of one static unknown.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The unknown's name.
    pub name: String,
    /// Its mean, standard deviation and quantiles.
    pub marginal: Marginal,
    /// Measures of the estimate's quality, such as `mean_se`, `ess` and `rhat`.
    pub diagnostics: Vec<(String, f64)>,
    /// Further quantiles: each level, and its value.
    pub quantiles: Vec<(f64, f64)>,
}

impl Estimate {
    /// An estimate with no diagnostics.
    pub fn new(name: impl Into<String>, marginal: Marginal) -> Self {
        Self { name: name.into(), marginal, diagnostics: Vec::new(), quantiles: Vec::new() }
    }

    /// One best value, whose standard deviation is NaN.
    pub fn point(name: impl Into<String>, value: f64) -> Self {
        Self::new(name, Marginal { mean: value, sd: f64::NAN, quantiles: None })
    }

    /// Adds a diagnostic.
    pub fn with(mut self, name: &str, value: f64) -> Self {
        self.diagnostics.push((name.into(), value));
        self
    }
}

/// The values of one column.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Cells {
    /// Numbers; NaN is written as an empty cell.
    Numbers(Vec<f64>),
    /// Text.
    Text(Vec<String>),
    /// Indices of steps, written as the user's own time labels.
    Steps(Vec<usize>),
}

/// Named columns of one length.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Table {
    /// The stem of the file's name.
    pub name: String,
    /// Each column's name and values.
    pub columns: Vec<(String, Cells)>,
}

impl Table {
    /// A table with no columns.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), columns: Vec::new() }
    }

    /// The number of rows that every column has.
    pub fn rows(&self) -> usize {
        let length = |cells: &Cells| match cells {
            Cells::Numbers(values) => values.len(),
            Cells::Text(texts) => texts.len(),
            Cells::Steps(steps) => steps.len(),
        };
        self.columns.iter().map(|(_, cells)| length(cells)).min().unwrap_or(0)
    }

    /// The column of numbers with this name.
    pub fn numbers(&self, name: &str) -> Option<&[f64]> {
        self.columns.iter().find_map(|(own, cells)| match cells {
            Cells::Numbers(values) if own == name => Some(&values[..]),
            _ => None,
        })
    }

    /// Adds a column.
    pub fn with(mut self, name: impl Into<String>, cells: Cells) -> Self {
        self.columns.push((name.into(), cells));
        self
    }

    /// Adds a column of numbers.
    pub fn with_numbers(
        self,
        name: impl Into<String>,
        values: impl IntoIterator<Item = f64>,
    ) -> Self {
        self.with(name, Cells::Numbers(values.into_iter().collect()))
    }

    /// Appends the rows of a table that has the same columns.
    pub fn append(&mut self, other: Self) {
        if self.columns.is_empty() {
            self.columns = other.columns;
            return;
        }
        for ((_, whole), (_, own)) in self.columns.iter_mut().zip(other.columns) {
            match (whole, own) {
                (Cells::Numbers(whole), Cells::Numbers(own)) => whole.extend(own),
                (Cells::Text(whole), Cells::Text(own)) => whole.extend(own),
                (Cells::Steps(whole), Cells::Steps(own)) => whole.extend(own),
                _ => {}
            }
        }
    }

    /// The name of the column of a quantile, such as `q01` or `q97.5`.
    pub fn quantile_name(level: f64) -> String {
        let percent: f64 = format!("{:.12e}", 100.0 * level).parse().unwrap_or(f64::NAN);
        format!("q{}{percent}", if percent < 10.0 { "0" } else { "" })
    }

    /// A weighted sample as two tables: `name`, with a `.log_weight` column, and
    /// `name_equal_weight`, which holds the rows that a resampling chose.
    pub fn weighted_sample(
        name: &str,
        columns: &[(String, Vec<f64>)],
        log_weights: Vec<f64>,
        chosen: &[u32],
    ) -> [Self; 2] {
        let mut weighted = Self::new(name);
        let mut equal = Self::new(format!("{name}_equal_weight"));
        for (name, values) in columns {
            weighted = weighted.with_numbers(name, values.iter().copied());
            equal = equal.with_numbers(
                name,
                chosen.iter().map(|&row| values.get(row as usize).copied().unwrap_or(f64::NAN)),
            );
        }
        [weighted.with_numbers(".log_weight", log_weights), equal]
    }
}
