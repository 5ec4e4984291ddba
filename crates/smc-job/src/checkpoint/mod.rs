//! The file in which a method keeps its progress.

mod format;
mod identity;
mod stages;
mod store;
mod units;

use std::ops::Range;
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

pub use format::{Saved, refused};
pub use identity::Identity;
use smc_core::plugin::{CHECKPOINT_FORMAT, Checkpoint};
use smc_core::{Error, Result};

pub use stages::Stages;
pub use store::Store;
pub use units::Units;

use crate::lock::Lock;
use crate::{Context, Job, Verb};

/// Keeps other jobs from the context's checkpoint, if it has one.
pub fn lock(context: &Context) -> Result<Option<Lock>> {
    let Some(path) = context.checkpoint.as_ref().filter(|_| context.team.is_first()) else {
        return Ok(None);
    };
    let lock = Lock::of_checkpoint(path)?;
    lock.note(path).inspect(|note| context.note(note));
    Ok(Some(lock))
}

/// Reads the checkpoint, if there is one yet, and gives its seed to a job that has none. It refuses
/// a command that has no checkpoints.
pub fn adopt(context: &Context, job: &mut Job) -> Result<Option<Saved>> {
    let Some(path) = &context.checkpoint else { return Ok(None) };
    if matches!(job.command, Verb::Smooth | Verb::Backtest | Verb::Simulate | Verb::Check) {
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
    store: Store,
    /// Why the latest save failed, if it did.
    failure: Mutex<Option<String>>,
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
        saved.iter().try_for_each(|saved| run.check(&saved.header, path))?;
        Ok(Some(Self {
            context,
            store: Store::prepare(context, path, run.header())?,
            failure: Mutex::default(),
            saved,
            is_stopping: AtomicBool::new(false),
            has_stopped: AtomicBool::new(false),
            last_save: Mutex::new(Instant::now()),
        }))
    }

    /// Its path, if it holds an earlier run's progress.
    pub fn resumed_from(&self) -> Option<&Path> {
        self.saved.as_ref().map(|_| &*self.store.path)
    }

    /// Why the latest save failed, if it did.
    pub fn failure(&self) -> Option<String> {
        self.failure.lock().ok()?.clone()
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
        self.saved.as_ref().map_or(Ok(Vec::new()), |saved| {
            saved.share(bytes, &self.store.path, &self.context.team)
        })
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
        // The lock also keeps two threads from sharing the temporary file.
        let last_save = self.last_save.lock();
        let written = self.store.write(&state, share);
        if let Ok(mut last) = last_save {
            *last = Instant::now();
        }
        // The run is worth more than its copy, so it goes on, and the next save may succeed.
        let failure = written.as_ref().err().map(Error::to_string);
        let earlier = self
            .failure
            .lock()
            .ok()
            .and_then(|mut latest| std::mem::replace(&mut *latest, failure.clone()));
        if !self.is_stopping.load(Relaxed) || !self.context.team.is_first() {
            failure
                .filter(|_| earlier.is_none())
                .inspect(|text| self.context.note(&format!("{text}. The run goes on")));
            return Ok(());
        }
        written?;
        self.has_stopped.store(true, Relaxed);
        Err(Error::Failed(format!(
            "interrupted; the run is saved in {}, and the same command resumes it",
            self.store.path.display()
        )))
    }
}
