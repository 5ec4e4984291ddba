//! The data rows of a table, one at a time.

use std::collections::VecDeque;

use smc_core::Result;

use super::cell::{Kind, bound, is_one_of};
use super::layout::{Layout, Record, skipped};
use super::select::Selection;
use super::source::Lines;
use super::split::{Separator, Splitter, Texts, is_comment, sniff, unclosed};
use super::{LONGEST_QUOTED_ROW, Needs, ReadOptions, Source, at_line, quoted};

/// How much of a file is read to find its layout.
const HEAD_LINES: usize = 1000;
const HEAD_BYTES: usize = 4 << 20;

/// Rows of cells: first from the lines that were read ahead, then from the source.
struct Records<'a> {
    lines: Lines<'a>,
    ahead: VecDeque<(usize, String)>,
    splitter: Splitter,
    text: String,
}

impl Records<'_> {
    fn next_line(&mut self, text: &mut String) -> Result<Option<usize>> {
        if let Some((number, line)) = self.ahead.pop_front() {
            *text = line;
            return Ok(Some(number));
        }
        Ok(self.lines.next(text)?.then_some(self.lines.number))
    }

    fn next(&mut self, record: &mut Record) -> Result<bool> {
        let mut text = std::mem::take(&mut self.text);
        let Some(line) = self.next_line(&mut text)? else { return Ok(false) };
        (record.line, record.comment) = (line, is_comment(&text));
        if record.comment {
            // It may hold the header; if it does not split, it has no cells.
            let _ = self.splitter.split(
                text.trim_start_matches(['#', '%', '/', ' ']),
                line,
                &mut record.cells,
            );
        }
        while !record.comment && !self.splitter.split(&text, line, &mut record.cells)? {
            if self.lines.is_forgiving {
                return Err(unclosed(line));
            }
            let mut more = String::new();
            while !more.contains('"') && text.len() < LONGEST_QUOTED_ROW {
                self.next_line(&mut more)?.ok_or_else(|| unclosed(line))?;
                text = text + " " + &more;
            }
        }
        self.text = text;
        Ok(true)
    }
}

/// Whether a stream's data has begun. Words with a number among them are taken for a title, until
/// a second such line has the same number of cells.
fn starts_data(line: &str, doubtful_width: &mut usize) -> bool {
    let marks: &[char] =
        if line.contains([',', ';', '|']) { &[',', ';', '|', '\t'] } else { &[' ', '\t'] };
    let kinds: Vec<Kind> = line
        .split(marks)
        .filter(|cell| !cell.is_empty())
        .map(|cell| Kind::of(cell.trim_matches(['"', ' '])))
        .collect();
    let values = kinds.iter().filter(|kind| kind.is_value()).count();
    let words = kinds.iter().filter(|&&kind| kind == Kind::Text).count();
    !is_comment(line)
        && values > 0
        && (kinds[0].is_value()
            || words <= values
            || std::mem::replace(doubtful_width, kinds.len()) == kinds.len())
}

/// The rows with each bound as its number, so that a column of them counts as one of numbers. A first
/// row that has words and no plain value may be a header, with names such as `<5`.
fn without_bounds(records: &[Record]) -> Vec<Record> {
    let plain = |(index, record): (usize, &Record)| {
        let kinds = || record.cells.iter().filter(|cell| bound(cell).0 == 0).map(Kind::of);
        if index == 0 && kinds().any(|kind| kind == Kind::Text) && !kinds().any(Kind::is_value) {
            return record.clone();
        }
        let mut cells = Texts::default();
        record.cells.iter().for_each(|cell| cells.push(bound(cell).1));
        Record { cells, ..*record }
    };
    records.iter().enumerate().map(plain).collect()
}

pub(super) struct Body<'a> {
    records: Records<'a>,
    head: VecDeque<Record>,
    pub layout: Layout,
    pub selection: Selection,
    /// The first row after the data so far that is not data, and how many there are.
    footer: Option<(Record, usize)>,
    /// The cells that a row must have.
    needed: usize,
}

