//! From bytes to lines of text: compression, encodings and line ends.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::PathBuf;

use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use smc_core::{Error, Result};

#[cfg(feature = "workbooks")]
use super::workbook::as_text;
use super::{LONGEST_LINE, MOST_LINES, MOST_TEXT, ReadOptions, at_line, quoted};

/// Where a table comes from. Its kind is told from its content, never from its name.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Source {
    /// A file.
    Path(PathBuf),
    /// Standard input.
    Stdin,
    /// A name for messages, and the content.
    Bytes(String, Vec<u8>),
}

impl Source {
    /// What to call it in messages.
    pub fn name(&self) -> String {
        match self {
            Self::Path(path) => path.display().to_string(),
            Self::Stdin => "standard input".into(),
            Self::Bytes(name, _) => name.clone(),
        }
    }

    fn open(&self) -> Result<Box<dyn Read + '_>> {
        Ok(match self {
            Self::Path(path) => Box::new(File::open(path).map_err(|error| {
                Error::input(format!("cannot open it: {error}; check the path"))
            })?),
            Self::Stdin => Box::new(io::stdin()),
            Self::Bytes(_, bytes) => Box::new(bytes.as_slice()),
        })
    }

    /// Refuses a file with too many lines, which are far quicker to count than to read.
    pub(super) fn check_length(&self) -> Result<()> {
        let Self::Path(path) = self else { return Ok(()) };
        if !path.metadata().is_ok_and(|file| file.is_file() && file.len() > MOST_LINES as u64) {
            return Ok(());
        }
        let mut file = self.open()?;
        let mut buffer = vec![0; 1 << 16];
        let mut lines = 0;
        while lines <= MOST_LINES {
            match file.read(&mut buffer).map_err(unreadable)? {
                0 => return Ok(()),
                size => {
                    lines +=
                        buffer[..size].iter().map(|&byte| u32::from(byte == b'\n')).sum::<u32>()
                            as usize
                }
            }
        }
        Err(too_many_lines())
    }

    /// Its whole content, for a source that cannot be read twice.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        self.open().and_then(read_all).map_err(|error| super::within(&self.name(), error))
    }
}

fn read_all(reader: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(MOST_TEXT as u64 + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() > MOST_TEXT {
        Err(Error::input("it is larger than 2 GiB; save it as a CSV file and give its path"))
    } else {
        Ok(bytes)
    }
}

fn too_many_lines() -> Error {
    Error::input("it has more than the limit of 50,000,000 lines; filter it with ‹stream›")
}

fn unreadable(error: io::Error) -> Error {
    Error::input(format!("cannot read it: {error}; check that it is a whole table file"))
}

/// The first bytes, and a reader that still starts with them. It waits for no more than a line,
/// which is all that a live stream may have sent.
fn peek<'a>(mut reader: Box<dyn Read + 'a>) -> Result<(Vec<u8>, Box<dyn Read + 'a>)> {
    let mut start = Vec::new();
    while start.len() < 4
        && !start.ends_with(b"\n")
        && reader.by_ref().take(1).read_to_end(&mut start).map_err(unreadable)? > 0
    {}
    Ok((start.clone(), Box::new(Cursor::new(start).chain(reader))))
}

/// Text in another encoding, as UTF-8.
struct Transcoder<'a> {
    input: BufReader<Box<dyn Read + 'a>>,
    decoder: Option<Decoder>,
}

impl Read for Transcoder<'_> {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        while let Some(decoder) = &mut self.decoder {
            let bytes = self.input.fill_buf()?;
            let last = bytes.is_empty();
            let (_, read, written, _) = decoder.decode_to_utf8(bytes, output, last);
            self.input.consume(read);
            if last {
                self.decoder = None;
            }
            if written > 0 {
                return Ok(written);
            }
        }
        Ok(0)
    }
}

/// The lines of a source, whatever their ends.
pub(super) struct Lines<'a> {
    reader: BufReader<Box<dyn Read + 'a>>,
    bytes: Vec<u8>,
    after_return: bool,
    /// The number of the latest line, from 1.
    pub number: usize,
    /// Whether it is a worksheet, whose cells have tabs between them.
    pub from_workbook: bool,
    /// Whether the lines may go on for ever.
    pub endless: bool,
    pub notes: Vec<String>,
    guessed_encoding: bool,
}

#[cfg(feature = "gzip")]
fn unzipped<'a>(reader: Box<dyn Read + 'a>) -> Result<Box<dyn Read + 'a>> {
    Ok(Box::new(flate2::read::MultiGzDecoder::new(reader)))
}

