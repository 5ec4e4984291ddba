//! Simulating a model.

use smc_core::engine::Particles;
use smc_core::outcome::{Cells, Outcome, Table};
use smc_core::plugin::{Family, Layout, Schema, Unit};
use smc_core::{Error, Model, Purpose, Result, Series, States, Stream};
use smc_io::{Dataset, Timeline};

use crate::output::{Destination, stack};
use crate::setup::{Input, Recipe, level, levels, steps_ahead};
use crate::{Answer, Context, Job, panel};

/// Moves the steps to the covariate file's own times. Its first row is left for `initial at`, if it
/// can be spared.
fn at_times_of(table: &Dataset, design: Series) -> Result<(Series, Timeline)> {
    let spare = table.series.len().checked_sub(design.len()).ok_or_else(|| {
        Error::input(format!(
            "‹covariate_file› has {} rows, and ‹steps› asks for {}; lower ‹steps›, or give the times to simulate at with ‹inputs› FILE",
            table.series.len(),
            design.len()
        ))
    })?;
    let mut timeline = Timeline::default();
    for row in (spare.min(1)..).take(design.len()) {
        timeline.push(table.series.times()[row], table.label(row));
    }
    Ok((design.with_times(timeline.times())?, timeline))
}

/// Standard normal draws, and for a covariate of text, each level with the same probability.
fn drawn_covariates(names: &[String], schema: Option<&Schema>, rows: usize, seed: u64) -> Vec<f64> {
    let mut covariates = vec![0.0; rows * names.len()];
    let mut rng = Stream::keyed(seed, Purpose::new("covariates"), 0, 0);
    rng.fill_normal(&mut covariates);
    let counts: Vec<usize> = names.iter().map(|name| levels(schema, name).len()).collect();
    for (value, &count) in covariates.iter_mut().zip(counts.iter().cycle()) {
        if count > 0 {
            *value = 1.0 + (rng.uniform() * count as f64).floor();
        }
    }
    covariates
}

fn timed(name: &str, series: &Series) -> Table {
    Table::new(name).with("time", Cells::Steps((0..series.len()).collect()))
}

fn data_table(model: &Model, schema: Option<&Schema>, series: &Series) -> Table {
    let mut table = timed("data", series);
    for (index, name) in model.shape().observation_names.iter().enumerate() {
        table = table.with_numbers(name, series.column(index));
    }
    for (index, name) in model.shape().covariate_names.iter().enumerate() {
        let values = series.rows().map(|(step, _)| step.covariates[index]);
        table = match levels(schema, name) {
            [] => table.with_numbers(name, values),
            levels => {
                let text = |value| level(levels, value).cloned().unwrap_or_default();
                table.with(name, Cells::Text(values.map(text).collect()))
            }
        };
    }
    table
}

/// The states, and then the quantities derived from them.
fn state_table(model: &Model, path: &States, series: &Series) -> Result<Table> {
    let shape = model.shape();
    let mut table = timed("states", series);
    for (index, name) in shape.state_names.iter().enumerate() {
        table = table.with_numbers(name, path.column(index, &mut Vec::new()).iter().copied());
    }
    let mut derived = vec![Vec::new(); shape.derived_names.len()];
    for (step, _) in series.rows().filter(|_| !shape.derived_names.is_empty()) {
        let values = model.derive(&step, &path.select(&[step.index as u32]))?;
        derived.iter_mut().enumerate().for_each(|(at, column)| column.push(values.get(at)[0]));
    }
    let named = shape.derived_names.iter().zip(derived);
    Ok(named.fold(table, |table, (name, values)| table.with_numbers(name, values)))
}

/// One simulated series: its two tables, its times and its parameters.
fn simulate(
    context: &Context,
    job: &Job,
    recipe: &Recipe,
    unit: &str,
    given: Option<&Dataset>,
) -> Result<([Table; 2], Timeline, Family)> {
    let schema = recipe.schema.as_ref();
    let (unscaled, family) = &recipe.unscaled;
    let covariates = &unscaled.shape().covariate_names;
    let mut timeline = Timeline::default();
    let mut design = steps_ahead(unscaled, &mut timeline, ("‹steps›", job.steps), given)?;
    let named = Unit::new(unit, design.clone(), family.clone());
    let seed = named.seed(job.seed());
    let mut dates = given.is_some_and(|table| table.dates);
    let has_times = given.is_some_and(|table| table.time_column.is_some());
    // The times 1, 2, … would fall before such a table.
    let is_late = |table: &&Dataset| !has_times && (table.dates || table.series.times()[0] > 1.0);
    if let Some(table) =
        recipe.covariates.as_ref().map(|input| input.of(unit)).transpose()?.filter(is_late)
    {
        (design, timeline) = at_times_of(table, design)?;
        dates = table.dates;
        context.note("the times are those of ‹covariate_file›; give your own with ‹inputs› FILE");
    }
    if given.is_none() && !covariates.is_empty() {
        let drawn = drawn_covariates(covariates, schema, design.len(), seed);
        design = design.with_covariates(drawn)?;
        context.note("the covariates are standard normal draws; give your own with ‹inputs› FILE");
    }
    let draw = || {
        let (model, family) = recipe.build_unit(unit, Layout::default(), dates)?;
        let (path, series) = model.simulate_like(&design, seed)?;
        Ok((
            [data_table(&model, schema, &series), state_table(&model, &path, &series)?],
            timeline,
            family,
        ))
    };
    draw().map_err(|error| named.blame(error))
}

pub fn run(context: &Context, job: Job) -> Result<Answer> {
    let recipe = Recipe::new(context.registry, &job, &context.team, context.detailed)?;
    let needs = recipe.inputs(&recipe.unscaled.0);
    let read = |inputs| Input::read(inputs, &needs, &context.team, context.detailed);
    let inputs = job.inputs.as_ref().map(read).transpose()?;
    let tables = || inputs.iter().chain(&recipe.covariates);
    let sources: Vec<_> = tables().map(|input| input.source.clone()).collect();
    Destination::foresee(context, &job, &sources)?;

    let mut outcome = Outcome::default();
    let mut timeline = Timeline::default();
    let mut family = recipe.unscaled.1.clone();
    match (job.unit_column(), &inputs) {
        (Some(column), Some(Input { units, .. })) if !units.is_empty() => {
            let names: Vec<&str> = units.iter().map(|(name, _)| name.as_str()).collect();
            panel::validate(&job, &family.assignment, &names)?;
            for (name, table) in units {
                let (tables, timeline, _) = simulate(context, &job, &recipe, name, Some(table))?;
                stack(&mut outcome.tables, (column, name), tables, &timeline);
            }
        }
        (Some(column), _) => {
            return Err(Error::input(format!(
                "‹inputs› has no column `{column}`; give it the unit of each row"
            )));
        }
        _ => {
            let tables;
            (tables, timeline, family) =
                simulate(context, &job, &recipe, "", inputs.as_ref().map(|own| &own.table))?;
            outcome.tables = tables.into();
        }
    }
    outcome.warnings = recipe.warnings()?;
    let derived =
        if job.per_unit.is_empty() { recipe.derived(&family.assignment)? } else { Vec::new() };
    let mut answer = Answer::new(context, job, family.assignment, None, outcome);
    answer.derived = derived;
    answer.timeline = timeline;
    answer.sources = sources;
    Ok(answer)
}
