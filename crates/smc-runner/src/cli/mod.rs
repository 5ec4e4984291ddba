//! The command line.

mod flags;
mod values;

use std::path::{Path, PathBuf};

use clap::{Args, Parser, Subcommand};
pub use flags::{Delivery, StreamFlags, spelt_like};
use flags::{MethodFlags, ModelFlags, ReadFlags, TABLES};
use smc_job::{Choice, Context, Error, Job, Verb};
use values::count;

/// Sequential Monte Carlo: hidden states and likelihoods from noisy data, each with its error.
#[derive(Parser)]
#[command(
    name = "smc",
    version,
    after_help = "Example:
  smc fit flu.smc cases.csv --out results"
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Request,
}

#[derive(Subcommand)]
pub enum Request {
    /// The hidden state given the data so far, and the log-likelihood
    #[command(after_help = "Examples:
  smc filter local-level nile.csv -p level_sd=38 -p observation_sd=123 --out results
  tail -f -n +1 sensor.csv | smc filter local-level - --stream -p level_sd=0.1")]
    Filter {
        /// The --out folder of a fit to average over; later rows reweigh its draws
        #[arg(long, value_name = "DIR")]
        posterior: Option<PathBuf>,
        #[command(flatten)]
        inference: Inference,
        #[command(flatten)]
        stream: StreamFlags,
    },
    /// The hidden state at each time, given all the data
    #[command(after_help = "Example:
  smc smooth local-level nile.csv --out results")]
    Smooth {
        /// The --out folder of a fit, whose uncertainty the bands then carry
        #[arg(long, value_name = "DIR")]
        posterior: Option<PathBuf>,
        /// The joint paths to write to paths.csv [default: 20]
        #[arg(long, value_name = "K", value_parser = count, allow_hyphen_values = true)]
        paths: Option<usize>,
        #[command(flatten)]
        inference: Inference,
        #[command(flatten)]
        stream: StreamFlags,
    },
    /// States and observations after the data ends
    #[command(after_help = "Example:
  smc forecast local-level nile.csv --horizon 10")]
    Forecast {
        /// The --out folder of a fit, whose uncertainty the bands then carry
        #[arg(long, value_name = "DIR")]
        posterior: Option<PathBuf>,
        /// The number of steps ahead
        #[arg(long, value_name = "H", value_parser = count, allow_hyphen_values = true, required_unless_present = "inputs")]
        horizon: Option<usize>,
        /// A table with the times and covariates of the steps ahead
        #[arg(long, value_name = "FILE")]
        inputs: Option<PathBuf>,
        /// A future in which parameters change, as in 'closed: beta = 0.7 * beta from 20'
        #[arg(long = "scenario", value_name = "NAME: CHANGES")]
        scenarios: Vec<String>,
        /// The joint paths to write to paths.csv [default: 20]
        #[arg(long, value_name = "K", value_parser = count, allow_hyphen_values = true)]
        paths: Option<usize>,
        #[command(flatten)]
        inference: Inference,
    },
    /// Forecasts of known rows from a rolling origin, and their scores
    #[command(after_help = "Example:
  smc backtest local-level nile.csv --from 1940 --horizon 5")]
    Backtest {
        /// The first time to forecast; unknown parameters are fitted on the rows before it
        #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
        from: String,
        /// The most rows ahead [default: 1]
        #[arg(long, value_name = "H", value_parser = count, allow_hyphen_values = true)]
        horizon: Option<usize>,
        /// Give a prior, as in 'rho=uniform(0,1)'
        #[arg(long = "prior", value_name = "NAME=LAW", value_parser = values::assignment)]
        priors: Vec<(String, String)>,
        #[command(flatten)]
        inference: Inference,
    },
    /// A model's parameters, and whether to trust them
    #[command(after_help = "Example:
  smc fit local-level nile.csv --prior 'level_sd=uniform(0,150)' --out fitted")]
    Fit(Estimation),
    /// The parameters of highest likelihood, and the AIC
    #[command(
        visible_alias = "maximize",
        after_help = "Example:
  smc maximise local-level nile.csv --start 'level_sd=uniform(1,100)' --out best"
    )]
    Maximise(Estimation),
    /// A parameter's profile likelihood, and its 95% interval
    #[command(
        after_help = "Example:
  smc profile local-level nile.csv --parameter level_sd",
        mut_arg("parameters", |flag| flag
            .value_parser(values::parameter_or_name)
            .value_name("NAME[=VALUE]")
            .help("With no value, the parameter to profile; with one, a parameter to fix"))
    )]
    Profile(Estimation),
    /// Runs on the same data side by side, by AIC, evidence or forecast scores
    #[command(after_help = "Example:
  smc compare simple seasonal")]
    Compare {
        /// The --out folders of the runs
        #[arg(value_name = "DIR", required = true)]
        folders: Vec<PathBuf>,
        /// Print one JSON object in place of the table
        #[arg(long)]
        json: bool,
    },
    /// A static target's posterior and its normalising constant
    #[command(after_help = "Example:
  smc sample probit-regression pima.csv --response type --column npreg,glu,bmi,age")]
    Sample(Sampling),
    /// Synthetic data, as CSV that `smc filter` reads back
    #[command(after_help = "Example:
  smc simulate stochastic-volatility --steps 500 -p rho=0.9 --seed 1 > returns.csv")]
    Simulate(Simulation),
    /// Test that a model's samplers agree with its densities
    #[command(after_help = "Example:
  smc check stochastic-volatility -p rho=0.5 --proposal laplace")]
    Check {
        #[command(flatten)]
        model: ModelFlags,
        /// Test this proposal only [default: all that serve the model]
        #[arg(long, value_name = "NAME")]
        proposal: Option<String>,
        /// An option of that proposal
        #[arg(short, long = "option", value_name = "NAME=VALUE", value_parser = values::option, requires = "proposal")]
        options: Vec<(String, serde_json::Value)>,
        /// A table with real times and covariates to test at
        #[arg(long, value_name = "FILE")]
        inputs: Option<PathBuf>,
        #[command(flatten)]
        reading: ReadFlags,
        #[command(flatten)]
        delivery: Delivery,
    },
    /// Run a job file; every --out folder holds the one that reproduces it
    #[command(after_help = "Example:
  smc run results/job.toml --out again")]
    Run {
        /// The job file
        #[arg(value_name = "JOB.toml")]
        job: PathBuf,
        #[command(flatten)]
        delivery: Delivery,
        #[command(flatten)]
        stream: StreamFlags,
    },
    /// Pool independent runs of one job
    #[command(after_help = "Example:
  smc merge runs/* --out pooled")]
    Merge {
        /// The --out folders of runs that differ in --replicate or --seed alone
        #[arg(value_name = "DIR", required = true)]
        folders: Vec<PathBuf>,
        /// The runs' data, if it has moved
        #[arg(long, value_name = "FILE")]
        data: Option<PathBuf>,
        /// Write the tables, report.html and job.toml to this folder
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
        /// Print one JSON object in place of the summary
        #[arg(long)]
        json: bool,
    },
    /// What is registered, and what combines with what
    #[command(after_help = "Example:
  smc list")]
    List {
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// A model's parameters and priors, or a method's options
    #[command(after_help = "Example:
  smc describe stochastic-volatility")]
    Describe {
        /// A name from `smc list`, or a model file
        name: String,
    },
    /// Print a script that completes commands and flags in your shell
    #[command(after_help = "Example:
  smc completions bash > ~/.local/share/bash-completion/completions/smc")]
    Completions {
        /// Your shell
        shell: clap_complete::Shell,
    },
}

/// What every command on a model and a series takes.
#[derive(Args)]
pub struct Inference {
    #[command(flatten)]
    model: ModelFlags,
    /// A table, such as CSV, a workbook or Parquet; - for standard input
    #[arg(required_unless_present = "checkpoint")]
    data: Option<PathBuf>,
    /// The column that tells a panel's independent series apart
    #[arg(long, value_name = "COLUMN", help_heading = TABLES)]
    unit: Option<String>,
    #[command(flatten)]
    delivery: Delivery,
    #[command(flatten)]
    method: MethodFlags,
    #[command(flatten)]
    reading: ReadFlags,
}

impl Inference {
    pub fn into_job(self, verb: Verb, context: &Context) -> Result<(Job, Delivery), Error> {
        let has_data = self.data.is_some();
        if !has_data && verb != Verb::Forecast {
            return Err(smc_core::Error::input(
                "give the data's file after the model, or - for standard input",
            )
            .into());
        }
        let mut data = self.reading.into_data(self.data.unwrap_or_default());
        data.read.unit = self.unit;
        let mut job = self.model.into_job(verb, context, |job| {
            job.covariate_file =
                job.covariate_file.take().map(|table| spelt_like(Some(&data), table));
            job.data = has_data.then_some(data);
        })?;
        self.method.apply(&mut job);
        Ok((job, self.delivery))
    }
}

/// What the commands take that estimate a model's parameters.
#[derive(Args)]
pub struct Estimation {
    /// Give a prior, as in 'rho=uniform(0,1)'; a search only draws its starts from it
    #[arg(long = "prior", value_name = "NAME=LAW", value_parser = values::assignment)]
    priors: Vec<(String, String)>,
    /// Where searches or chains begin: a number, a law as in 'beta=uniform(1,5)', or an earlier --out folder
    #[arg(long = "start", value_name = "NAME=VALUE|DIR")]
    starts: Vec<String>,
    /// What computes the likelihood: auto, particle, sqmc, kalman, rao-blackwellised or nested [default: auto]
    #[arg(long, value_name = "NAME")]
    likelihood: Option<String>,
    #[command(flatten)]
    inference: Inference,
}

impl Estimation {
    pub fn into_job(self, verb: Verb, context: &Context) -> Result<(Job, Delivery), Error> {
        let (mut job, delivery) = self.inference.into_job(verb, context)?;
        job.priors = self.priors.into_iter().collect();
        job.likelihood = self.likelihood.map(Choice::named);
        let (folders, values): (Vec<_>, Vec<_>) =
            self.starts.iter().partition(|own| Path::new(own).is_dir());
        let value = |text: &String| {
            values::assignment(text).map_err(|_| {
                smc_core::Error::input(format!(
                    "--start {text} is no folder; give that of a fit, or NAME=VALUE"
                ))
            })
        };
        job.starts = values.into_iter().map(value).collect::<Result<_, _>>()?;
        for folder in folders {
            job = context.with_start(job, Path::new(folder))?;
        }
        Ok((job, delivery))
    }
}

/// What `smc sample` takes.
#[derive(Args)]
pub struct Sampling {
    #[command(flatten)]
    model: ModelFlags,
    /// A table, if the target takes data; - for standard input
    data: Option<PathBuf>,
    /// A regression's outcome
    #[arg(long, value_name = "NAME")]
    response: Option<String>,
    /// Replace a prior, as in 'intercept=normal(0,2)'
    #[arg(long = "prior", value_name = "NAME=LAW", value_parser = values::assignment)]
    priors: Vec<(String, String)>,
    #[command(flatten)]
    delivery: Delivery,
    #[command(flatten)]
    method: MethodFlags,
    #[command(flatten)]
    reading: ReadFlags,
}

impl Sampling {
    pub fn into_job(self, context: &Context) -> Result<(Job, Delivery), Error> {
        let mut job = self.model.into_job(Verb::Sample, context, |_| ())?;
        job.data = self.data.map(|path| self.reading.into_data(path));
        job.response = self.response;
        job.priors = self.priors.into_iter().collect();
        self.method.apply(&mut job);
        Ok((job, self.delivery))
    }
}

/// What `smc simulate` takes.
#[derive(Args)]
pub struct Simulation {
    #[command(flatten)]
    model: ModelFlags,
    /// The number of steps
    #[arg(long, value_name = "T", value_parser = count, allow_hyphen_values = true, required_unless_present_any = ["inputs", "posterior"])]
    steps: Option<usize>,
    /// A table with the times and covariates to simulate at
    #[arg(long, value_name = "FILE")]
    inputs: Option<PathBuf>,
    /// The column of --inputs that tells a panel's series apart
    #[arg(long, value_name = "COLUMN", requires = "inputs", help_heading = TABLES)]
    unit: Option<String>,
    /// Print the hidden states too
    #[arg(long)]
    states: bool,
    /// The number of series, which a column `path` tells apart
    #[arg(long, value_name = "K", value_parser = count, allow_hyphen_values = true)]
    paths: Option<usize>,
    /// Draw each path's parameters from the priors
    #[arg(long)]
    from_prior: bool,
    /// Give a prior for that, as in 'rho=uniform(0,1)'
    #[arg(long = "prior", value_name = "NAME=LAW", value_parser = values::assignment)]
    priors: Vec<(String, String)>,
    /// Draw them from the fit in this --out folder; its rows are the default
    #[arg(long, value_name = "DIR")]
    posterior: Option<PathBuf>,
    /// A regression's outcome
    #[arg(long, value_name = "NAME")]
    response: Option<String>,
    #[command(flatten)]
    delivery: Delivery,
    #[command(flatten)]
    reading: ReadFlags,
}

impl Simulation {
    pub fn into_job(self, context: &Context) -> Result<(Job, Delivery), Error> {
        let has_inputs = self.inputs.is_some();
        let mut inputs = self.reading.into_data(self.inputs.unwrap_or_default());
        inputs.read.unit = self.unit;
        let mut job = self.model.into_job(Verb::Simulate, context, |job| {
            job.covariate_file =
                job.covariate_file.take().map(|table| spelt_like(Some(&inputs), table));
            job.inputs = has_inputs.then_some(inputs);
        })?;
        job.steps = self.steps;
        job.states = self.states;
        job.paths = self.paths;
        job.from_prior = self.from_prior;
        job.priors = self.priors.into_iter().collect();
        job.response = self.response;
        Ok((with_posterior(context, job, self.posterior)?, self.delivery))
    }
}

pub fn with_posterior(context: &Context, job: Job, folder: Option<PathBuf>) -> Result<Job, Error> {
    match folder {
        Some(folder) => context.with_posterior(job, &folder),
        None => Ok(job),
    }
}
