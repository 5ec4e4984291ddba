//! Simulating a model.

use rayon::prelude::*;
use smc_core::engine::Particles;
use smc_core::outcome::{Cells, Outcome, Table};
use smc_core::plugin::{Command, Layout, Schema, Task, Unit};
use smc_core::{
    Error, Model, Purpose, Result, Series, Simulation, States, Step, Stream, Warning, Window,
    memory,
};
use smc_io::{Dataset, Timeline, rounded};

use super::draws::Draws;
use super::posterior;
use super::stream::Each;
use crate::choose::options;
use crate::output::{Destination, seed_line, stack};
use crate::setup::{Input, Recipe, is_static, level, levels, steps_ahead};
use crate::{Answer, Context, Job, Line, panel};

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
    with_covariates(table, &model.shape().covariate_names, schema, series)
}

/// The table with a column for each of the series' covariates.
pub fn with_covariates(
    mut table: Table,
    names: &[String],
    schema: Option<&Schema>,
    series: &Series,
) -> Table {
    for (index, name) in names.iter().enumerate() {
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

/// The table with a first column `path`, if it is one of several. `path` counts from 0.
pub fn numbered(mut table: Table, path: Option<usize>) -> Table {
    let column =
        path.map(|path| ("path".into(), Cells::Numbers(vec![path as f64 + 1.0; table.rows()])));
    table.columns.splice(..0, column);
    table
}

/// The times and covariates of one series, with its models, and the timeline of its labels.
fn design(
    context: &Context,
    job: &Job,
    recipe: &Recipe,
    unit: &str,
    given: Option<&Dataset>,
) -> Result<(Unit, Timeline)> {
    let (unscaled, family) = &recipe.unscaled;
    let covariates = &unscaled.shape().covariate_names;
    let mut timeline = Timeline::default();
    let design = steps_ahead(unscaled, &mut timeline, ("‹steps›", job.steps), given)?;
    let mut own = Unit::new(unit, design, family.clone());
    let mut dates = given.is_some_and(|table| table.dates);
    let has_times = given.is_some_and(|table| table.time_column.is_some());
    // The times 1, 2, … would fall before such a table.
    let is_late = |table: &&Dataset| !has_times && (table.dates || table.series.times()[0] > 1.0);
    if let Some(table) =
        recipe.covariates.as_ref().map(|input| input.of(unit)).transpose()?.filter(is_late)
    {
        (own.data, timeline) = at_times_of(table, own.data)?;
        dates = table.dates;
        context.note("the times are those of ‹covariate_file›; give your own with ‹inputs› FILE");
    }
    if given.is_none() && !covariates.is_empty() {
        let drawn = drawn_covariates(
            covariates,
            recipe.schema.as_ref(),
            own.data.len(),
            own.seed(job.seed()),
        );
        own.data = own.data.with_covariates(drawn)?;
        context.note("the covariates are standard normal draws; give your own with ‹inputs› FILE");
    }
    own.family =
        recipe.build_unit(unit, Layout::default(), dates).map_err(|error| own.blame(error))?.1;
    Ok((own, timeline))
}

/// The parameters of each path. They have no names if all the paths share the model's own.
fn parameters(
    context: &Context,
    job: &Job,
    unit: &Unit,
    fit: Option<&Input>,
    doubts: &mut Vec<Warning>,
) -> Result<Draws> {
    let count = job.paths.unwrap_or(1);
    let family = &unit.family;
    let model = family.with([])?;
    let cells = (unit.data.len() * (model.dimension() + model.width() + 4)
        + family.assignment.values.len()) as f64;
    memory::ensure(
        24.0 * count as f64 * cells,
        &format!("{count} paths"),
        "lower ‹paths› or ‹steps›",
    )?;
    if let Some(fit) = fit {
        return Ok(Draws::of_dataset(&fit.table).shuffled(count, job.seed()));
    }
    if !job.from_prior {
        return Ok(Draws { names: Vec::new(), rows: vec![Vec::new(); count] });
    }
    if !job.per_unit.is_empty() {
        return Err(Error::unsupported(
            "‹from_prior› draws only parameters that the units share; leave out ‹per_unit›",
        ));
    }
    let task = Task::new(Command::Fit, &model, &unit.data, options(context, job, None)?);
    let (problem, places) = smc_laws::choose_unknowns(family, &task)?;
    let holds =
        |values: &[f64]| family.with(places.iter().copied().zip(values.iter().copied())).is_ok();
    let (draws, doubt) = Draws::of_prior(&problem, true, holds, (count, job.seed()))?;
    context.note(&format!("the priors are {}", problem.describe_priors()));
    doubts.extend(doubt);
    Ok(draws)
}

/// One series at each of the draws: the tables `data` and `states`, and `paths` if they were asked for.
fn simulate(job: &Job, schema: Option<&Schema>, unit: &Unit, draws: &Draws) -> Result<Vec<Table>> {
    let places = draws.places(unit)?;
    let seed = unit.seed(job.seed());
    let one = |path: usize| {
        let model = unit.family.with(draws.changes(path, &places))?;
        let seed =
            if path > 0 { Purpose::new("simulated path").seed(seed, path as u64) } else { seed };
        let (states, series) = model.simulate_like(&unit.data, seed).map_err(|error| {
            let values = draws
                .names
                .iter()
                .zip(&draws.rows[path])
                .map(|(name, value)| format!("{name} = {}", rounded(*value, 4)));
            if places.is_empty() || error.is_usage() {
                return error;
            }
            Error::Failed(format!(
                "path {}, at {}: {error}",
                path + 1,
                values.collect::<Vec<_>>().join(", ")
            ))
        })?;
        let tables = [data_table(&model, schema, &series), state_table(&model, &states, &series)?];
        Ok(tables.map(|table| numbered(table, job.paths.map(|_| path))))
    };
    let [mut data, mut states] = ["data", "states"].map(Table::new);
    for own in (0..draws.rows.len()).into_par_iter().map(one).collect::<Vec<Result<_>>>() {
        let [own_data, own_states] = own?;
        data.append(own_data);
        states.append(own_states);
    }
    let model = unit.family.with([])?;
    let paths = job.paths.map(|_| {
        let mut paths = Table::new("paths");
        paths.columns =
            [&states.columns[..2 + model.dimension()], &data.columns[2..2 + model.width()]]
                .concat();
        paths
    });
    Ok([data, states].into_iter().chain(paths).collect())
}

pub fn run(context: &Context, job: Job) -> Result<Answer> {
    if job.paths == Some(0) {
        return Err(Error::input("‹paths› is 0; simulate at least one"));
    }
    if is_static(context.registry, &job)? {
        return super::predictive::run(context, job);
    }
    let asked = job.clone();
    let recipe = Recipe::new(context.registry, &asked, &context.team, context.detailed)?;
    let needs = recipe.inputs(&recipe.unscaled.0);
    let read = |inputs| Input::read(inputs, &needs, &context.team, context.detailed);
    let inputs = job.inputs.as_ref().map(read).transpose()?;
    let read_draws = |draws| posterior::read(draws, &job, &recipe.unscaled.1, &context.team);
    let fit = job.posterior.as_ref().map(read_draws).transpose()?;
    let tables = || inputs.iter().chain(&fit).chain(&recipe.covariates);
    let sources: Vec<_> = tables().map(|input| input.source.clone()).collect();
    let lock = Destination::foresee(context, &job, &sources)?;
    let designs = match (job.unit_column(), &inputs) {
        (Some(_), Some(Input { units, .. })) if !units.is_empty() => {
            let names: Vec<&str> = units.iter().map(|(name, _)| name.as_str()).collect();
            panel::validate(&job, &recipe.unscaled.1.assignment, &names)?;
            units
                .iter()
                .map(|(name, table)| design(context, &job, &recipe, name, Some(table)))
                .collect::<Result<_>>()?
        }
        (Some(column), _) => {
            return Err(Error::input(format!(
                "‹inputs› has no column `{column}`; give it the unit of each row"
            )));
        }
        _ => vec![design(context, &job, &recipe, "", inputs.as_ref().map(|own| &own.table))?],
    };
    let mut outcome = Outcome::default();
    outcome.warnings = recipe.warnings()?;
    outcome.warnings.extend(posterior::doubts(&job));
    let draws = parameters(context, &job, &designs[0].0, fit.as_ref(), &mut outcome.warnings)?;
    let mut timeline = Timeline::default();
    let mut assignment = recipe.unscaled.1.assignment.clone();
    for (unit, times) in designs {
        let tables = simulate(&job, recipe.schema.as_ref(), &unit, &draws)
            .map_err(|error| unit.blame(error))?;
        if let Some(column) = job.unit_column() {
            stack(&mut outcome.tables, (column, &unit.name), tables, &times);
        } else {
            outcome.tables = tables;
            timeline = times;
            assignment = unit.family.assignment;
        }
    }
    let is_one_point = job.per_unit.is_empty() && draws.names.is_empty();
    let derived = if is_one_point { recipe.derived(&assignment)? } else { Vec::new() };
    outcome.tables.extend((!draws.names.is_empty()).then(|| draws.table()));

    let assignment = assignment.without(draws.names.iter().map(String::as_str));
    let mut answer = Answer::new(context, job, assignment, None, outcome).holding(lock);
    answer.derived = derived;
    answer.timeline = timeline;
    answer.sources = sources;
    Ok(answer)
}

/// Yields the rows of a simulation as they are made. It is `Unsupported` for any job but one path of a
/// state-space model with no covariates, at the times 1, 2, 3, …
pub fn stream(context: &Context, mut job: Job, each: Each) -> Result<()> {
    let whole =
        || Error::unsupported("only one path with no covariates and no ‹inputs› can be streamed");
    job.read_model(context.registry, &context.team)?;
    let has_more = job.inputs.is_some()
        || job.covariate_file.is_some()
        || job.paths.is_some()
        || job.posterior.is_some();
    let is_plain = !has_more
        && !job.from_prior
        && job.priors.is_empty()
        && job.per_unit.is_empty()
        && context.team.is_alone();
    // Beyond this the times would need more digits than their labels have.
    let steps = job
        .steps
        .filter(|&steps| is_plain && steps < 1 << 39 && context.checkpoint.is_none())
        .ok_or_else(whole)?;
    if is_static(context.registry, &job)? {
        return Err(whole());
    }
    let _span = super::span(context, &mut job);
    let recipe = Recipe::new(context.registry, &job, &context.team, false)?;
    let (model, family) = &recipe.unscaled;
    let shape = model.shape();
    if !shape.covariate_names.is_empty() {
        return Err(whole());
    }
    context.observer.status(&seed_line(
        job.seed(),
        &family.assignment,
        &recipe.derived(&family.assignment)?,
    ));
    recipe.warnings()?.iter().for_each(|warning| context.observer.warning(warning));
    let mut names = shape.observation_names.clone();
    names.extend(shape.reported_names().into_iter().filter(|_| job.states));
    let mut flow = each(Line::Header(&names));
    let mut simulation = Simulation::new(model, job.seed());
    let mut window = Window::new(shape.lags);
    let mut numbers = Vec::new();
    let mut buffer = Vec::new();
    for step in (0..steps).map(Step::new) {
        if flow.is_break() || context.observer.is_cancelled() {
            break;
        }
        let (state, row) = simulation.next(&step)?;
        row.clone_into(&mut numbers);
        if job.states {
            numbers.extend((0..model.dimension()).map(|index| state.column(index, &mut buffer)[0]));
            let derived = (!shape.derived_names.is_empty())
                .then(|| model.derive(&window.behind(&step), state))
                .transpose()?;
            numbers.extend(
                derived.iter().flat_map(|own| (0..own.dimension()).map(|index| own.get(index)[0])),
            );
            window.push(&step, row);
        }
        flow = each(Line::Row(&(step.index + 1).to_string(), &numbers));
    }
    Ok(())
}
