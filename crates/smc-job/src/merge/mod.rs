//! Independent runs of one job, pooled.
//!
//! A merge is that job with a list of folders, which stand in for its method. It therefore prints and
//! writes as any run does.

mod best;
mod draws;
mod pool;
mod run;
mod units;

use std::path::{Path, PathBuf};

pub use best::searched;
pub use pool::pooled;
use run::Run;
use serde_json::{Value, json};
use smc_core::{Error, Result};

use crate::job::Job;

/// The job that merges these folders. `data` is where their data is now, if it has moved.
pub fn job(folders: &[PathBuf], data: Option<PathBuf>) -> Result<Job> {
    let runs = open(folders)?;
    let merged = runs.iter().map(|run| run.folder.clone()).collect();
    let mut job = Job { merged, replicate: None, ..runs[0].job.clone() };
    match (&mut job.data, data) {
        (Some(data), Some(path)) => (data.path, data.copy) = (path, None),
        (None, Some(_)) => return Err(Error::input("these runs had no data; leave out ‹data›")),
        (Some(data), None) if !data.is_stdin() && !data.path.exists() => {
            return Err(Error::input(format!(
                "the runs' data is no longer at {}; say where it is with ‹data› FILE",
                data.path.display()
            )));
        }
        _ => {}
    }
    Ok(job)
}

/// Refuses to write a merge over one of its own runs.
pub fn protect(job: &Job, out: Option<&Path>) -> Result<()> {
    let Some(out) = out.and_then(|out| out.canonicalize().ok()) else { return Ok(()) };
    if job.merged.iter().any(|folder| folder.canonicalize().is_ok_and(|folder| folder == out)) {
        let path = out.display();
        return Err(Error::input(format!("{path} holds one of the runs; give another ‹out›")));
    }
    Ok(())
}

/// The runs that a job merges.
fn runs_of(job: &Job) -> Result<Vec<Run>> {
    let runs = open(&job.merged)?;
    let names = format!("{} and this merge", runs[0].folder.display());
    require_same(&runs[0].job, job, &names).map(|()| runs)
}

/// Two or more independent runs of one job, in an order that does not depend on the one given.
fn open(folders: &[PathBuf]) -> Result<Vec<Run>> {
    let mut runs = folders.iter().map(|folder| Run::open(folder)).collect::<Result<Vec<_>>>()?;
    if runs.len() < 2 {
        return Err(Error::input("a merge needs two runs or more; give each one's ‹out› folder"));
    }
    if runs.iter().any(|run| run.summary.facts.contains_key("highest_log_density")) {
        return Err(Error::unsupported(
            "these runs seek a highest point, and an average of such points means nothing; take the run with the highest log density",
        ));
    }
    runs.sort_by_key(Run::stream);
    for (one, other) in runs.iter().zip(&runs[1..]) {
        let names = format!("{} and {}", one.folder.display(), other.folder.display());
        require_same(&one.job, &other.job, &names)?;
        if one.stream() == other.stream() {
            return Err(Error::input(format!(
                "{names} are the same replicate ({}), which would count twice; leave one out, and give each run its own ‹replicate›",
                one.label(true)
            )));
        }
    }
    Ok(runs)
}

/// Fails unless two jobs differ only in their random numbers and in where their files lie.
fn require_same(one: &Job, other: &Job, names: &str) -> Result<()> {
    let models = one.model_fingerprint.as_ref().zip(other.model_fingerprint.as_ref());
    if models.is_some_and(|(one, other)| one != other) {
        return Err(Error::input(format!(
            "{names} have different model files; a merge needs the same model throughout, comments aside"
        )));
    }
    let essence = |job: &Job| {
        let mut job = Job { seed: None, replicate: None, merged: Vec::new(), ..job.comparable() };
        job.iterations.take_if(|_| job.command == crate::Verb::Fit);
        let prints: Vec<_> = job.tables().map(|data| data.fingerprint.clone()).collect();
        (
            json!(Job { data: None, inputs: None, posterior: None, covariate_file: None, ..job }),
            prints,
        )
    };
    let one = essence(one);
    let other = essence(other);
    if let Some((key, values)) = difference(&one.0, &other.0) {
        return Err(Error::input(format!(
            "{names} are different jobs: `{}` is {values}; merge only runs whose flags differ in ‹replicate› or ‹seed› alone",
            key.join(".")
        )));
    }
    if one.1 != other.1 {
        return Err(Error::input(format!(
            "{names} have different data; a merge needs the same numbers throughout, read in the same way"
        )));
    }
    Ok(())
}

/// The path to the first value at which two trees differ, and the two values there.
fn difference<'a>(one: &'a Value, other: &'a Value) -> Option<(Vec<&'a str>, String)> {
    let shown = |value: &Value| if value.is_null() { "unset".into() } else { value.to_string() };
    if !one.is_object() && !other.is_object() {
        return (one != other).then(|| {
            (Vec::new(), format!("{} in one and {} in the other", shown(one), shown(other)))
        });
    }
    [one, other].into_iter().filter_map(Value::as_object).flatten().find_map(|(key, _)| {
        let (mut path, values) = difference(&one[key], &other[key])?;
        path.insert(0, key);
        Some((path, values))
    })
}
