//! Pooling static unknowns: weighted draws, or chains side by side.

use std::f64::consts::PI;

use smc_core::diagnostics::judge;
use smc_core::engine::Marginal;
use smc_core::math::{ln, log_sum_exp};
use smc_core::outcome::{Estimate, Figure, Outcome, Table};
use smc_core::plugin::Options;
use smc_core::{Result, Warning};
use smc_resample::describe_sample;

use super::pool::{pooled_ess, standard_error};
use super::run::{Columns, Run, column};

/// An empty column for each unknown.
fn unknowns(run: &Run) -> Columns {
    let names = run.summary.parameters.iter().filter_map(|own| own.get("name")?.as_str());
    names.map(|name| (name.into(), Vec::new())).collect()
}

/// Appends the rows of `table` from `first` on. It fails if the table lacks a column.
fn append(columns: &mut Columns, table: &Columns, first: usize) -> Option<()> {
    for (name, values) in columns {
        values.extend(column(table, name)?.get(first..)?);
    }
    Some(())
}

fn rows(table: &Columns) -> usize {
    table.first().map_or(0, |column| column.1.len())
}

/// Adds the estimates of runs that have these weights.
pub fn add_weighted(
    outcome: &mut Outcome,
    runs: &[Run],
    weights: &[f64],
    options: &Options,
) -> Result<()> {
    let mut columns = unknowns(&runs[0]);
    let laws = runs.iter().map(|run| run.marginals("parameters", columns.len()));
    let laws = laws.collect::<Result<Vec<_>>>()?;
    if runs.iter().any(|run| run.has("draws")) {
        let mut log_weights = Vec::new();
        for (run, &weight) in runs.iter().zip(weights) {
            let table = run.table("draws")?;
            let own = column(&table, ".log_weight").filter(|own| log_sum_exp(own).abs() < 1e-9);
            let own =
                append(&mut columns, &table, 0).and(own).ok_or_else(|| run.damaged("draws"))?;
            log_weights.extend(own.iter().map(|log_weight| log_weight + ln(weight)));
        }
        describe_sample(outcome, &columns, &log_weights, options)?;
    } else {
        for (index, (name, _)) in columns.iter().enumerate() {
            let own: Vec<_> = laws.iter().map(|laws| laws[index]).collect();
            outcome.parameters.push(Estimate::new(name, Marginal::pooled(&own, weights, false)));
            // The tables do not say which unknowns are angles, and only then does it matter.
            let may_wrap = own.iter().all(|law| law.mean.abs() <= PI)
                && own.iter().any(|one| own.iter().any(|other| one.mean - other.mean > PI));
            if may_wrap && outcome.warnings.iter().all(|warning| warning.code != "runs-disagree") {
                let message = format!(
                    "the runs' means of `{name}` lie over π apart, and are averaged as plain numbers; if it is an angle, read each run's own"
                );
                outcome.warnings.push(Warning::new("runs-disagree", message));
            }
        }
    }
    for (index, estimate) in outcome.parameters.iter_mut().enumerate() {
        let own = |name: &'static str| {
            runs.iter().map(move |run| run.summary.parameters.get(index)?.get(name)?.as_f64())
        };
        let offsets = laws.iter().map(|laws| laws[index].mean - estimate.marginal.mean);
        let deviations: Vec<f64> = offsets.zip(weights).map(|(by, weight)| by * weight).collect();
        let error = standard_error(&deviations, weights, own("mean_se"));
        estimate.diagnostics.push(("mean_se".into(), error));
        if own("ess").all(|size| size.is_some()) {
            estimate.diagnostics.push(("ess".into(), pooled_ess(weights, own("ess").flatten())));
        }
    }
    Ok(())
}

/// The chains of one run. Its draws say how many there are, for an earlier run may have left more.
fn chains_of(run: &Run) -> Result<Vec<Columns>> {
    let draws = rows(&run.table("draws")?);
    let mut chains = Vec::<Columns>::new();
    while chains.is_empty() || chains.len() * rows(&chains[0]) < draws {
        let name = format!("chain_{}", chains.len() + 1);
        chains.push(run.table(&name)?);
        let length = rows(&chains[chains.len() - 1]);
        let has_all = append(&mut unknowns(run), &chains[chains.len() - 1], length).is_some();
        if !has_all || length == 0 || length != rows(&chains[0]) || !draws.is_multiple_of(length) {
            return Err(run.damaged(&name));
        }
    }
    Ok(chains)
}

/// Adds every run's chains, numbered through, and judges them together.
pub fn add_chains(outcome: &mut Outcome, runs: &[Run], options: &Options) -> Result<()> {
    let chains = runs.iter().map(chains_of).collect::<Result<Vec<_>>>()?.concat();
    let length = chains.iter().map(rows).min().unwrap_or(0);
    let longest = chains.iter().map(rows).max().unwrap_or(0);
    // Other programs read chains only of one length, so those are cut unless the user chose several.
    let are_whole = runs.iter().any(|run| run.job.iterations != runs[0].job.iterations);
    let mut all = unknowns(&runs[0]);
    // R-hat needs one length too, so a longer chain counts as several.
    let mut columns = all.clone();
    for (number, chain) in (1..).zip(&chains) {
        let appended =
            append(&mut all, chain, 0).and(append(&mut columns, chain, rows(chain) % length));
        appended.ok_or_else(|| runs[0].damaged("parameters"))?;
        let first = if are_whole { 0 } else { rows(chain) - length };
        let add = |table: Table, (name, values): &(String, Vec<f64>)| {
            table.with_numbers(name, values[first..].iter().copied())
        };
        outcome.tables.push(chain.iter().fold(Table::new(format!("chain_{number}")), add));
    }
    describe_sample(outcome, &all, &vec![0.0; rows(&all)], options)?;
    outcome.settings.retain(|(label, _)| label != "chains");
    let range = if longest > length { format!(" to {longest}") } else { String::new() };
    outcome.settings.push(("chains".into(), format!("{} of {length}{range} draws", chains.len())));

    let remedies = [
        "merge more runs, or give each more ‹iterations›",
        "run the fits again with more ‹particles› or a guided ‹proposal›",
    ];
    let doubts = judge(&mut outcome.parameters, &columns, length, remedies);
    outcome.warnings.extend(doubts);
    for (name, values) in &columns {
        let trace = |figure: Figure, chain: &[f64]| {
            let points = chain.iter().enumerate().step_by(length.div_ceil(150));
            figure.line("", points.map(|(index, &value)| (index as f64, value)))
        };
        let figure = Figure::new(format!("Trace of {name}"), "draw", name.as_str()).small();
        outcome.figures.push(
            values.chunks(length).step_by((values.len() / length).div_ceil(8)).fold(figure, trace),
        );
    }
    Ok(())
}
