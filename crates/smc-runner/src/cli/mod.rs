//! The command line.

mod flags;
mod values;

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
pub use flags::{Delivery, spelt_like};
use flags::{MethodFlags, ModelFlags, ReadFlags};
use smc_job::{Choice, Context, Error, Job, Verb};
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
        /// A future in which parameters change, as in 'closed: beta = 0.7 * beta from 20'
        #[arg(long = "scenario", value_name = "NAME: CHANGES")]
        scenarios: Vec<String>,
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
    /// Finished runs on the same data, side by side: AIC or evidence, with the errors of the differences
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
    Simulate {
        #[command(flatten)]
        model: ModelFlags,
        /// The number of steps
        #[arg(long, value_name = "T", value_parser = count, allow_hyphen_values = true, required_unless_present = "inputs")]
        steps: Option<usize>,
        /// A table with the times and covariates to simulate at
        #[arg(long, value_name = "FILE")]
        inputs: Option<PathBuf>,
        /// The column of --inputs that tells a panel's series apart
        #[arg(long, value_name = "COLUMN", requires = "inputs")]
        unit: Option<String>,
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
    /// The column that tells a panel's independent series apart
    #[arg(long, value_name = "COLUMN")]
    unit: Option<String>,
    #[command(flatten)]
    method: MethodFlags,
    #[command(flatten)]
    delivery: Delivery,
}

impl Inference {
    pub fn into_job(self, verb: Verb, context: &Context) -> Result<(Job, Delivery), Error> {
        let mut data = self.reading.into_data(self.data);
        data.read.unit = self.unit;
        let mut job = self.model.into_job(verb, context, |job| {
            job.covariate_file =
                job.covariate_file.take().map(|table| spelt_like(Some(&data), table));
            job.data = Some(data);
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
    /// Where searches or chains begin: a number, or a law as in 'beta=uniform(1,5)'
    #[arg(long = "start", value_name = "NAME=VALUE", value_parser = values::assignment)]
    starts: Vec<(String, String)>,
    /// What computes the likelihood: auto, particle, kalman, rao-blackwellised or nested [default: auto]
    #[arg(long, value_name = "NAME")]
    likelihood: Option<String>,
    #[command(flatten)]
    inference: Inference,
}

impl Estimation {
    pub fn into_job(self, verb: Verb, context: &Context) -> Result<(Job, Delivery), Error> {
        let (mut job, delivery) = self.inference.into_job(verb, context)?;
        job.priors = self.priors.into_iter().collect();
        job.starts = self.starts.into_iter().collect();
        job.likelihood = self.likelihood.map(Choice::named);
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
    reading: ReadFlags,
    #[command(flatten)]
    method: MethodFlags,
    #[command(flatten)]
    delivery: Delivery,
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
