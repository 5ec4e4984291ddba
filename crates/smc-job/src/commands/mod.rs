//! One module for each kind of job.

mod average;
mod backtest;
mod check;
mod draws;
mod infer;
pub mod live;
mod onward;
pub mod posterior;
mod predictive;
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
    job.quantiles.sort_by(f64::total_cmp);
    job.quantiles.dedup();
    if job.paths.is_some() && !context.detailed && job.command != Verb::Simulate {
        context.note("the paths are written only with ‹out›");
    }
    require_spread(team, job.command != Verb::Backtest, "`smc backtest`")?;
    merge::protect(&job, context.out.as_deref())?;
    let change = job.read_model(context.registry, team)?;
    if let Some(path) = context.checkpoint.as_ref().filter(|_| job.command == Verb::Forecast) {
        return onward::run(context, job, path);
    }
    let _lock = checkpoint::lock(context)?;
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
    } else if job.quantiles.iter().any(|level| !(*level > 0.0 && *level < 1.0))
        || job.quantiles.len() > 1_000
    {
        "give ‹quantiles› at most 1000 levels between 0 and 1, such as 0.01,0.99"
    } else if !job.quantiles.is_empty() && matches!(command, Verb::Simulate | Verb::Check) {
        "this command gives no quantiles; leave out ‹quantiles›"
    } else if job.paths.is_some()
        && !matches!(command, Verb::Smooth | Verb::Forecast | Verb::Simulate)
    {
        "only a smoother, a forecast or a simulation has paths; leave out ‹paths›"
    } else if job.from.is_some() && command != Verb::Backtest {
        "only a back-test has a first time; leave out ‹from›"
    } else if job.from_prior && (command != Verb::Simulate || job.posterior.is_some()) {
        "only a simulation without ‹posterior› draws from the priors; leave out ‹from_prior›"
    } else if command == Verb::Simulate && !job.priors.is_empty() && !job.from_prior {
        "a simulation uses a ‹prior› only with ‹from_prior›; add that"
    } else if job.bad_rows.is_some() {
        "only a stream skips rows; leave out ‹bad_rows›, or add ‹stream›"
    } else if (!job.starts.is_empty() || job.earlier.is_some()) && !command.estimates() {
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
