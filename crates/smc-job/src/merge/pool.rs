//! Pooling evidence and states.
//!
//! The mean of the runs' evidence estimates is unbiased, and their particles form one weighted sample
//! once each run's weights are multiplied by its estimate. Markov chains count equally.

use smc_core::math::{dot, exp, log_mean_exp, log_sum_exp};
use smc_core::outcome::{Outcome, Prediction, Track};
use smc_core::plugin::Options;
use smc_core::{Result, Shape, Warning};

use super::draws;
use super::run::{Columns, Run, column};
use crate::job::{Job, Verb};

/// The outcome of a job that is a merge. `shape` is that of its model, if it has states.
pub fn pooled(job: &Job, shape: Option<&Shape>, options: &Options) -> Result<Outcome> {
    let runs = super::runs_of(job)?;
    if runs[0].summary.units.is_empty() {
        return pool(&runs, job, shape, options);
    }
    let each = runs.iter().map(super::units::split).collect::<Result<Vec<_>>>()?;
    let mut each: Vec<_> = each.into_iter().map(Vec::into_iter).collect();
    let mut units = Vec::new();
    for unit in &runs[0].summary.units {
        let own = each
            .iter_mut()
            .zip(&runs)
            .map(|(own, run)| own.next().ok_or_else(|| run.damaged("units")));
        units.push((
            unit.name.clone(),
            pool(&own.collect::<Result<Vec<_>>>()?, job, shape, options)?,
        ));
    }
    let mut outcome = crate::panel::together(units);
    outcome.settings.clone_from(&outcome.units[0].1.settings);
    Ok(outcome)
}

fn pool(runs: &[Run], job: &Job, shape: Option<&Shape>, options: &Options) -> Result<Outcome> {
    let mut outcome = Outcome::default();
    let first = &runs[0].summary;
    let has_chains =
        job.command == Verb::Fit && first.parameters.iter().any(|own| own.contains_key("rhat"));
    let evidences: Option<Vec<f64>> = runs.iter().map(|run| run.summary.log_evidence).collect();
    if let Some(logs) = &evidences {
        let errors = runs.iter().map(|run| run.summary.log_evidence_se);
        outcome.log_evidence = Some(log_mean_exp(logs));
        outcome.log_evidence_se = Some(evidence_error(logs, errors));
    }
    let evidences = evidences.filter(|_| !has_chains && !first.facts.contains_key("highest_rhat"));
    let particles = runs.iter().map(|run| run.summary.particles);
    let add_up = evidences.is_some() && job.command != Verb::Fit;
    outcome.particles = if add_up { particles.sum() } else { particles.min().flatten() };

    let settings = first.settings.iter().filter(|(label, _)| *label != "replicate");
    outcome.settings =
        settings.filter_map(|(label, text)| Some((label.clone(), text.as_str()?.into()))).collect();
    outcome.settings.push(("merged".into(), describe(runs)));
    outcome.warnings = warnings(runs, has_chains);
    if let Some(shape) = shape {
        add_tracks(&mut outcome, runs, shape, evidences.as_deref(), job)?;
    }
    if has_chains {
        draws::add_chains(&mut outcome, runs, options)?;
    } else if !first.parameters.is_empty() {
        let weights = shares(&evidences.unwrap_or_else(|| vec![0.0; runs.len()]));
        draws::add_weighted(&mut outcome, runs, &weights, options)?;
    }
    Ok(outcome)
}

fn describe(runs: &[Run]) -> String {
    let one_seed =
        runs.iter().all(|run| run.job.seed == runs[0].job.seed && run.job.replicate.is_some());
    let mut labels: Vec<String> = runs.iter().map(|run| run.label(!one_seed)).collect();
    if labels.len() > 8 {
        labels.splice(4..runs.len() - 1, ["…".to_owned()]);
    }
    format!(
        "{} runs: {}{}",
        runs.len(),
        if one_seed { "replicates " } else { "" },
        labels.join(", ")
    )
}

