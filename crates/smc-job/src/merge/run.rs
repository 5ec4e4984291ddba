//! A finished run, read back from its folder.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::{Map, Value};
use smc_core::engine::Marginal;
use smc_core::outcome::{Prediction, Table, Track};
use smc_core::{Error, Result, Team};

use crate::job::Job;

/// Columns of numbers, each with its name.
pub type Columns = Vec<(String, Vec<f64>)>;

pub struct Run {
    pub folder: PathBuf,
    pub job: Job,
    pub summary: Summary,
    /// For one unit of a panel, its rows of the folder's tables.
    pub held: Option<BTreeMap<&'static str, Columns>>,
}

/// What a merge needs of summary.json.
#[derive(Deserialize)]
pub struct Summary {
    seed: Option<u64>,
    replicate: Option<u64>,
    pub particles: Option<usize>,
    pub log_evidence: Option<f64>,
    pub log_evidence_se: Option<f64>,
    pub steps: Option<usize>,
    pub states: Vec<Named>,
    pub parameters: Vec<Map<String, Value>>,
    pub settings: Map<String, Value>,
    pub facts: Map<String, Value>,
    pub warnings: Vec<Doubt>,
    #[serde(default)]
    pub units: Vec<Unit>,
}

#[derive(Deserialize)]
pub struct Unit {
    pub name: String,
    log_evidence: Option<f64>,
    log_evidence_se: Option<f64>,
    times: Vec<serde::de::IgnoredAny>,
    states: Vec<Named>,
    warnings: Vec<Doubt>,
}

#[derive(Clone, Deserialize)]
pub struct Named {
    pub name: String,
}

#[derive(Clone, Deserialize)]
pub struct Doubt {
    pub code: String,
    pub message: String,
}

fn incomplete(folder: &Path, cause: impl std::fmt::Display) -> Error {
    Error::input(format!(
        "{} is not the ‹out› folder of a finished run: {cause}; let that run finish, or run it again",
        folder.display()
    ))
}

pub fn column<'a>(columns: &'a Columns, name: &str) -> Option<&'a Vec<f64>> {
    columns.iter().find(|column| column.0 == name).map(|column| &column.1)
}

impl Run {
    pub fn open(folder: &Path) -> Result<Self> {
        // A run writes these after its tables.
        let last = ["job.toml", "summary.json", "report.html"];
        if let Some(name) = last.iter().find(|name| !folder.join(name).is_file()) {
            return Err(incomplete(folder, format_args!("it has no {name}")));
        }
        let job = Job::load(folder, &Team::default())?;
        if !job.merged.is_empty() {
            return Err(Error::input(format!(
                "{} is itself a merge; give the folders of its runs, which its job.toml lists",
                folder.display()
            )));
        }
        let damaged = |error| incomplete(folder, format_args!("summary.json: {error}"));
        let bytes = std::fs::read(folder.join("summary.json")).map_err(serde_json::Error::io);
        let summary: Summary =
            bytes.and_then(|bytes| serde_json::from_slice(&bytes)).map_err(damaged)?;
        if (summary.seed, summary.replicate) != (job.seed, job.replicate) {
            return Err(incomplete(folder, "summary.json and job.toml come from different runs"));
        }
        Ok(Self { folder: folder.into(), job, summary, held: None })
    }

    /// One of its units, as yet without tables.
    pub fn of_unit(&self, unit: &Unit) -> Self {
        let summary = Summary {
            log_evidence: unit.log_evidence,
            log_evidence_se: unit.log_evidence_se,
            steps: Some(unit.times.len()),
            states: unit.states.clone(),
            warnings: unit.warnings.clone(),
            parameters: Vec::new(),
            settings: self.summary.settings.clone(),
            facts: Map::new(),
            units: Vec::new(),
            ..self.summary
        };
        Self {
            folder: self.folder.clone(),
            job: self.job.clone(),
            summary,
            held: Some(BTreeMap::new()),
        }
    }

    /// What decides its random numbers.
    pub fn stream(&self) -> (Option<u64>, Option<u64>) {
        (self.job.seed, self.job.replicate)
    }

    pub fn label(&self, with_seed: bool) -> String {
        let seed = format!("seed {}", self.job.seed.unwrap_or_default());
        match self.job.replicate {
            Some(replicate) if with_seed => format!("{seed} replicate {replicate}"),
            Some(replicate) => replicate.to_string(),
            None => seed,
        }
    }

