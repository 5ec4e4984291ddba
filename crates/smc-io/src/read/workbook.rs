//! A worksheet as tab-separated text, so that one reader serves every format.

use std::fmt::Write;
use std::io::Cursor;

use calamine::{DataRef, Reader, Xlsx};
use smc_core::plugin::unknown;
use smc_core::{Error, Result};

use super::{MOST_COLUMNS, MOST_LINES, MOST_TEXT, quoted};

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::input(format!(
        "it is not a readable .xlsx workbook ({cause}); unpack it if it is an archive, or save it again as .xlsx or CSV"
    ))
}

/// Line n of the text is row n of the sheet.
pub(super) fn as_text(
    bytes: Vec<u8>,
    sheet: Option<&str>,
    notes: &mut Vec<String>,
) -> Result<String> {
    // calamine indexes by numbers that it reads from the file.
    let attempt =
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| convert(bytes, sheet, notes)));
    attempt.unwrap_or_else(|_| Err(damaged("its parts contradict each other")))
}

fn convert(bytes: Vec<u8>, sheet: Option<&str>, notes: &mut Vec<String>) -> Result<String> {
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let names = workbook.sheet_names();
    let name = match sheet {
        None => names.first().ok_or_else(|| damaged("it has no sheet"))?,
        Some(wanted) => {
            (names.iter().find(|name| name.to_lowercase() == wanted.trim().to_lowercase()))
                .or_else(|| names.get(wanted.parse::<usize>().ok()?.checked_sub(1)?))
                .ok_or_else(|| unknown("sheet", wanted, names.iter().map(String::as_str)))?
        }
    };
    if sheet.is_none() && names.len() > 1 {
        notes.push(format!(
            "read the first of {} sheets, {}; ‹sheet› chooses another",
            names.len(),
            quoted(name)
        ));
    }
    let mut cells = workbook.worksheet_cells_reader(name).map_err(damaged)?;
    let mut text = String::new();
    let mut reached = (0, 0);
    while let Some(cell) = cells.next_cell().map_err(damaged)? {
        let row = cell.get_position().0 as usize;
        let column = cell.get_position().1 as usize;
        if *cell.get_value() == DataRef::Empty {
            continue;
        }
        if (row, column) < reached
            || row > MOST_LINES
            || column > MOST_COLUMNS
            || text.len() > MOST_TEXT / 4
        {
            return Err(damaged(
                "its cells are out of order, or hold more than the limit of 512 MiB",
            ));
        }
        text.extend(std::iter::repeat_n('\n', row - reached.0));
        text.extend(std::iter::repeat_n(
            '\t',
            column - if row == reached.0 { reached.1 } else { 0 },
        ));
        reached = (row, column);
        write_cell(&mut text, cell.get_value()).map_err(damaged)?;
    }
    Ok(text)
}

fn write_cell(text: &mut String, value: &DataRef) -> std::fmt::Result {
    let mut words = |words: &str| {
        write!(text, "\"{}\"", words.replace('"', "\"\"").replace(['\n', '\r', '\t', '\0'], " "))
    };
    match value {
        DataRef::String(value) | DataRef::DateTimeIso(value) | DataRef::DurationIso(value) => {
            words(value)
        }
        DataRef::SharedString(value) => words(value),
        DataRef::Error(error) => words(&error.to_string()),
        DataRef::Int(value) => write!(text, "{value}"),
        DataRef::Float(value) => {
            // A fourth decimal keeps 1.234 from looking like a thousand.
            let plain = value.to_string();
            write!(
                text,
                "{plain}{}",
                if plain.split_once('.').is_some_and(|(_, decimals)| decimals.len() == 3) {
                    "0"
                } else {
                    ""
                }
            )
        }
        DataRef::Bool(value) => write!(text, "{value}"),
        DataRef::DateTime(value) if value.is_datetime() => match value.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, 0) => write!(text, "{year:04}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, 0) => {
                write!(text, "{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
            }
            (year, month, day, hour, minute, second, milli) => write!(
                text,
                "{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{milli:03}"
            ),
        },
        DataRef::DateTime(duration) => write!(text, "{}", duration.as_f64()),
        DataRef::Empty => Ok(()),
    }
}
