//! Reading a covariate at any time.

use crate::graph::When;
use crate::syntax::Reading;

/// Why a covariate has no value.
#[derive(Debug, Clone, Copy)]
pub enum Gap {
    Blank,
    /// The time is outside the table, which has these ends.
    Outside(f64, f64),
    /// The time is between two rows, and the covariate does not say how it is read there.
    Between,
}

/// Where a time falls among the rows of a table.
#[derive(Debug, Clone, Copy)]
pub struct Position {
    /// The last row that is not after it.
    row: usize,
    /// How far it is towards the next; zero at a row.
    share: f64,
}

impl Position {
    pub fn find(times: &[f64], time: f64) -> Result<Self, Gap> {
        // A sum of sub-steps may miss a row by rounding.
        let slack = 1e-12 * time.abs().max(1.0);
        let outside = || Gap::Outside(times[0], times[times.len() - 1]);
        let row =
            times.partition_point(|&own| own <= time + slack).checked_sub(1).ok_or_else(outside)?;
        if time - times[row] <= slack {
            return Ok(Self { row, share: 0.0 });
        }
        let next = times.get(row + 1).ok_or_else(outside)?;
        Ok(Self { row, share: (time - times[row]) / (next - times[row]) })
    }

    /// `cell` gives the covariate at a row, if there is such a row.
    pub fn read(
        self,
        reading: Option<Reading>,
        when: When,
        cell: impl Fn(usize) -> Result<f64, Gap>,
    ) -> Result<f64, Gap> {
        let Self { row, share } = self;
        let value = match reading {
            // A sub-step lies after its start, so it belongs to the row that ends its interval.
            Some(Reading::Backward) if share > 0.0 || when == When::Substep => cell(row + 1)?,
            Some(Reading::Held) => cell(row)?,
            _ if share == 0.0 => cell(row)?,
            Some(_) => cell(row)? + share * (cell(row + 1)? - cell(row)?),
            None => return Err(Gap::Between),
        };
        if value.is_nan() { Err(Gap::Blank) } else { Ok(value) }
    }
}

/// Where a covariate comes from.
#[derive(Debug, Clone)]
pub enum Feed {
    /// This one of a step's covariates.
    Data(usize),
    /// A column of the covariate file.
    Table(Vec<f64>),
}
