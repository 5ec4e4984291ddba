//! The programs that are timed, and the turns that they take.

use std::ffi::OsString;
use std::fs::File;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::{Result, shell};

/// A command line that prints one JSON object.
#[derive(Clone)]
pub(super) struct Program {
    path: PathBuf,
    arguments: Vec<OsString>,
}

impl Program {
    pub(super) fn new(path: PathBuf) -> Self {
        Self { path, arguments: Vec::new() }
    }

    /// The binary of `benches/`, freshly built.
    pub(super) fn ours() -> Result<Self> {
        shell::build("smc-benches").map(Self::new)
    }

    /// This command line, extended by arguments that spaces separate.
    pub(super) fn with(&self, arguments: &str) -> Self {
        let mut longer = self.clone();
        longer.arguments.extend(arguments.split_whitespace().map(OsString::from));
        longer
    }

    pub(super) fn run(&self) -> Result<Measurement> {
        Ok(self.run_timed()?.0)
    }

    /// Starts it without waiting.
    pub(super) fn start(&self) -> Result<std::process::Child> {
        Ok(Command::new(&self.path).args(&self.arguments).spawn()?)
    }

    /// Runs it with its output in a file, for its seconds and, on Linux, its peak memory.
    pub(super) fn run_into(&self, path: &str) -> Result<Measurement> {
        let mut command = Command::new(&self.path);
        command.args(&self.arguments).current_dir(shell::root()).stderr(Stdio::null());
        let start = Instant::now();
        let mut child = command.stdout(File::create(shell::root().join(path))?).spawn()?;
        let mut peak = None;
        while child.try_wait()?.is_none() {
            peak = peak_bytes(child.id()).or(peak);
            std::thread::sleep(Duration::from_millis(1));
        }
        let seconds = start.elapsed().as_secs_f64();
        if !child.wait()?.success() {
            return Err(format!("{command:?} failed; run it to see why").into());
        }
        Ok(Measurement(json!({ "seconds": seconds, "peak_bytes": peak })))
    }

    /// What the program printed, and the seconds from its start to its exit.
    pub(super) fn run_timed(&self) -> Result<(Measurement, f64)> {
        let mut command = Command::new(&self.path);
        super::peers::set_environment(command.args(&self.arguments));
        let start = Instant::now();
        let printed = shell::output(&mut command)?;
        let seconds = start.elapsed().as_secs_f64();
        let object = serde_json::from_str(&printed)
            .map_err(|error| format!("{command:?} did not print JSON: {error}"))?;
        Ok((Measurement(object), seconds))
    }
}

fn peak_bytes(process: u32) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let kibibytes = status.split("VmHWM:").nth(1)?.split_whitespace().next()?;
    Some(1024.0 * kibibytes.parse::<f64>().ok()?)
}

/// What one run of a program printed.
pub(super) struct Measurement(pub(super) Value);

impl Measurement {
    pub(super) fn number(&self, name: &str) -> Result<f64> {
        self.0[name].as_f64().ok_or_else(|| format!("no number `{name}` in {}", self.0).into())
    }

    /// The time taken for each of `units` pieces of work.
    pub(super) fn nanoseconds_per(&self, units: usize) -> Result<f64> {
        Ok(1e9 * self.number("seconds")? / units as f64)
    }
}

/// Each side's quickest run. They alternate so that a busy spell of the machine falls on both.
pub(super) fn in_turns(
    rounds: NonZeroUsize,
    sides: [&dyn Fn() -> Result<Measurement>; 2],
) -> Result<[Measurement; 2]> {
    let mut best = [sides[0]()?, sides[1]()?];
    for _ in 1..rounds.get() {
        for (side, best) in sides.iter().zip(&mut best) {
            let latest = side()?;
            if latest.number("seconds")? < best.number("seconds")? {
                *best = latest;
            }
        }
    }
    Ok(best)
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::*;

    #[test]
    fn the_sides_alternate_and_each_keeps_its_quickest_run() {
        let times = RefCell::new([5.0, 2.0, 3.0, 9.0, 4.0, 1.0].into_iter());
        let side = || Ok(Measurement(json!({ "seconds": times.borrow_mut().next() })));
        let best = in_turns(NonZeroUsize::new(3).unwrap(), [&side, &side]).unwrap();
        assert_eq!(best.map(|run| run.number("seconds").unwrap()), [3.0, 1.0]);
    }
}
