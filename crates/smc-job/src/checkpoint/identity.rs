//! Telling whether a checkpoint belongs to a job.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::Value;
use smc_core::Result;
use smc_core::plugin::{Assignment, Origin};

use super::format::{Header, refused};
use crate::job::{Job, Verb};
use crate::setup::Input;

const COVARIATES: &str = "covariate_file";

/// A run whose choices are all settled.
pub struct Identity<'a> {
    pub job: &'a Job,
    pub assignment: &'a Assignment,
    pub input: Option<&'a Input>,
    /// Whether rows at the data's end leave the steps before them as they are.
    pub can_grow: bool,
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

impl Identity<'_> {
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
        }
    }

    /// Fails unless this run can go on from the one that wrote `saved` to `path`.
    pub fn check(&self, saved: &Header, path: &Path) -> Result<()> {
        let now = self.header();
        let same = |then: &BTreeMap<String, String>, now: &BTreeMap<String, String>| {
            let mut keys = then.keys().chain(now.keys());
            let Some(key) = keys.find(|&key| then.get(key) != now.get(key)) else { return Ok(()) };
            let [then, now] = [then, now].map(|map| map.get(key).map_or("unset", String::as_str));
            let cause = format!("belongs to another job: `{key}` is {then} there and {now} here");
            Err(refused(path, cause, "repeat that job's flags, or "))
        };
        for (key, what) in [("model_fingerprint", "model file"), (COVARIATES, "covariate file")] {
            if saved.job.get(key).zip(now.job.get(key)).is_some_and(|(then, now)| then != now) {
                let cause = format!("belongs to another {what}, or this one has been edited since");
                return Err(refused(path, cause, &format!("give the {what} as it was, or ")));
            }
        }
        same(&saved.job, &now.job)?;
        if saved.rows > now.rows || saved.fingerprint != self.fingerprint(saved.rows) {
            let cause = format!("belongs to other data, of {} rows", saved.rows);
            return Err(refused(path, cause, "give that data, read in the same way, or "));
        }
        if saved.rows < now.rows {
            if !self.can_grow {
                let cause = format!(
                    "belongs to the first {} rows of this data, and only `smc filter` can take more, without ‹target_se› or a proposal that learns from the whole series",
                    saved.rows
                );
                return Err(refused(path, cause, "give those rows alone, or "));
            }
            let Assignment { parameters, origins, .. } = self.assignment;
            let scaled = parameters.iter().zip(origins).filter(|pair| *pair.1 == Origin::Data);
            let flags = scaled.filter_map(|(parameter, _)| {
                let name = parameter.name.to_string();
                let then = saved.parameters.get(&name)?;
                let quote = if then.starts_with('[') { "'" } else { "" };
                (now.parameters.get(&name) != Some(then))
                    .then(|| format!(" ‹parameter› {quote}{name}={then}{quote}"))
            });
            let flags: String = flags.collect();
            if !flags.is_empty() {
                let cause = "has defaults that were scaled to the data before it grew";
                return Err(refused(path, cause, &format!("keep them with{flags} or ")));
            }
        }
        same(&saved.parameters, &now.parameters)
    }
}
