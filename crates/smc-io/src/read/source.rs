//! From bytes to lines of text: compression, encodings and line ends.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use smc_core::{Error, Result};

use super::containers::{self, Unpacked};
use super::feed::Feed;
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
    /// Another source, whose reader fails in place of waiting once the flag is set.
    Interruptible(Box<Source>, Arc<AtomicBool>),
}

impl Source {
    /// What to call it in messages.
    pub fn name(&self) -> String {
        match self {
            Self::Path(path) => path.display().to_string(),
            Self::Stdin => "standard input".into(),
            Self::Bytes(name, _) => name.clone(),
            Self::Interruptible(source, _) => source.name(),
        }
    }

    pub(super) fn open(&self) -> Result<Box<dyn Read + '_>> {
        Ok(match self {
            Self::Interruptible(source, stop) => {
                Box::new(Feed::start((**source).clone(), stop.clone()).map_err(unreadable)?)
            }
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
        let read = |reader| read_all(reader, matches!(self, Self::Stdin));
        self.open().and_then(read).map_err(|error| super::within(&self.name(), error))
    }

    /// The text of a file in a format of its own, which may be in gzip; see [`decoded`](crate::decoded).
    pub fn to_text(&self) -> Result<String> {
        let mut bytes = self.to_bytes()?;
        if bytes.starts_with(containers::GZIP) {
            let unpacked =
                containers::gunzipped(Box::new(&bytes[..])).and_then(|own| read_all(own, false));
            bytes = unpacked.map_err(|error| super::within(&self.name(), error))?;
        }
        Ok(crate::decoded(&bytes))
    }
}

/// Text that `may_not_end` is refused as soon as a line is too long.
pub(super) fn read_all(reader: impl Read, may_not_end: bool) -> Result<Vec<u8>> {
    let mut reader = reader.take(MOST_TEXT as u64 + 1);
    let mut bytes = Vec::new();
    let mut line_start = 0;
    loop {
        let known = bytes.len();
        if reader.by_ref().take(1 << 20).read_to_end(&mut bytes).map_err(unreadable)? == 0 {
            break;
        }
        let is_end = |byte: &u8| matches!(byte, b'\n' | b'\r');
        line_start = bytes[known..].iter().rposition(is_end).map_or(line_start, |end| known + end);
        if may_not_end && bytes.len() - line_start > LONGEST_LINE && !containers::is_packed(&bytes)
        {
            return Err(too_long(
                1 + bytes[..=line_start].iter().filter(|&&byte| byte == b'\n').count(),
            ));
        }
    }
    if bytes.len() > MOST_TEXT {
        Err(Error::input("it is larger than 2 GiB; save it as a CSV file and give its path"))
    } else {
        Ok(bytes)
    }
}

fn too_long(line: usize) -> Error {
    at_line(line, "it is longer than the limit of 16 MiB; put each step on a line of its own")
}

fn too_many_lines() -> Error {
    Error::input("it has more than the limit of 50,000,000 lines; filter it with ‹stream›")
}

fn unreadable(error: io::Error) -> Error {
    Error::input(format!("cannot read it: {error}; check that it is a whole table file"))
}

/// The first bytes, and a reader that still starts with them. It waits for no more than a line,
/// which is all that a live stream may have sent.
pub(super) fn peek<'a>(mut reader: Box<dyn Read + 'a>) -> Result<(Vec<u8>, Box<dyn Read + 'a>)> {
    let mut start = Vec::new();
    let mut buffer = [0; 4096];
    while start.len() < 16 && !start.contains(&b'\n') {
        match reader.read(&mut buffer) {
            Ok(0) => break,
            Ok(count) => start.extend_from_slice(&buffer[..count]),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(unreadable(error)),
        }
    }
    Ok((start.clone(), Box::new(Cursor::new(start).chain(reader))))
}

/// UTF-16 with no byte-order mark. In any script its digits and line ends have a zero byte, on one side.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let is_text = |read: fn([u8; 2]) -> u16| {
        let units = || start.as_chunks().0.iter().map(move |&pair| read(pair));
        let is_control = |unit: u16| unit < 0x20 && ![0x09, 0x0a, 0x0d].contains(&unit);
        let has_plain =
            units().any(|unit| [0x0a, 0x0d, 0x2c].contains(&unit) || (0x30..=0x39).contains(&unit));
        // One stray zero byte, as a serial line may send, does not make lines of plain text UTF-16.
        let line_ends = start.iter().filter(|&&byte| byte == b'\n').count();
        let is_in_lines = line_ends <= 2 * units().filter(|&unit| unit < 0x80).count();
        (has_plain && is_in_lines || units().all(|unit| unit < 0x80) && start.len() > 1)
            && !units().any(is_control)
    };
    [(UTF_16LE, u16::from_le_bytes as fn(_) -> _), (UTF_16BE, u16::from_be_bytes)]
        .into_iter()
        .filter(|(_, read)| is_text(*read))
        .max_by_key(|(_, read)| {
            start.as_chunks().0.iter().filter(|&&pair| read(pair) < 0x80).count()
        })
        .map(|(encoding, _)| encoding)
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
    /// Whether it is a worksheet or a columnar file, whose cells have tabs between them.
    pub from_workbook: bool,
    /// Whether the lines may go on for ever.
    pub endless: bool,
    /// Whether a garbled line is to spoil only itself.
    pub is_forgiving: bool,
    /// Whether it has failed, so that no further line can be trusted.
    pub is_broken: bool,
    pub notes: Vec<String>,
    guessed_encoding: bool,
}

impl<'a> Lines<'a> {
    pub fn open(source: &'a Source, options: &ReadOptions) -> Result<Self> {
        let mut notes = Vec::new();
        let Unpacked { start, mut reader, is_converted: from_workbook } =
            containers::unpack(source.open()?, options.sheet.as_deref(), &mut notes)?;
        let encoding = match (&start[..start.len().min(4)], &options.encoding) {
            _ if from_workbook => UTF_8,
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
            _ => unmarked_utf16(&start).unwrap_or(UTF_8),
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
            is_forgiving: false,
            is_broken: false,
            notes,
            guessed_encoding: false,
        })
    }

    /// Replaces `line` with the next one; false at the end.
    pub fn next(&mut self, line: &mut String) -> Result<bool> {
        let found = self.read(line);
        self.is_broken |= found.is_err();
        found
    }

    fn read(&mut self, line: &mut String) -> Result<bool> {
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
            if ending == Some(0) && self.is_forgiving && self.bytes.len() <= LONGEST_LINE {
                self.bytes.extend("\u{fffd}".bytes());
                continue;
            }
            if ending == Some(0) {
                return Err(at_line(
                    self.number + 1,
                    "this is binary data, not text; give a CSV, text or .xlsx table",
                ));
            }
            if self.bytes.len() > LONGEST_LINE {
                return Err(too_long(self.number + 1));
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
