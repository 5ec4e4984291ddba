//! Merging searches: the best maximum stands, and the points of profiles are smoothed together.

use smc_core::outcome::{Estimate, Outcome, Table};
use smc_core::plugin::{Method, Task};
use smc_core::{Result, Warning};

use super::run::Run;

use crate::{Job, Verb};

/// The outcome of a job that merges runs of this method.
pub fn searched(job: &Job, method: &dyn Method, task: &Task) -> Result<Outcome> {
    let runs = super::runs_of(job)?;
    let mut outcome = maximum(&runs)?;
    if job.command == Verb::Profile {
        let table = |run: &Run| {
            let add =
                |table: Table, (name, values): (String, Vec<f64>)| table.with_numbers(name, values);
            Ok(run.table("profile")?.into_iter().fold(Table::new("profile"), add))
        };
        let own =
            method.pool_profiles(task, &runs.iter().map(table).collect::<Result<Vec<_>>>()?)?;
        outcome.warnings.retain(|warning| warning.code != "open-interval");
        outcome.warnings.extend(own.warnings);
        outcome.facts.extend(own.facts);
        outcome.tables.extend(own.tables);
        outcome.figures = own.figures;
        outcome.profile = own.profile;
    }
    Ok(outcome)
}

fn maximum(runs: &[Run]) -> Result<Outcome> {
    let height = |run: &Run| run.summary.log_evidence.unwrap_or(f64::NEG_INFINITY);
    let best =
        runs.iter().fold(&runs[0], |best, run| if height(run) > height(best) { run } else { best });
    let summary = &best.summary;
    let mut outcome = Outcome::default();
    outcome.particles = summary.particles;
    outcome.log_evidence = summary.log_evidence;
    outcome.log_evidence_se = summary.log_evidence_se;
    for own in &summary.parameters {
        let (name, value) = own
            .get("name")
            .and_then(|name| name.as_str())
            .zip(own.get("estimate").and_then(|value| value.as_f64()))
            .ok_or_else(|| best.damaged("parameters"))?;
        outcome.parameters.push(Estimate::point(name, value));
    }
    let fact = |run: &Run, name: &str| {
        run.summary.facts.get(name).and_then(|value| value.as_f64()).unwrap_or(f64::NAN)
    };
    let error = |run: &Run| run.summary.log_evidence_se.unwrap_or(0.0);
    let agrees =
        |run: &&Run| height(best) - height(run) <= 1.0 + 3.0 * error(best).hypot(error(run));
    let agreeing: f64 = runs.iter().filter(agrees).map(|run| fact(run, "searches_agreeing")).sum();
    outcome.facts = vec![
        ("aic".into(), fact(best, "aic")),
        ("free_parameters".into(), fact(best, "free_parameters")),
        ("searches".into(), runs.iter().map(|run| fact(run, "searches")).sum()),
        ("searches_agreeing".into(), agreeing),
    ];
    let text = format!(
        "the best of {} runs, {}; as the highest of them, its log-likelihood may be too high by an error or two",
        runs.len(),
        best.label(true)
    );
    outcome.settings.push(("merged".into(), text));
    let doubts =
        summary.warnings.iter().filter(|own| own.code != "searches-disagree" || agreeing < 2.0);
    outcome.warnings = doubts.map(|own| Warning::new(&own.code, &own.message)).collect();
    let tables = runs.iter().map(|run| run.table("searches")).collect::<Result<Vec<_>>>()?;
    let numbers = tables
        .iter()
        .zip(1..)
        .flat_map(|(table, run)| vec![f64::from(run); table.first().map_or(0, |own| own.1.len())]);
    let mut all = Table::new("searches").with_numbers(".run", numbers);
    for (index, (name, _)) in tables[0].iter().enumerate() {
        all = all.with_numbers(
            name,
            tables
                .iter()
                .filter_map(|table| table.get(index))
                .flat_map(|own| own.1.iter().copied()),
        );
    }
    outcome.tables.push(all);
    Ok(outcome)
}
