//! `--checkpoint`: the file in which a method keeps its progress.

mod format;
mod identity;

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Instant;

use format::{Header, Saved};
pub use identity::Identity;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use smc_core::plugin::{CHECKPOINT_FORMAT, Checkpoint};
use smc_core::{Error, Result};
use smc_io::Folder;

use crate::cli::Delivery;
use crate::job::{Job, Verb};
use crate::terminal::tell;

const SECONDS_BETWEEN_SAVES: f64 = 30.0;

/// The signal that asked the run to stop, or 0.
static SIGNAL: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

/// The exit status of a run that a signal stopped, as shells report it.
pub fn interrupted_status() -> Option<u8> {
    Some(SIGNAL.load(Relaxed) as u8).filter(|&signal| signal != 0).map(|signal| 128 + signal)
}

/// Makes the first Ctrl-C or SIGTERM a request to save, and lets the second end the process.
fn catch_signals() -> std::io::Result<()> {
    let asked = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        // Actions run in this order, so the first sees only the signals before this one.
        flag::register_conditional_default(signal, Arc::clone(&asked))?;
        flag::register(signal, Arc::clone(&asked))?;
        flag::register_usize(signal, Arc::clone(&SIGNAL), signal as usize)?;
    }
    Ok(())
}

/// Refuses a command that has no checkpoints, and gives a job with no seed that of its checkpoint.
pub fn adopt_seed(job: &mut Job, delivery: &Delivery) -> Result<()> {
    let Some(path) = &delivery.checkpoint else { return Ok(()) };
    if matches!(job.command, Verb::Smooth | Verb::Forecast | Verb::Simulate | Verb::Check) {
        return Err(Error::unsupported(format!(
            "`smc {}` cannot resume, unlike filter, fit and sample; leave out --checkpoint",
            job.command
        )));
    }
    if job.seed.is_none() {
        job.seed = Saved::read(path)?.map(|saved| saved.header.seed);
    }
    Ok(())
}

/// A checkpoint that belongs to this run, in a folder that was writable before it began.
pub struct CheckpointFile {
    path: PathBuf,
    /// On the first rank, which alone writes.
    folder: Option<Folder>,
    name: String,
    header: Header,
    saved: Option<Saved>,
    interval: f64,
    last_save: Mutex<Instant>,
}

impl CheckpointFile {
    /// The run's checkpoint, if one was asked for. `resumes` says whether its method can use one.
    pub fn open(delivery: &Delivery, run: &Identity, resumes: bool) -> Result<Option<Self>> {
        let Some(path) = &delivery.checkpoint else { return Ok(None) };
        if !resumes {
            let method = run.job.method.as_ref().map_or("", |choice| &choice.name);
            return Err(Error::unsupported(format!(
                "the method `{method}` cannot resume; choose another --method, or leave out --checkpoint"
            )));
        }
        let interval = delivery.checkpoint_every.unwrap_or(SECONDS_BETWEEN_SAVES);
        if interval.is_nan() || interval < 0.0 {
            return Err(Error::input("--checkpoint-every takes a number of seconds from 0"));
        }
        let saved = Saved::read(path)?;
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
            crate::cluster::is_first().then(|| Folder::prepare(parent.unwrap_or(Path::new("."))));
        let folder = folder.transpose().map_err(|_| unwritable())?;
        catch_signals().map_err(|error| Error::Failed(format!("cannot catch Ctrl-C: {error}")))?;
        if saved.is_some() {
            tell(format_args!("resuming from {}", path.display()));
        }
        Ok(Some(Self {
            path: path.clone(),
            folder,
            name: name.into(),
            header: run.header(),
            saved,
            interval,
            last_save: Mutex::new(Instant::now()),
        }))
    }
}

impl Checkpoint for CheckpointFile {
    fn load(&self) -> Option<Vec<u8>> {
        self.saved.as_ref().map(|saved| saved.state.clone())
    }

    fn format(&self) -> u32 {
        self.saved.as_ref().map_or(CHECKPOINT_FORMAT, |saved| saved.format)
    }

    fn load_share(&self, bytes: Range<u64>) -> Result<Vec<u8>> {
        self.saved.as_ref().map_or(Ok(Vec::new()), |saved| saved.share(bytes, &self.path))
    }

    fn is_due(&self) -> bool {
        let is_due =
            self.last_save.lock().is_ok_and(|last| last.elapsed().as_secs_f64() >= self.interval);
        // All the ranks take part in a save, so one clock decides, and a signal to any stops all.
        let all = crate::cluster::team().gather((is_due, SIGNAL.load(Relaxed)));
        let signal = all.iter().map(|own| own.1).max().unwrap_or(0);
        SIGNAL.fetch_max(signal, Relaxed);
        all[0].0 || signal != 0
    }

    fn save(&self, state: Vec<u8>, share: &[u8]) -> Result<()> {
        let write =
            |file: &mut dyn std::io::Write| format::write(file, &self.header, &state, share);
        let Some(folder) = &self.folder else {
            return write(&mut std::io::sink()).map_err(|error| Error::Failed(error.to_string()));
        };
        // The lock also keeps two threads from sharing the temporary file.
        let last_save = self.last_save.lock();
        folder.write(&self.name, write)?;
        if let Ok(mut last) = last_save {
            *last = Instant::now();
        }
        interrupted_status().map_or(Ok(()), |_| {
            Err(Error::Failed(format!(
                "interrupted; the run is saved in {}, and the same command resumes it",
                self.path.display()
            )))
        })
    }
}
