//! The time of each row.

use smc_core::{Error, Result};

use super::body::Body;
use super::calendar::{Calendar, Code};
use super::cell::Kind;
use super::column::Numbers;
use super::date::{self, Written};
use super::parts::{self, Part, Parts, not_a_date};
use super::split::Texts;
use super::{DateOrder, ReadOptions, Weeks, at_line, quoted};

#[derive(Default)]
pub(super) struct Times {
    pub values: Vec<f64>,
    /// The user's own spelling of each.
    pub labels: Texts,
    pub are_dates: bool,
    /// Set if they are weeks or months.
    pub calendar: Option<Calendar>,
    /// Whether day and month could be either way round, with no effect on the order.
    pub is_order_assumed: bool,
    pub notes: Vec<String>,
}

/// The cells of a table's time columns, with what is needed to read them.
#[derive(Clone, Copy)]
pub(super) struct Reading<'a> {
    pub body: &'a Body<'a>,
    pub lines: &'a [u32],
    pub options: &'a ReadOptions,
    /// In a stream, the times of its first row, which later ones must be like.
    pub first: Option<&'a Times>,
}

impl Reading<'_> {
    fn name(&self, index: usize) -> &str {
        &self.body.layout.names[self.body.selection.time[index]]
    }

    fn is_dated(&self, index: usize, cells: &Texts) -> bool {
        self.body.layout.kinds[self.body.selection.time[index]] == Kind::Date
            || cells.iter().all(date::is_compact)
    }

    fn numbers(&self, index: usize, cells: &Texts) -> Result<Vec<f64>> {
        let cells = || self.lines.iter().map(|&line| line as usize).zip(cells.iter());
        // A sentinel among the observations, such as 0, is a valid time.
        let options = ReadOptions { decimal: self.options.decimal, ..ReadOptions::default() };
        let reader =
            Numbers::settle(self.body, self.body.selection.time[index], &options, cells())?;
        cells().map(|(line, cell)| reader.require(line, cell, "time")).collect()
    }

    /// The calendar of these codes, which are known to be weeks or months.
    fn calendar(&self, codes: &[Code], are_weeks: bool) -> Calendar {
        let names =
            (0..self.body.selection.time.len()).map(|index| self.name(index).to_lowercase());
        let is_epi = names.into_iter().any(|name| name.contains("epi") || name.contains("mmwr"));
        let usual = if is_epi { Weeks::Epi } else { Weeks::Iso };
        Calendar {
            weeks: are_weeks
                .then(|| self.options.weeks.unwrap_or_else(|| Weeks::fitting(codes, usual))),
            infix: codes.last().map_or("", |code| code.infix).into(),
            in_days: self.body.selection.wants_dates,
        }
    }

    /// The calendar of one column, if it holds weeks, or months that would pass for plain numbers.
    fn coded(&self, cells: &Texts, notes: &mut Vec<String>) -> Option<Calendar> {
        if let Some(first) = self.first {
            return first.calendar.clone();
        }
        let part = Part::named(self.name(0));
        let first = Code::parse(cells.get(0))?;
        let codes = cells.iter().map(Code::parse);
        let codes: Vec<Code> = match part {
            // A faulty cell among them is then an error, and no reason to take them all for numbers.
            _ if first.is_week() || part == Some(Part::Week) => codes.flatten().collect(),
            Some(Part::Month) => codes.flatten().collect(),
            _ => codes.collect::<Option<_>>()?,
        };
        let highest = codes.iter().map(|code| code.number).max()?;
        let may_be_months = !first.is_week() && part != Some(Part::Week);
        let are_weeks = !may_be_months
            || part != Some(Part::Month)
                && highest > 12
                && 4 * codes.iter().filter(|code| code.number > 12).count() >= codes.len();
        if !are_weeks && !first.infix.is_empty() {
            return None;
        }
        if !are_weeks && part != Some(Part::Month) && highest != 12 && self.options.weeks.is_none()
        {
            notes.push(format!("times such as {} were read as plain numbers; if they are weeks or months, call their column `week` or `month`", cells.get(0)));
            return None;
        }
        Some(self.calendar(&codes, are_weeks || self.options.weeks.is_some()))
    }
}

impl Times {
    /// Reads the cells of the selection's time columns.
    pub fn read(reading: Reading, mut columns: Vec<Texts>) -> Result<Self> {
        let Reading { body, lines, options, .. } = reading;
        let mut times = Self::default();
        if columns.len() > 1 {
            times.compose(reading, &columns)?;
        } else if let Some(cells) = columns.pop() {
            if let Some(calendar) = reading.coded(&cells, &mut times.notes) {
                times.read_codes(calendar, &cells, lines)?;
            } else if body.layout.kinds[body.selection.time[0]] != Kind::Number
                || !body.selection.seasons.is_empty()
                || reading.is_dated(0, &cells)
            {
                times.are_dates = true;
                times.read_dates(&cells, lines, options.dates)?;
            } else {
                times.values = reading.numbers(0, &cells)?;
            }
            times.labels = cells;
        }
        Ok(times)
    }

    fn read_codes(&mut self, calendar: Calendar, cells: &Texts, lines: &[u32]) -> Result<()> {
        let time = |(cell, &line): (&str, &u32)| {
            Code::parse(cell).and_then(|code| calendar.time(code)).ok_or_else(|| {
                let other = if calendar.weeks.is_some() {
                    ", say ‹weeks› iso or ‹weeks› epi for the other rule"
                } else {
                    ""
                };
                let message = format!(
                    "{} is not among the {}; correct it{other}, or say ‹time› none",
                    quoted(cell),
                    calendar.unit()
                );
                at_line(line as usize, message)
            })
        };
        self.values = cells.iter().zip(lines).map(time).collect::<Result<_>>()?;
        self.are_dates = calendar.in_days;
        self.calendar = Some(calendar);
        Ok(())
    }

