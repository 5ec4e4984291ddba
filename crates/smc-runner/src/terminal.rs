//! Standard output, standard error and progress bars.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use smc_core::plugin::Progress;
use smc_core::{Error, Result};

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
    tell(format_args!("error: {message}"));
}

/// Writes to standard output.
pub fn print(text: impl Display) -> Result<()> {
    if is_first() { written(io::stdout().write_all(harmless(text).as_bytes())) } else { Ok(()) }
}

/// A reader that has had enough, such as `head`, is no failure.
pub fn written(result: io::Result<()>) -> Result<()> {
    match result {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::Failed(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Rows in columns that line up. With `numbers`, all but the first are set to the right.
pub fn aligned(rows: &[Vec<String>], indent: &str, numbers: bool) -> String {
    let width = |column: usize| {
        let cells = rows.iter().filter_map(|row| row.get(column));
        cells.map(|cell| cell.chars().count()).max().unwrap_or(0).min(60)
    };
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| {
            if numbers && column > 0 { format!("{cell:>width$}") } else { format!("{cell:width$}") }
        });
        format!("{indent}{}\n", cells.collect::<Vec<_>>().join("  ").trim_end())
    };
    rows.iter().map(line).collect()
}

/// Shows the tracing spans of the run and its steps.
pub fn trace() {
    let subscriber = tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG);
    let subscriber = subscriber.with_timer(tracing_subscriber::fmt::time::uptime());
    // A plugin's main may have set its own subscriber, which then stays.
    let _ = subscriber.with_target(false).with_writer(io::stderr).try_init();
}

/// A progress bar that appears in a terminal once a run has taken a second. A trace gets lines.
pub struct Bar {
    shown_from: Option<Instant>,
    current: Mutex<Option<(&'static str, ProgressBar)>>,
}

impl Bar {
    pub fn new(wanted: bool) -> Self {
        let visible = wanted && is_first() && io::stderr().is_terminal();
        let shown_from = visible.then(|| Instant::now() + Duration::from_secs(1));
        Self { shown_from, current: Mutex::default() }
    }
}

impl Progress for Bar {
    fn report(&self, stage: &'static str, done: usize, total: usize) {
        tracing::debug!(stage, done, total);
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
