//! A job: everything that decides a result. Flags and job files both become one.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use smc_core::plugin::{Command, Registry, Setting};
use smc_core::{Error, Purpose, Result, Team, Warning};

use crate::Data;
use crate::model_file::{ModelText, has_ending};
use crate::moved::followed;

/// The version of the job file's format.
const FORMAT: u32 = 1;
/// The likelihood of a fit that names none.
pub(crate) const PARTICLE: &str = "particle";

/// What a job asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verb {
    /// The state at each step, given the data so far.
    Filter,
    /// The state at each step, given all the data.
    Smooth,
    /// States and observations after the data ends.
    Forecast,
    /// A model's parameters.
    Fit,
    /// A static target's posterior and normalising constant.
    Sample,
    /// Synthetic data.
    Simulate,
    /// Whether a model's and its proposals' samplers agree with their densities.
    Check,
    /// The parameters of highest likelihood.
    #[serde(alias = "maximize")]
    Maximise,
    /// The profile likelihood of one parameter.
    Profile,
    /// Forecasts from a rolling origin, and their scores.
    Backtest,
}

/// What a stream does with a row that it cannot read or take, or that comes late.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum BadRows {
    /// It saves any checkpoint, and ends with the error.
    Stop,
    /// It reports the row, and goes on.
    Skip,
}

impl Verb {
    /// The commands that a method answers.
    pub(crate) const QUESTIONS: [(Self, Command); 6] = [
        (Self::Filter, Command::Filter),
        (Self::Smooth, Command::Smooth),
        (Self::Forecast, Command::Forecast),
        (Self::Fit, Command::Fit),
        (Self::Maximise, Command::Maximise),
        (Self::Profile, Command::Profile),
    ];

    /// Whether it looks for the highest likelihood.
    pub(crate) fn searches(self) -> bool {
        matches!(self, Self::Maximise | Self::Profile)
    }

    /// Whether it estimates the parameters of a state-space model.
    pub(crate) fn estimates(self) -> bool {
        self == Self::Fit || self.searches()
    }

    /// What its method is asked.
    pub(crate) fn question(self) -> Option<Command> {
        if self == Self::Backtest {
            return Some(Command::Filter);
        }
        Self::QUESTIONS.iter().find(|(verb, _)| *verb == self).map(|(_, command)| *command)
    }
}

impl std::fmt::Display for Verb {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(formatter)
    }
}

