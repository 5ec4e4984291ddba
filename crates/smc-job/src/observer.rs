//! Following a job, and stopping it.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use smc_core::plugin::Progress;
use smc_core::{Result, Warning};

use crate::checkpoint::CheckpointFile;
use crate::{Context, Error};

/// Hears from a running job, on any of its threads, and may stop it. `()` ignores everything.
pub trait Observer: Sync {
    /// The data is read and every choice is settled, so the method begins. An error ends the job.
    fn begin(&self) -> Result<()> {
        Ok(())
    }

    /// `done` of `total` units of the named stage are finished.
    fn progress(&self, _stage: &'static str, _done: usize, _total: usize) {}

    /// What the job is doing or has found, such as the seed of a stream.
    fn status(&self, _text: &str) {}

    /// Something that the job assumed or ignored.
    fn note(&self, _text: &str) {}

    /// A stream's warning, when it first arises. Other jobs have theirs in the answer.
    fn warning(&self, _warning: &Warning) {}

    /// Whether the job should end with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled). It is
    /// asked often, so it must be cheap.
    ///
    /// A job with a checkpoint saves first, and a stream stops before its next row. Any other stops
    /// at its next report of progress, by unwinding; so it runs to its end if panics abort, or if
    /// several processes share it.
    fn is_cancelled(&self) -> bool {
        false
    }
}

impl Observer for () {}

/// What a cancelled method unwinds with.
struct Cancellation;

/// Passes a method's progress on to the observer.
struct Relay<'a> {
    observer: &'a dyn Observer,
    may_unwind: bool,
}

impl Progress for Relay<'_> {
    fn report(&self, stage: &'static str, done: usize, total: usize) {
        self.observer.progress(stage, done, total);
        if self.may_unwind && self.observer.is_cancelled() {
            resume_unwind(Box::new(Cancellation));
        }
    }
}

/// Does a method's `work` under the eyes of the context's observer.
pub(crate) fn observed<T>(
    context: &Context,
    checkpoint: Option<&CheckpointFile>,
    work: impl FnOnce(&dyn Progress) -> Result<T>,
) -> Result<T, Error> {
    let observer = context.observer;
    observer.begin()?;
    if let Some(path) = checkpoint.and_then(CheckpointFile::resumed_from) {
        observer.status(&format!("resuming from {}", path.display()));
    }
    let may_unwind = cfg!(panic = "unwind") && checkpoint.is_none() && context.team.is_alone();
    // Whatever the work has changed is dropped with the job.
    match catch_unwind(AssertUnwindSafe(|| work(&Relay { observer, may_unwind }))) {
        Ok(Err(error)) if checkpoint.is_some_and(CheckpointFile::has_stopped) => {
            Err(Error::cancelled(error.to_string()))
        }
        Ok(result) => Ok(result?),
        Err(payload) if payload.is::<Cancellation>() => Err(Error::cancelled("cancelled".into())),
        Err(payload) => resume_unwind(payload),
    }
}
