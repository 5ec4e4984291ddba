//! Shows a running job on the terminal, and stops it on a signal.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::{flag, low_level};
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

/// Signals this close together are one: `timeout` and schedulers signal the process and its group.
const TOGETHER: Duration = Duration::from_secs(1);

/// Makes the first Ctrl-C or SIGTERM a request to save, and lets a later one end the process.
fn catch_signals() -> std::io::Result<()> {
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    for signal in [SIGINT, SIGTERM] {
        flag::register_usize(signal, Arc::clone(&SIGNAL), signal as usize)?;
    }
    let watch = move || {
        let mut first = None;
        for signal in &mut signals {
            if first.get_or_insert_with(Instant::now).elapsed() > TOGETHER {
                low_level::emulate_default_handler(signal).ok();
            }
        }
    };
    std::thread::Builder::new().spawn(watch).map(drop)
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
