//! From a column's cells to its numbers.

use smc_core::plugin::DataScale;
use smc_core::{Error, Result};

use super::body::Body;
use super::cell::{self, proven_decimal};
use super::split::Separator;
use super::{Decimal, ReadOptions, Transform, at_line, quoted};

/// Reads the numbers of one column.
pub(super) struct Numbers {
    name: String,
    decimal: Decimal,
    marks: Vec<String>,
    sentinels: Vec<f64>,
}

impl Numbers {
    /// Settles the decimal mark from the column's `cells`, each with its line.
    pub fn settle<'a>(
        body: &Body,
        column: usize,
        options: &ReadOptions,
        cells: impl Iterator<Item = (usize, &'a str)> + Clone,
    ) -> Result<Self> {
        let name = body.layout.label(column);
        let cells = cells.filter(|(_, cell)| !options.missing.iter().any(|mark| mark == cell));
        let cells = cells.map(|(line, cell)| (line, cell::bound(cell).1));
        let proven = || {
            cells
                .clone()
                .filter(|(_, cell)| cell.contains(['.', ',']))
                .find_map(|(_, cell)| proven_decimal(cell))
        };
        let decimal = match options.decimal.or_else(proven).or(body.layout.decimal) {
            Some(decimal) => decimal,
            None => {
                // 1.234 is a fraction, unless semicolons or its whole neighbours suggest otherwise.
                let mut whole_hundreds = cells.clone().filter(|(_, cell)| {
                    cell.len() == 3 && cell.bytes().all(|byte| byte.is_ascii_digit())
                });
                let suspect =
                    body.separator() == Separator::Byte(b';') || whole_hundreds.next().is_some();
                let doubtful = |(_, cell): &(usize, &str)| {
                    (cell.contains(',') || suspect && cell.contains('.'))
                        && cell::number(cell, Decimal::Point).is_some()
                };
                if let Some((line, cell)) = cells.clone().find(doubtful) {
                    return Err(ambiguous(line, cell, &name));
                }
                Decimal::Point
            }
        };
        let value = |mark: &String| {
            cell::number(mark, Decimal::Point).or_else(|| cell::number(mark, Decimal::Comma))
        };
        Ok(Self {
            name,
            decimal,
            marks: options.missing.clone(),
            sentinels: options.missing.iter().filter_map(value).collect(),
        })
    }

    /// The cell's number; NaN if it is missing.
    pub fn parse(&self, line: usize, cell: &str) -> Result<f64> {
        if self.marks.iter().any(|mark| mark == cell) {
            return Ok(f64::NAN);
        }
        match cell::number(cell, self.decimal).or_else(|| cell::flag(cell)) {
            Some(value) => Ok(if self.sentinels.contains(&value) { f64::NAN } else { value }),
            None if cell::is_missing(cell) => Ok(f64::NAN),
            None => {
                let remedy = match proven_decimal(cell) {
                    Some(_) => format!(
                        "the column's decimal mark is a {}; write its numbers one way, or give ‹decimal›",
                        self.decimal
                    ),
                    None if cell == cell::UNCALCULATED => "it is a formula that was never calculated; open the workbook in a spreadsheet, and save it again".into(),
None if cell::is_error(cell) => "it is a spreadsheet's error; mend its formula, or give it to ‹missing›".into(),
                    None if cell::bound(cell).0 != 0 => "it is a bound, which this model cannot take there, and leaving it out would bias the answer; write the model as a file that observes this column".into(),
                    None if cell.starts_with(['<', '≤', '>', '≥']) => "if it is a bound, write the limit itself, as in <1.5, since leaving it out would bias the answer".into(),
                    None => "correct it, or give it to ‹missing› if it stands for a missing value"
                        .into(),
                };
                Err(at_line(
                    line,
                    format!(
                        "{} in column {} is not a finite number; {remedy}",
                        quoted(cell),
                        quoted(&self.name)
                    ),
                ))
            }
        }
    }