/// Each kind of warning once, apart from those that the merge gives afresh.
fn warnings(runs: &[Run], has_chains: bool) -> Vec<Warning> {
    let mut warnings: Vec<Warning> = Vec::new();
    for doubt in runs.iter().flat_map(|run| &run.summary.warnings) {
        let is_renewed = doubt.code == "doubtful-posterior"
            || has_chains && ["not-converged", "low-ess"].contains(&&*doubt.code);
        if !is_renewed && warnings.iter().all(|warning| warning.code != doubt.code) {
            let warns = |run: &&Run| run.summary.warnings.iter().any(|own| own.code == doubt.code);
            let count = runs.iter().filter(warns).count();
            let all = runs.len();
            let message = format!("in {count} of the {all} runs, {}", doubt.message);
            warnings.push(Warning::new(&doubt.code, message));
        }
    }
    warnings
}

/// Weights that add up to one, from their logarithms.
fn shares(logs: &[f64]) -> Vec<f64> {
    let total = log_sum_exp(logs);
    logs.iter().map(|log| exp(log - total)).collect()
}

/// The standard error of a weighted mean of runs, given each one's part in its deviation.
///
/// Two or three runs may agree by luck, and a run's own error may miss what that run never saw. So
/// this is the larger of what their spread and their own errors give.
pub(super) fn standard_error(
    deviations: &[f64],
    weights: &[f64],
    own: impl Iterator<Item = Option<f64>>,
) -> f64 {
    let count = deviations.len() as f64;
    let between = dot(deviations, deviations) * count / (count - 1.0);
    let within = weights.iter().zip(own).map(|(weight, own)| (weight * own.unwrap_or(0.0)).powi(2));
    between.max(within.sum()).sqrt()
}

/// The relative error of the mean of Z, which is the error of its logarithm.
fn evidence_error(logs: &[f64], own: impl Iterator<Item = Option<f64>>) -> f64 {
    let weights = shares(logs);
    // Runs of an exact method must come to no error at all, whatever the rounding.
    let mean = if weights.iter().all(|&weight| weight == weights[0]) {
        weights[0]
    } else {
        (logs.len() as f64).recip()
    };
    standard_error(&weights.iter().map(|weight| weight - mean).collect::<Vec<_>>(), &weights, own)
}

/// The effective size of samples that are pooled with these weights.
pub(super) fn pooled_ess(weights: &[f64], sizes: impl Iterator<Item = f64>) -> f64 {
    weights.iter().zip(sizes).map(|(weight, size)| weight * weight / size).sum::<f64>().recip()
}

/// Adds the diagnostics of each step, and returns the runs' weights after each.
fn add_steps(outcome: &mut Outcome, runs: &[Run]) -> Result<Vec<Vec<f64>>> {
    if !runs.iter().any(|run| run.has("steps")) {
        return Ok(Vec::new());
    }
    let tables = runs.iter().map(|run| run.table("steps")).collect::<Result<Vec<Columns>>>()?;
    let Some(steps) = column(&tables[0], "log_likelihood").map(Vec::len) else {
        return Ok(Vec::new());
    };
    let across = |name: &str| -> Result<Vec<&Vec<f64>>> {
        let own = tables.iter().map(|table| column(table, name).filter(|own| own.len() == steps));
        own.zip(runs).map(|(own, run)| own.ok_or_else(|| run.damaged("steps"))).collect()
    };
    let gains = across("log_likelihood")?;
    let mut logs = vec![0.0; runs.len()];
    let mut weights = Vec::new();
    let mut pooled_gains = Vec::new();
    for step in 0..steps {
        let before = log_mean_exp(&logs);
        logs.iter_mut().zip(&gains).for_each(|(log, gains)| *log += gains[step]);
        pooled_gains.push(log_mean_exp(&logs) - before);
        weights.push(shares(&logs));
    }
    for (name, _) in tables[0].iter().filter(|(name, _)| name == "ess" || name == "parameter_ess") {
        let sizes = across(name)?;
        let at = |step: usize| pooled_ess(&weights[step], sizes.iter().map(|own| own[step]));
        outcome.diagnostics.push((name.clone(), (0..steps).map(at).collect()));
    }
    outcome.diagnostics.push(("log_likelihood".into(), pooled_gains));
    Ok(weights)
}

