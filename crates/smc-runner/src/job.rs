//! A job: everything that decides a result. Flags and job files both become one.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use smc_core::plugin::{Command, Setting};
use smc_core::{Error, Purpose, Result};
use smc_io::{ReadOptions, Source};

/// The version of the job file's format.
const FORMAT: u32 = 1;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verb {
    Filter,
    Smooth,
    Forecast,
    Fit,
    Sample,
    Simulate,
    Check,
}

impl Verb {
    /// The commands that a method answers.
    pub const QUESTIONS: [(Self, Command); 4] = [
        (Self::Filter, Command::Filter),
        (Self::Smooth, Command::Smooth),
        (Self::Forecast, Command::Forecast),
        (Self::Fit, Command::Fit),
    ];

    pub fn question(self) -> Option<Command> {
        Self::QUESTIONS.iter().find(|(verb, _)| *verb == self).map(|(_, command)| *command)
    }
}

impl std::fmt::Display for Verb {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(formatter)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Job {
    #[serde(default = "first_format")]
    pub format: u32,
    pub command: Verb,
    pub model: String,
    pub seed: Option<u64>,
    /// Which of the seed's independent streams the method uses.
    pub replicate: Option<u64>,
    /// The folders of finished runs, which are pooled in place of running the method.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub merged: Vec<PathBuf>,
    pub particles: Option<usize>,
    pub target_se: Option<f64>,
    pub iterations: Option<usize>,
    pub ess_threshold: Option<f64>,
    pub horizon: Option<usize>,
    pub steps: Option<usize>,
    pub response: Option<String>,
    /// Whether a simulation prints its states.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub states: bool,
    /// Only those that the user gave.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub parameters: BTreeMap<String, Setting>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub priors: BTreeMap<String, String>,
    pub data: Option<Data>,
    pub inputs: Option<Data>,
    /// Equally weighted draws of parameters, from a fit.
    pub posterior: Option<Data>,
    pub method: Option<Choice>,
    pub proposal: Option<Choice>,
    pub resample: Option<Choice>,
    /// From `-o`, until it is known which plugin each belongs to.
    #[serde(skip)]
    pub options: Vec<(String, Value)>,
}

fn first_format() -> u32 {
    1
}

/// A plugin and its options.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(from = "Spelling")]
pub struct Choice {
    pub name: String,
    #[serde(flatten)]
    pub options: Map<String, Value>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a plugin's name, or a table with its `name` and its options")]
enum Spelling {
    Name(String),
    Table {
        name: String,
        #[serde(flatten)]
        options: Map<String, Value>,
    },
}

impl From<Spelling> for Choice {
    fn from(spelling: Spelling) -> Self {
        match spelling {
            Spelling::Name(name) => Self::named(name),
            Spelling::Table { name, options } => Self { name, options },
        }
    }
}

impl Choice {
    pub fn named(name: impl Into<String>) -> Self {
        Self { name: name.into(), options: Map::new() }
    }
}

/// A table and how to read it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Data {
    /// `-` is standard input.
    pub path: PathBuf,
    /// The file in which an earlier run kept its standard input.
    pub copy: Option<PathBuf>,
    /// Tells whether the numbers are still those of the run that wrote the job.
    pub fingerprint: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub read: ReadOptions,
}

fn is_default(options: &ReadOptions) -> bool {
    *options == ReadOptions::default()
}

impl Data {
    pub fn at(path: PathBuf) -> Self {
        Self { path, copy: None, fingerprint: None, read: ReadOptions::default() }
    }

    pub fn is_stdin(&self) -> bool {
        self.path == Path::new("-")
    }

    /// Where to read it. Standard input is held in memory if a copy is to be kept.
    pub fn source(&self, keep: bool) -> Result<Source> {
        let team = crate::cluster::team();
        if team.is_alone() {
            return self.own_source(keep);
        }
        let read =
            || self.own_source(false).and_then(|source| Ok((source.name(), source.to_bytes()?)));
        team.on_first(read).map(|(name, bytes)| Source::Bytes(name, bytes))
    }

