//! Shows a running job on the terminal, and stops it on a signal.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, OnceLock};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use smc_core::plugin::Progress;
use smc_core::{Error, Result, Warning};
use smc_job::Observer;

use crate::cli::Delivery;
use crate::terminal::{Bar, tell};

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

pub struct Monitor {
    shows_progress: bool,
    has_checkpoint: bool,
    bar: OnceLock<Bar>,
}

impl Monitor {
    pub fn new(delivery: &Delivery) -> Self {
        Self {
            shows_progress: !delivery.verbose && !delivery.quiet,
            has_checkpoint: delivery.checkpoint.is_some(),
            bar: OnceLock::new(),
        }
    }
}

impl Observer for Monitor {
    fn begin(&self) -> Result<()> {
        self.bar.get_or_init(|| Bar::new(self.shows_progress));
        if !self.has_checkpoint {
            return Ok(());
        }
        catch_signals().map_err(|error| Error::Failed(format!("cannot catch Ctrl-C: {error}")))
    }

    fn progress(&self, stage: &'static str, done: usize, total: usize) {
        self.bar.get().inspect(|bar| bar.report(stage, done, total));
    }

    fn status(&self, text: &str) {
        tell(text);
    }

    fn note(&self, text: &str) {
        tell(format_args!("note: {text}"));
    }

    fn warning(&self, warning: &Warning) {
        tell(format_args!("warning: {}", warning.message));
    }

    fn is_cancelled(&self) -> bool {
        // Every rank asks at once, and the first needs the signal's number for the exit status.
        self.has_checkpoint && {
            let signals = crate::cluster::team().gather(SIGNAL.load(Relaxed));
            let signal = signals.into_iter().max().unwrap_or(0);
            SIGNAL.fetch_max(signal, Relaxed);
            signal != 0
        }
    }
}
