//! The groups of flags that commands share.

use std::path::PathBuf;

use clap::Args;
use smc_core::plugin::Setting;
use smc_io::{DateOrder, Decimal, Repeats, Transform};
use smc_job::{Choice, Context, Data, Error, Job, Verb};

use super::values::{BARE, count, option, parameter};

/// A heading of the help. The flags that most runs use have none, and so come first.
pub const TABLES: &str = "Further tables, and panels";

#[derive(Args)]
pub struct ModelFlags {
    /// A model file such as flu.smc, or a model or target from `smc list`
    model: String,
    /// Fix a parameter; `smc describe MODEL` lists them
    #[arg(short, long = "parameter", value_name = "NAME=VALUE", value_parser = parameter)]
    parameters: Vec<(String, Setting)>,
    /// Fix many: a table, with a row for each unit if it has that column, or the --out folder of a maximum
    #[arg(long = "parameters", value_name = "FILE", help_heading = TABLES)]
    table: Option<PathBuf>,
    /// The parameters of a panel that have a value for each unit, named `NAME[UNIT]`
    #[arg(long, value_name = "A,B", value_delimiter = ',', help_heading = TABLES)]
    per_unit: Vec<String>,
    /// A table of a model file's covariates, with its own time column
    #[arg(long, value_name = "FILE", help_heading = TABLES)]
    covariate_file: Option<PathBuf>,
    /// The seed; without it, one is drawn and reported
    #[arg(long, value_name = "S", allow_hyphen_values = true)]
    seed: Option<u64>,
}

