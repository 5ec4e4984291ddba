//! A job's tables: in files, on standard input or in memory.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smc_core::{Error, Result, Series, Team};
use smc_io::{ReadOptions, Source};

/// A table and how to read it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Data {
    /// `-` is standard input. For data in memory, this is only its name.
    pub(crate) path: PathBuf,
    /// The file in which an earlier run kept its standard input.
    pub(crate) copy: Option<PathBuf>,
    /// Tells whether the numbers are still those of the run that wrote the job.
    pub(crate) fingerprint: Option<String>,
    /// Which columns to take, and how they are spelt.
    #[serde(default, skip_serializing_if = "is_default")]
    pub read: ReadOptions,
    #[serde(skip)]
    pub(crate) content: Option<Arc<Content>>,
}

/// Data in memory.
#[derive(Debug)]
pub(crate) enum Content {
    Bytes(Vec<u8>),
    Series(Series, Vec<String>),
}

fn is_default(options: &ReadOptions) -> bool {
    *options == ReadOptions::default()
}

impl Data {
    /// The file at this path; `-` is standard input.
    pub fn at(path: impl Into<PathBuf>) -> Self {
        let read = ReadOptions::default();
        Self { path: path.into(), copy: None, fingerprint: None, read, content: None }
    }

    /// What a file would hold, with a name for messages.
    pub fn bytes(name: &str, bytes: impl Into<Vec<u8>>) -> Self {
        Self { content: Some(Arc::new(Content::Bytes(bytes.into()))), ..Self::at(name) }
    }

    /// A series that needs no reading, with a name for messages and one for each observed column.
    /// Its covariates are in the model's order.
    pub fn series(name: &str, series: Series, columns: Vec<String>) -> Self {
        Self { content: Some(Arc::new(Content::Series(series, columns))), ..Self::at(name) }
    }

    pub(crate) fn is_stdin(&self) -> bool {
        self.content.is_none() && self.path == Path::new("-")
    }

    pub(crate) fn is_file(&self) -> bool {
        self.content.is_none() && !self.is_stdin()
    }

    /// Where to read it. Standard input is held in memory if a copy is to be kept.
    pub(crate) fn source(&self, team: &Team, keep: bool) -> Result<Source> {
        if team.is_alone() {
            return self.own_source(keep);
        }
        let read =
            || self.own_source(false).and_then(|source| Ok((source.name(), source.to_bytes()?)));
        team.on_first(read).map(|(name, bytes)| Source::Bytes(name, bytes))
    }

    fn own_source(&self, keep: bool) -> Result<Source> {
        let held = |source: Source| Ok(Source::Bytes(Source::Stdin.name(), source.to_bytes()?));
        match (self.content.as_deref(), &self.copy) {
            (Some(Content::Bytes(bytes)), _) => Ok(Source::Bytes(self.name(), bytes.clone())),
            (Some(Content::Series(..)), _) => Err(Error::input(format!(
                "{} is a whole series, and this job reads text; give a file or its bytes",
                self.name()
            ))),
            _ if !self.is_stdin() => Ok(Source::Path(self.path.clone())),
            (_, Some(copy)) => held(Source::Path(copy.clone())),
            _ if keep => held(Source::Stdin),
            _ => Ok(Source::Stdin),
        }
    }

    /// Its name without its folder, which is the same from any working folder.
    pub(crate) fn name(&self) -> String {
        match self.path.file_name() {
            _ if self.content.is_some() => self.path.display().to_string(),
            Some(name) if !self.is_stdin() => name.display().to_string(),
            _ => Source::Stdin.name(),
        }
    }
}