impl<'a> Body<'a> {
    /// Finds the layout. For a `live` source it reads no further than the first row of data.
    pub fn open(
        source: &'a Source,
        options: &ReadOptions,
        needs: &Needs,
        live: bool,
    ) -> Result<Self> {
        let mut lines = Lines::open(source, options)?;
        lines.endless = live;
        let mut ahead = Vec::new();
        let mut text = String::new();
        let mut bytes = 0;
        let mut doubtful_width = 0;
        while ahead.len() < HEAD_LINES
            && (bytes < HEAD_BYTES || ahead.len() < 4)
            && lines.next(&mut text)?
        {
            bytes += text.len();
            ahead.push((lines.number, text.clone()));
            if live && starts_data(&text, &mut doubtful_width) {
                break;
            }
        }
        // Excel reads and writes a first line such as `sep=;`.
        let declared = ahead
            .first()
            .and_then(|(_, line)| Separator::parse(line.strip_prefix("sep=")?.get(..1)?).ok());
        ahead.drain(..usize::from(declared.is_some()));
        let separator = match (&options.separator, declared) {
            _ if lines.from_workbook => Separator::Byte(b'\t'),
            (Some(given), _) => Separator::parse(given)?,
            (None, Some(declared)) => declared,
            (None, None) => sniff(&ahead, options.decimal)?,
        };
        let ragged = lines.from_workbook;
        let mut records =
            Records { lines, ahead: ahead.into(), splitter: Splitter::new(separator), text };
        let mut head = Vec::new();
        let mut record = Record::default();
        while !records.ahead.is_empty() && records.next(&mut record)? {
            head.push(record.clone());
        }
        let unbounded = needs.takes_bounds().then(|| without_bounds(&head));
        let shown = unbounded.as_ref().unwrap_or(&head);
        let layout = Layout::find(shown, separator, ragged)?;
        let selection = Selection::choose(&layout, &shown[layout.start..], options, needs)?;
        head.drain(..layout.start);
        if selection.long && live {
            return Err(smc_core::Error::input(
                "a long table cannot be streamed; give a column for each site, or leave out ‹stream›",
            ));
        }
        if !selection.seasons.is_empty() && live {
            return Err(smc_core::Error::input(
                "a table with a row for each year cannot be streamed; give a row for each step, or leave out ‹stream›",
            ));
        }
        let last_used = selection
            .observed
            .iter()
            .chain(&selection.covariates)
            .chain(&selection.time)
            .chain(&selection.unit)
            .chain(&selection.seasons)
            .max()
            .copied()
            .unwrap_or(0);
        let needed = match separator {
            // A worksheet leaves out empty cells, and with spaces any cell may be the absent one.
            _ if ragged => 0,
            Separator::Space => layout.kinds.len(),
            _ => last_used + 1,
        };
        Ok(Self { records, head: head.into(), layout, selection, footer: None, needed })
    }

    /// The first row of data, until it is taken.
    pub fn first(&self) -> Option<&Record> {
        self.head.front()
    }

    /// The first rows of data, until they are taken.
    pub fn head(&self) -> impl Iterator<Item = &Record> {
        self.head.iter().filter(|row| !row.comment && !row.is_blank() && self.is_data(row))
    }

    /// Makes each faulty line an error of its own, after which the next can be read.
    pub fn forgive(&mut self) {
        self.records.lines.is_forgiving = true;
    }

    pub fn is_broken(&self) -> bool {
        self.records.lines.is_broken
    }

    pub fn separator(&self) -> Separator {
        self.records.splitter.separator
    }

    /// Replaces `record` with the next data row; false at the end. In a table of one column an
    /// empty line is a row, because that is how a spreadsheet saves an empty cell there.
    pub fn next(&mut self, record: &mut Record) -> Result<bool> {
        let width = self.layout.kinds.len();
        loop {
            match self.head.pop_front() {
                Some(first) => *record = first,
                None if self.records.next(record)? => {}
                None => return Ok(false),
            }
            if record.comment || record.is_blank() && (width > 1 || self.footer.is_some()) {
                continue;
            }
            if !record.is_blank() && !self.is_data(record) {
                if self.records.lines.is_forgiving {
                    let text = quoted(&record.cells.joined());
                    return Err(at_line(record.line, format!("{text} is not a row of data")));
                }
                self.footer.get_or_insert_with(|| (record.clone(), 0)).1 += 1;
                continue;
            }
            if let Some((stray, _)) = &self.footer {
                let text = quoted(&stray.cells.joined());
                return Err(at_line(
                    stray.line,
                    format!(
                        "{text} is not a row of data, yet data follows it; correct it, remove it, or start it with #"
                    ),
                ));
            }
            let cells = &record.cells;
            if cells.used() > width || cells.len() < self.needed && width > 1 {
                let remedy = "write NA for a missing value, and put quotes round a cell that holds the separator";
                return Err(at_line(
                    record.line,
                    format!(
                        "this row has {} cell{}, and the table has {width} columns; {remedy}",
                        cells.len(),
                        if cells.len() == 1 { "" } else { "s" }
                    ),
                ));
            }
            return Ok(true);
        }
    }

    fn is_data(&self, record: &Record) -> bool {
        const TOTALS: &[&str] =
            &["total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt"];
        let cells = &record.cells;
        let key = self.layout.key;
        if self.layout.is_prose(cells)
            || cells.iter().take(key + 2).any(|cell| is_one_of(cell.trim_end_matches(':'), TOTALS))
        {
            return false;
        }
        // A word among the observations or their times is an error to report; a sentence is a footer.
        let faulty = || {
            let observed =
                |&column: &usize| column == key || Kind::of(cells.get(column)).is_value();
            self.selection.observed.iter().any(observed)
                && cells.len() >= self.layout.kinds.len()
                && cells.get(key).split(' ').count() < 3
                && !cells.get(key).contains(':')
        };
        cells.get(key).starts_with(|first: char| first.is_ascii_digit())
            && cells.len() >= self.needed.max(2)
            || self.layout.is_data(cells)
            || faulty()
    }

    /// What was assumed or left out so far.
    pub fn notes(&self) -> Vec<String> {
        let footer = self.footer.iter().map(|(first, count)| skipped(*count, "below", first));
        self.records
            .lines
            .notes
            .iter()
            .chain(&self.layout.notes)
            .chain(&self.selection.notes)
            .cloned()
            .chain(footer)
            .collect()
    }
}
