//! What one cell says.

use super::{Decimal, date};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Missing,
    Number,
    Date,
    /// Yes or no.
    Flag,
    Text,
}

impl Kind {
    pub fn of(cell: &str) -> Self {
        if is_missing(cell) {
            Self::Missing
        } else if number(cell, Decimal::Point).or_else(|| number(cell, Decimal::Comma)).is_some() {
            Self::Number
        } else if date::Written::parse(cell).is_some() {
            Self::Date
        } else if flag(cell).is_some() {
            Self::Flag
        } else {
            Self::Text
        }
    }

    pub fn is_value(self) -> bool {
        matches!(self, Self::Number | Self::Date | Self::Flag)
    }
}

pub(super) fn is_one_of(cell: &str, words: &[&str]) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

/// What stands for a workbook's formula that has no value of its own.
pub(super) const UNCALCULATED: &str = "#FORMULA!";

/// How spreadsheets write `#N/A` in other languages.
const NOT_AVAILABLE: &[&str] = &[
    "#N/A",
    "#NV",
    "#N/D",
    "#N/B",
    "#N/V",
    "#I/T",
    "#N.A.",
    "#Н/Д",
    "#Δ/Υ",
    "#SAKNAS!",
    "#PUUTTUU!",
    "#YOK",
    "#HIÁNYZIK",
    "#N/D!",
    "#NENÍ_K_DISPOZICI",
];

/// Whether it is a spreadsheet's error in any language, such as `#DIV/0!` or `#WERT!`.
pub(super) fn is_error(cell: &str) -> bool {
    let Some(word) = cell.strip_prefix('#') else { return false };
    let is_loud = word.contains(char::is_uppercase)
        && !word.contains(|c: char| c.is_lowercase() || c.is_whitespace());
    is_one_of(cell, NOT_AVAILABLE)
        || is_loud && (word.ends_with(['!', '?']) || word == "GETTING_DATA")
}

/// A cell without the apostrophe that keeps a spreadsheet from running it as a formula.
pub fn unguarded(cell: &str) -> &str {
    let is_formula =
        |rest: &&str| rest.trim_start_matches('\'').trim_start().starts_with(['=', '+', '-', '@']);
    cell.strip_prefix('\'').filter(is_formula).unwrap_or(cell)
}

pub(super) fn is_missing(cell: &str) -> bool {
    const MARKS: &[&str] = &[
        "", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "\\n", "none", "nil", "nd",
        "missing", ".", "..", "...", "-", "--", "–", "—", "?",
    ];
    !cell.starts_with(|first: char| first.is_ascii_digit())
        && is_one_of(cell, if cell.starts_with('#') { NOT_AVAILABLE } else { MARKS })
}

pub(super) fn flag(cell: &str) -> Option<f64> {
    if is_one_of(cell, &["yes", "true"]) {
        Some(1.0)
    } else {
        is_one_of(cell, &["no", "false"]).then_some(0.0)
    }
}

/// The finite number that the cell spells with this decimal mark. Thousands must be in threes.
pub(super) fn number(cell: &str, decimal: Decimal) -> Option<f64> {
    let plain = |text: &str| text.parse().ok().filter(|value: &f64| value.is_finite());
    if (decimal == Decimal::Point || !cell.contains('.'))
        && let Some(value) = plain(cell)
    {
        return Some(value);
    }
    // A comma at the end is a separator, and no decimal mark. Dates are turned away early because
    // every cell is tried as a number several times.
    if cell.ends_with(',') || matches!(cell.as_bytes(), [.., b'0'..=b'9', b'-' | b'/', _, _]) {
        return None;
    }
    let is_unit = |c: char| matches!(c, '$' | '€' | '£' | '¥' | '%') || c.is_whitespace();
    let cell = cell.trim_matches(is_unit);
    let (sign, body) = cell
        .strip_prefix(['-', '−'])
        .map_or((1.0, cell.strip_prefix('+').unwrap_or(cell)), |body| (-1.0, body));
    let (mark, group) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    let body = body.trim_start_matches(is_unit);
    let (whole, rest) = body.split_at(body.find([mark, 'e', 'E']).unwrap_or(body.len()));
    let mut digits = String::new();
    let separator = whole.chars().find(|&c| {
        c == group || matches!(c, ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '’')
    });
    for (index, part) in whole.split(separator.unwrap_or(group)).enumerate() {
        let fits = if index > 0 {
            part.len() == 3
        } else {
            separator.is_none() || (1..=3).contains(&part.len()) && !part.starts_with('0')
        };
        if !fits || !part.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        digits.push_str(part);
    }
    digits.extend(rest.chars().map(|c| {
        if c == mark {
            '.'
        } else if c == group {
            '?'
        } else {
            c
        }
    }));
    plain(&digits).map(|value| sign * value)
}

/// The side and the number of a cell such as `<1.5` (−1) or `>80` (1); for any other, 0 and the cell.
pub(super) fn bound(cell: &str) -> (i8, &str) {
    let Some(rest) = cell.strip_prefix(['<', '≤', '>', '≥']) else { return (0, cell) };
    let rest = rest.strip_prefix('=').unwrap_or(rest).trim_start();
    match Kind::of(rest) {
        Kind::Number => (if cell.starts_with(['<', '≤']) { -1 } else { 1 }, rest),
        _ => (0, cell),
    }
}

/// The decimal mark that the cell proves, if it is a number under only one.
pub(super) fn proven_decimal(cell: &str) -> Option<Decimal> {
    match (number(cell, Decimal::Point), number(cell, Decimal::Comma)) {
        (Some(_), None) => Some(Decimal::Point),
        (None, Some(_)) => Some(Decimal::Comma),
        _ => None,
    }
}
