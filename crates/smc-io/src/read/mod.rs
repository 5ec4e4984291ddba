//! Reading a table as its publisher, or a spreadsheet, saved it.
//!
//! Bytes are unpacked (`containers`) and become lines (`source`), and the first thousand lines show the separator (`split`), the
//! header (`layout`) and the columns to use (`select`, `clock`). `body` then yields the data rows. What a
//! single cell cannot settle, such as the decimal mark, is settled over its whole column.

#[cfg(feature = "workbooks")]
mod archive;
mod body;
pub(crate) mod calendar;
mod cell;
mod clock;
mod column;
#[cfg(feature = "parquet")]
mod columnar;
mod containers;
mod dataset;
pub(crate) mod date;
mod factor;
mod feed;
mod layout;
mod long;
mod named;
mod options;
mod order;
mod parts;
mod select;
mod source;
pub(crate) mod split;
mod stream;
mod time;
mod units;
#[cfg(feature = "workbooks")]
mod workbook;

pub use cell::unguarded;
pub use dataset::{Dataset, read, read_units};
pub use options::{DateOrder, Decimal, Needs, ReadOptions, Repeats, Transform, Weeks};
use smc_core::Error;
pub use source::Source;
pub use stream::{Bookmark, Row, RowStream};

const MOST_LINES: usize = 50_000_000;
const MOST_COLUMNS: usize = 100_000;
const LONGEST_LINE: usize = 16 << 20;
/// For a row with line breaks inside quotes.
const LONGEST_QUOTED_ROW: usize = 64 << 10;
/// For the text of the columns in use, and for a worksheet as text.
const MOST_TEXT: usize = 2 << 30;

fn at_line(line: usize, message: impl std::fmt::Display) -> Error {
    Error::input(format!("line {line}: {message}"))
}

/// Puts the name of the source before a message about it.
fn within(name: &str, error: Error) -> Error {
    Error::input(format!("{name}: {error}"))
}

/// A user's text, short and free of control characters, for a message.
fn quoted(text: &str) -> String {
    let shown: String =
        text.chars().take(60).map(|c| if c.is_control() { ' ' } else { c }).collect();
    format!("`{shown}{}`", if text.chars().nth(60).is_some() { "…" } else { "" })
}
