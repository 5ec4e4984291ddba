//! Why a job was refused or stopped, as data.

use serde::Serialize;

use crate::spelling::{Spelling, marks};

/// Whose fault an [`Error`] is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ErrorKind {
    /// A setting, a parameter or the data is wrong.
    Input,
    /// The model, the method and the settings do not work together.
    Unsupported,
    /// The inference failed, or its results could not be written.
    Failed,
    /// The [`Observer`](crate::Observer) asked the job to stop.
    Cancelled,
}

/// The step at which an error happened.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Place {
    /// Its number, from 1.
    pub step: usize,
    /// Its time, as the data spells it.
    pub label: Option<String>,
    /// Its line in the data's file.
    pub line: Option<usize>,
}

impl std::fmt::Display for Place {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "step {}", self.step)?;
        match (&self.label, self.line) {
            (Some(label), Some(line)) => write!(formatter, " ({label}, line {line})"),
            (Some(label), None) => write!(formatter, " ({label})"),
            _ => Ok(()),
        }
    }
}

/// Why a job was refused or stopped. It displays as its place and its message.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Error {
    /// Whose fault it is.
    pub kind: ErrorKind,
    /// The cause and the remedy.
    pub message: String,
    /// Where it happened, if at a step.
    pub place: Option<Place>,
    /// The keywords of the settings that the message names, such as `target_se`.
    pub settings: Vec<String>,
}

impl Error {
    pub(crate) fn cancelled(message: String) -> Self {
        Self { kind: ErrorKind::Cancelled, message, place: None, settings: Vec::new() }
    }

    /// Adds the label and the line that `find` gives for the index of its step.
    pub(crate) fn located<'a>(
        mut self,
        find: impl FnOnce(usize) -> Option<(&'a str, Option<usize>)>,
    ) -> Self {
        if let Some(place) = &mut self.place
            && let Some((label, line)) = find(place.step - 1)
        {
            place.label = Some(label.into());
            place.line = line;
        }
        self
    }

    pub(crate) fn spelt(self, spelling: Spelling) -> Self {
        Self { message: spelling.spell(&self.message), ..self }
    }
}

impl From<smc_core::Error> for Error {
    fn from(error: smc_core::Error) -> Self {
        let kind = match error {
            smc_core::Error::Unsupported(_) => ErrorKind::Unsupported,
            _ if error.is_usage() => ErrorKind::Input,
            _ => ErrorKind::Failed,
        };
        let place = error.step().map(|index| Place { step: index + 1, label: None, line: None });
        let text = error.to_string();
        let rest = place.as_ref().and_then(|place| text.strip_prefix(&format!("{place}: ")));
        let mut settings: Vec<String> = Vec::new();
        for (_, name) in marks(&text) {
            if !settings.iter().any(|known| known == name) {
                settings.push(name.into());
            }
        }
        Self { kind, message: rest.unwrap_or(&text).into(), place, settings }
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.place.iter().try_for_each(|place| write!(formatter, "{place}: "))?;
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
