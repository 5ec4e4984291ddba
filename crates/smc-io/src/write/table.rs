//! CSV that is safe to open in a spreadsheet.

use std::borrow::Borrow;
use std::io::{self, Write};

use smc_core::outcome::{Cells, Table};

use super::Timeline;

/// Writes CSV a cell at a time.
pub struct CsvWriter<W: Write> {
    writer: csv::Writer<W>,
    digits: ryu::Buffer,
}

/// Keeps the kind of the error, by which a caller knows a closed pipe.
fn unwrapped(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}

impl<W: Write> CsvWriter<W> {
    /// A writer with no rows yet.
    pub fn new(output: W) -> Self {
        Self { writer: csv::Writer::from_writer(output), digits: ryu::Buffer::new() }
    }

    /// Adds text. What a spreadsheet would run as a formula gets an apostrophe before it.
    pub fn text(&mut self, text: &str) -> io::Result<()> {
        let formula = text.trim_start_matches('\'').trim_start().starts_with(['=', '+', '-', '@'])
            && !text.parse().is_ok_and(f64::is_finite);
        let written = if formula {
            self.writer.write_field(format!("'{text}"))
        } else {
            self.writer.write_field(text)
        };
        written.map_err(unwrapped)
    }

    /// Adds a number with every digit that is needed to read it back; nothing for NaN.
    pub fn number(&mut self, value: f64) -> io::Result<()> {
        if !value.is_finite() {
            let text = if value.is_nan() { String::new() } else { value.to_string() };
            return self.writer.write_field(text).map_err(unwrapped);
        }
        let text = self.digits.format_finite(value);
        self.writer.write_field(text.strip_suffix(".0").unwrap_or(text)).map_err(unwrapped)
    }

    /// Ends the row.
    pub fn end_row(&mut self) -> io::Result<()> {
        self.writer.write_record(None::<&[u8]>).map_err(unwrapped)
    }

    /// Passes on everything written so far.
    pub fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }

    /// Writes a whole table, with its steps labelled from `timeline`.
    pub fn table(self, table: &Table, timeline: &Timeline) -> io::Result<()> {
        self.parts([table], timeline)
    }

    /// Writes tables that have the same columns as one.
    pub fn parts(
        mut self,
        parts: impl IntoIterator<Item = impl Borrow<Table>>,
        timeline: &Timeline,
    ) -> io::Result<()> {
        for (index, part) in parts.into_iter().enumerate() {
            if index == 0 {
                part.borrow().columns.iter().try_for_each(|(name, _)| self.text(name))?;
                self.end_row()?;
            }
            self.rows(part.borrow(), timeline)?;
        }
        self.flush()
    }

    fn rows(&mut self, table: &Table, timeline: &Timeline) -> io::Result<()> {
        for row in 0..table.rows() {
            for (_, cells) in &table.columns {
                match cells {
                    Cells::Numbers(values) => self.number(values[row])?,
                    Cells::Text(texts) => self.text(&texts[row])?,
                    Cells::Steps(steps) => self.text(timeline.label(steps[row]))?,
                    _ => self.text("")?,
                }
            }
            self.end_row()?;
        }
        Ok(())
    }
}
