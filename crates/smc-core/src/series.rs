//! Observations in time.

use std::sync::Arc;

use crate::grid::Grid;
use crate::{Error, Purpose, Result};

/// Where a model stands in the data.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Step<'a> {
    /// The number of earlier steps.
    pub index: usize,
    /// The time, in the data's units; dates are in days.
    pub time: f64,
    /// The time since the previous step; 0 at the first.
    pub elapsed: f64,
    /// This row's covariates or controls, in the order in which the model names them.
    pub covariates: &'a [f64],
    /// The rows before this one: at least as many as [`Shape::lags`](crate::Shape::lags), once there
    /// have been so many.
    pub past: Past<'a>,
    /// 0 within the data. In a forecast or a simulation, the number of this row from 1.
    pub ahead: usize,
    /// For each cell of the row, −1 if the truth lies below its value, 1 if above, and 0 if it is
    /// exact. It may be empty if every cell is exact.
    pub sides: &'a [i8],
}

/// Steps are equal if they are at the same place, however much of the past they carry.
impl PartialEq for Step<'_> {
    fn eq(&self, other: &Self) -> bool {
        let place = |step: &Self| (step.index, step.time, step.elapsed, step.covariates);
        place(self) == place(other)
    }
}

/// The latest rows before a step, earliest first and laid end to end.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Past<'a> {
    /// The time of the series' first row, if there is a row here.
    pub first: f64,
    /// The time of each.
    pub times: &'a [f64],
    /// Their observations; NaN where missing.
    pub observations: &'a [f64],
    /// Their covariates.
    pub covariates: &'a [f64],
}

impl<'a> Step<'a> {
    /// The step with this index in a series at times 1, 2, 3, …
    pub fn new(index: usize) -> Self {
        Self {
            index,
            time: index as f64 + 1.0,
            elapsed: index.min(1) as f64,
            covariates: &[],
            past: Past::default(),
            ahead: 0,
            sides: &[],
        }
    }

    /// An observed column, so many `rows` before this one. It is `None` before the first row, and where the
    /// cell is missing. In a forecast or a simulation it is the path's own draw. A model that calls this says
    /// how far it looks in [`lags`](crate::StateSpaceModel::lags).
    #[inline]
    pub fn previous(&self, column: usize, rows: usize) -> Option<f64> {
        let Past { times, observations, .. } = self.past;
        let width = observations.len().checked_div(times.len()).filter(|&width| column < width)?;
        observations
            .get(times.len().checked_sub(rows)? * width + column)
            .copied()
            .filter(|cell| !cell.is_nan())
    }

    /// Whether a cell of the row gives only a bound.
    pub fn has_bounds(&self) -> bool {
        self.sides.iter().any(|&side| side != 0)
    }

    /// The same step at `time`, which is `elapsed` after the previous one.
    pub fn at(self, time: f64, elapsed: f64) -> Self {
        Self { time, elapsed, ..self }
    }

    /// The same step with covariates.
    pub fn with_covariates(self, covariates: &'a [f64]) -> Self {
        Self { covariates, ..self }
    }
}

/// Rows of observations, with their times and covariates. NaN marks a missing value. Cloning
/// shares the numbers.
#[derive(Debug, Clone, PartialEq)]
pub struct Series {
    width: usize,
    observations: Arc<Vec<f64>>,
    times: Arc<Vec<f64>>,
    covariates: Arc<Vec<f64>>,
    sides: Arc<Vec<i8>>,
    grid: Option<Grid>,
    /// The number of rows at the end that are still to come.
    horizon: usize,
}

impl Series {
    /// One observation a step, at times 1, 2, 3, …
    pub fn new(observations: impl Into<Vec<f64>>) -> Self {
        Self::at_unit_times(1, observations.into())
    }

    /// Rows of `width` observations, laid end to end, at times 1, 2, 3, …
    pub fn from_rows(width: usize, observations: impl Into<Vec<f64>>) -> Result<Self> {
        let observations = observations.into();
        if width == 0 || observations.len() % width != 0 {
            return Err(Error::input(format!(
                "{} values do not make whole rows of {width}",
                observations.len()
            )));
        }
        Ok(Self::at_unit_times(width, observations))
    }

    fn at_unit_times(width: usize, observations: Vec<f64>) -> Self {
        let times = (1..=observations.len() / width).map(|time| time as f64).collect();
        Self {
            width,
            observations: observations.into(),
            times: Arc::new(times),
            covariates: Arc::default(),
            sides: Arc::default(),
            grid: None,
            horizon: 0,
        }
    }

    /// Says that the columns are the sites of a grid, row by row.
    pub fn with_grid(self, grid: Grid) -> Result<Self> {
        if grid.rows.checked_mul(grid.columns) != Some(self.width) {
            return Err(Error::input(format!("the grid must have {} sites", self.width)));
        }
        Ok(Self { grid: Some(grid), ..self })
    }

    /// The grid of the columns, if they have one.
    pub fn grid(&self) -> Option<Grid> {
        self.grid
    }

