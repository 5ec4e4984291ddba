//! Standard output, standard error and progress bars.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use smc_core::plugin::Progress;
use smc_job::{Error, Spelling};

use crate::cluster::is_first;

/// Text from a user's file must not drive the terminal.
fn harmless(text: impl Display) -> String {
    text.to_string().replace(|letter: char| letter.is_control() && letter != '\n', "\u{fffd}")
}

/// Writes a line to standard error, if there still is one.
pub fn tell(message: impl Display) {
    if is_first() {
        let _ = writeln!(io::stderr(), "{}", harmless(message));
    }
}

/// Tells why the command failed.
pub fn report(message: &str) {
    // A rank that ends the whole job reports straight from the library.
    tell(format_args!("error: {}", Spelling::Flags.spell(message)));
}

/// Writes to standard output.
pub fn print(text: impl Display) -> Result<(), Error> {
    if is_first() { written(io::stdout().write_all(harmless(text).as_bytes())) } else { Ok(()) }
}

/// Writes an answer's JSON to standard output, as it is made.
pub fn print_json(answer: &smc_job::Answer) -> Result<(), Error> {
    /// JSON escapes the other control characters itself.
    struct Harmless;

    impl serde_json::ser::Formatter for Harmless {
        fn write_string_fragment<W: ?Sized + Write>(
            &mut self,
            output: &mut W,
            text: &str,
        ) -> io::Result<()> {
            output.write_all(harmless(text).as_bytes())
        }
    }

    let mut output = io::BufWriter::new(io::stdout().lock());
    let result = serde::Serialize::serialize(
        answer,
        &mut serde_json::Serializer::with_formatter(&mut output, Harmless),
    );
    written(
        result
            .map_err(io::Error::from)
            .and_then(|()| writeln!(output))
            .and_then(|()| output.flush()),
    )
}

/// A reader that has had enough, such as `head`, is no failure.
pub fn written(result: io::Result<()>) -> Result<(), Error> {
    match result {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(smc_core::Error::Failed(format!("cannot write to standard output: {error}")).into())
        }
        _ => Ok(()),
    }
}

/// Shows the tracing spans of the run and its steps.
pub fn trace() {
    let subscriber = tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG);
    let subscriber = subscriber.with_timer(tracing_subscriber::fmt::time::uptime());
    // A plugin's main may have set its own subscriber, which then stays.
    let _ =
        subscriber.log_internal_errors(false).with_target(false).with_writer(io::stderr).try_init();
}

/// A stage, how much of it is done, and its total.
type Place = (&'static str, usize, usize);

/// A line of progress at even intervals, for a log. It has a thread of its own, so that a long step
/// or a method that reports nothing is not mute.
struct Heartbeat {
    latest: Arc<Mutex<Option<Place>>>,
    /// Dropping this ends the thread.
    _alive: Sender<()>,
}

impl Heartbeat {
    fn start(interval: Duration, write: impl Fn(String) + Send + 'static) -> Self {
        let (alive, ended) = mpsc::channel();
        let heartbeat = Self { latest: Arc::default(), _alive: alive };
        let latest = Arc::clone(&heartbeat.latest);
        let started = Instant::now();
        // A run that can have no further thread goes on without its lines.
        let _ = std::thread::Builder::new().spawn(move || {
            while ended.recv_timeout(interval) == Err(RecvTimeoutError::Timeout) {
                let place = match latest.lock().ok().and_then(|latest| *latest) {
                    Some((stage, done, total)) => format!("{stage}, {done} of {total}"),
                    None => "running".into(),
                };
                write(format!("progress: {place}, after {} s", started.elapsed().as_secs()));
            }
        });
        heartbeat
    }

    fn note(&self, stage: &'static str, done: usize, total: usize) {
        if let Ok(mut latest) = self.latest.try_lock() {
            *latest = Some((stage, done, total));
        }
    }
}

/// A progress bar that appears in a terminal once a run has taken a second. A log gets a line every
/// half minute, and a trace gets every report.
pub struct Bar {
    shown_from: Option<Instant>,
    current: Mutex<Option<(&'static str, ProgressBar)>>,
    heartbeat: Option<Heartbeat>,
}

impl Bar {
    pub fn new(wanted: bool) -> Self {
        let wanted = wanted && is_first();
        let is_terminal = io::stderr().is_terminal();
        let shown_from = (wanted && is_terminal).then(|| Instant::now() + Duration::from_secs(1));
        let heartbeat =
            (wanted && !is_terminal).then(|| Heartbeat::start(Duration::from_secs(30), tell));
        Self { shown_from, current: Mutex::default(), heartbeat }
    }
}

impl Progress for Bar {
    fn report(&self, stage: &'static str, done: usize, total: usize) {
        tracing::debug!(stage, done, total);
        self.heartbeat.iter().for_each(|heartbeat| heartbeat.note(stage, done, total));
        if self.shown_from.is_none_or(|start| Instant::now() < start) {
            return;
        }
        let Ok(mut current) = self.current.try_lock() else { return };
        current.take_if(|(shown, _)| *shown != stage);
        let (_, bar) = current.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len}, {eta} left");
            let bar = ProgressBar::new(total as u64).with_position(done as u64).with_message(stage);
            let bar = bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
            bar.reset_eta();
            (stage, bar.with_finish(indicatif::ProgressFinish::AndClear))
        });
        bar.set_length(total as u64);
        bar.set_position(done as u64);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_log_gets_lines_until_the_run_ends() {
        let (sender, lines) = mpsc::channel();
        let heartbeat =
            Heartbeat::start(Duration::from_millis(1), move |line| drop(sender.send(line)));
        assert!(lines.recv().unwrap().starts_with("progress: running, after "));
        let is_told = lines.iter().take(1_000).any(|line| {
            heartbeat.note("filtering", 3, 10);
            line.starts_with("progress: filtering, 3 of 10, after ")
        });
        assert!(is_told);
        drop(heartbeat);
        assert!(lines.iter().take(10_000).count() < 10_000);
    }
}
