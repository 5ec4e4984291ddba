//! A worksheet as tab-separated text, so that one reader serves every format. Line n of the text is
//! row n of the sheet.

use std::collections::HashSet;
use std::io::Cursor;

use calamine::{
    Data, DataRef, ExcelDateTime, ExcelDateTimeType, Ods, Reader, Sheet, SheetType, SheetVisible,
    Xlsx,
};
use smc_core::plugin::unknown;
use smc_core::{Error, Result};

use super::cell::UNCALCULATED;
use super::containers::{push_number, push_words};
use super::{MOST_COLUMNS, MOST_LINES, date, quoted};

/// For a sheet as text, together with the workbook's shared strings.
pub(super) const MOST_TEXT: usize = 512 << 20;
pub(super) const PERCENT: &str =
    "a cell that is shown as a percentage holds a fraction, so 3.5% was read as 0.035";

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::input(format!("it is not a readable workbook ({cause}); save it again as .xlsx or CSV"))
}

pub(super) fn too_large() -> Error {
    Error::input("the workbook's text is above the limit of 512 MiB; save the sheet as CSV")
}

/// The sheet that is wanted, or else the first that shows cells.
fn choose(sheets: &[Sheet], wanted: Option<&str>, notes: &mut Vec<String>) -> Result<String> {
    let Some(wanted) = wanted else {
        let tables = || sheets.iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
        let shown = tables().find(|sheet| sheet.visible == SheetVisible::Visible);
        let sheet = shown.ok_or_else(|| {
            Error::input("the workbook shows no sheet of cells; name a hidden one with ‹sheet›")
        })?;
        if sheets.len() > 1 {
            let which = if *sheet == sheets[0] { "the first" } else { "the first visible table" };
            notes.push(format!(
                "read {which} of {} sheets, {}; ‹sheet› chooses another",
                sheets.len(),
                quoted(&sheet.name)
            ));
        }
        return Ok(sheet.name.clone());
    };
    let named =
        sheets.iter().find(|sheet| sheet.name.to_lowercase() == wanted.trim().to_lowercase());
    let sheet = named.or_else(|| sheets.get(wanted.parse::<usize>().ok()?.checked_sub(1)?));
    match sheet
        .ok_or_else(|| unknown("sheet", wanted, sheets.iter().map(|own| own.name.as_str())))?
    {
        sheet if sheet.typ == SheetType::WorkSheet => Ok(sheet.name.clone()),
        sheet => Err(Error::input(format!(
            "{} has no cells; choose another ‹sheet›",
            quoted(&sheet.name)
        ))),
    }
}

/// The text of a sheet so far.
struct Text {
    text: String,
    reached: (usize, usize),
    room: usize,
}

impl Text {
    fn new(room: usize) -> Self {
        Self { text: String::new(), reached: (0, 0), room }
    }

    fn push(&mut self, (row, column): (u32, u32), value: Data) -> Result<()> {
        let place @ (row, column) = (row as usize, column as usize);
        if value == Data::Empty {
            return Ok(());
        }
        if place < self.reached || row > MOST_LINES || column > MOST_COLUMNS {
            return Err(damaged("its cells are out of order"));
        }
        let text = &mut self.text;
        text.extend(std::iter::repeat_n('\n', row - self.reached.0));
        text.extend(std::iter::repeat_n(
            '\t',
            column - if row == self.reached.0 { self.reached.1 } else { 0 },
        ));
        self.reached = place;
        match value {
            Data::String(words) | Data::DateTimeIso(words) => push_words(text, &words),
            // OpenDocument writes a time of day as a duration.
            Data::DurationIso(span) => {
                let days =
                    span.parse().ok().map(|own: jiff::SignedDuration| own.as_secs_f64() / 86_400.0);
                push_words(
                    text,
                    &days.filter(|days| (0.0..1.0).contains(days)).and_then(clock).unwrap_or(span),
                );
            }
            Data::DateTime(value) if value.is_datetime() => text.push_str(&moment(value)),
            Data::DateTime(duration) => push_number(text, &duration.as_f64().to_string()),
            Data::Error(error) => push_words(text, &error.to_string()),
            plain => push_number(text, &plain.to_string()),
        }
        if text.len() > self.room { Err(too_large()) } else { Ok(()) }
    }
}

