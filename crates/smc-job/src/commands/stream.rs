//! Filtering rows as they arrive.

use std::ops::ControlFlow;

use smc_core::plugin::{Command, Layout, Task};
use smc_core::{Error, Series};
use smc_io::RowStream;

use crate::output::{evidence, seed_line};
use crate::plugins::Plugins;
use crate::setup::Recipe;
use crate::spread::require_spread;
use crate::{Context, Job, Verb};

/// What a stream yields: one header, and then a row for each step.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Line<'a> {
    /// The names of a row's numbers: each state's mean and sd, `ess` and `log_evidence`.
    Header(&'a [String]),
    /// A step's time as the data spells it, and its numbers.
    Row(&'a str, &'a [f64]),
}

pub fn run(
    context: &Context,
    mut job: Job,
    each: &mut dyn FnMut(Line) -> ControlFlow<()>,
) -> Result<(), crate::Error> {
    require_spread(&context.team, false, "‹stream›")?;
    let _span = super::span(context, &mut job);
    if job.command != Verb::Filter || context.checkpoint.is_some() {
        return Err(Error::input("only a filter with no ‹checkpoint› can stream").into());
    }
    if job.target_se.is_some() {
        let message = "‹target_se› needs the whole series; with ‹stream›, use ‹particles›";
        return Err(Error::input(message).into());
    }
    let data = job.data.clone().ok_or_else(|| Error::input("there is no data to stream"))?;
    let change = job.read_model(context.registry, &context.team)?;
    if job.unit_column().is_some() {
        return Err(smc_core::Error::unsupported(
            "a stream is one series; leave out ‹unit› or ‹stream›",
        )
        .into());
    }
    let recipe = Recipe::new(context.registry, &job, &context.team, false)?;
    let source = data.source(&context.team, false)?;
    let mut rows = recipe.with_needs(|needs| RowStream::open(&source, &data.read, needs))?;
    let mut layout = Layout::with_columns(rows.width());
    layout.live = true;
    let (model, family) = recipe.build(layout, rows.dates())?;
    let doubts = recipe.warnings()?;
    let derived = recipe.derived(&family.assignment)?;
    let Plugins { method, proposal, options, .. } =
        Plugins::choose(context, &mut job, Command::Filter, &model, None)?;
    let observer = context.observer;
    observer.status(&seed_line(job.seed(), &family.assignment, &derived));
    doubts.iter().chain(&change).for_each(|warning| observer.warning(warning));
    let nothing = Series::new([]);
    let mut task = Task::new(Command::Filter, &model, &nothing, options);
    task.proposal = proposal.as_deref().map(|plugin| plugin as _);
    let mut filter = method.online(&task)?;

    let names = model.shape().reported_names().into_iter();
    let names = names.flat_map(|name| [format!("{name}_mean"), format!("{name}_sd")]);
    let names: Vec<String> = names.chain(["ess".into(), "log_evidence".into()]).collect();
    let mut flow = each(Line::Header(&names));
    let mut numbers = Vec::new();
    let mut told = Vec::new();
    while flow.is_continue()
        && let Some(row) = rows.next_row()?
    {
        if observer.is_cancelled() {
            return Err(crate::Error::cancelled("cancelled".into()));
        }
        filter.update(&row.step, row.values).map_err(|error| {
            crate::Error::from(error).located(|_| Some((row.label, Some(row.line))))
        })?;
        numbers.clear();
        numbers.extend(filter.marginals().iter().flat_map(|marginal| [marginal.mean, marginal.sd]));
        numbers.extend([filter.ess().unwrap_or(f64::NAN), filter.log_evidence()]);
        flow = each(Line::Row(row.label, &numbers));
        // A live stream may never end, so each kind of warning is given when it first arises.
        for mut warning in filter.outcome().warnings {
            if !told.contains(&warning.code) {
                warning.message = context.spelling.spell(&warning.message);
                observer.warning(&warning);
                told.push(warning.code);
            }
        }
    }
    rows.notes().iter().for_each(|note| context.note(note));
    evidence(&filter.outcome())
        .inspect(|value| observer.status(&format!("log-likelihood {value}")));
    Ok(())
}