    /// Sets the time of each row. Times are finite and never go back.
    pub fn with_times(self, times: impl Into<Vec<f64>>) -> Result<Self> {
        let times: Vec<f64> = times.into();
        if times.len() != self.len()
            || !times.is_sorted()
            || times.iter().any(|time| !time.is_finite())
        {
            return Err(Error::input(format!("give {} finite times, earliest first", self.len())));
        }
        Ok(Self { times: times.into(), ..self })
    }

    /// Sets the covariates: the same number for each row, laid end to end, with none missing.
    pub fn with_covariates(self, covariates: impl Into<Vec<f64>>) -> Result<Self> {
        let covariates: Vec<f64> = covariates.into();
        if covariates.iter().any(|value| value.is_nan()) {
            return Err(self.uneven_covariates());
        }
        self.with_partial_covariates(covariates)
    }

    /// The same with NaN where one is missing, for a model that says when it needs such a cell.
    pub fn with_partial_covariates(self, covariates: impl Into<Vec<f64>>) -> Result<Self> {
        let covariates: Vec<f64> = covariates.into();
        if !covariates.len().is_multiple_of(self.len())
            || covariates.iter().any(|value| value.is_infinite())
        {
            return Err(self.uneven_covariates());
        }
        Ok(Self { covariates: covariates.into(), ..self })
    }

    fn uneven_covariates(&self) -> Error {
        let rows = self.len();
        Error::input(format!(
            "give the same number of finite covariates for each of the {rows} rows"
        ))
    }

    /// Sets the [`Step::sides`] of every row, laid end to end.
    pub fn with_sides(self, sides: Vec<i8>) -> Result<Self> {
        if sides.len() != self.observations.len()
            || sides.iter().any(|side| side.unsigned_abs() > 1)
        {
            return Err(Error::input("give a side of -1, 0 or 1 for each observation"));
        }
        let has_bounds = sides.iter().any(|&side| side != 0);
        Ok(Self { sides: if has_bounds { sides.into() } else { Arc::default() }, ..self })
    }

    /// The same times and covariates with other observations, `width` to a row.
    pub(crate) fn with_observations(&self, width: usize, observations: Vec<f64>) -> Result<Self> {
        let rows = Self::from_rows(width, observations)?;
        Ok(Self { times: self.times.clone(), covariates: self.covariates.clone(), ..rows })
    }

    /// The first rows, or all if there are fewer.
    pub fn head(&self, rows: usize) -> Self {
        let rows = rows.min(self.len());
        let kept = |length: usize| rows * (length / self.len().max(1));
        let cut = |values: &[f64]| Arc::new(values[..kept(values.len())].to_vec());
        Self {
            observations: cut(&self.observations),
            times: cut(&self.times),
            covariates: cut(&self.covariates),
            sides: self.sides[..kept(self.sides.len())].to_vec().into(),
            ..self.clone()
        }
    }

    /// These rows and then those of a forecast, whose steps count [`Step::ahead`] from 1.
    pub fn followed_by(&self, future: &Self) -> Self {
        let joined = |of: fn(&Self) -> &[f64]| Arc::new([of(self), of(future)].concat());
        Self {
            observations: joined(|series| &series.observations),
            times: joined(|series| &series.times),
            covariates: joined(|series| &series.covariates),
            horizon: future.len(),
            ..self.clone()
        }
    }

    /// The number of steps.
    pub fn len(&self) -> usize {
        self.times.len()
    }

    /// Whether there are no steps.
    pub fn is_empty(&self) -> bool {
        self.times.is_empty()
    }

    /// The number of observations in a row.
    pub fn width(&self) -> usize {
        self.width
    }

    /// The time of each row.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// One observed column through time.
    pub fn column(&self, index: usize) -> impl Iterator<Item = f64> {
        self.observations.iter().skip(index).step_by(self.width).copied()
    }

    /// Each step with its row of observations.
    pub fn rows(
        &self,
    ) -> impl DoubleEndedIterator<Item = (Step<'_>, &[f64])> + ExactSizeIterator + Clone {
        let inputs = self.covariates.len() / self.len().max(1);
        self.observations.chunks(self.width).enumerate().map(move |(index, row)| {
            let time = self.times[index];
            let step = Step {
                index,
                time,
                elapsed: time - self.times[index.saturating_sub(1)],
                covariates: &self.covariates[index * inputs..][..inputs],
                past: Past {
                    first: self.times[0],
                    times: &self.times[..index],
                    observations: &self.observations[..index * self.width],
                    covariates: &self.covariates[..index * inputs],
                },
                ahead: (index + 1 + self.horizon).saturating_sub(self.len()),
                sides: self.sides.get(index * self.width..(index + 1) * self.width).unwrap_or(&[]),
            };
            (step, row)
        })
    }
}

/// A hash of some data, by which a stored file knows whether it has changed.
pub fn fingerprint(numbers: impl Iterator<Item = f64>) -> String {
    const FINGERPRINT: Purpose = Purpose::new("fingerprint");
    // Logarithms may differ in their last bits between machines, so those bits are left out.
    let bits = |number: f64| if number.is_nan() { 1 } else { number.to_bits() >> 20 };
    let hash = numbers.fold(0, |hash, number| FINGERPRINT.seed(hash, bits(number)));
    format!("{hash:016x}")
}
