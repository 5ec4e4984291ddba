//! A table that arrives a row at a time.

use serde::{Deserialize, Serialize};
use smc_core::{Result, Step, Warning, fingerprint};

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

/// How far a [`RowStream`] has come, for another to go on from.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Bookmark {
    time: Option<f64>,
    steps: usize,
    /// The latest row's levels, if differences are taken.
    levels: Vec<f64>,
    /// Where times may repeat, a hash of each row at the latest one.
    alike: Vec<String>,
}

impl Bookmark {
    /// The place after a step that was not read from a table.
    pub fn after(step: &Step) -> Self {
        Self { time: Some(step.time), steps: step.index + 1, ..Self::default() }
    }
    /// The way from the rows that would follow back to the data's own scale, under this transform.
    pub fn data_scale(&self, options: &ReadOptions) -> Option<smc_core::plugin::DataScale> {
        let mut transformer = Transformer::new(options.transform);
        transformer.previous.clone_from(&self.levels);
        transformer.data_scale()
    }
}

/// The rows of one time that a bookmark tells apart.
const MOST_ALIKE: usize = 1_000;

/// Reads each row as it comes, in constant memory. It cannot look ahead, so rows must be in time
/// order, and a cell that is ambiguous by itself needs its option.
pub struct RowStream<'a> {
    name: String,
    body: Body<'a>,
    options: &'a ReadOptions,
    record: Record,
    /// The observations, then the covariates.
    values: Vec<f64>,
    sides: Vec<i8>,
    repeats: Option<Repeats>,
    /// Those of the first row, if they can be read.
    first: Option<Times>,
    label: String,
    rows: usize,
    bookmark: Bookmark,
    /// The one before the latest row.
    earlier: Bookmark,
    /// Until a new row comes after a restart: those at the bookmark's time that have not come again.
    expected: Option<Vec<String>>,
    passed_over: usize,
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
            values: Vec::new(),
            label: String::new(),
            rows: 0,
            bookmark: Bookmark::default(),
            earlier: Bookmark::default(),
            expected: None,
            passed_over: 0,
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

    /// Whether its rows have times of their own, and are not merely numbered.
    pub fn is_timed(&self) -> bool {
        !self.body.selection.time.is_empty()
    }

    /// Its place after the latest row that it could read.
    pub fn bookmark(&self) -> &Bookmark {
        &self.bookmark
    }

    /// Goes on from another stream's place, and passes over any rows up to there. Rows without times are
    /// numbered on from there if they `are_new`, and else from 1.
    pub fn go_on_from(&mut self, bookmark: Bookmark, are_new: bool) {
        if are_new && !self.is_timed() {
            self.rows = bookmark.time.unwrap_or(0.0) as usize;
        }
        self.expected = Some(bookmark.alike.clone());
        self.bookmark = bookmark;
    }

    /// The number of rows that it has passed over so.
    pub fn passed_over(&self) -> usize {
        self.passed_over
    }

    /// Makes each faulty line an error of its own, after which the stream goes on as if it had not come.
    pub fn forgive(&mut self) {
        self.body.forgive();
    }

    /// Whether the source itself has failed, and not just one of its lines.
    pub fn is_broken(&self) -> bool {
        self.body.is_broken()
    }

    /// Forgets the latest step, which its model could not take.
    pub fn undo(&mut self) {
        self.bookmark.clone_from(&self.earlier);
    }

    /// Waits for the next step; `None` at the end.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        let Some(elapsed) = self.advance().map_err(|error| within(&self.name, error))? else {
            return Ok(None);
        };
        let (values, covariates) = self.values.split_at(self.body.selection.observed.len());
        let index = self.earlier.steps;
        let mut step = Step::new(index)
            .at(self.bookmark.time.unwrap_or(0.0), if index == 0 { 0.0 } else { elapsed })
            .with_covariates(covariates);
        step.sides = &self.sides;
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
            let elapsed = time - self.bookmark.time.unwrap_or(f64::NAN);
            let may_repeat = self.repeats == Some(Repeats::Keep) && self.is_timed();
            let hash = may_repeat.then(|| {
                fingerprint(cells.iter().flat_map(|cell| cell.bytes().chain([0])).map(f64::from))
            });
            if let Some(expected) = &mut self.expected {
                let place = expected.iter().position(|own| Some(own) == hash.as_ref());
                if elapsed < 0.0
                    || elapsed == 0.0
                        && (!may_repeat || place.map(|at| expected.remove(at)).is_some())
                {
                    self.passed_over += 1;
                    continue;
                }
            }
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
            let mut transformer = Transformer::new(self.options.transform);
            transformer.previous.clone_from(&self.bookmark.levels);
            let is_step = transformer.apply(*line, &mut self.values[..width])?;
            let mut alike = if elapsed == 0.0 { self.bookmark.alike.clone() } else { Vec::new() };
            alike.extend(hash.filter(|_| alike.len() < MOST_ALIKE));
            let steps = self.bookmark.steps + usize::from(is_step);
            let now = Bookmark { time: Some(time), steps, levels: transformer.previous, alike };
            self.earlier = std::mem::replace(&mut self.bookmark, now);
            self.expected = None;
            if is_step {
                return Ok(Some(elapsed));
            }
        }
        Ok(None)
    }
}
