//! One module for each kind of command.

mod catalogue;
mod check;
mod infer;
mod merge;
mod posterior;
mod sample;
mod simulate;
mod stream;

use clap::CommandFactory;
use smc_core::{Error, Result};

use crate::cli::{Cli, Delivery, Request};
use crate::job::{Choice, Data, Job, Verb};
use crate::{cluster, terminal};

pub fn dispatch(request: Request) -> Result<()> {
    let (job, delivery) = match request {
        Request::Filter { inference, stream: true } => {
            cluster::require(false, "--stream")?;
            let (job, delivery) = inference.into_job(Verb::Filter);
            return within_run(job, &delivery, stream::run);
        }
        Request::Filter { inference, .. } => inference.into_job(Verb::Filter),
        Request::Smooth { inference, posterior } => {
            let (job, delivery) = inference.into_job(Verb::Smooth);
            (posterior::attach(job, posterior)?, delivery)
        }
        Request::Fit { inference, priors } => {
            let (job, delivery) = inference.into_job(Verb::Fit);
            (Job { priors: priors.into_iter().collect(), ..job }, delivery)
        }
        Request::Forecast { inference, horizon, inputs, posterior } => {
            let (job, delivery) = inference.into_job(Verb::Forecast);
            let inputs = inputs.map(|path| companion(path, &job));
            (posterior::attach(Job { horizon, inputs, ..job }, posterior)?, delivery)
        }
        Request::Simulate { model, steps, inputs, states, delivery } => {
            let inputs = inputs.map(Data::at);
            (Job { steps, inputs, states, ..model.into_job(Verb::Simulate) }, delivery)
        }
        Request::Check { model, proposal, options, delivery } => (
            Job { proposal: proposal.map(Choice::named), options, ..model.into_job(Verb::Check) },
            delivery,
        ),
        Request::Sample(sampling) => sampling.into_job(),
        Request::Run { job, delivery } => (Job::load(&job)?, delivery),
        Request::Merge { folders, data, out, json } => {
            cluster::require(false, "`smc merge`")?;
            (merge::job(&folders, data)?, Delivery { out, json, ..Delivery::default() })
        }
        Request::List { json } => return terminal::print(catalogue::list(json)),
        Request::Describe { name } => return terminal::print(catalogue::describe(&name)?),
        Request::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "smc", &mut script);
            return terminal::written(std::io::Write::write_all(&mut std::io::stdout(), &script));
        }
    };
    let spreads = !matches!(job.command, Verb::Simulate | Verb::Check);
    cluster::require(spreads, format_args!("`smc {}`", job.command))?;
    cluster::require(job.merged.is_empty(), "a merge")?;
    if !spreads && (job.replicate.is_some() || !job.merged.is_empty()) {
        return Err(Error::input(format!(
            "`smc {}` has no replicates; take `replicate` and `merged` out of the job, and vary `seed`",
            job.command
        )));
    }
    merge::protect(&job, delivery.out.as_deref())?;
    let run = match job.command {
        Verb::Simulate => simulate::run,
        Verb::Check => check::run,
        Verb::Sample => sample::run,
        _ => infer::run,
    };
    within_run(job, &delivery, run)
}

/// A table of future inputs is spelt like the data.
fn companion(path: std::path::PathBuf, job: &Job) -> Data {
    let mut inputs = Data::at(path);
    if let Some(Data { read, .. }) = &job.data {
        (inputs.read.dates, inputs.read.decimal) = (read.dates, read.decimal);
        inputs.read.covariates.clone_from(&read.covariates);
        inputs.read.time.clone_from(&read.time);
    }
    inputs
}

/// Runs a job on the chosen threads, inside its tracing span.
fn within_run(
    mut job: Job,
    delivery: &Delivery,
    run: fn(Job, &Delivery) -> Result<()>,
) -> Result<()> {
    if delivery.verbose {
        terminal::trace();
    }
    crate::checkpoint::adopt_seed(&mut job, delivery)?;
    let seed = job.settle_seed();
    let pool = rayon::ThreadPoolBuilder::new().num_threads(delivery.threads.unwrap_or(0).into());
    let pool = pool.stack_size(8 << 20).build().map_err(|error| {
        Error::input(format!("cannot start the threads: {error}; lower --threads"))
    })?;
    pool.install(|| {
        let span = tracing::info_span!("run", command = %job.command, model = job.model, seed);
        span.in_scope(|| run(job, delivery))
    })
}
