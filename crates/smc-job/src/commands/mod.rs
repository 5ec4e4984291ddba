//! One module for each kind of job.

mod check;
mod infer;
pub mod live;
pub mod posterior;
mod sample;
mod scenario;
mod simulate;
pub mod stream;

use smc_core::Error;

use crate::spread::require_spread;
use crate::{Answer, Context, Job, Verb, checkpoint, merge};

pub fn run(context: &Context, mut job: Job) -> Result<Answer, crate::Error> {
    let team = &context.team;
    let spreads = !matches!(job.command, Verb::Simulate | Verb::Check);
    require_spread(team, spreads, format_args!("`smc {}`", job.command))?;
    require_spread(team, job.merged.is_empty(), "a merge")?;
    if !spreads && (job.replicate.is_some() || !job.merged.is_empty()) {
        return Err(Error::input(format!(
            "`smc {}` has no replicates; take `replicate` and `merged` out of the job, and vary `seed`",
            job.command
        ))
        .into());
    }
    refuse_strays(&job)?;
    merge::protect(&job, context.out.as_deref())?;
    let change = job.read_model(context.registry, team)?;
    let saved = checkpoint::adopt(context, &mut job)?;
    let _span = span(context, &mut job);
    let mut answer = match job.command {
        Verb::Simulate => Ok(simulate::run(context, job)?),
        Verb::Check => Ok(check::run(context, job)?),
        Verb::Sample => sample::run(context, job, saved),
        _ => infer::run(context, job, saved),
    }?;
    answer.outcome.warnings.extend(change);
    Ok(answer)
}

/// Fails if the job has a setting that its command would ignore.
fn refuse_strays(job: &Job) -> Result<(), Error> {
    let command = job.command;
    let is_panel = job.unit_column().is_some();
    let stray = if job.likelihood.is_some() && !command.estimates() {
        "only a fit or a search chooses its likelihood; leave out ‹likelihood›"
    } else if !job.starts.is_empty() && !command.estimates() {
        "only a fit or a search has a start; leave out ‹start›"
    } else if !job.scenarios.is_empty() && command != Verb::Forecast {
        "only a forecast has scenarios; leave out ‹scenario›"
    } else if job.profile.is_some() != (command == Verb::Profile) {
        "a profile, and only a profile, names one parameter without a value, as in ‹parameter› sigma"
    } else if job.target_se.is_some() && command.searches() {
        "a search chooses its own particles; leave out ‹target_se›, or set ‹particles›"
    } else if !job.per_unit.is_empty() && !is_panel {
        "parameters for each unit need a panel; name the column of its units with ‹unit›"
    } else if !job.merged.is_empty() && !job.scenarios.is_empty() {
        "runs of scenarios cannot be merged; give one run more ‹particles›"
    } else {
        return Ok(());
    };
    Err(Error::input(stray))
}

/// Settles the job's seed, and enters its tracing span.
fn span(context: &Context, job: &mut Job) -> tracing::span::EnteredSpan {
    // A drawn seed is short enough to retype.
    let draw = || context.team.gather(rand::random::<u32>())[0].into();
    let seed = *job.seed.get_or_insert_with(draw);
    tracing::info_span!("run", command = %job.command, model = job.model, seed).entered()
}
