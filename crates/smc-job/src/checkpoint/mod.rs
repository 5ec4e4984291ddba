//! The file in which a method keeps its progress.

mod format;
mod identity;
mod stages;
mod units;

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use format::Header;
pub use format::Saved;
pub use identity::Identity;
use smc_core::plugin::{CHECKPOINT_FORMAT, Checkpoint};
use smc_core::{Error, Result};
use smc_io::Folder;
pub use stages::Stages;
pub use units::Units;

use crate::{Context, Job, Verb};

/// Reads the checkpoint, if there is one yet, and gives its seed to a job that has none. It refuses
/// a command that has no checkpoints.
pub fn adopt(context: &Context, job: &mut Job) -> Result<Option<Saved>> {
    let Some(path) = &context.checkpoint else { return Ok(None) };
    if matches!(job.command, Verb::Smooth | Verb::Forecast | Verb::Simulate | Verb::Check) {
        return Err(Error::unsupported(format!(
            "`smc {}` cannot resume, unlike filter, fit and sample; leave out ‹checkpoint›",
            job.command
        )));
    }
    let saved = Saved::read(path, &context.team)?;
    job.seed = job.seed.or(saved.as_ref().map(|saved| saved.header.seed));
    Ok(saved)
}

/// A checkpoint that belongs to this run, in a folder that was writable before it began.
pub struct CheckpointFile<'a> {
    context: &'a Context<'a>,
    path: PathBuf,
    /// On the first rank, which alone writes.
    folder: Option<Folder>,
    name: String,
    header: Header,
    saved: Option<Saved>,
    /// Whether the next save ends the run.
    is_stopping: AtomicBool,
    has_stopped: AtomicBool,
    last_save: Mutex<Instant>,
}

impl<'a> CheckpointFile<'a> {
    /// The run's checkpoint, if one was asked for. `resumes` says whether its method can use one.
    pub fn open(
        context: &'a Context<'a>,
        saved: Option<Saved>,
        run: &Identity,
        resumes: bool,
    ) -> Result<Option<Self>> {
        let Some(path) = &context.checkpoint else { return Ok(None) };
        if !resumes {
            let method = run.job.method.as_ref().map_or("", |choice| &choice.name);
            return Err(Error::unsupported(format!(
                "the method `{method}` cannot resume; choose another ‹method›, or leave out ‹checkpoint›"
            )));
        }
        let interval = context.checkpoint_every;
        if interval.is_nan() || interval < 0.0 {
            return Err(Error::input("‹checkpoint_every› takes a number of seconds from 0"));
        }
        saved.iter().try_for_each(|saved| run.check(&saved.header, path))?;
        let unwritable = || {
            Error::input(format!(
                "cannot write the checkpoint {}; name a file in a folder that you can write to",
                path.display()
            ))
        };
        // A path that ends in a separator has a `file_name` too, but names a folder.
        let is_last = |name: &&str| path.as_os_str().as_encoded_bytes().ends_with(name.as_bytes());
        let name = path.file_name().and_then(|name| name.to_str());
        let name = name.filter(is_last).ok_or_else(unwritable)?;
        let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
        let folder =
            context.team.is_first().then(|| Folder::prepare(parent.unwrap_or(Path::new("."))));
        let folder = folder.transpose().map_err(|_| unwritable())?;
        Ok(Some(Self {
            context,
            path: path.clone(),
            folder,
            name: name.into(),
            header: run.header(),
            saved,
            is_stopping: AtomicBool::new(false),
            has_stopped: AtomicBool::new(false),
            last_save: Mutex::new(Instant::now()),
        }))
    }

    /// Its path, if it holds an earlier run's progress.
    pub fn resumed_from(&self) -> Option<&Path> {
        self.saved.as_ref().map(|_| &*self.path)
    }

    /// Whether it has ended the run at the observer's wish.
    pub fn has_stopped(&self) -> bool {
        self.has_stopped.load(Relaxed)
    }
}

impl Checkpoint for CheckpointFile<'_> {
    fn load(&self) -> Option<Vec<u8>> {
        self.saved.as_ref().map(|saved| saved.state.clone())
    }

    fn format(&self) -> u32 {
        self.saved.as_ref().map_or(CHECKPOINT_FORMAT, |saved| saved.format)
    }

    fn load_share(&self, bytes: Range<u64>) -> Result<Vec<u8>> {
        self.saved
            .as_ref()
            .map_or(Ok(Vec::new()), |saved| saved.share(bytes, &self.path, &self.context.team))
    }

    fn is_due(&self) -> bool {
        let is_due = self
            .last_save
            .lock()
            .is_ok_and(|last| last.elapsed().as_secs_f64() >= self.context.checkpoint_every);
        // All the ranks take part in a save, so one clock decides, and any rank can stop them all.
        let all = self.context.team.gather((is_due, self.context.observer.is_cancelled()));
        let is_cancelled = all.iter().any(|own| own.1);
        self.is_stopping.fetch_or(is_cancelled, Relaxed);
        all[0].0 || is_cancelled
    }

    fn save(&self, state: Vec<u8>, share: &[u8]) -> Result<()> {
        let write = |file: &mut dyn std::io::Write| {
            format::write(&self.context.team, file, &self.header, &state, share)
        };
        let Some(folder) = &self.folder else {
            return write(&mut std::io::sink()).map_err(|error| Error::Failed(error.to_string()));
        };
        // The lock also keeps two threads from sharing the temporary file.
        let last_save = self.last_save.lock();
        folder.write(&self.name, write)?;
        if let Ok(mut last) = last_save {
            *last = Instant::now();
        }
        if !self.is_stopping.load(Relaxed) {
            return Ok(());
        }
        self.has_stopped.store(true, Relaxed);
        Err(Error::Failed(format!(
            "interrupted; the run is saved in {}, and the same command resumes it",
            self.path.display()
        )))
    }
}
