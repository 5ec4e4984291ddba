//! The commands that ask a method about a model and a series, or the series of a panel.

use smc_core::outcome::Outcome;
use smc_core::plugin::{Checkpoint, Command, Layout, Method, Panel, Setting, Task, Unit};
use smc_core::sites::Sites;
use smc_core::{Error, Model, Result, Series, Warning};
use smc_io::{Dataset, Timeline};

use super::average::{Uncertain, unweighted, with_paths};
use super::backtest::Plan;
use super::draws::Draws;
use super::posterior;
use super::scenario::Written;
use crate::checkpoint::{CheckpointFile, Identity, Saved, Stages, Units};
use crate::likelihood::Fitting;
use crate::observer::observed;
use crate::output::Destination;
use crate::plugins::Plugins;
use crate::setup::{Input, Recipe, find_step, locate_warning, steps_to_forecast};
use crate::{Answer, Context, Job, Verb, clock, gaps, merge, panel};

/// One series with its model, and for a forecast the steps to come.
struct Subject<'a> {
    unit: Unit,
    table: &'a Dataset,
    model: Model,
    timeline: Timeline,
    future: Option<Series>,
    scenarios: Vec<Written>,
    /// The rows that the fit saw, if the job reads one.
    fitted: usize,
    /// Whether a default or a prior would differ if it were scaled to all the rows.
    is_rescaled: bool,
}

