//! What is known of the data when a model is built.

use crate::Series;

/// What a model may learn about the data as it is built.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Layout {
    /// The number of observed columns, if there is data.
    pub columns: Option<usize>,
    /// The whole series, if there is one.
    pub data: Option<Series>,
    /// Whether the data arrives a row at a time.
    pub live: bool,
    /// Whether its times were dates, which are now days since 1970.
    pub dates: bool,
    /// Covariates on their own times: their names, and a series that has them as its covariates.
    pub covariates: Option<(Vec<String>, Series)>,
    /// Whether their times were dates.
    pub covariate_dates: bool,
}

impl Layout {
    /// The layout of data with this many observed columns.
    pub fn with_columns(columns: usize) -> Self {
        Self { columns: Some(columns), ..Self::default() }
    }

    /// The layout of this data.
    pub fn of(data: &Series) -> Self {
        Self { data: Some(data.clone()), ..Self::with_columns(data.width()) }
    }

    /// The data's own grid if it has one, and otherwise one of this size.
    pub fn grid(&self, rows: usize, columns: usize) -> crate::sites::Grid {
        self.data.as_ref().and_then(Series::grid).unwrap_or(crate::sites::Grid { rows, columns })
    }
}

/// The columns that a model finds by name. Such a model takes blank covariates, and cells that give
/// only a bound.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Schema {
    /// The observed columns.
    pub observed: Vec<String>,
    /// Each covariate, with the texts that stand for 1, 2, … if it is a column of text.
    pub covariates: Vec<(String, Vec<String>)>,
    /// The unit in which the model counts time, such as `weeks`, if it has one. Dates are turned into it.
    pub time_unit: Option<String>,
}