    /// A note on cells of `ND`, which is "no data" to a bank and "not detected" to a laboratory.
    pub fn undetected<'a>(&self, cells: impl Iterator<Item = &'a str>) -> Option<String> {
        let is_doubtful = |cell: &&str| {
            cell::is_one_of(cell, &["nd"]) && !self.marks.iter().any(|mark| mark == cell)
        };
        let count = cells.filter(is_doubtful).count();
        (count > 0).then(|| {
            format!(
                "cells of ND in column {}: {count}, read as missing; if they mean \"not detected\", that biases the answer, so write the limit, as in <1.5",
                quoted(&self.name)
            )
        })
    }

    /// An observed cell's number, and its side if it is a bound that the model can score.
    pub fn observation(
        &self,
        body: &Body,
        line: usize,
        cell: &str,
        options: &ReadOptions,
    ) -> Result<(f64, i8)> {
        let (side, number) = cell::bound(cell);
        if side == 0 || !body.selection.takes_bounds || self.marks.iter().any(|mark| mark == cell) {
            return Ok((self.parse(line, cell)?, 0));
        }
        if let Some(transform) = options.transform.filter(|&how| how != Transform::Log) {
            let message = format!(
                "‹transform› {transform} cannot take a difference with the bound {}; leave out the transform, or give the cell to ‹missing›",
                quoted(cell)
            );
            return Err(at_line(line, message));
        }
        let value = cell::number(number, self.decimal).map_or_else(|| self.parse(line, number), Ok);
        Ok((value?, side))
    }

    /// A covariate's number. It is NaN for a blank cell, if the model says when it needs one.
    pub fn covariate(
        &self,
        body: &Body,
        levels: &[String],
        line: usize,
        cell: &str,
    ) -> Result<f64> {
        if !body.selection.is_named {
            return self.require(line, cell, "covariate");
        }
        if levels.is_empty() {
            return self.parse(line, cell);
        }
        match levels.iter().position(|level| level == cell) {
            Some(level) => Ok(level as f64 + 1.0),
            None if cell::is_missing(cell) || self.marks.iter().any(|mark| mark == cell) => {
                Ok(f64::NAN)
            }
            None => {
                let known: Vec<String> =
                    levels.iter().take(30).map(|level| quoted(level)).collect();
                let message = format!(
                    "{} in column {} is none of {}; correct it, or add it to the covariate's list in the model",
                    quoted(cell),
                    quoted(&self.name),
                    known.join(", ")
                );
                Err(at_line(line, message))
            }
        }
    }

    /// The number in a column that may have no gaps, because it is the `role` of a step.
    pub fn require(&self, line: usize, cell: &str, role: &str) -> Result<f64> {
        let gap = || {
            at_line(
                line,
                format!(
                    "the {role} {} is missing; fill it in, or remove the row",
                    quoted(&self.name)
                ),
            )
        };
        Some(self.parse(line, cell)?).filter(|value| !value.is_nan()).ok_or_else(gap)
    }
}

fn ambiguous(line: usize, cell: &str, name: &str) -> Error {
    at_line(
        line,
        format!(
            "{} in column {} may be in thousands or a fraction; say ‹decimal› point or ‹decimal› comma",
            quoted(cell),
            quoted(name)
        ),
    )
}

/// Applies a transform to rows as they come.
pub(super) struct Transformer {
    transform: Option<Transform>,
    /// The latest row's levels, from which the next differences are taken.
    pub previous: Vec<f64>,
}

impl Transformer {
    pub fn new(transform: Option<Transform>) -> Self {
        Self { transform, previous: Vec::new() }
    }

    /// The way back from the rows that would follow, if there is a transform.
    pub fn data_scale(self) -> Option<DataScale> {
        let transform = self.transform?;
        let mut scale = DataScale::default();
        scale.is_log = transform != Transform::Diff;
        scale.differences = (transform != Transform::Log).then_some((self.factor(), self.previous));
        Some(scale)
    }

    fn factor(&self) -> f64 {
        if self.transform == Some(Transform::LogReturns) { 100.0 } else { 1.0 }
    }

    /// Transforms the row in place; false if it only served as the start of a difference.
    pub fn apply(&mut self, line: usize, row: &mut [f64]) -> Result<bool> {
        let Some(transform) = self.transform else { return Ok(true) };
        if transform != Transform::Diff {
            if let Some(value) = row.iter().find(|&&value| value <= 0.0) {
                let remedy = format!("if it stands for a missing value, say ‹missing›={value}");
                return Err(at_line(
                    line,
                    format!("‹transform› {transform} cannot take the log of {value}; {remedy}"),
                ));
            }
            row.iter_mut().for_each(|value| *value = value.ln());
        }
        if transform == Transform::Log {
            return Ok(true);
        }
        if self.previous.is_empty() {
            self.previous = row.to_vec();
            return Ok(false);
        }
        let scale = self.factor();
        for (value, previous) in row.iter_mut().zip(&mut self.previous) {
            *value = scale * (*value - std::mem::replace(previous, *value));
        }
        Ok(true)
    }
}