/// Everything that decides a result, as a job file holds it. What is `None` is chosen when it runs.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Job {
    #[serde(default = "first_format")]
    pub(crate) format: u32,
    /// What it asks for.
    pub command: Verb,
    /// The name of a model or a target, or the path of a model file.
    pub model: String,
    /// Tells whether a model file is still that of the run that wrote the job.
    pub(crate) model_fingerprint: Option<String>,
    #[serde(skip)]
    pub(crate) text: Option<ModelText>,
    /// Where a relative path of a model file starts.
    #[serde(skip)]
    pub(crate) folder: PathBuf,
    /// The seed of all its random numbers.
    pub seed: Option<u64>,
    /// Which of the seed's independent streams the method uses.
    pub replicate: Option<u64>,
    /// The folders of finished runs, which are pooled in place of running the method.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub merged: Vec<PathBuf>,
    /// The number of particles.
    pub particles: Option<usize>,
    /// The standard error of the log evidence from which to choose that number.
    pub target_se: Option<f64>,
    /// The number of iterations or rounds.
    pub iterations: Option<usize>,
    /// The share of the particles below which the effective sample size sets off resampling.
    pub ess_threshold: Option<f64>,
    /// The number of steps of a forecast.
    pub horizon: Option<usize>,
    /// The first time that a back-test forecasts.
    #[serde(default, deserialize_with = "time")]
    pub from: Option<String>,
    /// The levels of further quantiles.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub quantiles: Vec<f64>,
    /// The number of joint paths to write.
    pub paths: Option<usize>,
    /// Whether each simulated path has parameters of its own, from the priors.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub from_prior: bool,
    /// For a stream.
    pub bad_rows: Option<BadRows>,
    /// The first rows, to which the defaults were scaled before the data grew.
    pub(crate) scaled_rows: Option<usize>,
    /// The number of steps of a simulation.
    pub steps: Option<usize>,
    /// The column of a regression's outcome.
    pub response: Option<String>,
    /// Whether a simulation prints its states.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub states: bool,
    /// The parameter whose profile is wanted.
    pub profile: Option<String>,
    /// The parameters that have a value for each unit of a panel.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub per_unit: Vec<String>,
    /// Futures to set beside a forecast, such as `closed: beta = 0.7 * beta`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub scenarios: Vec<String>,
    /// Where searches or chains begin: a number, or a law such as `uniform(1, 5)`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub starts: BTreeMap<String, String>,
    /// The parameters that the user fixes.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub parameters: BTreeMap<String, Setting>,
    /// Laws such as `uniform(0, 150)`, in place of the default priors.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub priors: BTreeMap<String, String>,
    /// The observations.
    pub data: Option<Data>,
    /// The times and covariates of a forecast or a simulation.
    pub inputs: Option<Data>,
    /// Equally weighted draws of parameters, from a fit.
    pub posterior: Option<Data>,
    pub(crate) fitted: Option<crate::commands::posterior::Fitted>,
    pub(crate) earlier: Option<smc_core::plugin::EarlierFit>,
    /// A model file's covariates, on their own times.
    pub covariate_file: Option<Data>,
    /// The algorithm.
    pub method: Option<Choice>,
    /// The filter that computes a fit's likelihood, or `auto`.
    pub likelihood: Option<Choice>,
    /// Where particles are drawn from.
    pub proposal: Option<Choice>,
    /// The resampling scheme.
    pub resample: Option<Choice>,
    /// Options for whichever of the plugins has them. A run moves each to its [`Choice`].
    #[serde(skip)]
    pub options: Vec<(String, Value)>,
}

/// A time may be written as text, as a number or as a date.
fn time<'de, D: serde::Deserializer<'de>>(written: D) -> Result<Option<String>, D::Error> {
    let text = |value: toml::Value| value.as_str().map_or_else(|| value.to_string(), String::from);
    Ok(Option::<toml::Value>::deserialize(written)?.map(text))
}

fn first_format() -> u32 {
    1
}

/// A plugin and its options.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(from = "Written")]
#[non_exhaustive]
pub struct Choice {
    /// The name under which it is registered.
    pub name: String,
    /// Those that are left out have their defaults.
    #[serde(flatten)]
    pub options: Map<String, Value>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a plugin's name, or a table with its `name` and its options")]
enum Written {
    Name(String),
    Table {
        name: String,
        #[serde(flatten)]
        options: Map<String, Value>,
    },
}

impl From<Written> for Choice {
    fn from(written: Written) -> Self {
        match written {
            Written::Name(name) => Self::named(name),
            Written::Table { name, options } => Self { name, options },
        }
    }
}

impl Choice {
    /// The plugin with its default options.
    pub fn named(name: impl Into<String>) -> Self {
        Self { name: name.into(), options: Map::new() }
    }
}

impl Job {
    /// A job with no data, and every choice open.
    pub fn new(command: Verb, model: impl Into<String>) -> Self {
        Self {
            format: FORMAT,
            command,
            model: model.into(),
            model_fingerprint: None,
            text: None,
            folder: PathBuf::new(),
            covariate_file: None,
            seed: None,
            replicate: None,
            merged: Vec::new(),
            particles: None,
            target_se: None,
            iterations: None,
            ess_threshold: None,
            horizon: None,
            from: None,
            quantiles: Vec::new(),
            paths: None,
            from_prior: false,
            bad_rows: None,
            scaled_rows: None,
            fitted: None,
            earlier: None,
            steps: None,
            states: false,
            parameters: BTreeMap::new(),
            profile: None,
            per_unit: Vec::new(),
            scenarios: Vec::new(),
            starts: BTreeMap::new(),
            response: None,
            priors: BTreeMap::new(),
            data: None,
            inputs: None,
            posterior: None,
            method: None,
            likelihood: None,
            proposal: None,
            resample: None,
            options: Vec::new(),
        }
    }

