//! The folder of a finished job.

use std::cell::Cell;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use smc_core::outcome::Table;
use smc_core::{Error, Result};
use smc_io::{CsvWriter, Folder, Source, Timeline};

use super::ownership::{self, COPY, MEMORY_COPIES, RECORD};
use super::{Answer, stan};
use crate::data::Content;
use crate::{Context, Job, Verb};

/// A folder that is writable, with no file of the user's in the way.
pub struct Destination<'a> {
    folder: Folder,
    /// As it is written, with its data in the copies.
    job: Job,
    /// The name and content of each table that came from no file.
    copies: Vec<(&'static str, &'a [u8])>,
    /// The name and text of the model file's copy, unless the job reads that very copy.
    model: Option<(String, Arc<str>)>,
    /// The files that the job reads.
    inputs: Vec<PathBuf>,
    /// An earlier run's files stay until this one has something to write.
    is_cleared: Cell<bool>,
}

fn in_the_way(file: &Path) -> Error {
    Error::input(format!(
        "this run would replace {}, which is not as smc wrote it; move that file, or give another ‹out›",
        file.display()
    ))
}

/// The full path of a file that may not exist yet.
fn resolved(file: &Path) -> Option<PathBuf> {
    let file = std::path::absolute(file).ok()?;
    Some(file.parent()?.canonicalize().ok()?.join(file.file_name()?))
}

/// Points the job to the copy of its model file, and returns that copy if it must be written. A file
/// that was read from the folder joins the `inputs`, so that it stays.
fn keep_model(
    job: &mut Job,
    folder: &Path,
    inputs: &mut Vec<PathBuf>,
) -> Option<(String, Arc<str>)> {
    let file = job.model_text()?.clone();
    let original = file.path.as_ref().and_then(|path| path.canonicalize().ok());
    job.model = file.copy_name();
    let is_original = original.is_some() && folder.join(&job.model).canonicalize().ok() == original;
    inputs.extend(original);
    if is_original {
        if ownership::earlier_files(folder).contains(&job.model) {
            return None;
        }
        job.model.insert_str(0, "copy-of-");
    }
    Some((job.model.clone(), file.text))
}

impl<'a> Destination<'a> {
    /// Fails now if the answer could not be saved in the context's folder.
    pub fn foresee(
        context: &Context,
        job: &Job,
        sources: impl IntoIterator<Item = &'a Source>,
    ) -> Result<()> {
        let Some(path) = context.out.as_ref().filter(|_| context.team.is_first()) else {
            return Ok(());
        };
        Self::prepare(path, job, sources, context.checkpoint.as_deref()).map(drop)
    }

    /// `sources` are those of the job's tables, in order.
    pub(super) fn prepare(
        path: &Path,
        job: &Job,
        sources: impl IntoIterator<Item = &'a Source>,
        checkpoint: Option<&Path>,
    ) -> Result<Self> {
        let folder = Folder::prepare(path)?;
        let mut job = job.clone();
        let mut copies = Vec::new();
        let mut inputs = Vec::new();
        for ((data, source), name) in job.tables().zip(sources).zip(MEMORY_COPIES) {
            match (source, data.content.as_deref()) {
                (_, Some(Content::Series(series, _))) if series.grid().is_some() => {
                    return Err(Error::unsupported(
                        "a copy of this series would lose its grid; give the data as a long table",
                    ));
                }
                (Source::Bytes(_, bytes), Some(_)) => {
                    copies.push((name, &bytes[..]));
                    data.path = name.into();
                }
                (Source::Bytes(_, bytes), None) if data.is_stdin() => {
                    copies.push((COPY, &bytes[..]));
                    data.copy = Some(COPY.into());
                }
                _ => inputs.extend(data.path.canonicalize()),
            }
        }
        let model = keep_model(&mut job, folder.path(), &mut inputs);
        let destination = Self { folder, job, copies, model, inputs, is_cleared: Cell::new(false) };
        destination.refuse_clashes(checkpoint)?;
        destination.job.to_toml().map(|_| destination)
    }

    fn is_input(&self, name: &str) -> bool {
        self.folder.path().join(name).canonicalize().is_ok_and(|file| self.inputs.contains(&file))
    }

