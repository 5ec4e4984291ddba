//! Beginning a fit or a search where an earlier one ended.

use std::path::Path;

use smc_core::plugin::{EarlierFit, Origin};
use smc_core::{Error, Result};

use crate::commands::posterior::{read_all, summary_in};
use crate::setup::Recipe;
use crate::{Context, Data, Job, Verb, panel};

/// The draws that the job keeps, so that its file repeats the run without the earlier folder.
const DRAWS: usize = 200;

/// Gives the job the draws and the particles of a fit, or else each estimate as its start.
pub fn attach(mut job: Job, folder: &Path, context: &Context) -> Result<Job> {
    let team = &context.team;
    let earlier = Job::load(folder, team)?;
    if !earlier.command.estimates() {
        return Err(Error::input(format!(
            "{} holds `smc {}`; give ‹start› the folder of a fit or a maximum",
            folder.display(),
            earlier.command
        )));
    }
    let summary = team.on_first(|| summary_in(folder).map(|own| own.to_string()))?;
    let summary: serde_json::Value = serde_json::from_str(&summary).unwrap_or_default();
    let draws = folder.join("draws_equal_weight.csv");
    if job.command == Verb::Fit && job.starts.is_empty() && team.on_first(|| Ok(draws.exists()))? {
        let table = read_all(&Data::at(draws), team)?.table;
        let stride = table.series.len().div_ceil(DRAWS);
        let column = |(index, name): (usize, &String)| {
            (name.clone(), table.series.column(index).step_by(stride).collect())
        };
        let mut fit = EarlierFit::default();
        fit.draws = table.columns.iter().enumerate().map(column).collect();
        fit.particles = summary["particles"].as_u64().map(|count| count as usize);
        job.earlier = Some(fit);
        return Ok(job);
    }
    job.read_model(context.registry, team)?;
    let assignment = Recipe::new(context.registry, &job, team, false)?.unscaled.1.assignment;
    let start = |own: &serde_json::Value| {
        let (name, value) = own["name"].as_str().zip(own["mean"].as_f64())?;
        let stem = panel::split(&job, name).map_or(name, |(stem, _)| stem);
        let place = assignment.parameters.iter().position(|own| own.name == stem)?;
        let parameter = &assignment.parameters[place];
        let (low, high) = parameter.domain.bounds();
        let is_held = assignment.origins[place] == Origin::Given
            || job.parameters.contains_key(name)
            || job.profile.as_deref() == Some(name);
        let is_open = !is_held && (!parameter.is_fixed || job.priors.contains_key(stem));
        (is_open && low < value && value < high).then(|| (name.to_owned(), value.to_string()))
    };
    let starts: Vec<_> =
        summary["parameters"].as_array().into_iter().flatten().filter_map(start).collect();
    if starts.is_empty() {
        return Err(Error::input(format!(
            "{} estimated none of this job's unknowns; leave out ‹start›",
            folder.display()
        )));
    }
    job.starts = starts.into_iter().chain(job.starts).collect();
    Ok(job)
}
