//! Checking samplers against their densities.

use smc_core::Result;
use smc_core::outcome::Outcome;
use smc_core::plugin::StoredProposal;
use smc_filter::check::{Checker, Verdict};

use crate::choose::{Pending, proposals_for, refusal};
use crate::output::Destination;
use crate::setup::Recipe;
use crate::{Answer, Choice, Context, Job};

pub fn run(context: &Context, mut job: Job) -> Result<Answer> {
    let mut pending = Pending::take_from(&mut job);
    let recipe = Recipe::new(context.registry, &job, &context.team, context.detailed)?;
    let warnings = recipe.warnings()?;
    let (model, family) = recipe.unscaled;
    let sources = Vec::from_iter(recipe.covariates.map(|input| input.source));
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
    Destination::foresee(context, &job, &sources)?;

    let checker = Checker::new(&model, job.seed())?;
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
    let mut answer = Answer::new(context, job, family.assignment, None, Outcome::default());
    answer.checks = verdicts.into_iter().map(row).collect();
    answer.outcome.warnings = warnings;
    answer.sources = sources;
    Ok(answer)
}
