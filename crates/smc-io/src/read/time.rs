//! The time of each row, and the order of the rows.

use smc_core::{Error, Result};

use super::body::Body;
use super::cell::{self, Kind};
use super::column::Numbers;
use super::date::{self, Written};
use super::split::Texts;
use super::{DateOrder, ReadOptions, Repeats, at_line, quoted};

pub(super) struct Times {
    pub values: Vec<f64>,
    /// The user's own spelling of each.
    pub labels: Texts,
    pub are_dates: bool,
    /// Set if day and month could be either way round, with no effect on the order.
    pub assumed_order: Option<DateOrder>,
}

impl Times {
    /// Reads the cells of the selection's time columns, for the rows on these lines.
    pub fn read(
        body: &Body,
        mut columns: Vec<Texts>,
        lines: &[u32],
        options: &ReadOptions,
    ) -> Result<Self> {
        let mut times = Self {
            values: Vec::new(),
            labels: Texts::default(),
            are_dates: false,
            assumed_order: None,
        };
        let selected = &body.selection.time;
        let numbers = |index: usize, cells: &Texts| {
            let cells = || lines.iter().map(|&line| line as usize).zip(cells.iter());
            // A sentinel among the observations, such as 0, is a valid time.
            let options = ReadOptions { decimal: options.decimal, ..ReadOptions::default() };
            let reader = Numbers::settle(body, selected[index], &options, cells())?;
            cells()
                .map(|(line, cell)| reader.require(line, cell, "time"))
                .collect::<Result<Vec<f64>>>()
        };
        if columns.len() > 1 {
            let parts = columns
                .iter()
                .enumerate()
                .map(|(index, cells)| numbers(index, cells))
                .collect::<Result<Vec<_>>>()?;
            times.compose(&parts, lines)?;
        } else if let Some(cells) = columns.pop() {
            times.are_dates = body.layout.kinds[selected[0]] != Kind::Number
                || cells.iter().all(date::is_compact);
            if times.are_dates {
                times.read_dates(&cells, lines, options.dates)?;
            } else {
                times.values = numbers(0, &cells)?;
            }
            times.labels = cells;
        }
        Ok(times)
    }

    /// Dates from year, month and day columns. Without a year they are counted in days.
    fn compose(&mut self, parts: &[Vec<f64>], lines: &[u32]) -> Result<()> {
        self.are_dates = parts.len() == 3 || parts[0].iter().any(|&first| first > 12.0);
        let leap = (0..lines.len()).any(|row| [parts[0][row], parts[1][row]] == [2.0, 29.0]);
        for (row, &line) in lines.iter().enumerate() {
            let fields: Vec<u32> = parts
                .iter()
                .map(|part| if part[row].fract() == 0.0 { part[row] as u32 } else { 0 })
                .collect();
            let (label, time) = match fields[..] {
                [year, month, day] => {
                    (format!("{year}-{month:02}-{day:02}"), date::civil(year, month, day))
                }
                [year, month] if self.are_dates => {
                    (format!("{year}-{month:02}"), date::civil(year, month, 1))
                }
                _ => {
                    let year = if leap { 1972 } else { 1970 };
                    let day = date::civil(year, fields[0], fields[1]).zip(date::civil(year, 1, 1));
                    (
                        format!("{:02}-{:02}", fields[0], fields[1]),
                        day.map(|(day, first)| day - first + 1.0),
                    )
                }
            };
            self.values.push(time.ok_or_else(|| not_a_date(line, &label))?);
            self.labels.push(&label);
        }
        Ok(())
    }

    fn read_dates(&mut self, cells: &Texts, lines: &[u32], given: Option<DateOrder>) -> Result<()> {
        let parse = |(cell, &line)| Written::parse(cell).ok_or_else(|| not_a_date(line, cell));
        let written = cells.iter().zip(lines).map(parse).collect::<Result<Vec<_>>>()?;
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
                self.assumed_order =
                    Some(if by_month { DateOrder::MonthFirst } else { DateOrder::DayFirst });
                if by_month { month_first } else { day_first }
            }
        };
        Ok(())
    }

    /// The rows to use, earliest first.
    pub fn order(
        &self,
        lines: &[u32],
        options: &ReadOptions,
        notes: &mut Vec<String>,
    ) -> Result<Vec<u32>> {
        let times = &self.values;
        if let Some(order) = self.assumed_order {
            notes.push(format!("the dates were read {order}; the other way gives the same order, and ‹dates› chooses"));
        }
        let mut rows: Vec<u32> = (0..lines.len() as u32).collect();
        if times.is_empty() {
            return Ok(rows);
        }
        if !times.is_sorted() {
            if times.is_sorted_by(|a, b| a >= b) {
                rows.reverse();
                notes.push("the file runs newest first; its rows were put into time order".into());
            } else if options.sort {
                rows = sorted_rows(times);
                notes.push("the rows were sorted by time".into());
            } else {
                let rising = times[0] < times[times.len() - 1];
                let row = 1 + times
                    .windows(2)
                    .position(|pair| if rising { pair[1] < pair[0] } else { pair[1] > pair[0] })
                    .unwrap_or(0);
                let this = quoted(self.labels.get(row));
                let before = quoted(self.labels.get(row - 1));
                let remedy = "correct it, or say ‹sort› to sort the rows, or ‹time› none to take them as they stand";
                return Err(at_line(
                    lines[row] as usize,
                    format!("the time {this} is out of order after {before}; {remedy}"),
                ));
            }
        }
        let same_time = |a: &u32, b: &u32| times[*a as usize] == times[*b as usize];
        match (options.repeats, rows.windows(2).find(|pair| same_time(&pair[0], &pair[1]))) {
            (None, Some(pair)) => {
                let first = pair[0].min(pair[1]) as usize;
                let second = pair[0].max(pair[1]) as usize;
                let remedy = "say ‹repeats› keep to make each row a step, or ‹repeats› last to use the later row, or choose another ‹time›";
                Err(at_line(
                    lines[second] as usize,
                    format!(
                        "the time {} is repeated from line {}; {remedy}",
                        quoted(self.labels.get(second)),
                        lines[first]
                    ),
                ))
            }
            (Some(Repeats::Last), Some(_)) => {
                let kept: Vec<u32> =
                    rows.chunk_by(same_time).filter_map(|run| run.iter().max().copied()).collect();
                notes.push(format!(
                    "dropped {} rows whose time is repeated further down",
                    rows.len() - kept.len()
                ));
                Ok(kept)
            }
            _ => Ok(rows),
        }
    }
}

fn sorted_rows(times: &[f64]) -> Vec<u32> {
    let mut rows: Vec<u32> = (0..times.len() as u32).collect();
    rows.sort_by(|&a, &b| times[a as usize].total_cmp(&times[b as usize]));
    rows
}

fn not_a_date(line: u32, cell: &str) -> Error {
    let fault = if cell::is_missing(cell) {
        "the time is missing".into()
    } else {
        format!("{} is not a date", quoted(cell))
    };
    at_line(
        line as usize,
        format!(
            "{fault}; write it like 2024-01-31, or say ‹time› none to take the rows as they stand"
        ),
    )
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
