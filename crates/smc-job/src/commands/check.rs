//! Checking samplers against their densities.

use smc_core::outcome::Outcome;
use smc_core::plugin::{Layout, StoredProposal};
use smc_core::{Error, Result};
use smc_filter::check::{Checker, Verdict};
use smc_io::Timeline;

use crate::choose::{Pending, proposals_for, refusal};
use crate::output::Destination;
use crate::setup::{Input, Recipe, steps_ahead};
use crate::{Answer, Choice, Context, Job};

pub fn run(context: &Context, mut job: Job) -> Result<Answer> {
    let mut pending = Pending::take_from(&mut job);
    let recipe = Recipe::new(context.registry, &job, &context.team, context.detailed)?;
    let warnings = recipe.warnings()?;
    let read = |inputs| {
        Input::read(inputs, &recipe.inputs(&recipe.unscaled.0), &context.team, context.detailed)
    };
    let inputs = job.inputs.as_ref().map(read).transpose()?;
    let table = inputs.as_ref().map(|input| &input.table);
    let (model, family) = table.map_or(Ok(recipe.unscaled.clone()), |table| {
        recipe.build(Layout::default(), table.dates)
    })?;
    let design = table
        .map(|table| steps_ahead(&model, &mut Timeline::default(), ("‹inputs›", None), Some(table)))
        .transpose()?;
    let sources: Vec<_> =
        inputs.into_iter().chain(recipe.covariates).map(|input| input.source).collect();
    let working = proposals_for(&model);
    let all = || working.iter().map(|&name| Choice::named(name)).collect();
    let mut proposals = Vec::new();
    for mut choice in job.proposal.clone().map_or_else(all, |choice| vec![choice]) {
        let proposal = pending.build::<dyn StoredProposal>("proposal", &mut choice)?;
        proposal
            .accepts(&model)
            .map_err(|cause| refusal("proposal", &choice.name, &job, &cause, &working))?;
        proposals.push((format!("proposal {}", choice.name), proposal));
        job.proposal.iter_mut().for_each(|given| *given = choice.clone());
    }
    pending.finish()?;
    let lock = Destination::foresee(context, &job, &sources)?;
    let checker = match &design {
        Some(design) => Checker::like(&model, design, job.seed())?,
        None => Checker::new(&model, job.seed()).map_err(|error| match error {
            _ if error.step().is_none() || model.shape().covariate_names.is_empty() => error,
            _ => Error::input(format!(
                "{error}. The covariates here are made up; give real ones with ‹inputs› FILE"
            )),
        })?,
    };
    let mut verdicts = vec![
        ("initial law".to_owned(), checker.initial()),
        ("transition".into(), checker.transition()),
        ("observation law".into(), checker.observation()),
    ];
    verdicts
        .extend(proposals.into_iter().map(|(name, proposal)| (name, checker.proposal(&*proposal))));
    let row = |(law, verdict): (String, Verdict)| match verdict {
        Verdict::Disagrees(fault) => vec![law, "failed".into(), context.spelling.spell(&fault)],
        Verdict::Untestable(reason) => vec![law, "skipped".into(), context.spelling.spell(&reason)],
        _ => vec![law, "passed".into(), String::new()],
    };
    let mut answer =
        Answer::new(context, job, family.assignment, None, Outcome::default()).holding(lock);
    answer.checks = verdicts.into_iter().map(row).collect();
    answer.outcome.warnings = warnings;
    answer.sources = sources;
    Ok(answer)
}
