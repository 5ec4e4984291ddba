//! Simulating a model.

use smc_core::engine::Particles;
use smc_core::outcome::{Cells, Outcome, Table};
use smc_core::{Purpose, Result, Stream};
use smc_io::{Needs, Timeline};

use crate::output::Destination;
use crate::setup::{Input, Recipe, steps_ahead};
use crate::{Answer, Context, Job};

pub fn run(context: &Context, job: Job) -> Result<Answer> {
    let seed = job.seed();
    let (model, family) = Recipe::new(context.registry, &job)?.unscaled;
    let (shape, mut timeline) = (model.shape(), Timeline::default());
    let needs = Needs::inputs(&shape.covariate_names);
    let read = |inputs| Input::read(inputs, &needs, &context.team, context.detailed);
    let inputs = job.inputs.as_ref().map(read).transpose()?;
    let given = inputs.as_ref().map(|inputs| &inputs.table);
    let mut design = steps_ahead(&model, &mut timeline, ("‹steps›", job.steps), given)?;
    if given.is_none() && !shape.covariate_names.is_empty() {
        let mut covariates = vec![0.0; design.len() * shape.covariate_names.len()];
        Stream::keyed(seed, Purpose::new("covariates"), 0, 0).fill_normal(&mut covariates);
        design = design.with_covariates(covariates)?;
        context.note("the covariates are standard normal draws; give your own with ‹inputs› FILE");
    }
    let sources: Vec<_> = inputs.into_iter().map(|inputs| inputs.source).collect();
    Destination::foresee(context, &job, &sources)?;
    let (path, series) = model.simulate_like(&design, seed)?;

    let timed = |name| Table::new(name).with("time", Cells::Steps((0..series.len()).collect()));
    let (mut data, mut states) = (timed("data"), timed("states"));
    for (index, name) in shape.observation_names.iter().enumerate() {
        data = data.with_numbers(name, series.column(index));
    }
    for (index, name) in shape.covariate_names.iter().enumerate() {
        data = data.with_numbers(name, series.rows().map(|(step, _)| step.covariates[index]));
    }
    for (index, name) in shape.state_names.iter().enumerate() {
        states = states.with_numbers(name, path.column(index, &mut Vec::new()).iter().copied());
    }
    let mut answer = Answer::new(context, job, family.assignment, None, Outcome::default());
    answer.outcome.tables = vec![data, states];
    answer.timeline = timeline;
    answer.sources = sources;
    Ok(answer)
}