    fn refuse_clashes(&self, checkpoint: Option<&Path>) -> Result<()> {
        let job = &self.job;
        let path = self.folder.path();
        let whole = path.canonicalize().ok();
        let holds = |file: &Path| file.parent() == whole.as_deref();
        let writes = |name: &str| {
            ownership::writes(job.command, name)
                || name == RECORD
                || self.copies.iter().any(|copy| copy.0 == name)
                || self.model.as_ref().is_some_and(|copy| copy.0 == name)
        };
        if job
            .posterior
            .as_ref()
            .and_then(|draws| resolved(&draws.path))
            .is_some_and(|draws| holds(&draws) && path.join("job.toml").exists())
        {
            return Err(Error::input(format!(
                "{} holds the fit that this run reads; give another ‹out›",
                path.display()
            )));
        }
        if let Some(file) = checkpoint.and_then(resolved) {
            let is_output = holds(&file)
                && file.file_name().is_some_and(|name| writes(&name.to_string_lossy()));
            if is_output || whole.as_ref().is_some_and(|whole| whole.starts_with(&file)) {
                return Err(Error::input(
                    "‹out› needs the path of the checkpoint; give ‹checkpoint› another name",
                ));
            }
        }
        let earlier = ownership::earlier_files(path);
        for name in ownership::names(path).iter().filter(|name| writes(name)) {
            if self.is_input(name) {
                return Err(Error::input(format!(
                    "writing {} would replace the data itself; choose another folder",
                    path.join(name).display()
                )));
            }
            if !earlier.contains(name) {
                return Err(in_the_way(&path.join(name)));
            }
        }
        Ok(())
    }

    /// Removes the earlier run's files, apart from those that this one reads.
    fn clear(&self) -> io::Result<()> {
        let path = self.folder.path();
        let (kept, mut stale): (Vec<_>, Vec<_>) =
            ownership::earlier_files(path).into_iter().partition(|name| self.is_input(name));
        // What shows whose the files are goes last, in case this is cut short.
        stale.sort_by_key(|name| {
            [RECORD, "job.toml", "summary.json", "report.html"].contains(&name.as_str())
        });
        stale.iter().try_for_each(|name| std::fs::remove_file(path.join(name)))?;
        kept.iter().try_for_each(|name| ownership::record(path, name))
    }

    fn write(
        &self,
        name: &str,
        content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        let path = self.folder.path();
        let failed = |error: io::Error| {
            Error::Failed(format!(
                "cannot write to {}: {error}; free some space or choose another folder",
                path.display()
            ))
        };
        if !self.is_cleared.replace(true) {
            self.clear().map_err(failed)?;
        }
        // A plugin's table may have any name, and a file may have come during the run.
        if path.join(name).symlink_metadata().is_ok() {
            return Err(in_the_way(&path.join(name)));
        }
        self.folder.write(name, content)?;
        ownership::record(path, name).map_err(failed)
    }

    fn write_bytes(&self, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
        self.write(name, |file| file.write_all(content.as_ref()))
    }

    fn tables<'t>(
        &self,
        tables: impl IntoIterator<Item = &'t Table>,
        timeline: &Timeline,
    ) -> Result<()> {
        tables.into_iter().try_for_each(|table| {
            let name = format!("{}.csv", table.name);
            self.write(&name, |file| CsvWriter::new(file).table(table, timeline))
        })
    }

    fn write_job(&self) -> Result<()> {
        self.copies.iter().try_for_each(|(name, bytes)| self.write_bytes(name, bytes))?;
        self.model.iter().try_for_each(|(name, text)| self.write_bytes(name, &**text))?;
        self.write_bytes("job.toml", self.job.to_toml()?)
    }

    /// Writes everything.
    pub(super) fn answer(&self, answer: &Answer) -> Result<()> {
        let Answer { job, outcome, timeline, .. } = answer;
        if matches!(job.command, Verb::Simulate | Verb::Check) {
            self.tables(&outcome.tables, timeline)?;
            return self.write_job();
        }
        let standard = answer.standard_tables();
        let tables = || standard.iter().chain(&outcome.tables);
        self.tables(tables(), timeline)?;
        for table in tables().filter(|_| job.command == Verb::Fit) {
            let number = table.name.strip_prefix("chain_").and_then(|own| own.parse().ok());
            let Some(number) = number else { continue };
            let [copy, settings] = stan::names(number);
            self.write(&copy, |file| {
                file.write_all(stan::MARGINS[0].as_bytes())?;
                CsvWriter::new(&mut *file).table(table, timeline)?;
                file.write_all(stan::MARGINS[1].as_bytes())
            })?;
            self.write_bytes(&settings, stan::settings(job.model_name(), number, table.rows()))?;
        }
        self.write_bytes("summary.json", format!("{}\n", answer.json()))?;
        self.write_job()?;
        let files: Vec<_> = tables().map(|table| format!("{}.csv", table.name)).collect();
        self.write_bytes("report.html", answer.page(Some(&files))?)
    }
}