    fn own_source(&self, keep: bool) -> Result<Source> {
        let held = |source: Source| Ok(Source::Bytes(Source::Stdin.name(), source.to_bytes()?));
        match &self.copy {
            _ if !self.is_stdin() => Ok(Source::Path(self.path.clone())),
            Some(copy) => held(Source::Path(copy.clone())),
            None if keep => held(Source::Stdin),
            None => Ok(Source::Stdin),
        }
    }

    /// Its name without its folder, which is the same from any working folder.
    pub fn name(&self) -> String {
        match self.path.file_name() {
            Some(name) if !self.is_stdin() => name.display().to_string(),
            _ => Source::Stdin.name(),
        }
    }
}

impl Job {
    pub fn new(command: Verb, model: String) -> Self {
        Self {
            format: FORMAT,
            command,
            model,
            seed: None,
            replicate: None,
            merged: Vec::new(),
            particles: None,
            target_se: None,
            iterations: None,
            ess_threshold: None,
            horizon: None,
            steps: None,
            states: false,
            parameters: BTreeMap::new(),
            response: None,
            priors: BTreeMap::new(),
            data: None,
            inputs: None,
            posterior: None,
            method: None,
            proposal: None,
            resample: None,
            options: Vec::new(),
        }
    }

    /// Reads a job file. Its relative paths start from its own folder.
    pub fn load(path: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Version {
            format: Option<u32>,
        }
        let team = crate::cluster::team();
        let path =
            &if team.on_first(|| Ok(path.is_dir()))? { path.join("job.toml") } else { path.into() };
        let fault = |cause: &dyn std::fmt::Display| {
            Error::input(format!("{}: {}", path.display(), cause.to_string().trim_end()))
        };
        let text = team.on_first(|| {
            std::fs::read_to_string(path)
                .map_err(|error| fault(&format!("{error}; give the path of a job file in UTF-8")))
        })?;
        let text = text.trim_start_matches('\u{feff}');
        let Version { format } = toml::from_str(text).map_err(|error| fault(&error))?;
        if let Some(format) = format.filter(|format| !(1..=FORMAT).contains(format)) {
            return Err(fault(&format!(
                "it has format {format}, and this smc reads format {FORMAT}; install a newer smc"
            )));
        }
        let mut job: Self = toml::from_str(text).map_err(|error| fault(&error))?;
        let folder = path.parent().unwrap_or(Path::new(""));
        for data in job.tables() {
            data.copy = data.copy.take().map(|copy| folder.join(copy));
            if !data.is_stdin() {
                data.path = folder.join(&data.path);
            }
        }
        job.merged.iter_mut().for_each(|run| *run = folder.join(&run));
        Ok(job)
    }

    pub fn tables(&mut self) -> impl Iterator<Item = &mut Data> {
        self.data.iter_mut().chain(&mut self.inputs).chain(&mut self.posterior)
    }

    /// The seed, which is drawn now if there is none. A drawn one is short enough to retype.
    pub fn settle_seed(&mut self) -> u64 {
        *self
            .seed
            .get_or_insert_with(|| crate::cluster::team().gather(rand::random::<u32>())[0].into())
    }

    /// The seed that the method gets.
    pub fn method_seed(&mut self) -> u64 {
        let seed = self.settle_seed();
        self.replicate.map_or(seed, |replicate| Purpose::new("replicate").seed(seed, replicate))
    }

    /// The replicate, as a row of the summary.
    pub fn replicate_setting(&self) -> Option<(String, String)> {
        self.replicate.map(|replicate| ("replicate".into(), replicate.to_string()))
    }

    /// The job file, with paths that hold from any working folder.
    pub fn to_toml(&self) -> Result<String> {
        let mut job = self.clone();
        for data in job.tables().filter(|data| !data.is_stdin()) {
            data.path = data.path.canonicalize().unwrap_or_else(|_| data.path.clone());
        }
        for run in &mut job.merged {
            *run = run.canonicalize().unwrap_or_else(|_| run.clone());
        }
        toml::to_string(&job).map_err(|error| {
            Error::input(format!("the job cannot be written as TOML: {error}; rename the file"))
        })
    }
}