impl ModelFlags {
    /// `add_data` gives the job its tables, by whose unit a table of parameters is then read.
    pub fn into_job(
        self,
        verb: Verb,
        context: &Context,
        add_data: impl FnOnce(&mut Job),
    ) -> Result<Job, Error> {
        let mut job = Job::new(verb, self.model);
        let (bare, fixed): (Vec<_>, Vec<_>) =
            self.parameters.into_iter().partition(|(name, _)| name.starts_with(BARE));
        if bare.len() > 1 {
            return Err(
                smc_core::Error::input("a profile is of one parameter; run one for each").into()
            );
        }
        job.profile = bare.first().map(|(name, _)| name[BARE.len()..].into());
        job.parameters = fixed.into_iter().collect();
        job.per_unit = self.per_unit;
        job.seed = self.seed;
        job.covariate_file = self.covariate_file.map(Data::at);
        add_data(&mut job);
        match self.table {
            Some(path) => context.with_parameters(job, &path),
            None => Ok(job),
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Reading the data")]
pub struct ReadFlags {
    /// The observed columns, by name or by position from 1
    #[arg(long = "column", value_name = "A,B", value_delimiter = ',')]
    columns: Vec<String>,
    /// The time column; or YEAR,MONTH,DAY columns; or none
    #[arg(long, value_name = "NAME")]
    time: Option<String>,
    /// The column of a covariate, where it has another name
    #[arg(long = "covariate", value_name = "NAME=COLUMN")]
    covariates: Vec<String>,
    /// log, diff, or log-returns (100 × the difference of logs)
    #[arg(long)]
    transform: Option<Transform>,
    /// A further mark or number that stands for a missing value
    #[arg(long, value_name = "MARK", allow_hyphen_values = true)]
    missing: Vec<String>,
    /// One character, tab, space or none
    #[arg(long)]
    separator: Option<String>,
    /// The decimal mark: point or comma
    #[arg(long, value_name = "MARK")]
    decimal: Option<Decimal>,
    /// day-first or month-first
    #[arg(long, value_name = "ORDER")]
    dates: Option<DateOrder>,
    /// What a week such as 202401 is: iso, from Monday, or epi, from Sunday
    #[arg(long, value_name = "iso|epi")]
    weeks: Option<smc_io::Weeks>,
    /// Rows with the same time: keep them all, or the last
    #[arg(long, value_name = "keep|last")]
    repeats: Option<Repeats>,
    /// Sort rows that are in no order of time
    #[arg(long)]
    sort: bool,
    /// The encoding of a file with no byte-order mark, such as windows-1251
    #[arg(long)]
    encoding: Option<String>,
    /// The worksheet, by name or by position from 1
    #[arg(long)]
    sheet: Option<String>,
}

impl ReadFlags {
    pub fn into_data(self, path: PathBuf) -> Data {
        let mut data = Data::at(path);
        let read = &mut data.read;
        (read.columns, read.time, read.covariates) = (self.columns, self.time, self.covariates);
        (read.transform, read.missing, read.sort) = (self.transform, self.missing, self.sort);
        (read.separator, read.decimal, read.dates) = (self.separator, self.decimal, self.dates);
        read.weeks = self.weeks;
        (read.repeats, read.encoding, read.sheet) = (self.repeats, self.encoding, self.sheet);
        data
    }
}

/// Says that a table of inputs or covariates is spelt like the data.
pub fn spelt_like(data: Option<&Data>, mut table: Data) -> Data {
    if let Some(Data { read, .. }) = data {
        table.read.dates = read.dates;
        table.read.weeks = read.weeks;
        table.read.repeats = read.repeats;
        table.read.sort = read.sort;
        table.read.decimal = read.decimal;
        table.read.covariates.clone_from(&read.covariates);
        table.read.time.clone_from(&read.time);
        table.read.unit.clone_from(&read.unit);
    }
    table
}

#[derive(Args)]
#[command(next_help_heading = "Tuning the method")]
pub struct MethodFlags {
    /// The algorithm; see `smc list`
    #[arg(long, value_name = "NAME", help_heading = None::<&str>)]
    method: Option<String>,
    /// Where particles are drawn from; see `smc list`
    #[arg(long, value_name = "NAME")]
    proposal: Option<String>,
    /// The resampling scheme; see `smc list`
    #[arg(long, value_name = "NAME")]
    resample: Option<String>,
    /// An option of the method or proposal; `smc describe NAME` lists them
    #[arg(short, long = "option", value_name = "NAME=VALUE", value_parser = option)]
    options: Vec<(String, serde_json::Value)>,
    /// The number of particles, such as 1e6
    #[arg(long, value_name = "N", value_parser = count, allow_hyphen_values = true, help_heading = None::<&str>)]
    particles: Option<usize>,
    /// Choose the number of particles that gives the log-likelihood this standard error
    #[arg(long, value_name = "X", conflicts_with = "particles", allow_hyphen_values = true)]
    target_se: Option<f64>,
    /// The number of iterations or rounds, for a method that has them
    #[arg(long, value_name = "K", value_parser = count, allow_hyphen_values = true)]
    iterations: Option<usize>,
    /// Resample when the effective sample size is below F × N [default: 0.5]
    #[arg(long, value_name = "F", allow_hyphen_values = true)]
    ess_threshold: Option<f64>,
    /// Further quantiles, for every table and the JSON
    #[arg(long, value_name = "0.01,0.99", value_delimiter = ',', allow_hyphen_values = true)]
    quantiles: Vec<f64>,
    /// Use the seed's Kth independent stream; `smc merge` pools such runs
    #[arg(long, value_name = "K", allow_hyphen_values = true)]
    replicate: Option<u64>,
}

impl MethodFlags {
    pub fn apply(self, job: &mut Job) {
        job.replicate = self.replicate;
        job.quantiles = self.quantiles;
        job.method = self.method.map(Choice::named);
        job.proposal = self.proposal.map(Choice::named);
        job.resample = self.resample.map(Choice::named);
        (job.options, job.particles, job.target_se) =
            (self.options, self.particles, self.target_se);
        (job.iterations, job.ess_threshold) = (self.iterations, self.ess_threshold);
    }
}

#[derive(Args)]
#[command(next_help_heading = "Streaming")]
pub struct StreamFlags {
    /// Print one CSV line for each row as it arrives, in constant memory
    #[arg(long, conflicts_with = "out")]
    pub stream: bool,
    /// What to do with a row that is unreadable or late [default: stop]
    #[arg(long, value_name = "stop|skip", requires = "stream", value_parser = super::values::bad_rows)]
    pub bad_rows: Option<smc_job::BadRows>,
}

/// How a job is run and where its results go. None of this changes a result.
#[derive(Args, Default)]
#[command(next_help_heading = "Running")]
pub struct Delivery {
    /// Write the tables, report.html and job.toml to this folder
    #[arg(long, value_name = "DIR", help_heading = None::<&str>)]
    pub out: Option<PathBuf>,
    /// Print one JSON object in place of the summary
    #[arg(long, help_heading = None::<&str>)]
    pub json: bool,
    /// The number of threads [default: all cores]
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    /// Save progress to this file, and go on from it; a forecast starts from a stream's
    #[arg(long, value_name = "FILE")]
    pub checkpoint: Option<PathBuf>,
    /// The time between saves [default: 30]
    #[arg(long, value_name = "SECONDS", requires = "checkpoint", allow_hyphen_values = true)]
    pub checkpoint_every: Option<f64>,
    /// Trace the run, its steps and its progress on standard error
    #[arg(short, long)]
    pub verbose: bool,
    /// Show no progress
    #[arg(short, long, conflicts_with = "verbose")]
    pub quiet: bool,
}
