//! From a request to a call of `smc-job`, and from its answer to the terminal.

use std::time::Instant;

use clap::CommandFactory;
use smc_core::plugin::Registry;
use smc_job::{Answer, Choice, Context, Data, Error, Job, Spelling, Verb};

use crate::cli::{Cli, Delivery, Request, StreamFlags, spelt_like, with_posterior};
use crate::monitor::Monitor;
use crate::terminal::{self, print, tell, written};
use crate::{cluster, stream};

pub fn dispatch(request: Request) -> Result<(), Error> {
    let registry = Registry::linked();
    let mut context = Context::new(&registry);
    context.team = cluster::team();
    context.spelling = Spelling::Flags;
    let (job, delivery) = match request {
        Request::Filter { inference, posterior, stream } => {
            let (job, delivery) = inference.into_job(Verb::Filter, &context)?;
            return run_or_stream(
                &context,
                with_posterior(&context, job, posterior)?,
                delivery,
                stream,
            );
        }
        Request::Smooth { inference, posterior, paths, stream } => {
            let (mut job, delivery) = inference.into_job(Verb::Smooth, &context)?;
            job.paths = paths;
            return run_or_stream(
                &context,
                with_posterior(&context, job, posterior)?,
                delivery,
                stream,
            );
        }
        Request::Backtest { from, horizon, priors, inference } => {
            let (mut job, delivery) = inference.into_job(Verb::Backtest, &context)?;
            job.from = Some(from);
            job.horizon = horizon;
            job.priors = priors.into_iter().collect();
            (job, delivery)
        }
        Request::Fit(flags) => flags.into_job(Verb::Fit, &context)?,
        Request::Maximise(flags) => flags.into_job(Verb::Maximise, &context)?,
        Request::Profile(flags) => flags.into_job(Verb::Profile, &context)?,
        Request::Compare { folders, json } => {
            let comparison = context.compare(&folders)?;
            print(if json {
                format!("{}\n", serde_json::json!(comparison))
            } else {
                comparison.to_string()
            })?;
            comparison.warnings().for_each(|warning| tell(format_args!("warning: {warning}")));
            return Ok(());
        }
        Request::Forecast { inference, horizon, inputs, scenarios, posterior, paths } => {
            let (mut job, delivery) = inference.into_job(Verb::Forecast, &context)?;
            job.scenarios = scenarios;
            job.paths = paths;
            job.horizon = horizon;
            job.inputs = inputs.map(|path| spelt_like(job.data.as_ref(), Data::at(path)));
            (with_posterior(&context, job, posterior)?, delivery)
        }
        Request::Simulate(simulation) => simulation.into_job(&context)?,
        Request::Check { model, proposal, options, inputs, reading, delivery } => {
            let mut job = model.into_job(Verb::Check, &context, |job| {
                job.inputs = inputs.map(|path| reading.into_data(path))
            })?;
            job.proposal = proposal.map(Choice::named);
            job.options = options;
            (job, delivery)
        }
        Request::Sample(sampling) => sampling.into_job(&context)?,
        Request::Run { job, delivery, stream } => {
            return run_or_stream(&context, context.load(&job)?, delivery, stream);
        }
        Request::Merge { folders, data, out, json } => {
            (context.merge(&folders, data)?, Delivery { out, json, ..Delivery::default() })
        }
        Request::List { json: true } => return print(format_args!("{}\n", context.list_json())),
        Request::List { .. } => return print(context.list()),
        Request::Describe { name } => return print(context.describe(&name)?),
        Request::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "smc", &mut script);
            return written(std::io::Write::write_all(&mut std::io::stdout(), &script));
        }
    };
    run(&context, &job, &delivery)
}

fn run_or_stream(
    context: &Context,
    mut job: Job,
    mut delivery: Delivery,
    flags: StreamFlags,
) -> Result<(), Error> {
    job.bad_rows = flags.bad_rows.or(job.bad_rows);
    if !flags.stream {
        return run(context, &job, &delivery);
    }
    // Its lines are its progress.
    delivery.quiet = true;
    call(context, &delivery, |context| stream::run(context, &job, delivery.json))
}

fn run(context: &Context, job: &Job, delivery: &Delivery) -> Result<(), Error> {
    if job.command == Verb::Simulate && delivery.json {
        let message = "a simulation is printed as CSV; leave out --json";
        return Err(smc_core::Error::input(message).into());
    }
    let started = Instant::now();
    let work = |context: &Context| {
        if stream::simulate(context, job)? { Ok(None) } else { context.run(job).map(Some) }
    };
    let answer = call(context, delivery, work)?.filter(|_| cluster::is_first());
    answer.map_or(Ok(()), |answer| deliver(&answer, delivery, started))
}

/// Does some work on the chosen threads, with its progress on the terminal.
fn call<T: Send>(
    context: &Context,
    delivery: &Delivery,
    work: impl FnOnce(&Context) -> Result<T, Error> + Send,
) -> Result<T, Error> {
    if delivery.verbose {
        terminal::trace();
    }
    let monitor = Monitor::new(delivery);
    let mut context = context.clone();
    context.observer = &monitor;
    context.detailed = delivery.out.is_some();
    context.out.clone_from(&delivery.out);
    context.checkpoint.clone_from(&delivery.checkpoint);
    context.checkpoint_every = delivery.checkpoint_every.unwrap_or(context.checkpoint_every);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(delivery.threads.unwrap_or(0).into());
    let pool = pool.stack_size(8 << 20).build().map_err(|error| {
        smc_core::Error::input(format!("cannot start the threads: {error}; lower --threads"))
    })?;
    pool.install(|| work(&context))
}

/// An inference is printed before it is written, so that a full disk does not lose it.
fn deliver(answer: &Answer, delivery: &Delivery, started: Instant) -> Result<(), Error> {
    let save = || delivery.out.iter().try_for_each(|folder| answer.save(folder));
    let warn = || {
        let warnings = answer.outcome().warnings.iter();
        warnings.for_each(|warning| tell(format_args!("warning: {}", warning.message)));
    };
    let command = answer.job().command;
    if command == Verb::Simulate {
        let saved = save();
        tell(answer.summary());
        warn();
        return saved.and(written(answer.write_simulation(std::io::stdout().lock())));
    }
    let printed =
        if delivery.json { terminal::print_json(answer) } else { print(answer.summary()) };
    warn();
    if command == Verb::Check {
        return printed.and_then(|()| save()).and_then(|()| answer.verdict());
    }
    save()?;
    let next = match &delivery.out {
        Some(folder) => format!("; open {}", folder.join("report.html").display()),
        None if delivery.json => String::new(),
        None => "; --out DIR writes every table and a report".into(),
    };
    tell(format_args!("done in {:.2} s{next}", started.elapsed().as_secs_f64()));
    printed.and_then(|()| answer.verdict())
}
