//! A model file's text, and mistakes that point into it.

use std::ops::Range;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use smc_core::Error;

/// A stretch of the text, in bytes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    /// From the start of this to the end of `last`.
    pub fn to(self, last: Self) -> Self {
        Self { start: self.start, end: last.end }
    }

    fn range(self) -> Range<usize> {
        self.start..self.end
    }

    /// A mistake here: what is wrong, and the likely fix.
    pub fn fault(self, cause: impl Into<String>, fix: impl Into<String>) -> Fault {
        Fault { span: self, cause: cause.into(), fix: fix.into() }
    }
}

/// A mistake in the text.
#[derive(Debug, Clone)]
pub struct Fault {
    pub span: Span,
    pub cause: String,
    pub fix: String,
}

pub type Checked<T> = Result<T, Fault>;

/// "did you mean …?" for the nearest of the known names, or else `otherwise`.
pub fn suggest<'a>(
    name: &str,
    known: impl IntoIterator<Item = &'a str>,
    otherwise: &str,
) -> String {
    let distance = |other: &str| {
        let edits = strsim::damerau_levenshtein(&name.to_lowercase(), &other.to_lowercase());
        (edits, other.len(), other.to_owned())
    };
    // Names of one or two letters are all close to each other.
    let most = if name.len() < 3 { 0 } else { (name.len() / 3).max(1) };
    let nearest = known.into_iter().filter(|other| other.len() < 100).map(distance).min();
    match nearest.filter(|(edits, _, other)| *edits <= most && other != name) {
        Some((.., other)) => format!("did you mean `{other}`?"),
        None => otherwise.into(),
    }
}

#[derive(Debug)]
pub struct Source {
    pub name: String,
    pub text: String,
}

impl Source {
    /// The number of the line on which a span starts, from 1.
    pub fn line(&self, span: Span) -> usize {
        self.text.bytes().take(span.start).filter(|&byte| byte == b'\n').count() + 1
    }

    /// The span's own text, on one short line.
    pub fn quote(&self, span: Span) -> String {
        let words: Vec<_> = self.text.get(span.range()).unwrap_or("").split_whitespace().collect();
        let text = words.join(" ");
        let shown: String = text.chars().take(100).collect();
        if shown.len() < text.len() { shown + "…" } else { shown }
    }

    /// The mistake with its line, a caret and its fix.
    pub fn error(&self, Fault { span, cause, fix }: Fault) -> Error {
        // A span of many lines is shown by its first.
        let first_line = self.text[span.range()].find('\n').map_or(span.end, |at| span.start + at);
        let snippet = Snippet::source(&self.text)
            .path(&self.name)
            .annotation(AnnotationKind::Primary.span(span.start..first_line));
        let report = Level::ERROR
            .no_name()
            .primary_title(&cause)
            .element(snippet)
            .element(Level::HELP.message(&fix));
        Error::Input(Renderer::plain().render(&[report]))
    }
}
