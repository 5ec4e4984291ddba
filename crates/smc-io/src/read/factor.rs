//! Columns of categories, as a regression's predictors.

use std::collections::BTreeSet;

use super::ReadOptions;
use super::cell::{self, Kind};

/// A column with more is taken for names or remarks.
const MOST_LEVELS: usize = 20;

fn is_missing(cell: &str, options: &ReadOptions) -> bool {
    cell::is_missing(cell) || options.missing.iter().any(|mark| mark == cell)
}

/// The categories in sorted order, if the cells are a few words that repeat.
pub(super) fn levels<'a>(
    cells: impl Iterator<Item = &'a str>,
    options: &ReadOptions,
) -> Option<Vec<&'a str>> {
    let present: Vec<&str> = cells.filter(|cell| !is_missing(cell, options)).collect();
    let levels = BTreeSet::from_iter(present.iter().copied());
    let few = (2..=MOST_LEVELS.min(present.len() / 2)).contains(&levels.len());
    (few && levels.iter().all(|level| Kind::of(level) != Kind::Number))
        .then(|| levels.into_iter().collect())
}

/// 1 where the cell is this level, 0 where it is another, and NaN where it is missing.
pub(super) fn indicator<'a>(
    cells: impl Iterator<Item = &'a str>,
    level: &str,
    options: &ReadOptions,
) -> Vec<f64> {
    let code = |cell| if is_missing(cell, options) { f64::NAN } else { f64::from(cell == level) };
    cells.map(code).collect()
}
