//! Taking a table out of gzip, a zip archive, a workbook or a columnar file.

use std::io::{Cursor, Read};

use smc_core::{Error, Result};

use super::source::{peek, read_all};

pub(super) const GZIP: &[u8] = &[0x1f, 0x8b];
const ZIP: &[u8] = b"PK\x03\x04";
pub(super) const PARQUET: &[u8] = b"PAR1";
pub(super) const ARROW_FILE: &[u8] = b"ARROW1";
const ARROW_STREAM: &[u8] = &[0xff; 4];

/// What an archive holds.
#[cfg_attr(
    not(feature = "workbooks"),
    allow(dead_code, reason = "only that feature reads archives")
)]
pub(super) enum Member {
    /// A worksheet, as text with tabs between its cells.
    Cells(String),
    File(Vec<u8>),
}

/// Text that is ready to be decoded.
pub(super) struct Unpacked<'a> {
    /// As much of it as has arrived, which the reader still starts with.
    pub start: Vec<u8>,
    pub reader: Box<dyn Read + 'a>,
    /// Whether it was made here, in UTF-8 with tabs between its cells.
    pub is_converted: bool,
}

/// Whether these first bytes are those of anything but text.
pub(super) fn is_packed(start: &[u8]) -> bool {
    [GZIP, ZIP, PARQUET, ARROW_FILE, ARROW_STREAM].iter().any(|mark| start.starts_with(mark))
}

#[allow(dead_code, reason = "a build with every feature lacks nothing")]
fn lacks<T>(what: &str, feature: &str, remedy: &str) -> Result<T> {
    Err(Error::input(format!(
        "it is {what}, and this program was built without the feature `{feature}`; {remedy}"
    )))
}

pub(super) fn gunzipped<'a>(reader: Box<dyn Read + 'a>) -> Result<Box<dyn Read + 'a>> {
    #[cfg(feature = "gzip")]
    return Ok(Box::new(flate2::read::MultiGzDecoder::new(reader)));
    #[cfg(not(feature = "gzip"))]
    return lacks("compressed", "gzip", "unpack it").map(|()| reader);
}

#[cfg(feature = "workbooks")]
use super::archive::member;
#[cfg(not(feature = "workbooks"))]
fn member(_: Vec<u8>, _: Option<&str>, _: &mut Vec<String>) -> Result<Member> {
    lacks("a workbook or a zip archive", "workbooks", "save it as CSV")
}

#[cfg(feature = "parquet")]
use super::columnar::as_text;
#[cfg(not(feature = "parquet"))]
fn as_text(_: Vec<u8>, _: &mut Vec<String>) -> Result<String> {
    lacks("a Parquet or Arrow file", "parquet", "save it as CSV")
}

/// The libraries index by numbers that they read from the file.
fn guarded<T>(read: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(read))
        .unwrap_or_else(|_| Err(Error::input("its parts contradict each other; save it again")))
}

pub(super) fn unpack<'a>(
    mut reader: Box<dyn Read + 'a>,
    mut sheet: Option<&str>,
    notes: &mut Vec<String>,
) -> Result<Unpacked<'a>> {
    for _ in 0..4 {
        let start;
        (start, reader) = peek(reader)?;
        let found = if start.starts_with(GZIP) {
            reader = gunzipped(reader)?;
            continue;
        } else if start.starts_with(ZIP) {
            guarded(|| member(read_all(reader, false)?, sheet, notes))?
        } else if is_packed(&start) && start.iter().any(|&byte| byte < b'\t' || byte == 0x15) {
            Member::Cells(guarded(|| as_text(read_all(reader, false)?, notes))?)
        } else {
            return Ok(Unpacked { start, reader, is_converted: false });
        };
        match found {
            Member::Cells(text) => {
                return Ok(Unpacked {
                    start: Vec::new(),
                    reader: Box::new(Cursor::new(text)),
                    is_converted: true,
                });
            }
            Member::File(bytes) => {
                sheet = sheet.filter(|_| bytes.starts_with(ZIP));
                reader = Box::new(Cursor::new(bytes));
            }
        }
    }
    Err(Error::input("it is an archive within archives; unpack it"))
}

/// Appends a cell of text to such a converted table.
#[cfg(any(feature = "workbooks", feature = "parquet"))]
pub(super) fn push_words(text: &mut String, words: &str) {
    text.extend(["\"", &words.replace('"', "\"\"").replace(['\n', '\r', '\t', '\0'], " "), "\""]);
}

/// The same for a number. A fourth decimal keeps 1.234 from looking like a thousand.
#[cfg(any(feature = "workbooks", feature = "parquet"))]
pub(super) fn push_number(text: &mut String, number: &str) {
    text.push_str(number);
    text.extend(number.split_once('.').filter(|(_, decimals)| decimals.len() == 3).map(|_| '0'));
}
