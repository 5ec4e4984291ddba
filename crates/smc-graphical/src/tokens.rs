//! Reading numbers that white space separates, each with its line.

use smc_core::{Error, Result};

pub(crate) struct Tokens<'a> {
    name: &'a str,
    rest: &'a str,
    pub line: usize,
}

impl<'a> Tokens<'a> {
    pub fn new(name: &'a str, text: &'a str) -> Self {
        Self { name, rest: text, line: 1 }
    }

    pub fn fault(&self, cause: impl std::fmt::Display) -> Error {
        Error::input(format!("{}: line {}: {cause}", self.name, self.line))
    }

    pub fn word(&mut self) -> Option<&'a str> {
        let trimmed = Some(self.rest.trim_start()).filter(|rest| !rest.is_empty())?;
        let gap = &self.rest[..self.rest.len() - trimmed.len()];
        self.line += gap.matches('\n').count().max(gap.matches('\r').count());
        let (word, rest) =
            trimmed.split_at(trimmed.find(char::is_whitespace).unwrap_or(trimmed.len()));
        self.rest = rest;
        Some(word)
    }

    /// The next word as `what`, if it is `valid`.
    pub fn parse<T: std::str::FromStr>(
        &mut self,
        what: &str,
        valid: impl Fn(&T) -> bool,
    ) -> Result<T> {
        let word = self.word().ok_or_else(|| {
            self.fault(format!("the file ends where {what} should be; check that it is whole"))
        })?;
        let shown = || word.chars().take(30).collect::<String>();
        word.parse().ok().filter(valid).ok_or_else(|| {
            self.fault(format!("expected {what}, and found `{}`; correct it", shown()))
        })
    }

    /// A count of things that follow. The rest of the file must have room for them, so that a wrong
    /// count allocates nothing.
    pub fn count(&mut self, what: &str) -> Result<usize> {
        let count = self.parse(&format!("the number of {what}"), |_| true)?;
        if count > self.rest.len() / 2 {
            return Err(self.fault(format!("it declares {count} {what}, and the rest of the file is too short for them; check that it is whole")));
        }
        Ok(count)
    }

    pub fn end(mut self) -> Result<()> {
        self.word().map_or(Ok(()), |_| {
            Err(self.fault("the file goes on after all that it declared; check its counts"))
        })
    }
}