fn clock(days: f64) -> Option<String> {
    date::moment(days).map(|moment| moment.strftime("%T%.f").to_string())
}

fn moment(value: ExcelDateTime) -> String {
    let serial = value.as_f64();
    let (year, month, day, hour, minute, second, milli) = value.to_ymd_hms_milli();
    let is_1904 = value == ExcelDateTime::new(serial, ExcelDateTimeType::DateTime, true);
    let days = if serial < 1.0 {
        // Excel has no such dates, and other programs count back from these days.
        let origin = if is_1904 { date::civil(1904, 1, 1) } else { date::civil(1899, 12, 30) };
        origin.map(|origin| origin + serial)
    } else {
        let seconds = 3600.0 * f64::from(hour)
            + 60.0 * f64::from(minute)
            + f64::from(second)
            + f64::from(milli) / 1e3;
        date::civil(year.into(), month.into(), day.into()).map(|day| day + seconds / 86_400.0)
    };
    let spelt =
        if (0.0..1.0).contains(&serial) { clock(serial) } else { days.and_then(date::spelt) };
    spelt.unwrap_or_else(|| format!("{year:04}-{month:02}-{day:02}"))
}

/// A workbook `is_stale` if it asks for its formulas to be calculated when it is opened. The programs
/// that write such a one put a 0 in their place.
pub(super) fn excel(
    bytes: &[u8],
    sheet: Option<&str>,
    is_stale: bool,
    room: usize,
    notes: &mut Vec<String>,
) -> Result<String> {
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let name = choose(workbook.sheets_metadata(), sheet, notes)?;
    let mut formulas = HashSet::new();
    let mut cells = workbook.worksheet_cells_reader(&name).map_err(damaged)?;
    while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(damaged)? {
        let is_blank = cell.value == DataRef::Empty;
        let is_zero = matches!(cell.value, DataRef::Float(0.0) | DataRef::Int(0));
        formulas.extend(
            (cell.formula.is_some() && (is_blank || is_stale && is_zero)).then_some(cell.pos),
        );
    }
    drop(cells);

    let mut cells = workbook.worksheet_cells_reader(&name).map_err(damaged)?;
    let formats = cells.styles().iter().map(|style| style.number_format.as_ref());
    let is_percent: Vec<bool> = formats
        .map(|own| {
            own.is_some_and(|own| {
                own.format_code.ends_with("0%") || own.format_code.contains("0%;")
            })
        })
        .collect();
    let mut has_shares = false;
    let mut text = Text::new(room);
    while let Some((cell, style)) = cells.next_cell_with_style_id().map_err(damaged)? {
        let place = cell.get_position();
        has_shares |=
            is_percent.get(style) == Some(&true) && matches!(cell.get_value(), DataRef::Float(_));
        let value = if formulas.contains(&place) {
            Data::String(UNCALCULATED.into())
        } else {
            cell.get_value().clone().into()
        };
        text.push(place, value)?;
    }
    notes.extend(has_shares.then(|| PERCENT.into()));
    Ok(text.text)
}

pub(super) fn open_document(
    bytes: &[u8],
    sheet: Option<&str>,
    room: usize,
    notes: &mut Vec<String>,
) -> Result<String> {
    let mut workbook = Ods::new(Cursor::new(bytes)).map_err(damaged)?;
    let name = choose(workbook.sheets_metadata(), sheet, notes)?;
    let mut cells = workbook.worksheet_range(&name).map_err(damaged)?;
    let formulas = workbook.worksheet_formula(&name).map_err(damaged)?;
    let (top, left) = formulas.start().unwrap_or_default();
    let within = cells.start().unwrap_or_default();
    for place in
        formulas.used_cells().map(|(row, column, _)| (top + row as u32, left + column as u32))
    {
        if place.0 >= within.0
            && place.1 >= within.1
            && cells.get_value(place).is_none_or(|own| *own == Data::Empty)
        {
            cells.set_value(place, Data::String(UNCALCULATED.into()));
        }
    }
    let mut text = Text::new(room);
    for (row, column, value) in cells.used_cells() {
        text.push((within.0 + row as u32, within.1 + column as u32), value.clone())?;
    }
    Ok(text.text)
}
