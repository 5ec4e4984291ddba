//! From lines to cells, and finding the separator.

use smc_core::{Error, Result};

use super::cell::{self, Kind};
use super::{Decimal, LONGEST_QUOTED_ROW, MOST_COLUMNS, at_line, quoted};

/// Many short strings in one buffer.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Texts {
    text: String,
    ends: Vec<u32>,
}

impl Texts {
    pub fn push(&mut self, text: &str) {
        self.text.push_str(text);
        self.ends.push(self.text.len() as u32);
    }

    /// The string at `index`; empty past the end.
    pub fn get(&self, index: usize) -> &str {
        let start = index
            .checked_sub(1)
            .and_then(|before| self.ends.get(before))
            .map_or(0, |&end| end as usize);
        self.ends.get(index).map_or("", |&end| &self.text[start..end as usize])
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> + Clone {
        (0..self.len()).map(|index| self.get(index))
    }

    pub fn clear(&mut self) {
        self.text.clear();
        self.ends.clear();
    }

    /// The number of strings up to the last that is not empty.
    pub fn used(&self) -> usize {
        if self.text.is_empty() {
            0
        } else {
            1 + self.ends.partition_point(|&end| (end as usize) < self.text.len())
        }
    }

    pub fn joined(&self) -> String {
        self.iter().filter(|text| !text.is_empty()).take(30).collect::<Vec<_>>().join(", ")
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Separator {
    Byte(u8),
    /// Any run of spaces and tabs.
    Space,
    /// The line is one cell.
    None,
}

impl Separator {
    pub fn parse(text: &str) -> Result<Self> {
        match text {
            "tab" | "\\t" => Ok(Self::Byte(b'\t')),
            "comma" => Ok(Self::Byte(b',')),
            "semicolon" => Ok(Self::Byte(b';')),
            "space" | " " => Ok(Self::Space),
            "none" => Ok(Self::None),
            _ if text.len() == 1 && !text.contains(['"', '\n', '\r']) => {
                Ok(Self::Byte(text.as_bytes()[0]))
            }
            _ => Err(Error::input(format!(
                "{} is not a separator; give one character, tab, space or none",
                quoted(text)
            ))),
        }
    }
}

/// Whether a line is a comment or a code fence. A spreadsheet's `#DIV/0!` is neither.
pub(super) fn is_comment(line: &str) -> bool {
    let line = line.trim_start();
    let is_error = || {
        let mut words = line.split([',', ';', '|', '\t']).next().unwrap_or(line).split_whitespace();
        words.next().is_some_and(cell::is_error)
            && words.all(|word| Kind::of(word) != Kind::Text || cell::is_error(word))
    };
    line.starts_with(['#', '%']) && !is_error() || line.starts_with("//") || line.starts_with("```")
}

pub(super) struct Splitter {
    pub separator: Separator,
    parser: csv_core::Reader,
    input: Vec<u8>,
    output: Vec<u8>,
    ends: Vec<usize>,
}

impl Splitter {
    pub fn new(separator: Separator) -> Self {
        let byte = match separator {
            Separator::Byte(byte) => byte,
            Separator::Space => b' ',
            Separator::None => 0,
        };
        let parser = csv_core::ReaderBuilder::new().delimiter(byte).build();
        Self { separator, parser, input: Vec::new(), output: Vec::new(), ends: Vec::new() }
    }

    /// Replaces `cells` with those of line number `line`, trimmed. False if a quoted cell goes on
    /// in the next line.
    pub fn split(&mut self, text: &str, line: usize, cells: &mut Texts) -> Result<bool> {
        cells.clear();
        if text.is_empty() {
            return Ok(true);
        }
        self.input.clear();
        self.input.extend(text.bytes().map(|byte| {
            if byte == b'\t' && self.separator == Separator::Space { b' ' } else { byte }
        }));
        self.input.push(b'\n');
        self.output.resize(self.output.len().max(self.input.len()), 0);
        self.ends.resize(self.ends.len().max(self.input.len()), 0);
        self.parser.reset();
        let (result, _, _, count) =
            self.parser.read_record(&self.input, &mut self.output, &mut self.ends);
        if result != csv_core::ReadRecordResult::Record {
            return if text.len() < LONGEST_QUOTED_ROW { Ok(false) } else { Err(unclosed(line)) };
        }
        let mut start = 0;
        for &end in &self.ends[..count] {
            let cell = std::str::from_utf8(&self.output[start..end]).unwrap_or_default().trim();
            // The parser leaves the quotes on a cell that has a space before it.
            let cell = cell
                .strip_prefix('"')
                .and_then(|cell| cell.strip_suffix('"'))
                .map_or(cell, str::trim);
            start = end;
            if self.separator == Separator::Space {
                if cell.is_empty() {
                    continue;
                }
                // A date and its time of day are one cell.
                if cell.contains(':')
                    && cells.len() > 0
                    && [cells.get(cells.len() - 1), cell].map(Kind::of) == [Kind::Date; 2]
                {
                    cells.ends.pop();
                    cells.text.push(' ');
                }
            }
            cells.push(cell::unguarded(cell));
        }
        if cells.len() > MOST_COLUMNS {
            return Err(at_line(
                line,
                "it has more than the limit of 100,000 columns; put each step on a line of its own",
            ));
        }
        Ok(true)
    }
}

pub(super) fn unclosed(line: usize) -> Error {
    at_line(line, "a quotation mark opens here and is never closed; close or remove it")
}

/// The separator under which the lines look most like rows of values.
pub(super) fn sniff(lines: &[(usize, String)], decimal: Option<Decimal>) -> Result<Separator> {
    let lines: Vec<_> =
        lines.iter().filter(|(_, text)| !is_comment(text) && !text.trim().is_empty()).collect();
    // Titles come first, so the later lines say more.
    let sample = &lines[lines.len().saturating_sub(100)..];
    let survey = |separator| {
        let mut splitter = Splitter::new(separator);
        let mut cells = Texts::default();
        let mut rows = 0;
        let mut purity = 0.0;
        for (line, text) in sample {
            if splitter.split(text, *line, &mut cells)?
                && (cells.len() > 1 || separator == Separator::None)
            {
                let kinds: Vec<Kind> = cells.iter().take(200).map(Kind::of).collect();
                if kinds.iter().any(|kind| kind.is_value()) {
                    rows += 1;
                    purity += kinds.iter().filter(|&&kind| kind != Kind::Text).count() as f64
                        / kinds.len() as f64;
                }
            }
        }
        Ok::<_, Error>((separator, rows, purity))
    };
    let [tab, semicolon, bar, comma] =
        [b'\t', b';', b'|', b','].map(|byte| survey(Separator::Byte(byte)));
    let tab = tab?;
    let semicolon = semicolon?;
    let bar = bar?;
    let comma = comma?;
    let space = survey(Separator::Space)?;
    let none = survey(Separator::None)?;
    let most =
        [tab, semicolon, bar, comma, space, none].iter().map(|survey| survey.1).max().unwrap_or(0);
    // These never stand inside a number or a date, as commas and spaces do.
    if let Some(&(separator, ..)) = [semicolon, bar, tab].iter().find(|survey| 2 * survey.1 > most)
    {
        // Tabs that only line up columns come in runs of any length.
        let width = |text: &&(usize, String)| text.1.split('\t').count();
        let mut rows = sample.iter().filter(|(_, text)| text.contains('\t'));
        let aligned = separator == tab.0
            && space.2 >= tab.2
            && rows.clone().any(|(_, text)| text.trim().contains("\t\t"))
            && {
                let first = rows.next().map(width);
                rows.any(|row| Some(width(row)) != first)
            };
        return Ok(if aligned { Separator::Space } else { separator });
    }
    // Commas that agree with a header win over the spaces in a cell that cannot be read.
    let width = |separator, (line, text): &(usize, String)| {
        let mut cells = Texts::default();
        Splitter::new(separator).split(text, *line, &mut cells).map_or(0, |_| cells.len())
    };
    let agrees = |separator| {
        lines
            .first()
            .map(|own| width(separator, own))
            .filter(|&first| first > 1 && sample.iter().all(|own| width(separator, own) == first))
    };
    if 2 * comma.1 > most
        && decimal != Some(Decimal::Comma)
        && space.2 > comma.2.max(none.2)
        && agrees(comma.0).is_some()
        && agrees(space.0).is_none()
    {
        return Ok(comma.0);
    }
    let best = [none, space]
        .into_iter()
        .fold(comma, |best, other| if other.2 > best.2 + 1e-9 { other } else { best })
        .0;
    let is_number = |text: &str| Kind::of(text.trim()) == Kind::Number;
    let first_number = lines.iter().position(|(_, text)| is_number(text));
    let above = first_number.and_then(|first| lines.get(first.checked_sub(1)?)).map(|line| &line.1);
    // A row that is cut short must not turn `1,5` under two names into one number.
    let named_twice = above.is_some_and(|above| {
        above.contains(',') && !above.starts_with('"') || above.contains("\",")
    });
    if best == Separator::None && named_twice && comma.1 > 0 && decimal.is_none() {
        return Ok(comma.0);
    }
    let named_once = above.is_some_and(|above| {
        !above.contains([',', ' ']) || best == comma.0 && !above.contains(',')
    });
    let doubtful = match best {
        Separator::None => above.is_none() && comma.1 > 0,
        _ => none.1 == most && (named_once || decimal == Some(Decimal::Comma) && best == comma.0),
    };
    if doubtful {
        if decimal.is_none()
            && let Some((line, text)) = sample.iter().find(|(_, text)| {
                text.contains(',') && cell::number(text, Decimal::Comma).is_some()
            })
        {
            let remedy = "say ‹decimal› comma or ‹decimal› point if it is one, or ‹separator› comma if it is two";
            return Err(at_line(
                *line,
                format!("{} may be one number or two cells; {remedy}", quoted(text)),
            ));
        }
        return Ok(Separator::None);
    }
    Ok(best)
}
