//! Telling whether a checkpoint belongs to a job.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::Value;
use smc_core::Result;
use smc_core::plugin::Assignment;

use super::format::{Header, refused};
use crate::job::{Job, Verb};
use crate::setup::Input;

const COVARIATES: &str = "covariate_file";
const STREAM: &str = "stream";

/// A run whose choices are all settled.
pub struct Identity<'a> {
    pub job: &'a Job,
    pub assignment: &'a Assignment,
    pub input: Option<&'a Input>,
    /// Whether rows at the data's end leave the steps before them as they are.
    pub can_grow: bool,
    /// Whether more iterations leave the earlier ones as they are.
    pub can_extend: bool,
    pub priors: Option<String>,
}

/// Names each value of a tree by its path. What is unset is left out, so that a checkpoint
/// outlives the addition of a setting.
fn flatten(name: String, value: Value, flat: &mut BTreeMap<String, String>) {
    match value {
        Value::Null => {}
        Value::Object(fields) => fields.into_iter().for_each(|(key, value)| {
            flatten(if name.is_empty() { key } else { format!("{name}.{key}") }, value, flat);
        }),
        value => drop(flat.insert(name, value.to_string())),
    }
}

impl Header {
    /// With what a stream knows of its rows in place of their fingerprint.
    pub fn of_stream(mut self, job: &Job, columns: usize, dates: bool) -> Self {
        let transform = job.data.as_ref().and_then(|data| data.read.transform);
        let rows = serde_json::json!({STREAM: true, "columns": columns, "dates": dates, "transform": transform});
        flatten(String::new(), rows, &mut self.job);
        self
    }

    pub fn is_of_stream(&self) -> bool {
        self.job.contains_key(STREAM)
    }

    /// Fails unless the jobs' settings are the same, but for those that are `free`.
    fn require_settings(&self, saved: &Self, free: &[&str], path: &Path) -> Result<()> {
        for (key, what) in [("model_fingerprint", "model file"), (COVARIATES, "covariate file")] {
            if saved.job.get(key).zip(self.job.get(key)).is_some_and(|(then, now)| then != now) {
                let cause = format!("belongs to another {what}, or this one has been edited since");
                return Err(refused(path, cause, &format!("give the {what} as it was, or ")));
            }
        }
        if saved.is_of_stream() && !self.is_of_stream() {
            return Err(refused(path, "is that of a stream", "go on with ‹stream›, or "));
        }
        same(&saved.job, &self.job, free, path)
    }

    /// Fails unless this stream can go on from the one that wrote `saved` to `path`.
    pub fn require_same(&self, saved: &Self, path: &Path) -> Result<()> {
        self.require_settings(saved, &[], path)?;
        same(&saved.parameters, &self.parameters, &[], path)
    }
}

fn same(
    then: &BTreeMap<String, String>,
    now: &BTreeMap<String, String>,
    free: &[&str],
    path: &Path,
) -> Result<()> {
    let mut keys = then.keys().chain(now.keys()).filter(|key| !free.contains(&key.as_str()));
    let Some(key) = keys.find(|&key| then.get(key) != now.get(key)) else { return Ok(()) };
    let [then, now] = [then, now].map(|map| map.get(key).map_or("unset", String::as_str));
    let cause = if key.starts_with("earlier.") {
        "belongs to a fit with another ‹start›".into()
    } else {
        format!("belongs to another job: `{key}` is {then} there and {now} here")
    };
    Err(refused(path, cause, "repeat that job's flags, or "))
}

impl<'a> Identity<'a> {
    /// That of a run which can take neither more rows nor more iterations.
    pub fn new(job: &'a Job, assignment: &'a Assignment, input: Option<&'a Input>) -> Self {
        Self { job, assignment, input, can_grow: false, can_extend: false, priors: None }
    }
    fn fingerprint(&self, rows: usize) -> String {
        self.input.map(|input| input.fingerprint(rows)).unwrap_or_default()
    }

    pub fn header(&self) -> Header {
        let mut job = Job { data: None, ..self.job.comparable() };
        let mut choices = BTreeMap::new();
        if let Some(table) = job.covariate_file.take() {
            choices.insert(COVARIATES.into(), table.fingerprint.unwrap_or_default());
        }
        // To a filter only the values matter, and not which of them were given.
        if job.command == Verb::Filter && job.per_unit.is_empty() {
            job.parameters.clear();
        }
        flatten(String::new(), serde_json::json!(job), &mut choices);
        choices.remove("format");
        let Assignment { parameters, values, .. } = self.assignment;
        let parameters = parameters.iter().zip(values).map(|(parameter, value)| {
            (parameter.name.to_string(), serde_json::json!(value).to_string())
        });
        let rows =
            self.input.map_or(0, |input| input.each().map(|(_, table)| table.series.len()).sum());
        Header {
            seed: job.seed.unwrap_or_default(),
            job: choices,
            parameters: parameters.collect(),
            rows,
            fingerprint: self.fingerprint(rows),
            priors: self.priors.clone(),
        }
    }

    /// Fails unless this run can go on from the one that wrote `saved` to `path`.
    pub fn check(&self, saved: &Header, path: &Path) -> Result<()> {
        let now = self.header();
        let free: &[&str] =
            if self.can_extend { &["scaled_rows", "iterations"] } else { &["scaled_rows"] };
        now.require_settings(saved, free, path)?;
        if saved.rows > now.rows || saved.fingerprint != self.fingerprint(saved.rows) {
            let cause = format!("belongs to other data, of {} rows", saved.rows);
            return Err(refused(path, cause, "give that data, read in the same way, or "));
        }
        if saved.rows < now.rows {
            if !self.can_grow {
                let cause = format!(
                    "belongs to the first {} rows of this data, and only a filter, smc2 and the sequential sampler can take more, without ‹target_se› or a proposal that learns from the whole series",
                    saved.rows
                );
                return Err(refused(path, cause, "give those rows alone, or "));
            }
            if saved.priors != now.priors {
                let cause =
                    "has priors that rest on the data before it grew, or does not record them";
                return Err(refused(path, cause, "give those rows alone, or "));
            }
        }
        same(&saved.parameters, &now.parameters, &[], path)
    }
}
