//! The folder of a finished job.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use smc_core::{Error, Result};
use smc_io::{CsvWriter, Folder, Source, standard_parts};

use super::ownership::{self, COPY, MEMORY_COPIES, RECORD, Signing};
use super::{Answer, stan};
use crate::data::Content;
use crate::lock::Lock;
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
    lock: Lock,
}

/// A folder that a job holds until its answer is saved.
pub struct Reserved(PathBuf, Lock);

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
    /// Fails now if the answer could not be saved in the context's folder, and keeps other jobs out of it.
    pub fn foresee(
        context: &Context,
        job: &Job,
        sources: impl IntoIterator<Item = &'a Source>,
    ) -> Result<Option<Reserved>> {
        let Some(path) = context.out.as_ref().filter(|_| context.team.is_first()) else {
            return Ok(None);
        };
        let Self { folder, lock, .. } =
            Self::prepare(path, job, sources, context.checkpoint.as_deref(), None)?;
        lock.note(path).inspect(|note| context.note(note));
        Ok(Some(Reserved(folder.path().canonicalize().unwrap_or_default(), lock)))
    }

    /// `sources` are those of the job's tables, in order.
    pub(super) fn prepare(
        path: &Path,
        job: &Job,
        sources: impl IntoIterator<Item = &'a Source>,
        checkpoint: Option<&Path>,
        reserved: Option<Reserved>,
    ) -> Result<Self> {
        let folder = Folder::prepare(path)?;
        let held = reserved.filter(|own| path.canonicalize().is_ok_and(|path| path == own.0));
        let lock = held.map_or_else(|| Lock::of_folder(path), |own| Ok(own.1))?;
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
        let destination = Self { folder, job, copies, model, inputs, lock };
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
        let extra = |name: &str| match (job.command, name) {
            (Verb::Simulate, "paths.csv") => job.paths.is_some(),
            (Verb::Simulate, "draws.csv") => job.from_prior || job.posterior.is_some(),
            (Verb::Smooth, "totals.csv" | "parameters.csv") => {
                job.method.as_ref().is_some_and(|own| own.name == "paris")
            }
            (_, "units.csv") => job.unit_column().is_some(),
            _ => false,
        };
        let writes = |name: &str| {
            ownership::writes(job.command, name)
                || extra(name)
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
        let earlier = ownership::earlier_files(path);
        let record =
            |name: &String| ownership::record(path, name, &ownership::signature(&path.join(name))?);
        // If this is cut short, the folder must show whose its files are, and must not look whole.
        if !earlier.iter().any(|name| name == RECORD) {
            earlier.iter().try_for_each(record)?;
        }
        let (kept, mut stale): (Vec<_>, Vec<_>) =
            earlier.into_iter().filter(|name| name != RECORD).partition(|name| self.is_input(name));
        stale.sort_by_key(|name| !["summary.json", "job.toml"].contains(&name.as_str()));
        stale.iter().try_for_each(|name| std::fs::remove_file(path.join(name)))?;
        if path.join(RECORD).exists() {
            std::fs::remove_file(path.join(RECORD))?;
        }
        kept.iter().try_for_each(record)
    }

    fn write(
        &self,
        name: &str,
        content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        let path = self.folder.path();
        // A plugin's table may have any name, and a file may have come during the run.
        if path.join(name).symlink_metadata().is_ok() {
            return Err(in_the_way(&path.join(name)));
        }
        // It is recorded before it gets its name, so that a kill leaves no file of ours that looks like the user's.
        self.folder.write(name, |file| {
            let mut file = io::BufWriter::with_capacity(1 << 16, Signing::new(file));
            content(&mut file)?;
            ownership::record(
                path,
                name,
                &file.into_inner().map_err(io::IntoInnerError::into_error)?.signature(),
            )
        })
    }

    fn write_bytes(&self, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
        self.write(name, |file| file.write_all(content.as_ref()))
    }

    /// Writes the tables, and returns each one's file name and whether it was written.
    fn tables(&self, answer: &Answer) -> Vec<(String, Result<()>)> {
        let Answer { outcome, timeline, .. } = answer;
        let mut written = Vec::new();
        for (name, parts) in standard_parts(outcome, answer.series(), timeline) {
            let name = format!("{name}.csv");
            written.push((
                name.clone(),
                self.write(&name, |file| CsvWriter::new(file).parts(parts, timeline)),
            ));
        }
        for table in answer.part_tables().iter().chain(&outcome.tables) {
            let name = format!("{}.csv", table.name);
            written.push((
                name.clone(),
                self.write(&name, |file| CsvWriter::new(file).table(table, timeline)),
            ));
        }
        written
    }

    /// Writes everything that it can. The file that marks the folder as whole comes last, and only if all the
    /// others were written.
    pub(super) fn answer(&self, answer: &Answer) -> Result<()> {
        let Answer { job, outcome, timeline, .. } = answer;
        self.clear().map_err(|error| {
            let path = self.folder.path().display();
            Error::Failed(format!(
                "cannot write to {path}: {error}; free some space or choose another folder"
            ))
        })?;
        let (files, mut results): (Vec<_>, Vec<_>) = self.tables(answer).into_iter().unzip();
        for table in outcome.tables.iter().filter(|_| job.command == Verb::Fit) {
            let number = table.name.strip_prefix("chain_").and_then(|own| own.parse().ok());
            let Some(number) = number else { continue };
            let [copy, settings] = stan::names(number);
            results.push(self.write(&copy, |file| {
                file.write_all(stan::MARGINS[0].as_bytes())?;
                CsvWriter::new(&mut *file).table(table, timeline)?;
                file.write_all(stan::MARGINS[1].as_bytes())
            }));
            results.push(
                self.write_bytes(&settings, stan::settings(job.model_name(), number, table.rows())),
            );
        }
        results.extend(self.copies.iter().map(|(name, bytes)| self.write_bytes(name, bytes)));
        results.extend(self.model.iter().map(|(name, text)| self.write_bytes(name, &**text)));
        let write_job = || self.write_bytes("job.toml", self.job.to_toml()?);
        if matches!(job.command, Verb::Simulate | Verb::Check) {
            return results.into_iter().collect::<Result<()>>().and_then(|()| write_job());
        }
        results.push(write_job());
        results
            .push(answer.page(Some(&files)).and_then(|page| self.write_bytes("report.html", page)));
        results.into_iter().collect::<Result<()>>()?;
        self.write("summary.json", |file| {
            serde_json::to_writer(&mut *file, answer)?;
            writeln!(file)
        })
    }
}
