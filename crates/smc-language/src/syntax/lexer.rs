//! From text to tokens.

use crate::source::{Checked, Span};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Word,
    Number(f64),
    /// With its quotes.
    Text,
    Sign,
    /// A line break or a semicolon that ends a statement.
    Break,
    End,
}

#[derive(Debug, Clone, Copy)]
pub struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub span: Span,
}

/// The longest first.
const SIGNS: [&str; 26] = [
    "->", "..", "<=", ">=", "==", "!=", "+=", "-=", "+", "-", "*", "/", "^", "<", ">", "=", "~",
    ",", ":", "(", ")", "[", "]", "{", "}", ";",
];

/// The words after which a line goes on.
const CONNECTIVES: [&str; 6] = ["and", "or", "not", "then", "else", "at"];

fn number_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    let digits = |from: usize| {
        from + bytes[from..]
            .iter()
            .take_while(|byte| byte.is_ascii_digit() || **byte == b'_')
            .count()
    };
    let mut end = digits(0);
    if bytes.get(end) == Some(&b'.') && bytes.get(end + 1) != Some(&b'.') {
        end = digits(end + 1);
    }
    if matches!(bytes.get(end), Some(b'e' | b'E')) {
        let sign = usize::from(matches!(bytes.get(end + 1), Some(b'+' | b'-')));
        if bytes.get(end + 1 + sign).is_some_and(u8::is_ascii_digit) {
            end = digits(end + 1 + sign);
        }
    }
    end
}

/// What someone who wrote this sign probably meant.
fn foreign(sign: char) -> &'static str {
    match sign {
        '&' => "write `and`",
        '|' => "write `or`",
        '!' => "write `not`, or `!=`",
        '%' => "write mod(a, b)",
        '−' | '–' | '—' => "write a plain minus, `-`",
        '×' | '·' => "write `*`",
        '→' => "write `->`",
        '\'' | '“' | '”' | '‘' | '’' => "put text between plain double quotes",
        '.' => "a name holds letters, digits and `_`",
        _ => "take it out, or start a comment with `#`",
    }
}

/// The token at the start of `rest`, and its length.
fn next(rest: &str, first: char, start: usize) -> Checked<(Kind, usize)> {
    let span = |length: usize| Span { start, end: start + length };
    if first.is_ascii_digit() || first == '.' && rest[1..].starts_with(|c: char| c.is_ascii_digit())
    {
        let length = number_length(rest);
        let value = rest[..length].replace('_', "").parse().ok().filter(|x: &f64| x.is_finite());
        let value = value.ok_or_else(|| {
            span(length).fault("this number is too large", "write `inf` for infinity")
        })?;
        return Ok((Kind::Number(value), length));
    }
    if first.is_alphabetic() || first == '_' {
        let length = rest.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(rest.len());
        return Ok((Kind::Word, length));
    }
    if first == '"' {
        let close = rest[1..].find(['"', '\n']).filter(|&at| rest[1 + at..].starts_with('"'));
        let close =
            close.ok_or_else(|| span(1).fault("this text has no end", "close it with `\"`"))?;
        return Ok((Kind::Text, close + 2));
    }
    let sign = SIGNS.iter().find(|&sign| rest.starts_with(sign)).ok_or_else(|| {
        let cause = format!("`{}` means nothing here", first.escape_debug());
        span(first.len_utf8()).fault(cause, foreign(first))
    })?;
    Ok((if *sign == ";" { Kind::Break } else { Kind::Sign }, sign.len()))
}

/// The tokens, the last of which is [`Kind::End`].
pub fn tokens(text: &str) -> Checked<Vec<Token<'_>>> {
    let mut tokens: Vec<Token> = Vec::new();
    let mut open: Vec<Span> = Vec::new();
    let mut start = 0;
    while let Some(first) = text[start..].chars().next() {
        let rest = &text[start..];
        let goes_on = |last: &Token| match last.kind {
            Kind::Sign => ![")", "]", "{", "}"].contains(&last.text),
            Kind::Word => CONNECTIVES.contains(&last.text),
            kind => kind == Kind::Break,
        };
        let (kind, length) = match first {
            '#' => {
                start += rest.find('\n').unwrap_or(rest.len());
                continue;
            }
            '\n' if open.is_empty() && !tokens.last().is_none_or(goes_on) => (Kind::Break, 1),
            _ if first.is_whitespace() => {
                start += first.len_utf8();
                continue;
            }
            _ => next(rest, first, start)?,
        };
        let span = Span { start, end: start + length };
        match &rest[..length] {
            "(" | "[" => open.push(span),
            ")" | "]" => drop(open.pop()),
            // No bracket holds these, so the mistake is further back.
            "{" | "}" | "~" if !open.is_empty() => break,
            _ => {}
        }
        tokens.push(Token { kind, text: &rest[..length], span });
        start += length;
    }
    if let Some(span) = open.last() {
        return Err(span.fault("this bracket is never closed", "close it"));
    }
    let end = text.trim_end().len();
    tokens.push(Token { kind: Kind::End, text: "", span: Span { start: end, end } });
    Ok(tokens)
}