    pub fn has(&self, table: &str) -> bool {
        let is_file = || self.folder.join(format!("{table}.csv")).is_file();
        self.held.as_ref().map_or_else(is_file, |held| held.contains_key(table))
    }

    pub fn damaged(&self, table: &str) -> Error {
        incomplete(&self.folder, format_args!("{table}.csv is cut off or damaged"))
    }

    /// A table, with NaN for every cell that is not a number.
    pub fn table(&self, name: &str) -> Result<Columns> {
        match &self.held {
            Some(held) => held.get(name).cloned().ok_or_else(|| self.damaged(name)),
            None => Ok(self.groups(name, false)?.remove(0)),
        }
    }

    /// A table in the folder, which `by_unit` cuts wherever its first column changes.
    pub fn groups(&self, name: &str, by_unit: bool) -> Result<Vec<Columns>> {
        let read = || {
            let mut reader = csv::Reader::from_path(self.folder.join(format!("{name}.csv")))?;
            let empty: Columns = reader
                .headers()?
                .iter()
                .map(|name| (smc_io::unguarded(name).into(), Vec::new()))
                .collect();
            let mut groups = vec![empty.clone()];
            let mut unit = None;
            for record in reader.records() {
                let record = record?;
                let first = record.get(0).unwrap_or_default();
                if by_unit && unit.replace(first.to_owned()).is_some_and(|before| before != first) {
                    groups.push(empty.clone());
                }
                for (column, cell) in groups.last_mut().into_iter().flatten().zip(&record) {
                    column.1.push(cell.parse().unwrap_or(f64::NAN));
                }
            }
            Ok(groups)
        };
        read().map_err(|error: csv::Error| {
            incomplete(&self.folder, format_args!("{name}.csv: {error}"))
        })
    }

    /// The laws in a table that must have so many rows.
    pub fn marginals(&self, table: &str, rows: usize) -> Result<Vec<Marginal>> {
        let columns = self.table(table)?;
        let found = ["mean", "sd", "q05", "q50", "q95"]
            .map(|name| column(&columns, name).filter(|values| values.len() == rows));
        let [Some(means), Some(sds), Some(low), Some(middle), Some(high)] = found else {
            return Err(self.damaged(table));
        };
        let law = |row: usize| {
            let mut law = Marginal::normal(means[row], sds[row]);
            law.quantiles = Some([low[row], middle[row], high[row]])
                .filter(|quantiles| quantiles.iter().all(|value| value.is_finite()));
            // A prediction may have no mean or no variance, and a model file may leave a law blank.
            let is_blank =
                law.mean.is_nan() && law.sd.is_nan() && self.job.model_fingerprint.is_some();
            let is_whole = ["predictions", "totals", "untransformed"].contains(&table)
                || is_blank
                || law.finite(0, 0).is_ok();
            is_whole.then_some(law).ok_or_else(|| self.damaged(table))
        };
        (0..rows).map(law).collect()
    }

    pub fn predictions(&self, names: &[String]) -> Result<Vec<Prediction>> {
        let table = self.table("predictions")?;
        let pit = column(&table, "pit").ok_or_else(|| self.damaged("predictions"))?;
        let prediction = |(index, track): (usize, Track)| {
            let mut prediction = Prediction::from(track);
            prediction.pit = pit.iter().skip(index).step_by(names.len()).copied().collect();
            prediction
        };
        Ok(self.tracks("predictions", names)?.into_iter().enumerate().map(prediction).collect())
    }

    /// The tracks in a table with a row for each step and name.
    pub fn tracks(&self, table: &str, names: &[String]) -> Result<Vec<Track>> {
        let mut tracks = Track::named(names);
        if !names.is_empty() {
            let laws = self.marginals(table, self.summary.steps.unwrap_or(0) * names.len())?;
            laws.chunks(names.len()).for_each(|step| Track::push(&mut tracks, step));
            let columns =
                if self.job.quantiles.is_empty() { Vec::new() } else { self.table(table)? };
            for &level in &self.job.quantiles {
                let Some(values) = column(&columns, &Table::quantile_name(level)) else { continue };
                for (index, track) in tracks.iter_mut().enumerate() {
                    track.quantiles.push((
                        level,
                        values.iter().skip(index).step_by(names.len()).copied().collect(),
                    ));
                }
            }
        }
        Ok(tracks)
    }
}