    /// The job with this text for its model file. Messages call it by the job's `model`.
    pub fn with_model_text(self, text: &str) -> Self {
        let text = ModelText { given: self.model.clone(), path: None, text: text.into() };
        Self { text: Some(text), ..self }
    }

    /// Its model file, once that has been read.
    pub(crate) fn model_text(&self) -> Option<&ModelText> {
        self.text.as_ref().filter(|text| text.given == self.model)
    }

    /// What results and messages call the model.
    pub(crate) fn model_name(&self) -> &str {
        self.model_text().map_or(&self.model, ModelText::name)
    }

    /// Reads the model file, if the job has one. Warns if an earlier run recorded another.
    pub(crate) fn read_model(
        &mut self,
        registry: &Registry,
        team: &Team,
    ) -> Result<Option<Warning>> {
        if self.model_text().is_none() {
            self.text = ModelText::find(registry, team, &self.folder, &self.model)?;
        }
        let swapped = self.data.as_ref().map(Data::name).filter(|name| has_ending(name));
        if let Some(name) = swapped.filter(|_| self.text.is_some() && !has_ending(&self.model)) {
            return Err(Error::input(format!(
                "the model comes before its data; write `smc {} {name} {}`",
                self.command, self.model
            )));
        }
        let now = self.model_text().map(ModelText::fingerprint);
        let before = std::mem::replace(&mut self.model_fingerprint, now.clone());
        Ok(before.zip(now).filter(|(before, now)| before != now).map(|_| {
            let message = format!(
                "{} has changed since this job was written, so the results differ from that run's",
                self.model_name()
            );
            Warning::new("model-changed", message)
        }))
    }

    /// Reads a job file. Its relative paths start from its own folder.
    pub(crate) fn load(path: &Path, team: &Team) -> Result<Self> {
        #[derive(Deserialize)]
        struct Version {
            format: Option<u32>,
        }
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
            // Only a fingerprint can tell whether another file holds the same numbers.
            if data.is_file() && data.fingerprint.is_some() {
                data.path = team.on_first(|| Ok(followed(&data.path, folder)))?;
            }
        }
        job.merged.iter_mut().for_each(|run| *run = followed(&folder.join(&run), folder));
        job.folder = folder.into();
        Ok(job)
    }

    /// The column that tells the units of a panel apart.
    pub(crate) fn unit_column(&self) -> Option<&str> {
        self.data.as_ref().or(self.inputs.as_ref())?.read.unit.as_deref()
    }

    pub(crate) fn tables(&mut self) -> impl Iterator<Item = &mut Data> {
        [&mut self.data, &mut self.inputs, &mut self.posterior, &mut self.covariate_file]
            .into_iter()
            .flatten()
    }

    /// The seed of a job that has begun, when it always has one.
    pub(crate) fn seed(&self) -> u64 {
        self.seed.unwrap_or_default()
    }

    /// The job in the form in which it is compared with a stored one. The first release wrote no
    /// likelihood, and meant the particle filter. A model file is known by its text alone.
    pub(crate) fn comparable(&self) -> Self {
        let mut job = self.clone();
        job.bad_rows = None;
        job.likelihood.take_if(|choice| choice.name == PARTICLE);
        if job.model_fingerprint.is_some() {
            job.model = "a model file".into();
        }
        job
    }

    /// The seed that the method gets.
    pub(crate) fn method_seed(&self) -> u64 {
        let seed = self.seed();
        self.replicate.map_or(seed, |replicate| Purpose::new("replicate").seed(seed, replicate))
    }

    /// The replicate, as a row of the summary.
    pub(crate) fn replicate_setting(&self) -> Option<(String, String)> {
        self.replicate.map(|replicate| ("replicate".into(), replicate.to_string()))
    }

    /// The job file, with paths that hold from any working folder.
    pub(crate) fn to_toml(&self) -> Result<String> {
        let mut job = self.clone();
        for data in job.tables().filter(|data| data.is_file()) {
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
