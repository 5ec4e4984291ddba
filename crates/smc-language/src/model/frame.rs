//! The values that all particles share at one row.

use std::cell::Cell;

use smc_core::{Error, Result, Step};

use super::Instance;
use super::covariates::{Feed, Gap, Position};
use crate::diagnosis::{Diagnosis, short};
use crate::graph::{Input, When};
use crate::machine;
use crate::source::Span;
use crate::syntax::Reading;

/// More than this for one row is a mistake in the unit of time.
const MOST_SUBSTEPS: f64 = 100_000.0;

#[derive(Clone)]
pub struct Frame<'a> {
    pub model: &'a Instance,
    pub step: &'a Step<'a>,
    pub row: &'a [f64],
    /// The row's time.
    now: f64,
    /// That of the row before, or of `initial at`.
    before: f64,
    pub substeps: usize,
    pub substep: usize,
    /// Where the latest time that was asked for lies in the covariate file.
    found: Cell<Option<(f64, Position)>>,
}

impl<'a> Frame<'a> {
    pub fn new(model: &'a Instance, step: &'a Step<'a>, row: &'a [f64]) -> Result<Self> {
        let compiled = &model.shared.compiled;
        let now = model.time(step.time);
        let before = step.past.times.last().copied().unwrap_or(step.time - step.elapsed);
        let before = model.time(before);
        let mut frame =
            Self { model, step, row, now, before, substeps: 1, substep: 0, found: Cell::new(None) };
        let mut timing = [f64::NAN; 2];
        if compiled.longest_substep.is_some() || step.index == 0 && compiled.start_time.is_some() {
            machine::evaluate(model.shared.timing(), |input| frame.input(input), &mut timing);
        }
        let [start, longest] = timing;
        if step.index == 0 {
            frame.before = now;
            if let Some((_, span)) = compiled.start_time {
                if start > now + 1e-12 * now.abs() || !start.is_finite() {
                    let cause = format!(
                        "the model starts at {}, which is not before the first row, at {}",
                        short(start),
                        short(now)
                    );
                    return Err(frame.refusal(
                        span,
                        &cause,
                        "start it earlier, as with `initial at first - 1`",
                    ));
                }
                frame.before = if start < now - 1e-12 * now.abs() { start } else { now };
            }
            frame.substeps = usize::from(frame.before < now);
        }
        if let Some((_, span)) = compiled.longest_substep {
            let interval = now - frame.before;
            let count = smc_laws::substeps(interval, longest);
            if longest.is_nan() || longest <= 0.0 || count > MOST_SUBSTEPS {
                let cause = format!(
                    "a time of {} cannot be cut into at most {MOST_SUBSTEPS} sub-steps of {}",
                    short(interval),
                    short(longest)
                );
                return Err(frame.refusal(
                    span,
                    &cause,
                    "lengthen them, or check the unit of time (`time in …`)",
                ));
            }
            frame.substeps = count as usize;
        }
        Ok(frame)
    }

    fn refusal(&self, span: Span, cause: &str, remedy: &str) -> Error {
        let source = &self.model.shared.compiled.source;
        let message = format!("{} line {}: {cause}; {remedy}", source.name, source.line(span));
        Error::Observation { step: self.step.index, message }
    }

    fn interval(&self, when: When) -> f64 {
        (self.now - self.before) / if when == When::Substep { self.substeps as f64 } else { 1.0 }
    }

    fn time(&self, when: When) -> f64 {
        match when {
            When::Row => self.now,
            When::Substep => self.before + self.substep as f64 * self.interval(when),
            When::Start => self.before,
        }
    }

    /// One of the cells of the row that came so many before.
    fn past(&self, cells: &[f64], column: usize, rows: usize) -> f64 {
        let count = self.step.past.times.len();
        let cell = |row: usize| cells.get(row * (cells.len() / count) + column).copied();
        count.checked_sub(rows).and_then(cell).unwrap_or(f64::NAN)
    }

    fn covariate(&self, index: usize, when: When, time: f64) -> std::result::Result<f64, Gap> {
        let shared = &self.model.shared;
        let reading = shared.compiled.covariates[index].reading;
        match &shared.feeds[index] {
            Feed::Table(values) => {
                let known = self.found.get().filter(|(known, _)| *known == time);
                let position = known.map_or_else(
                    || Position::find(&shared.times, time),
                    |(_, position)| Ok(position),
                )?;
                self.found.set(Some((time, position)));
                let outside = || Gap::Outside(shared.times[0], shared.times[values.len() - 1]);
                position.read(reading, when, |row| values.get(row).copied().ok_or_else(outside))
            }
            Feed::Data(column) => {
                let own = self.step.covariates.get(*column).copied().unwrap_or(f64::NAN);
                if when == When::Row || time == self.now || reading == Some(Reading::Backward) {
                    return if own.is_nan() { Err(Gap::Blank) } else { Ok(own) };
                }
                if self.step.past.times.is_empty() {
                    return Err(Gap::Outside(self.now, f64::INFINITY));
                }
                let cells = [self.past(self.step.past.covariates, *column, 1), own];
                Position::find(&[self.before, self.now], time)?
                    .read(reading, when, |row| Ok(cells[row.min(1)]))
            }
        }
    }

