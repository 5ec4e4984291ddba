//! The commands that ask a method about a model and a series.

use smc_core::outcome::Outcome;
use smc_core::plugin::{Command, Layout, Task};
use smc_core::sites::Sites;
use smc_core::{Error, Result};
use smc_io::Timeline;

use super::posterior;
use crate::checkpoint::{CheckpointFile, Identity, Saved};
use crate::likelihood::Fitting;
use crate::observer::observed;
use crate::output::Destination;
use crate::plugins::Plugins;
use crate::setup::{Input, Recipe, find_step, locate_warning, require_same_clock, steps_ahead};
use crate::{Answer, Context, Job, merge};

pub fn run(context: &Context, mut job: Job, saved: Option<Saved>) -> Result<Answer, crate::Error> {
    let team = &context.team;
    let keep = context.detailed;
    let (Some(command), Some(data)) = (job.command.question(), &job.data) else {
        return Err(Error::input("the job has no data; add a [data] table with its `path`").into());
    };
    let recipe = Recipe::new(context.registry, &job, team, keep)?;
    let input = recipe.with_needs(|needs| Input::read(data, needs, team, keep))?;
    let (table, series) = (&input.table, &input.table.series);
    let (model, family) = recipe.build(Layout::of(series), table.dates)?;
    let grid = model.extension::<dyn Sites>().map(|sites| sites.structure().grid);

    let draws = job
        .posterior
        .as_ref()
        .map(|draws| posterior::read(draws, &job, &family, team))
        .transpose()?;
    if draws.is_some() && (command == Command::Fit || job.target_se.is_some()) {
        return Err(Error::input(
            "‹posterior› goes with smooth and forecast, and not with ‹target_se›",
        )
        .into());
    }

    let (covariates, mut timeline) = (&model.shape().covariate_names, Timeline::of(table));
    let read_inputs = |inputs| Input::read(inputs, &recipe.inputs(&model), team, keep);
    let inputs = job.inputs.as_ref().map(read_inputs).transpose()?;
    let timed = inputs.as_ref().filter(|inputs| inputs.table.time_column.is_some());
    if let Some(inputs) = timed.filter(|_| recipe.schema.is_some()) {
        require_same_clock("‹inputs›", &inputs.table, table.dates)?;
    }
    let future = match (command, &inputs) {
        (Command::Forecast, None) if !covariates.is_empty() => {
            return Err(Error::input(format!(
                "a forecast needs the future values of {}; give them in a table with ‹inputs› FILE",
                covariates.join(", ")
            ))
            .into());
        }
        (Command::Forecast, _) => {
            let inputs = inputs.as_ref().map(|inputs| &inputs.table);
            Some(steps_ahead(&model, &mut timeline, ("‹horizon›", job.horizon), inputs)?)
        }
        _ => None,
    };
    // A merge has the model's warnings from its runs.
    let doubts = if job.merged.is_empty() { recipe.warnings()? } else { Vec::new() };
    let derived = recipe.derived(&family.assignment)?;
    let covariate_file = recipe.covariates;
    let resumed = saved.as_ref().map(Saved::likelihood);
    let fitting = (command == Command::Fit).then_some(Fitting { family: &family, series, resumed });
    let Plugins { method, likelihood, proposal, options } =
        Plugins::choose(context, &mut job, command, &model, fitting)?;
    let read: Vec<&Input> =
        std::iter::once(&input).chain(&inputs).chain(&draws).chain(&covariate_file).collect();
    let changes: Vec<_> =
        job.tables().zip(&read).filter_map(|(data, input)| input.sign(data)).collect();
    // A model of sites may take its constants from the whole series.
    let can_grow = command == Command::Filter
        && grid.is_none()
        && job.target_se.is_none()
        && !proposal.as_ref().is_some_and(|proposal| proposal.learns_from_data());
    let identity =
        Identity { job: &job, assignment: &family.assignment, input: Some(&input), can_grow };
    let checkpoint = CheckpointFile::open(
        context,
        saved,
        &identity,
        method.resumes(command) && draws.is_none(),
    )?;
    Destination::foresee(context, &job, read.iter().map(|input| &input.source))?;

    let mut training = Outcome::default();
    let outcome = observed(context, checkpoint.as_ref(), |progress| {
        let mut task = Task::new(command, &model, series, options);
        task.options.checkpoint = checkpoint.as_ref().map(|file| file as _);
        task.options.progress = progress;
        task.future = future.as_ref();
        task.family = Some(&family);
        task.likelihood = likelihood.as_deref().map(|plugin| plugin as _);
        task.proposal = proposal.as_deref().map(|plugin| plugin as _);
        if !job.merged.is_empty() {
            return merge::pooled(&job, Some(model.shape()), &task.options);
        }
        if let Some(proposal) = task.proposal {
            proposal.train(&model, series, &task.options, &mut training)?;
        }
        task.options.run_to_target(|options| {
            let mut task = task.clone();
            task.options = options;
            match &draws {
                Some(draws) => posterior::average(&*method, &task, &family, &draws.table),
                None => method.run(&task),
            }
        })
    });
    let mut outcome = outcome.map_err(|error| error.located(|index| find_step(table, index)))?;
    outcome.settings.extend(training.settings);
    outcome.settings.extend(job.replicate_setting());
    outcome.facts.extend(training.facts);
    outcome.figures.extend(training.figures);
    outcome.warnings.extend(training.warnings);
    outcome.warnings.extend(posterior::doubts(&job));
    outcome.warnings.iter_mut().for_each(|warning| locate_warning(warning, table));
    outcome.warnings.extend(doubts.into_iter().chain(changes));
    outcome.grid = grid;
    let drawn = draws.iter().flat_map(|draws| &draws.table.columns);
    let unknowns = outcome.parameters.iter().map(|estimate| &estimate.name).chain(drawn);
    // An unknown is a parameter, or an entry of one that holds a whole list.
    let names = unknowns.flat_map(|name| [name.as_str(), name.split('[').next().unwrap_or(name)]);
    let assignment = family.assignment.without(names);
    let is_fixed = outcome.parameters.is_empty() && draws.is_none();
    let mut answer = Answer::new(context, job, assignment, Some(input.table), outcome);
    answer.derived = if is_fixed { derived } else { Vec::new() };
    answer.timeline = timeline;
    answer.sources.push(input.source);
    answer
        .sources
        .extend(inputs.into_iter().chain(draws).chain(covariate_file).map(|input| input.source));
    Ok(answer)
}
