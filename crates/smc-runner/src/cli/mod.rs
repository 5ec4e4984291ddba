//! The command line.

mod flags;
mod values;

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
pub use flags::{Delivery, spelt_like};
use flags::{MethodFlags, ModelFlags, ReadFlags};
use smc_job::{Job, Verb};
use values::count;

/// Sequential Monte Carlo: hidden states and likelihoods from noisy data, each with its error.
#[derive(Parser)]
#[command(
    name = "smc",
    version,
    after_help = "Example:
  smc filter stochastic-volatility rates.csv --transform log-returns --out results"
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Request,
}

#[derive(Subcommand)]
pub enum Request {
    /// The hidden state at each time, given the data so far, and the log-likelihood
    #[command(after_help = "Examples:
  smc filter local-level nile.csv -p level_sd=38 -p observation_sd=123 --out results
  tail -f -n +1 sensor.csv | smc filter local-level - --stream -p level_sd=0.1")]
    Filter {
        #[command(flatten)]
        inference: Inference,
        /// Print one CSV line for each row as it arrives, in constant memory
        #[arg(long, conflicts_with_all = ["out", "checkpoint"])]
        stream: bool,
    },
    /// The hidden state at each time, given all the data
    #[command(after_help = "Example:
  smc smooth local-level nile.csv --out results")]
    Smooth {
        #[command(flatten)]
        inference: Inference,
        /// The --out folder of a fit, whose uncertainty the bands then carry
        #[arg(long, value_name = "DIR")]
        posterior: Option<PathBuf>,
    },
    /// States and observations after the data ends
    #[command(after_help = "Example:
  smc forecast local-level nile.csv --horizon 10")]
    Forecast {
        #[command(flatten)]
        inference: Inference,
        /// The --out folder of a fit, whose uncertainty the bands then carry
        #[arg(long, value_name = "DIR")]
        posterior: Option<PathBuf>,
        /// The number of steps ahead
        #[arg(long, value_name = "H", value_parser = count, allow_hyphen_values = true, required_unless_present = "inputs")]
        horizon: Option<usize>,
        /// A table with the times and covariates of the steps ahead
        #[arg(long, value_name = "FILE")]
        inputs: Option<PathBuf>,
    },
    /// A model's parameters, and whether to trust them
    #[command(after_help = "Example:
  smc fit local-level nile.csv --prior 'level_sd=uniform(0,150)' --out fitted")]
    Fit {
        #[command(flatten)]
        inference: Inference,
        /// Give a prior, as in 'rho=uniform(0,1)'
        #[arg(long = "prior", value_name = "NAME=LAW", value_parser = values::assignment)]
        priors: Vec<(String, String)>,
        /// What computes the likelihood: auto, particle, kalman, rao-blackwellised or nested [default: auto]
        #[arg(long, value_name = "NAME")]
        likelihood: Option<String>,
    },
    /// A static target's posterior and its normalising constant
    #[command(after_help = "Example:
  smc sample probit-regression pima.csv --response type --column npreg,glu,bmi,age")]
    Sample(Sampling),
    /// Synthetic data, as CSV that `smc filter` reads back
    #[command(after_help = "Example:
  smc simulate stochastic-volatility --steps 500 -p rho=0.9 --seed 1 > returns.csv")]
    Simulate {
        #[command(flatten)]
        model: ModelFlags,
        /// The number of steps
        #[arg(long, value_name = "T", value_parser = count, allow_hyphen_values = true, required_unless_present = "inputs")]
        steps: Option<usize>,
        /// A table with the times and covariates to simulate at
        #[arg(long, value_name = "FILE")]
        inputs: Option<PathBuf>,
        /// Print the hidden states too
        #[arg(long)]
        states: bool,
        #[command(flatten)]
        delivery: Delivery,
    },
    /// Test that a model's and its proposals' samplers agree with their densities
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
    },
    /// Pool independent runs of one job: their evidence, states, draws and chains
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
    /// A plugin's parameters or options, with their defaults and priors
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
    /// A table: CSV or other delimited text, .xlsx or gzip; - for standard input
    data: PathBuf,
    #[command(flatten)]
    reading: ReadFlags,
    #[command(flatten)]
    method: MethodFlags,
    #[command(flatten)]
    delivery: Delivery,
}

impl Inference {
    pub fn into_job(self, verb: Verb) -> (Job, Delivery) {
        let mut job = self.model.into_job(verb);
        job.data = Some(self.reading.into_data(self.data));
        job.covariate_file =
            job.covariate_file.take().map(|table| spelt_like(job.data.as_ref(), table));
        self.method.apply(&mut job);
        (job, self.delivery)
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
    reading: ReadFlags,
    #[command(flatten)]
    method: MethodFlags,
    #[command(flatten)]
    delivery: Delivery,
}

impl Sampling {
    pub fn into_job(self) -> (Job, Delivery) {
        let mut job = self.model.into_job(Verb::Sample);
        job.data = self.data.map(|path| self.reading.into_data(path));
        (job.response, job.priors) = (self.response, self.priors.into_iter().collect());
        self.method.apply(&mut job);
        (job, self.delivery)
    }
}
