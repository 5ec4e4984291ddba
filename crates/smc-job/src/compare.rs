//! Finished runs on the same data, side by side.

use std::path::{Path, PathBuf};

use serde::Serialize;
use serde_json::Value;
use smc_core::{Error, Result, Team};
use smc_io::{rounded, with_error};

use crate::commands::posterior::summary_in;
use crate::output::aligned;
use crate::{Job, Spelling, Verb};

/// What the runs are ranked by.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Criterion {
    Aic,
    LogEvidence,
    LogLikelihood,
    /// A back-test's, over all its columns and horizons.
    LogScore,
}

#[derive(Debug, Serialize)]
struct Entry {
    folder: String,
    model: String,
    command: Verb,
    log_evidence: Option<f64>,
    log_evidence_se: Option<f64>,
    #[serde(flatten)]
    scores: Option<Scores>,
    /// The log evidence or the log score, and its error.
    #[serde(skip)]
    value: [f64; 2],
    free_parameters: Option<f64>,
    aic: Option<f64>,
    /// How far it is behind the best, by the criterion.
    difference: f64,
    difference_se: f64,
    /// Its Akaike weight, or its posterior probability if all were equally likely beforehand.
    weight: Option<f64>,
    #[serde(skip)]
    job: Job,
    #[serde(skip)]
    summary: Value,
}

/// A back-test's means over all its forecasts.
#[derive(Debug, Serialize)]
struct Scores {
    log_score: f64,
    log_score_se: f64,
    crps: f64,
    coverage: f64,
}

impl Scores {
    fn of(summary: &Value) -> Option<Self> {
        let rows = summary["scores"].as_array()?;
        let mean = |key: &str| {
            let scored = rows.iter().filter_map(|row| {
                Some((row["forecasts"].as_f64().filter(|&count| count > 0.0)?, row[key].as_f64()))
            });
            let total =
                scored.clone().map(|(count, value)| Some(count * value?)).sum::<Option<f64>>();
            total.map_or(f64::NAN, |total| total / scored.map(|own| own.0).sum::<f64>())
        };
        // The horizons share their paths, so their errors are added as if they were one.
        let [log_score, log_score_se, crps, coverage] =
            ["log_score", "log_score_se", "crps", "coverage"].map(mean);
        log_score.is_finite().then_some(Self { log_score, log_score_se, crps, coverage })
    }
}

#[derive(Debug, Serialize)]
struct Doubt {
    code: String,
    message: String,
}

/// Runs ranked by AIC, evidence, log-likelihood or log score, with the Monte Carlo error of each difference.
/// It displays as a table, and serialises as JSON.
#[derive(Debug, Serialize)]
pub struct Comparison {
    criterion: Criterion,
    runs: Vec<Entry>,
    warnings: Vec<Doubt>,
}

impl Entry {
    fn open(path: &Path) -> Result<Self> {
        let folder = path.display().to_string();
        let summary = summary_in(path)?;
        let job = Job::load(path, &Team::default())?;
        let [log_evidence, log_evidence_se] =
            ["log_evidence", "log_evidence_se"].map(|key| summary[key].as_f64());
        let scores = Scores::of(&summary);
        let value = scores
            .as_ref()
            .map(|own| (own.log_score, own.log_score_se))
            .or(log_evidence.zip(log_evidence_se));
        let value = value.map(<[f64; 2]>::from).ok_or_else(|| {
    Error::input(match job.command {
        Verb::Backtest => format!("{folder} has a log score that is not finite; give it more ‹particles›, or read its scores.csv"),
        _ => format!("{folder} has no likelihood or evidence with an error; use `smc maximise`, or fit with ‹method› smc2"),
    })
})?;
        Ok(Self {
            folder,
            model: summary["model"].as_str().unwrap_or_default().into(),
            command: job.command,
            log_evidence,
            log_evidence_se,
            free_parameters: summary["facts"]["free_parameters"].as_f64(),
            aic: summary["facts"]["aic"].as_f64(),
            difference: 0.0,
            difference_se: 0.0,
            weight: None,
            scores,
            value,
            job,
            summary,
        })
    }

    fn criterion(&self) -> Criterion {
        match self.command {
            Verb::Fit | Verb::Sample => Criterion::LogEvidence,
            Verb::Backtest => Criterion::LogScore,
            command if command.searches() => Criterion::Aic,
            _ => Criterion::LogLikelihood,
        }
    }

    /// The criterion on the scale of a log-likelihood.
    fn merit(&self) -> f64 {
        self.value[0] - self.free_parameters.unwrap_or(0.0)
    }

