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