impl<'a> Subject<'a> {
    /// Its defaults are scaled to its first `scaled_rows`, or else to all.
    fn new(
        job: &Job,
        recipe: &Recipe,
        (name, table): (&str, &'a Dataset),
        inputs: Option<&Input>,
        scaled_rows: Option<usize>,
    ) -> Result<Self> {
        let mut is_rescaled = false;
        let mut unit = Unit::new(name, table.series.clone(), recipe.unscaled.1.clone());
        let mut build = || {
            let (mut model, mut family) =
                recipe.build_unit(name, Layout::of(&table.series), table.dates)?;
            if let Some(rows) =
                scaled_rows.filter(|&rows| rows < table.series.len() && recipe.schema.is_none())
            {
                let early =
                    recipe.build_unit(name, Layout::of(&table.series.head(rows)), table.dates)?.1;
                let [own, all] = [&early, &family].map(|family| &family.assignment);
                is_rescaled =
                    own.values != all.values || job.command.estimates() && own.units != all.units;
                // A model of sites may take its constants from the whole series.
                if job.command == Verb::Backtest && model.extension::<dyn Sites>().is_some() {
                    family = early;
                } else {
                    family.assignment = early.assignment;
                }
                model = family.with([])?;
            }
            let inputs = inputs.map(|inputs| inputs.of(name)).transpose()?;
            if let Some(inputs) =
                inputs.filter(|own| own.time_column.is_some() && recipe.schema.is_some())
            {
                clock::require_same("‹inputs›", inputs, table.dates)?;
            }
            let others = recipe.covariates.iter().map(|own| &own.table).chain(inputs);
            clock::require_one_calendar(table, others)?;
            let is_forecast = job.command.question() == Some(Command::Forecast);
            let mut timeline = Timeline::of(table);
            let ahead = || steps_to_forecast(&model, &mut timeline, job.horizon, inputs);
            let future = is_forecast.then(ahead).transpose()?;
            let scenarios = Written::parse_all(&job.scenarios, &timeline, table.series.len())?;
            Ok((model, family, timeline, future, scenarios))
        };
        let (model, family, timeline, future, scenarios) =
            build().map_err(|error| unit.blame(error))?;
        unit.family = family;
        let fitted =
            job.fitted.as_ref().filter(|_| name.is_empty()).and_then(|fit| fit.seen(table));
        let fitted = fitted.unwrap_or(table.series.len());
        Ok(Self { unit, table, model, timeline, future, scenarios, fitted, is_rescaled })
    }

    /// Runs the method on this series, with the rest of the task as it is.
    fn run(&self, method: &dyn Method, task: &Task, draws: Option<&Draws>) -> Result<Outcome> {
        let family = &self.unit.family;
        let scenarios =
            self.scenarios.iter().map(|own| own.build(family, &[])).collect::<Result<Vec<_>>>()?;
        let learns = task.proposal.is_some_and(|proposal| proposal.learns_from_data());
        let stages = task.options.checkpoint.filter(|_| learns).map(Stages::open);
        let parts = stages.as_ref().map(Stages::parts);
        let mut task = task.clone();
        task.model = &self.model;
        task.data = &self.unit.data;
        task.family = Some(family);
        task.future = self.future.as_ref();
        task.scenarios = &scenarios;
        task.data_scale = self.future.as_ref().and(self.table.data_scale.as_ref());
        let mut training = Outcome::default();
        if let Some(proposal) = task.proposal {
            let mut options = task.options.clone();
            if let Some([first, second]) = &parts {
                options.checkpoint = Some(first);
                task.options.checkpoint = Some(second);
            }
            proposal.train(task.model, task.data, &options, &mut training)?;
        }
        let mut outcome = task.options.run_to_target(|options| {
            let mut task = task.clone();
            task.options = options;
            match draws {
                Some(draws) => Uncertain { unit: &self.unit, draws, scenarios: &self.scenarios }
                    .run(method, &task, self.fitted),
                None => with_paths(method, &task),
            }
        })?;
        if outcome.scenarios.len() < scenarios.len() {
            return Err(Error::unsupported(
                "this method draws no scenarios; choose another ‹method›",
            ));
        }
        outcome.settings.extend(training.settings);
        outcome.facts.extend(training.facts);
        outcome.figures.extend(training.figures);
        outcome.warnings.extend(training.warnings);
        Ok(outcome)
    }
}

/// Runs the method on each unit, with a seed of its own. Their likelihoods multiply.
fn each_unit(
    subjects: &[Subject],
    method: &dyn Method,
    task: &Task,
    draws: Option<&Draws>,
) -> Result<Outcome> {
    let mut units = Vec::new();
    let checkpoints = Units::open(&task.options, subjects.len())?;
    for (index, subject) in subjects.iter().enumerate() {
        let checkpoint = checkpoints.as_ref().map(|all| all.of(index));
        task.options.progress.report("units", index, subjects.len());
        let mut own = task.clone();
        own.options.seed = subject.unit.seed(task.options.seed);
        own.options.target_se =
            task.options.target_se.map(|error| error / (subjects.len() as f64).sqrt());
        own.options.progress = &();
        own.options.checkpoint = checkpoint.as_ref().map(|own| own as &dyn Checkpoint);
        let own = subject.run(method, &own, draws).map_err(|error| {
            let is_usage = error.is_usage();
            let text = crate::Error::from(error)
                .located(|index| find_step(subject.table, index))
                .to_string();
            subject.unit.blame(if is_usage { Error::Input(text) } else { Error::Failed(text) })
        })?;
        units.push((subject.unit.name.clone(), own));
    }
    Ok(panel::together(units))
}

/// The units' warnings with their names. Where many give one kind, the first few stand for all.
fn gather_warnings(subjects: &[Subject], outcome: &mut Outcome) {
    const SHOWN: usize = 3;
    let mut all: Vec<Warning> = Vec::new();
    for (subject, (name, own)) in subjects.iter().zip(&mut outcome.units) {
        own.warnings.iter_mut().for_each(|warning| locate_warning(warning, subject.table));
        all.extend(own.warnings.iter().map(|warning| {
            Warning::new(&warning.code, format!("unit `{name}`: {}", warning.message))
        }));
    }
    all.sort_by(|a, b| a.code.cmp(&b.code));
    for kind in all.chunk_by(|a, b| a.code == b.code) {
        outcome.warnings.extend(kind.iter().take(SHOWN).cloned());
        if kind.len() > SHOWN {
            let message = format!(
                "{} more units have that warning, which the JSON lists under each",
                kind.len() - SHOWN
            );
            outcome.warnings.push(Warning::new(&kind[0].code, message));
        }
    }
}

pub fn run(context: &Context, mut job: Job, saved: Option<Saved>) -> Result<Answer, crate::Error> {
    let team = &context.team;
    let keep = context.detailed;
    let asked = job.clone();
    let (Some(command), Some(data)) = (asked.command.question(), &asked.data) else {
        return Err(Error::input("the job has no data; add a [data] table with its `path`").into());
    };
    let recipe = Recipe::new(context.registry, &asked, team, keep)?;
    let input = recipe.with_needs(|needs| Input::read(data, needs, team, keep))?;
    let is_panel = !input.units.is_empty();
    let names: Vec<&str> = input.each().map(|(name, _)| name).collect();
    panel::validate(&job, &recipe.unscaled.1.assignment, &names)?;
    let read_inputs = |inputs| Input::read(inputs, &recipe.inputs(&recipe.unscaled.0), team, keep);
    let inputs = job.inputs.as_ref().map(read_inputs).transpose()?;
    let plan = (job.command == Verb::Backtest).then(|| Plan::of(&job, &input.table)).transpose()?;
    job.scaled_rows = saved.as_ref().map(Saved::scaled_rows).or(job.scaled_rows);
    let of_fit = job.fitted.as_ref().and_then(|fit| fit.scaled_rows(&input.table));
    let scaled_rows = plan
        .map(|plan| plan.fitted)
        .or(job.scaled_rows)
        .or(of_fit)
        .filter(|&rows| rows > 0 && !is_panel);
    let subjects =
        input.each().map(|unit| Subject::new(&job, &recipe, unit, inputs.as_ref(), scaled_rows));
    let subjects = subjects.collect::<Result<Vec<_>>>()?;
    job.scaled_rows.take_if(|_| !subjects[0].is_rescaled);
    let Subject { unit: Unit { family, data: series, .. }, model, .. } = &subjects[0];
    let grid = model.extension::<dyn Sites>().map(|sites| sites.structure().grid);

    let read_draws = |draws| posterior::read(draws, &job, family, team);
    let draws = job.posterior.as_ref().map(read_draws).transpose()?;
    let estimates = job.command.estimates();
    if draws.is_some() && (estimates || plan.is_some() || job.target_se.is_some()) {
        return Err(Error::input(
            "‹posterior› goes with filter, smooth, forecast and simulate, and not with ‹target_se›",
        )
        .into());
    }
    // A merge has the model's warnings from its runs.
    let mut doubts = if job.merged.is_empty() { recipe.warnings()? } else { Vec::new() };
    let tables = std::iter::once(&input).chain(&inputs).chain(&recipe.covariates);
    doubts.extend(tables.filter(|_| job.merged.is_empty()).flat_map(Input::warnings));
    let uneven = |own: &Subject| {
        gaps::uneven_times(&own.model, &own.table.series, &own.timeline, own.table.dates)
    };
    doubts.extend(subjects.iter().filter(|_| job.merged.is_empty()).find_map(uneven));
    let rows: usize = subjects.iter().map(|own| own.table.series.len()).sum();
    doubts.extend(
        job.fitted
            .as_ref()
            .filter(|_| is_panel)
            .and_then(|fit| unweighted(rows.saturating_sub(fit.steps))),
    );
    let earlier = job.fitted.as_ref().filter(|_| !is_panel && job.merged.is_empty());
    doubts.extend(earlier.and_then(|fit| match plan {
        Some(plan) => fit.foresight(&input.table, plan.fitted),
        None => fit.mismatch(&input),
    }));
    let time = clock::described(&input.table, recipe.schema.as_ref(), model.shape());
    let resumed = saved.as_ref().map(Saved::likelihood);
    let fitting = estimates.then_some(Fitting { family, series, resumed });
    let Plugins { method, likelihood, proposal, options } =
        Plugins::choose(context, &mut job, command, model, fitting)?;
    if (is_panel && estimates || !job.starts.is_empty()) && !method.takes_panel() {
        return Err(Error::unsupported(
            "this method takes neither ‹unit› nor ‹start›; use ‹method› pmmh",
        )
        .into());
    }
    if job.earlier.is_some() && !method.extends_chains() {
        return Err(Error::unsupported(
            "this method cannot begin from an earlier fit; use ‹method› pmmh, or leave out ‹start›",
        )
        .into());
    }
    let read: Vec<&Input> =
        std::iter::once(&input).chain(&inputs).chain(&draws).chain(&recipe.covariates).collect();
    let changes: Vec<_> =
        job.tables().zip(&read).filter_map(|(data, input)| input.sign(data)).collect();
    // A model of sites may take its constants from the whole series.
    let can_grow = (command == Command::Filter || method.takes_more_rows())
        && grid.is_none()
        && !is_panel
        && job.target_se.is_none()
        && !proposal.as_ref().is_some_and(|proposal| proposal.learns_from_data());
    let identity = Identity {
        can_grow,
        can_extend: method.extends_chains(),
        ..Identity::new(&job, &family.assignment, Some(&input))
    };
    let resumes = method.resumes(command) && draws.is_none();
    let checkpoint = CheckpointFile::open(context, saved, &identity, resumes)?;
    let lock = Destination::foresee(context, &job, read.iter().map(|input| &input.source))?;

    let values = draws.as_ref().map(|draws| Draws::of_dataset(&draws.table));
    let mut panel = Panel::default();
    panel.units = subjects.iter().map(|subject| subject.unit.clone()).collect();
    panel.per_unit.clone_from(&job.per_unit);
    let outcome = observed(context, checkpoint.as_ref(), |progress| {
        let mut task = Task::new(command, model, series, options);
        task.options.checkpoint = checkpoint.as_ref().map(|file| file as _);
        task.options.progress = progress;
        task.likelihood = likelihood.as_deref().map(|plugin| plugin as _);
        task.proposal = proposal.as_deref().map(|plugin| plugin as _);
        task.panel = (is_panel && estimates).then_some(&panel);
        if let Some(plan) = plan {
            plan.run(context, &job, (&subjects[0].unit, &input.table), &*method, &task)
        } else if !job.merged.is_empty() && job.command.searches() {
            task.family = Some(family);
            merge::searched(&job, &*method, &task)
        } else if !job.merged.is_empty() {
            merge::pooled(&job, Some(model.shape()), &task.options)
        } else if is_panel && !estimates {
            each_unit(&subjects, &*method, &task, values.as_ref())
        } else {
            subjects[0].run(&*method, &task, values.as_ref())
        }
    });
    let mut outcome =
        outcome.map_err(|error| error.located(|index| find_step(&input.table, index)))?;
    outcome.settings.extend(job.replicate_setting());
    outcome.warnings.extend(posterior::doubts(&job));
    outcome.warnings.iter_mut().for_each(|warning| locate_warning(warning, &input.table));
    gather_warnings(&subjects, &mut outcome);
    outcome.warnings.extend(doubts.into_iter().chain(changes));
    outcome.grid = grid;

    let mut values = family.assignment.clone();
    for (parameter, value) in values.parameters.iter().zip(&mut values.values) {
        let estimate = outcome.parameters.iter().find(|own| own.name == parameter.name);
        estimate.into_iter().for_each(|own| *value = Setting::Number(own.marginal.mean));
    }
    let is_one_point = draws.is_none()
        && command != Command::Fit
        && job.per_unit.is_empty()
        && (plan.is_none() || outcome.parameters.is_empty());
    let derived = if is_one_point { recipe.derived(&values)? } else { Vec::new() };
    let drawn = draws.iter().flat_map(|draws| &draws.table.columns);
    let unknowns = outcome.parameters.iter().map(|estimate| &estimate.name).chain(drawn);
    // An unknown is a parameter, an entry of one that holds a whole list, or one unit's value.
    let names = unknowns.flat_map(|name| {
        [
            name.as_str(),
            name.split('[').next().unwrap_or(name),
            name.rsplit_once('[').map_or(name, |own| own.0),
        ]
    });
    // Values for single units are in the job, and not among those of the whole panel.
    let shared =
        if is_panel { &recipe.build(Layout::of(series), input.table.dates)?.1 } else { family };
    let own = shared
        .assignment
        .parameters
        .iter()
        .map(|own| own.name)
        .filter(|name| panel.is_per_unit(name));
    let assignment = shared.assignment.without(names.chain(own));
    let mut timelines: Vec<Timeline> =
        subjects.into_iter().map(|subject| subject.timeline).collect();
    let mut answer = Answer::new(context, job, assignment, Some(input.table), outcome)
        .holding(lock)
        .after(checkpoint);
    answer.derived = derived;
    answer.time = time;
    answer.models = panel.units;
    if is_panel {
        answer.units = input.units.into_iter().map(|(_, table)| table).zip(timelines).collect();
    } else {
        answer.timeline = timelines.remove(0);
    }
    answer.sources.push(input.source);
    let others = inputs.into_iter().chain(draws).chain(recipe.covariates);
    answer.sources.extend(others.map(|input| input.source));
    Ok(answer)
}
