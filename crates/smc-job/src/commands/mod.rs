//! One module for each kind of job.

mod check;
mod infer;
pub mod posterior;
mod sample;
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
    if job.likelihood.is_some() && job.command != Verb::Fit {
        return Err(
            Error::input("only a fit chooses its likelihood; leave out ‹likelihood›").into()
        );
    }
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

/// Settles the job's seed, and enters its tracing span.
fn span(context: &Context, job: &mut Job) -> tracing::span::EnteredSpan {
    // A drawn seed is short enough to retype.
    let draw = || context.team.gather(rand::random::<u32>())[0].into();
    let seed = *job.seed.get_or_insert_with(draw);
    tracing::info_span!("run", command = %job.command, model = job.model, seed).entered()
}
