//! Which files of a saved folder an earlier run wrote. Only those may be replaced or removed.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use crate::job::Verb;

/// Lists the files that were written, each after its length and checksum.
pub const RECORD: &str = ".smc-files";
const HEADING: &str = "# The files that smc wrote here: length, CRC-32 and name.";
/// Where standard input is kept, so that the job can be run again.
pub const COPY: &str = "standard-input.dat";
/// Where tables that were given in memory are kept, in the order of a job's tables.
pub const MEMORY_COPIES: [&str; 4] = ["table-1.dat", "table-2.dat", "table-3.dat", "table-4.dat"];

/// Whether this command may write a file of this name.
pub fn writes(command: Verb, name: &str) -> bool {
    if super::stan::is_name(name) {
        return command == Verb::Fit;
    }
    let Some(table) = name.strip_suffix(".csv") else {
        let has_answer = !matches!(command, Verb::Simulate | Verb::Check);
        return name == "job.toml" || has_answer && ["summary.json", "report.html"].contains(&name);
    };
    let tables = match command {
        Verb::Check => "",
        Verb::Simulate => "data states",
        Verb::Backtest => "parameters scores forecasts",
        Verb::Sample => {
            "parameters draws draws_equal_weight stages evidence rounds marginals documents intensity log_likelihood"
        }
        Verb::Fit => "states observations steps parameters draws draws_equal_weight",
        Verb::Maximise => "states observations predictions parameters searches",
        Verb::Profile => "states observations predictions parameters searches profile",
        Verb::Forecast => {
            "states observations steps predictions particles particles_equal_weight scenarios differences untransformed totals paths"
        }
        Verb::Smooth => "states observations steps predictions paths",
        _ => "states observations steps predictions particles particles_equal_weight",
    };
    tables.split_whitespace().any(|own| own == table) || command == Verb::Fit && is_chain(name)
}

fn is_chain(name: &str) -> bool {
    let number = name.strip_prefix("chain_").and_then(|rest| rest.strip_suffix(".csv"));
    number.is_some_and(|number| number.parse::<u32>().is_ok())
}

/// The names of everything in a folder, in order.
pub fn names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut names: Vec<_> =
        entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    names.sort();
    names
}

pub fn signature(file: &Path) -> io::Result<String> {
    let mut signing = Signing::new(io::sink());
    io::copy(&mut File::open(file)?, &mut signing).map(|_| signing.signature())
}

/// Passes bytes on, and keeps their length and checksum.
pub struct Signing<W> {
    output: W,
    hasher: crc32fast::Hasher,
    length: usize,
}

impl<W> Signing<W> {
    pub fn new(output: W) -> Self {
        Self { output, hasher: crc32fast::Hasher::new(), length: 0 }
    }

    pub fn signature(self) -> String {
        format!("{} {:08x}", self.length, self.hasher.finalize())
    }

    pub fn checksum(&self) -> u32 {
        self.hasher.clone().finalize()
    }
}

impl<W: Write> Write for Signing<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.output.write(bytes)?;
        self.hasher.update(&bytes[..count]);
        self.length += count;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}

/// Adds a file to the folder's record.
pub fn record(folder: &Path, name: &str, signature: &str) -> io::Result<()> {
    let line = format!("{signature} {name}\n");
    let mut record = File::options().create(true).append(true).open(folder.join(RECORD))?;
    if record.metadata()?.len() == 0 {
        writeln!(record, "{HEADING}")?;
    }
    record.write_all(line.as_bytes())
}

/// The files that an earlier run wrote and nobody has changed since, with the record itself.
pub fn earlier_files(folder: &Path) -> Vec<String> {
    let mut names = names(folder);
    names.retain(|name| folder.join(name).symlink_metadata().is_ok_and(|entry| entry.is_file()));
    let record = names.iter().any(|name| name == RECORD).then(|| text(folder, RECORD)).flatten();
    let Some(lines) = record.as_ref().and_then(|record| record.strip_prefix(HEADING)) else {
        return unrecorded(folder, names).unwrap_or_default();
    };
    let signatures: BTreeMap<&str, &str> = lines
        .lines()
        .filter_map(|line| {
            line.match_indices(' ').nth(1).map(|(at, _)| (&line[at + 1..], &line[..at]))
        })
        .collect();
    names.retain(|name| {
        // A job is there to be edited and run again.
        let is_same = |known: &&str| {
            name == "job.toml" || signature(&folder.join(name)).is_ok_and(|found| found == *known)
        };
        name == RECORD || signatures.get(name.as_str()).is_some_and(is_same)
    });
    names
}

fn text(folder: &Path, name: &str) -> Option<String> {
    fs::read_to_string(folder.join(name)).ok()
}

/// Those of `names` that belong to a run which left no record, as the first release did not.
fn unrecorded(folder: &Path, mut names: Vec<String>) -> Option<Vec<String>> {
    let job_text =
        names.iter().find(|name| *name == "job.toml").and_then(|name| text(folder, name))?;
    let job: toml::Table = toml::from_str(&job_text).ok()?;
    let command: Verb = job.get("command")?.clone().try_into().ok()?;
    let begins = |name: &str, start: &str| {
        let mut found = vec![0; start.len()];
        let read = File::open(folder.join(name))
            .and_then(|mut file| io::Read::read_exact(&mut file, &mut found));
        read.is_ok() && found == start.as_bytes()
    };
    let is_settled = job.contains_key("format") && job.contains_key("seed");
    let is_run = match command {
        Verb::Check => is_settled,
        Verb::Simulate => {
            is_settled && begins("data.csv", "time,") && begins("states.csv", "time,")
        }
        _ => {
            let summary: serde_json::Value =
                serde_json::from_str(&text(folder, "summary.json")?).ok()?;
            ["command", "model"]
                .iter()
                .all(|&key| summary[key].as_str() == job.get(key).and_then(|value| value.as_str()))
        }
    };
    // The report names the run's tables, which are seldom all that its command can write.
    let report = text(folder, "report.html").filter(|_| writes(command, "report.html"));
    let listed = report.as_ref().and_then(|report| {
        Some(report.rsplit_once("The values are in ")?.1.split_once(", beside this page")?.0)
    });
    names.retain(|name| match listed.filter(|_| name.ends_with(".csv")) {
        _ if name == COPY => job_text.contains(COPY),
        _ if is_chain(name) => begins(name, "lp__,accept_stat__,"),
        _ if super::stan::is_name(name) => {
            let is_settings = || text(folder, name).is_some_and(|own| own.contains("fixed_param"));
            if name.ends_with(".csv") {
                begins(name, super::stan::MARGINS[0])
            } else {
                is_settings()
            }
        }
        Some(listed) => listed.split(", ").any(|own| own == name),
        None => {
            writes(command, name)
                && !["predictions.csv", "totals.csv", "log_likelihood.csv"].contains(&name.as_str())
        }
    });
    is_run.then_some(names)
}