    /// Fails unless both scored the same observations in the same way.
    fn require_like(&self, other: &Self) -> Result<()> {
        let names = format!("{} and {}", self.folder, other.folder);
        let [one, two] = [self, other].map(|own| own.job.data.as_ref());
        let transforms = [one, two].map(|data| data.and_then(|data| data.read.transform));
        if transforms[0] != transforms[1] {
            let [one, two] = transforms.map(|own| own.map_or("none".into(), |own| own.to_string()));
            return Err(Error::input(format!(
                "{names} have different transforms of the data ({one} and {two}), so their likelihoods are in different units; give both the same ‹transform›, or put the transform in the model"
            )));
        }
        // Models may read different covariates, so the observations alone decide where they are known.
        let prints = match [self, other].map(|own| own.summary["data"]["observations"].as_str()) {
            [Some(one), Some(two)] => [Some(one), Some(two)],
            _ => [one, two].map(|data| data.and_then(|data| data.fingerprint.as_deref())),
        };
        if prints[0] != prints[1] {
            let [one, two] = [self, other].map(|own| {
                let data = &own.summary["data"];
                let file = own.job.data.as_ref().map_or("no data".into(), crate::Data::name);
                format!("{file}, {} rows of {}", data["rows"], data["columns"])
            });
            return Err(Error::input(format!(
                "{names} have different data ({one}; and {two}); likelihoods compare only on the same observations, so run both on those"
            )));
        }
        if self.criterion() != other.criterion() {
            return Err(Error::input(format!(
                "{names} hold `smc {}` and `smc {}`, whose numbers mean different things; compare maxima with maxima, and evidences with evidences",
                self.command, other.command
            )));
        }
        let [one, two] = [self, other]
            .map(|own| own.summary["settings"]["forecasts"].as_str().unwrap_or_default());
        if one != two {
            return Err(Error::input(format!(
                "{names} made different forecasts ({one}; and {two}); give both the same ‹from› and ‹horizon›"
            )));
        }
        Ok(())
    }
}

impl Comparison {
    pub(crate) fn of(folders: &[PathBuf], spelling: Spelling) -> Result<Self> {
        let mut runs =
            folders.iter().map(|folder| Entry::open(folder)).collect::<Result<Vec<_>>>()?;
        if runs.len() < 2 {
            return Err(Error::input(
                "a comparison needs two runs or more; give each one's ‹out› folder",
            ));
        }
        runs.iter().try_for_each(|run| runs[0].require_like(run))?;
        runs.sort_by(|a, b| b.merit().total_cmp(&a.merit()));
        let criterion = runs[0].criterion();
        let scale = if criterion == Criterion::Aic { 2.0 } else { 1.0 };
        let best = runs[0].merit();
        let best_se = runs[0].value[1];
        let total: f64 = runs.iter().map(|run| (run.merit() - best).exp()).sum();
        let mut warnings = Vec::new();
        for (place, run) in runs.iter_mut().enumerate() {
            run.difference = scale * (best - run.merit());
            run.difference_se = if place > 0 { scale * best_se.hypot(run.value[1]) } else { 0.0 };
            run.weight = run.scores.is_none().then(|| (run.merit() - best).exp() / total);
            if let Some(message) = run.summary["warnings"][0]["message"].as_str() {
                warnings.push(Doubt {
                    code: "doubtful-run".into(),
                    message: format!("{} warned: {message}", run.folder),
                });
            }
            if run.difference < 2.0 * run.difference_se {
                let message = format!(
                    "{} is within Monte Carlo error of the best; to rank them, use more ‹particles›",
                    run.folder
                );
                warnings
                    .push(Doubt { code: "too-close".into(), message: spelling.spell(&message) });
            }
        }
        Ok(Self { criterion, runs, warnings })
    }

    /// The reasons to doubt it.
    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        self.warnings.iter().map(|warning| warning.message.as_str())
    }
}

impl std::fmt::Display for Comparison {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let measures: &[&str] = match self.criterion {
            Criterion::Aic => &["log-likelihood", "parameters", "AIC", "above the best"],
            Criterion::LogEvidence => &["log evidence", "below the best"],
            Criterion::LogLikelihood => &["log-likelihood", "below the best"],
            Criterion::LogScore => &["log score", "below the best", "CRPS", "in 90% band"],
        };
        let weight: &[&str] = if self.criterion == Criterion::LogScore { &[] } else { &["weight"] };
        let header = [&["run", "model"], measures, weight].concat().into_iter().map(String::from);
        let shown = |value: f64, error: f64| {
            if error > 0.0 { with_error(value, error) } else { format!("{value:.3}") }
        };
        let row =
            |run: &Entry| {
                let mut cells =
                    vec![run.folder.clone(), run.model.clone(), shown(run.value[0], run.value[1])];
                cells.extend(run.free_parameters.map(|count| count.to_string()));
                cells.extend(run.aic.map(|aic| format!("{aic:.2}")));
                cells.push(shown(run.difference, run.difference_se));
                cells.extend(run.weight.map(|weight| rounded(weight, 3)));
                cells.extend(run.scores.iter().flat_map(|own| {
                    [rounded(own.crps, 4), format!("{:.0}%", 100.0 * own.coverage)]
                }));
                cells
            };
        let rows: Vec<Vec<String>> =
            std::iter::once(header.collect()).chain(self.runs.iter().map(row)).collect();
        formatter.write_str(&aligned(&rows, "", true))
    }
}