#[cfg(not(feature = "gzip"))]
fn unzipped<'a>(_: Box<dyn Read + 'a>) -> Result<Box<dyn Read + 'a>> {
    Err(Error::input(
        "it is compressed, and this program was built without the feature `gzip`; unpack it",
    ))
}

#[cfg(not(feature = "workbooks"))]
fn as_text(_: Vec<u8>, _: Option<&str>, _: &mut Vec<String>) -> Result<Vec<u8>> {
    Err(Error::input(
        "it is a workbook, and this program was built without the feature `workbooks`; save it as CSV",
    ))
}

impl<'a> Lines<'a> {
    pub fn open(source: &'a Source, options: &ReadOptions) -> Result<Self> {
        let (mut start, mut reader) = peek(source.open()?)?;
        if start.starts_with(&[0x1f, 0x8b]) {
            (start, reader) = peek(unzipped(reader)?)?;
        }
        let mut notes = Vec::new();
        let from_workbook = start == b"PK\x03\x04";
        let encoding = match (start.as_slice(), &options.encoding) {
            _ if from_workbook => {
                reader = Box::new(Cursor::new(as_text(
                    read_all(reader)?,
                    options.sheet.as_deref(),
                    &mut notes,
                )?));
                UTF_8
            }
            ([0xd0, 0xcf, 0x11, 0xe0], _) => {
                return Err(Error::input(
                    "it is an old or password-protected Excel file; save it as plain .xlsx or CSV",
                ));
            }
            ([0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff], _) => {
                return Err(Error::input("it is in UTF-32; save it as UTF-8"));
            }
            ([0xef, 0xbb, 0xbf, ..], _) => UTF_8,
            ([0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0], _) => UTF_16LE,
            ([0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255], _) => UTF_16BE,
            (_, Some(label)) => {
                Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
                    Error::input(format!(
                        "unknown encoding {}; use a name such as utf-8, windows-1251 or shift_jis",
                        quoted(label)
                    ))
                })?
            }
            _ => UTF_8,
        };
        if encoding != UTF_8 {
            reader = Box::new(Transcoder {
                input: BufReader::new(reader),
                decoder: Some(encoding.new_decoder()),
            });
        }
        let reader = BufReader::with_capacity(1 << 16, reader);
        Ok(Self {
            reader,
            bytes: Vec::new(),
            after_return: false,
            number: 0,
            from_workbook,
            endless: false,
            notes,
            guessed_encoding: false,
        })
    }

    /// Replaces `line` with the next one; false at the end.
    pub fn next(&mut self, line: &mut String) -> Result<bool> {
        self.bytes.clear();
        loop {
            let buffer = self.reader.fill_buf().map_err(unreadable)?;
            if buffer.is_empty() {
                if self.bytes.is_empty() {
                    return Ok(false);
                }
                break;
            }
            if std::mem::take(&mut self.after_return) && buffer[0] == b'\n' {
                self.reader.consume(1);
                continue;
            }
            let end = buffer.iter().position(|&byte| matches!(byte, b'\n' | b'\r' | 0));
            let length = end.unwrap_or(buffer.len());
            let ending = end.map(|end| buffer[end]);
            self.bytes.extend_from_slice(&buffer[..length]);
            self.reader.consume(length + usize::from(end.is_some()));
            self.after_return = ending == Some(b'\r');
            if ending == Some(0) {
                return Err(at_line(
                    self.number + 1,
                    "this is binary data, not text; give a CSV, text or .xlsx table",
                ));
            }
            if self.bytes.len() > LONGEST_LINE {
                return Err(at_line(
                    self.number + 1,
                    "it is longer than the limit of 16 MiB; put each step on a line of its own",
                ));
            }
            if ending.is_some() {
                break;
            }
        }
        self.number += 1;
        if self.number > MOST_LINES && !self.endless {
            return Err(too_many_lines());
        }
        line.clear();
        if let Ok(text) = std::str::from_utf8(&self.bytes) {
            line.push_str(text.trim_start_matches('\u{feff}'));
        } else {
            // Digits and separators are the same in every code page, so only names can come out wrong.
            line.push_str(&WINDOWS_1252.decode_without_bom_handling(&self.bytes).0);
            if !std::mem::replace(&mut self.guessed_encoding, true) {
                self.notes.push(
                    "not UTF-8, so read as Windows-1252; if names look wrong, give ‹encoding›"
                        .into(),
                );
            }
        }
        Ok(true)
    }
}
