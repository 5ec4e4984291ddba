//! A table that arrives a row at a time.

use smc_core::{Result, Step, Warning};

use super::body::Body;
use super::column::{Numbers, Transformer};
use super::layout::Record;
use super::split::Texts;
use super::time::{Reading, Times, day_or_month};
use super::{Needs, ReadOptions, Repeats, Source, at_line, quoted, within};

/// One step of a [`RowStream`].
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Row<'a> {
    /// Its index, time and covariates.
    pub step: Step<'a>,
    /// Its observations, transformed; NaN where missing.
    pub values: &'a [f64],
    /// Its time as the source spells it, or else its row number.
    pub label: &'a str,
    /// Its line in the source.
    pub line: usize,
}

/// Reads each row as it comes, in constant memory. It cannot look ahead, so rows must be in time
/// order, and a cell that is ambiguous by itself needs its option.
pub struct RowStream<'a> {
    name: String,
    body: Body<'a>,
    options: &'a ReadOptions,
    record: Record,
    transformer: Transformer,
    /// The observations, then the covariates.
    values: Vec<f64>,
    sides: Vec<i8>,
    repeats: Option<Repeats>,
    /// Those of the first row, if they can be read.
    first: Option<Times>,
    label: String,
    time: f64,
    rows: usize,
    steps: usize,
}

fn time_of(
    body: &Body,
    record: &Record,
    options: &ReadOptions,
    first: Option<&Times>,
) -> Result<Times> {
    let single = |&column: &usize| {
        let mut texts = Texts::default();
        texts.push(record.cells.get(column));
        texts
    };
    let cells = body.selection.time.iter().map(single).collect();
    Times::read(Reading { body, lines: &[record.line as u32], options, first }, cells)
}

impl<'a> RowStream<'a> {
    /// Waits for the first row of data, which shows the layout.
    pub fn open(source: &'a Source, options: &'a ReadOptions, needs: &Needs) -> Result<Self> {
        let name = source.name();
        let transformer = Transformer::new(options.transform);
        let body =
            Body::open(source, options, needs, true).map_err(|error| within(&name, error))?;
        // A faulty first row is reported when it is read.
        let first = body.first().and_then(|record| time_of(&body, record, options, None).ok());
        Ok(Self {
            first,
            sides: Vec::new(),
            repeats: needs.repeats(options),
            name,
            body,
            options,
            record: Record::default(),
            transformer,
            values: Vec::new(),
            label: String::new(),
            time: f64::NAN,
            rows: 0,
            steps: 0,
        })
    }

    /// The number of observed columns.
    pub fn width(&self) -> usize {
        self.body.selection.observed.len()
    }

    /// Whether times are dates, as days since 1970.
    pub fn dates(&self) -> bool {
        self.first.as_ref().is_some_and(|times| times.are_dates)
    }

    /// Reasons to doubt that the rows are read as they were meant.
    pub fn warnings(&self) -> &[Warning] {
        &self.body.selection.warnings
    }

    /// What was skipped or assumed so far.
    pub fn notes(&self) -> Vec<String> {
        let of_times = self.first.iter().flat_map(|times| times.notes.clone());
        self.body.notes().into_iter().chain(of_times).collect()
    }

    /// Waits for the next step; `None` at the end.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        let Some(elapsed) = self.advance().map_err(|error| within(&self.name, error))? else {
            return Ok(None);
        };
        let (values, covariates) = self.values.split_at(self.body.selection.observed.len());
        let mut step = Step::new(self.steps)
            .at(self.time, if self.steps == 0 { 0.0 } else { elapsed })
            .with_covariates(covariates);
        step.sides = &self.sides;
        self.steps += 1;
        Ok(Some(Row { step, values, label: &self.label, line: self.record.line }))
    }

    /// Reads up to the next step, and returns the time since the row before it.
    fn advance(&mut self) -> Result<Option<f64>> {
        while self.body.next(&mut self.record)? {
            let Record { line, cells, .. } = &self.record;
            let selection = &self.body.selection;
            let width = self.width();
            self.rows += 1;
            let times = time_of(&self.body, &self.record, self.options, self.first.as_ref())?;
            self.label = if times.values.is_empty() {
                self.rows.to_string()
            } else {
                times.labels.get(0).to_owned()
            };
            if times.is_order_assumed {
                return Err(day_or_month(*line, &self.label));
            }
            let time = times.values.first().copied().unwrap_or(self.rows as f64);
            let elapsed = time - std::mem::replace(&mut self.time, time);
            if elapsed < 0.0 || elapsed == 0.0 && self.repeats != Some(Repeats::Keep) {
                let remedy = "a stream must run forward; ‹repeats› keep allows equal times, and ‹time› none ignores them";
                return Err(at_line(
                    *line,
                    format!(
                        "the time {} is not after the one before; {remedy}",
                        quoted(&self.label)
                    ),
                ));
            }
            self.values.clear();
            self.sides.clear();
            for (index, &column) in
                selection.observed.iter().chain(&selection.covariates).enumerate()
            {
                let cell = cells.get(column);
                let levels = index.checked_sub(width).map_or(&[][..], |at| &selection.levels[at].1);
                let number = levels.is_empty().then_some((*line, cell));
                let reader = Numbers::settle(&self.body, column, self.options, number.into_iter())?;
                if index < width {
                    let (value, side) =
                        reader.observation(&self.body, *line, cell, self.options)?;
                    self.values.push(value);
                    self.sides.push(side);
                } else {
                    self.values.push(reader.covariate(&self.body, levels, *line, cell)?);
                }
            }
            if self.transformer.apply(*line, &mut self.values[..width])? {
                return Ok(Some(elapsed));
            }
        }
        Ok(None)
    }
}