    /// The time of the row that came so many before.
    fn earlier_time(&self, rows: usize) -> f64 {
        self.model.time(self.past(self.step.past.times, 0, rows))
    }

    /// The times and the cells from which the inputs of its sub-steps follow.
    pub fn circumstances(&self) -> impl Iterator<Item = f64> + Clone {
        let Step { covariates, past, .. } = *self.step;
        let before = past.covariates.iter().rev().take(covariates.len());
        [self.before, self.now, self.substeps as f64]
            .into_iter()
            .chain(covariates.iter().chain(before).copied())
    }

    /// The value of an input that is no column; NaN if it has none.
    pub fn input(&self, input: Input) -> f64 {
        let Step { index, past, ahead, sides, .. } = *self.step;
        match input {
            Input::Parameter(index) => self.model.parameters[index],
            Input::Observed(column) => self.row.get(column).copied().unwrap_or(f64::NAN),
            Input::Side(column) => sides.get(column).map_or(0.0, |&side| f64::from(side)),
            Input::Covariate(index, when) => {
                self.covariate(index, when, self.time(when)).unwrap_or(f64::NAN)
            }
            Input::Time(when) => self.time(when),
            Input::Interval(when) => self.interval(when),
            Input::First if index == 0 => self.now,
            Input::First if past.times.is_empty() => f64::NAN,
            Input::First => self.model.time(past.first),
            Input::RowIndex => index as f64,
            Input::Ahead => ahead as f64,
            Input::IsFirstSubstep => f64::from(self.substep == 0),
            Input::PastObserved(column, rows) => self.past(past.observations, column, rows),
            Input::PastCovariate(index, rows) => match self.model.shared.feeds[index] {
                Feed::Data(column) => self.past(past.covariates, column, rows),
                Feed::Table(_) => {
                    self.covariate(index, When::Row, self.earlier_time(rows)).unwrap_or(f64::NAN)
                }
            },
            Input::State(_) | Input::Next(_) | Input::Simulated(..) | Input::Taped(_) => f64::NAN,
        }
    }

    /// Why an input has no value.
    fn lack(&self, input: Input) -> String {
        let compiled = &self.model.shared.compiled;
        let spelt = |time: f64| self.model.spell(time);
        match input {
            Input::Covariate(index, when) => {
                let name = &compiled.covariates[index].name;
                let time = spelt(self.time(when));
                let is_in_data = matches!(self.model.shared.feeds[index], Feed::Data(_));
                match self.covariate(index, when, self.time(when)) {
                    Err(Gap::Outside(first, _)) if is_in_data => format!(
                        "`{name}` is needed at {time}, before the data's first row at {}; give it from then on with ‹covariate_file›",
                        spelt(first)
                    ),
                    Err(Gap::Outside(first, last)) => format!(
                        "`{name}` is needed at {time}, and the covariate file runs from {} to {}; add rows to it that cover {} to {}",
                        spelt(first),
                        spelt(last),
                        spelt(self.before),
                        spelt(self.now)
                    ),
                    Err(Gap::Between) => format!(
                        "`{name}` has no row at {time}; declare it `linear`, `held` or `backward`"
                    ),
                    _ => format!("the covariate `{name}` is blank there; fill it in"),
                }
            }
            Input::Observed(column) => format!(
                "it reads `{}`, which is missing; fill that in, or blank the whole row",
                compiled.columns[column]
            ),
            Input::First => {
                "`first` needs the rows before this one; take the steps from a series".into()
            }
            _ => "a state is not a number".into(),
        }
    }

    /// The error for a NaN in a block that is read at this time.
    pub fn error(&self, mut diagnosis: Diagnosis, when: When) -> Error {
        if let Some(input) = diagnosis.input {
            diagnosis.cause = self.lack(input);
        }
        let step = self.step.index;
        let message = diagnosis.message(&format!("at time {}", self.model.spell(self.time(when))));
        if diagnosis.is_in_data {
            Error::Observation { step, message }
        } else {
            Error::Model { step, message }
        }
    }
}
