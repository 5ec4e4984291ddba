//! The `smc` binary, used as people use it.

mod answers;
mod checkpoints;
mod combinations;
mod example_models;
mod file_faults;
mod filter_faults;
mod fits;
mod forecasts;
mod going_on;
mod graphs;
mod jobs;
mod lags;
mod likelihoods;
#[cfg(target_os = "linux")]
mod limits;
#[cfg(unix)]
mod manual;
mod merges;
mod mismatches;
mod model_faults;
mod model_files;
mod panels;
mod predictive;
#[cfg(feature = "mpi")]
mod ranks;
mod refusals;
mod released;
mod results;
mod sampler_faults;
mod samples;
mod scenarios;
mod searches;
mod sites;
mod stored_studies;
mod streams;
mod variational;
mod wording;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

const NILE: &str = "local-level nile.csv -p initial_mean=1000 -p initial_sd=500 \
                    -p level_sd=38.33 -p observation_sd=122.88";
const POUND: &str = "stochastic-volatility gbp_usd.csv --transform log-returns \
                     -p mu=-1.02 -p rho=0.9702 -p sigma=0.178";

/// A working folder with the example data in it.
struct Desk(tempfile::TempDir);

struct Run {
    status: i32,
    stdout: String,
    stderr: String,
}

impl Desk {
    fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        for name in ["nile.csv", "gbp_usd.csv", "pima.csv"] {
            std::fs::copy(smc_testkit::data_file(name), desk.path(name)).unwrap();
        }
        desk
    }

    fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_smc"));
        command.args(line.split_whitespace()).current_dir(self.0.path());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    fn pipe(&self, line: &str, input: &str) -> Run {
        let mut child = self.command(line).spawn().unwrap();
        child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        let status = output.status.code().unwrap();
        Run { status, stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    /// The standard output of a command that must succeed.
    #[track_caller]
    fn ok(&self, line: &str) -> String {
        let run = self.pipe(line, "");
        assert_eq!(run.status, 0, "smc {line}\n{}", run.stderr);
        run.stdout
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json"))).unwrap()
    }

    /// Starts a command with this checkpoint, and kills it when that first appears.
    fn kill_once_saved(&self, line: &str, checkpoint: &str) {
        let line = format!("{line} --checkpoint {checkpoint} --checkpoint-every 0.001");
        let mut killed = self.command(&line).spawn().unwrap();
        while !self.path(checkpoint).exists() && killed.try_wait().unwrap().is_none() {
            std::thread::yield_now();
        }
        killed.kill().and_then(|()| killed.wait()).unwrap();
    }

    /// Asserts that a command ends with this status, no result and these words in its message.
    #[track_caller]
    fn fails(&self, status: i32, line: &str, words: &[&str]) {
        let run = self.pipe(line, "");
        assert_eq!((run.status, run.stdout.as_str()), (status, ""), "smc {line}\n{}", run.stderr);
        assert_has(&run.stderr, words);
    }
}

#[track_caller]
fn assert_has(text: &str, words: &[&str]) {
    for word in words {
        assert!(text.contains(word), "no `{word}` in:\n{text}");
    }
}

/// An AR(1) state seen with noise, so that the Kalman filter can judge every other method.
const AUTOREGRESSION: &str = "
    parameter rho = 0.8 in (-1, 1)
    parameter sigma = 1 ~ half_normal(2)
    parameter tau = 0.7 ~ half_normal(2)
    parameter drift = 0 fixed
    initial { x ~ normal(0, 2) }
    transition { x ~ normal(drift + rho * x, sigma) }
    observation { y ~ normal(x, tau) }";

/// A desk with that model as `ar.smc`, and 100 rows of it as `ar.csv`.
fn autoregression() -> Desk {
    let desk = Desk::new();
    desk.write("ar.smc", AUTOREGRESSION);
    // Stored, since a simulation's digits may change, and many such series have their maximum at tau = 0.
    desk.write("ar.csv", include_str!("../inputs/autoregression.csv"));
    desk
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn numbers(values: &Value) -> Vec<f64> {
    values.as_array().unwrap().iter().map(number).collect()
}

/// A column of numbers in a CSV text.
fn column(text: &str, name: &str) -> Vec<f64> {
    let mut lines = text.lines().map(|line| line.split(','));
    let place = lines.next().unwrap().position(|own| own == name).expect(name);
    lines.map(|mut cells| cells.nth(place).unwrap().parse().unwrap_or(f64::NAN)).collect()
}

/// The Nile's model with `level_sd` unknown, and that parameter's prior.
const OPEN_NILE: &str =
    "local-level nile.csv -p initial_mean=1000 -p initial_sd=500 -p observation_sd=122.88";
const LEVEL_PRIOR: &str = "--prior level_sd=uniform(0,150)";

/// At one value of `level_sd`: the log-likelihood, and the mean and variance of the last level.
struct GridPoint {
    level_sd: f64,
    log_likelihood: f64,
    mean: f64,
    variance: f64,
}

/// Kalman filters of that model over its prior, on the first rows.
fn nile_grid(rows: usize) -> Vec<GridPoint> {
    let at = |index: i32| {
        let level_sd = (f64::from(index) + 0.5) / 4.0;
        let model = smc_models::LocalLevel {
            initial_mean: 1000.0,
            initial_sd: 500.0,
            level_sd,
            observation_sd: 122.88,
        };
        let mut filter = smc_filter::KalmanFilter::new(model).unwrap();
        let log_likelihood = filter.run(&smc_testkit::nile().head(rows)).unwrap();
        GridPoint {
            level_sd,
            log_likelihood,
            mean: filter.belief().mean[0],
            variance: filter.belief().covariance[0],
        }
    };
    (0..600).map(at).collect()
}

fn posterior_mean(grid: &[GridPoint], of: impl Fn(&GridPoint) -> f64) -> f64 {
    let mut weights: Vec<f64> = grid.iter().map(|point| point.log_likelihood).collect();
    smc_core::math::normalise(&mut weights);
    grid.iter().zip(weights).map(|(point, weight)| weight * of(point)).sum()
}

/// Writes the first rows of a table to another file.
fn head(desk: &Desk, from: &str, rows: usize, to: &str) {
    desk.write(
        to,
        desk.read(from).lines().take(rows + 1).map(|line| format!("{line}\n")).collect::<String>(),
    );
}