    fn compose(&mut self, reading: Reading, columns: &[Texts]) -> Result<()> {
        let Reading { lines, options, first, .. } = reading;
        let names: Vec<&str> = (0..columns.len()).map(|index| reading.name(index)).collect();
        let is_dated =
            columns.iter().enumerate().map(|(index, cells)| reading.is_dated(index, cells));
        let kinds = Part::of_all(&names, columns, &is_dated.collect::<Vec<_>>())?;
        let mut parts = Vec::new();
        for (index, (&part, cells)) in kinds.iter().zip(columns).enumerate() {
            let mut values = match parts::worded(part, cells) {
                Some(values) => values,
                None if part == Part::Date => {
                    self.read_dates(cells, lines, options.dates)?;
                    std::mem::take(&mut self.values)
                }
                None if part == Part::Clock => {
                    let row = cells.iter().position(|cell| !date::is_clock(cell)).unwrap_or(0);
                    let message = format!(
                        "{} is not a time of day; write it like 16:30",
                        quoted(cells.get(row))
                    );
                    return Err(at_line(lines[row] as usize, message));
                }
                None => reading.numbers(index, cells)?,
            };
            // Loggers write 16:30 as 1630.
            let is_packed = names[index].eq_ignore_ascii_case("hhmm")
                || values.iter().any(|&hour| hour >= 100.0);
            if part == Part::Hour && is_packed {
                values
                    .iter_mut()
                    .for_each(|own| *own = (*own / 100.0).floor() + *own % 100.0 / 60.0);
            }
            parts.push((part, values));
        }
        let parts = Parts::new(parts);
        let mut labels = Texts::default();
        if kinds.contains(&Part::Week) {
            for row in 0..lines.len() {
                let [year, week] =
                    [Part::Year, Part::Week].map(|part| parts.get(part, row).unwrap_or(f64::NAN));
                labels.push(&format!("{year}-W{week:02}"));
            }
            let codes: Vec<Code> = labels.iter().filter_map(Code::parse).collect();
            let known = first.and_then(|first| first.calendar.clone());
            self.read_codes(
                known.unwrap_or_else(|| reading.calendar(&codes, true)),
                &labels,
                lines,
            )?;
        } else {
            self.are_dates = parts.are_dates();
            for (row, &line) in lines.iter().enumerate() {
                let (label, time) = parts.time(row, line)?;
                labels.push(&label);
                self.values.push(time);
            }
        }
        self.labels = labels;
        Ok(())
    }

    fn read_dates(&mut self, cells: &Texts, lines: &[u32], given: Option<DateOrder>) -> Result<()> {
        let read = |pivot: u32| {
            let parse = |(cell, &line)| {
                Written::parse_from(cell, pivot).ok_or_else(|| not_a_date(line, cell))
            };
            cells.iter().zip(lines).map(parse).collect::<Result<Vec<_>>>()
        };
        let mut written = read(date::PIVOT)?;
        let pivot = date::pivot(written.iter().filter_map(|own| own.short_year()));
        if pivot != date::PIVOT {
            written = read(pivot)?;
            self.notes.push(format!("years of two digits were read as {} and later", 1900 + pivot));
        }
        let under = |order| {
            written
                .iter()
                .enumerate()
                .map(|(row, date)| date.time(order).ok_or(row))
                .collect::<Result<Vec<f64>, usize>>()
        };
        let misfit = |row: usize| {
            at_line(
                lines[row] as usize,
                format!(
                    "{} has its day and month the other way round; write the dates one way, and check ‹dates›",
                    quoted(cells.get(row))
                ),
            )
        };
        if let Some(order) = given {
            self.values = under(order).map_err(misfit)?;
            return Ok(());
        }
        self.values = match (under(DateOrder::DayFirst), under(DateOrder::MonthFirst)) {
            (Err(one), Err(other)) => return Err(misfit(one.max(other))),
            (Ok(times), Err(_)) | (Err(_), Ok(times)) => times,
            (Ok(day_first), Ok(month_first)) => {
                let Some(row) = day_first.iter().zip(&month_first).position(|(a, b)| a != b) else {
                    self.values = day_first;
                    return Ok(());
                };
                if sorted_rows(&day_first) != sorted_rows(&month_first) {
                    return Err(day_or_month(lines[row] as usize, cells.get(row)));
                }
                let longest_gap = |times: &[f64]| {
                    times.windows(2).map(|pair| (pair[1] - pair[0]).abs()).fold(0.0, f64::max)
                };
                let by_month = longest_gap(&month_first) < longest_gap(&day_first);
                let order = if by_month { DateOrder::MonthFirst } else { DateOrder::DayFirst };
                self.notes.push(format!("the dates were read {order}; the other way gives the same order, and ‹dates› chooses"));
                self.is_order_assumed = true;
                if by_month { month_first } else { day_first }
            }
        };
        Ok(())
    }
}

pub(super) fn sorted_rows(times: &[f64]) -> Vec<u32> {
    let mut rows: Vec<u32> = (0..times.len() as u32).collect();
    rows.sort_by(|&a, &b| times[a as usize].total_cmp(&times[b as usize]));
    rows
}

pub(super) fn day_or_month(line: usize, cell: &str) -> Error {
    at_line(
        line,
        format!(
            "the date {} may have its day or its month first, and the order of the rows depends on it; say ‹dates› day-first or ‹dates› month-first",
            quoted(cell)
        ),
    )
}