/// A prediction is given the rows before it, so a run's weight is the one after the step before.
fn pool_predictions(
    runs: &[Vec<Prediction>],
    weights: &[Vec<f64>],
    angles: &[bool],
    levels: &[f64],
) -> Vec<Prediction> {
    let equal = shares(&vec![0.0; runs.len()]);
    let weights = |step: usize| {
        &step.checked_sub(1).and_then(|before| weights.get(before)).unwrap_or(&equal)[..]
    };
    let pooled = |(index, &is_angle): (usize, &bool)| {
        let tracks: Vec<_> = runs.iter().map(|run| &run[index].track).collect();
        let mut prediction = Prediction::from(Track::pooled(&tracks, weights, is_angle, levels));
        for (step, pit) in prediction.pit.iter_mut().enumerate() {
            *pit = dot(
                &runs.iter().map(|run| run[index].pit[step]).collect::<Vec<_>>(),
                weights(step),
            );
        }
        prediction
    };
    angles.iter().enumerate().map(pooled).collect()
}

fn add_tracks(
    outcome: &mut Outcome,
    runs: &[Run],
    shape: &Shape,
    evidences: Option<&[f64]>,
    job: &Job,
) -> Result<()> {
    let summed = if job.command == Verb::Forecast {
        shape.observation_names.clone()
    } else {
        shape.reported_names()
    };
    let summed = if runs.iter().all(|run| run.has("totals")) { &summed[..] } else { &[] };
    let states: Vec<String> = runs[0].summary.states.iter().map(|own| own.name.clone()).collect();
    let is_observed = runs.iter().any(|run| run.has("observations"));
    let observations = if is_observed { &shape.observation_names[..] } else { &[] };
    let untransformed =
        if runs.iter().all(|run| run.has("untransformed")) { observations } else { &[] };
    let read = |run: &Run| {
        let mut own = Outcome::default();
        own.states = run.tracks("states", &states)?;
        own.observations = run.tracks("observations", observations)?;
        own.totals = run.tracks("totals", summed)?;
        own.untransformed = run.tracks("untransformed", untransformed)?;
        let in_step = run.summary.steps == runs[0].summary.steps;
        in_step.then_some(own).ok_or_else(|| run.damaged("states"))
    };
    let each = runs.iter().map(read).collect::<Result<Vec<_>>>()?;
    let so_far = if evidences.is_some() { add_steps(outcome, runs)? } else { Vec::new() };
    let last = shares(evidences.unwrap_or(&vec![0.0; runs.len()]));
    // A filter's state is given the data so far, so it is weighted by the evidence so far.
    let weights = |step: usize| {
        &so_far.get(step).filter(|_| job.command == Verb::Filter).unwrap_or(&last)[..]
    };
    let pool = |of: fn(&Outcome) -> &Vec<Track>, angles: &[bool]| {
        let track = |index: usize| {
            let tracks: Vec<_> = each.iter().filter_map(|run| of(run).get(index)).collect();
            Track::pooled(&tracks, weights, angles.get(index) == Some(&true), &job.quantiles)
        };
        (0..of(&each[0]).len()).map(track).collect()
    };
    outcome.totals = pool(|run| &run.totals, &[]);
    outcome.states = pool(|run| &run.states, &shape.state_angles);
    outcome.observations = pool(|run| &run.observations, &shape.observation_angles);
    outcome.untransformed = pool(|run| &run.untransformed, &[]);
    // Runs of an earlier release have none.
    if runs.iter().all(|run| run.has("predictions")) {
        let each = runs.iter().map(|run| run.predictions(&shape.observation_names));
        let each = each.collect::<Result<Vec<_>>>()?;
        outcome.predictions =
            pool_predictions(&each, &so_far, &shape.observation_angles, &job.quantiles);
    }
    Ok(())
}
