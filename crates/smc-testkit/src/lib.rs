//! Statistical assertions and exactly solvable models for the workspace's tests.

mod checkpoint;
mod models;
mod posteriors;

use std::path::PathBuf;
use std::sync::Arc;

pub use checkpoint::Memory;
pub use models::{PoorGuide, Scalar, TwoState, UnitWalk};
pub use posteriors::Simple;
use smc_core::Series;
use smc_resample::{Multinomial, Resampler, Residual, Stratified, Systematic};

/// A correct estimate is further than this many standard errors from the truth about once in
/// 150,000 checks, so a suite of a thousand checks seldom fails by chance when its draws change.
pub const TOLERANCE: f64 = 4.5;

/// The mean of independent draws and its standard error.
pub fn mean_and_error(draws: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let draws: Vec<f64> = draws.into_iter().collect();
    let count = draws.len() as f64;
    let mean = draws.iter().sum::<f64>() / count;
    (
        mean,
        (draws.iter().map(|draw| (draw - mean).powi(2)).sum::<f64>() / (count * (count - 1.0)))
            .sqrt(),
    )
}

/// Asserts that an estimate is within [`TOLERANCE`] standard errors of an answer that is known
/// to six decimals, and that its error is at most `limit`. A large error would pass anything.
#[track_caller]
pub fn assert_precise(what: &str, estimate: f64, error: f64, exact: f64, limit: f64) {
    assert!(error <= limit, "{what}: {estimate} ± {error} is too noisy to test against {exact}");
    let close = (estimate - exact).abs() <= TOLERANCE * error + 1e-6;
    assert!(close, "{what}: {estimate} ± {error}, but the answer is {exact}");
}

/// The same with an error of at most a tenth of the answer, or of 1 if that is more.
#[track_caller]
pub fn assert_within(what: &str, estimate: f64, error: f64, exact: f64) {
    assert_precise(what, estimate, error, exact, 0.1 * exact.abs().max(1.0));
}

/// The same for a logarithm, whose size says nothing of the precision that it needs.
#[track_caller]
pub fn assert_log_evidence(what: &str, estimate: f64, error: f64, exact: f64) {
    assert_precise(what, estimate, error, exact, 0.25);
}

/// Asserts that independent draws have this mean.
#[track_caller]
pub fn assert_mean(what: &str, draws: impl IntoIterator<Item = f64>, exact: f64) {
    let (mean, error) = mean_and_error(draws);
    assert_within(what, mean, error, exact);
}

/// Asserts that a number with no Monte Carlo error is within `rounding` of the answer.
#[track_caller]
pub fn assert_close(value: f64, exact: f64, rounding: f64) {
    assert!((value - exact).abs() <= rounding, "{value}, but the answer is {exact}");
}

/// The four resampling schemes with their names, the default first.
pub fn schemes() -> [(&'static str, Arc<dyn Resampler>); 4] {
    [
        ("systematic", Arc::new(Systematic {})),
        ("stratified", Arc::new(Stratified {})),
        ("residual", Arc::new(Residual {})),
        ("multinomial", Arc::new(Multinomial {})),
    ]
}

/// Does `work` in a pool of this many threads.
pub fn on_threads<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> T {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    pool.expect("a few threads can be started").install(work)
}

/// The path of a file in `examples/data`.
pub fn data_file(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "../../examples/data", name].iter().collect()
}

fn second_column(name: &str) -> Vec<f64> {
    let text =
        std::fs::read_to_string(data_file(name)).expect("the example data is in the repository");
    text.lines().skip(1).filter_map(|line| line.split(',').nth(1)?.parse().ok()).collect()
}

/// The first steps of an example file that has a time and then its observations.
pub fn series(name: &str, steps: usize) -> Series {
    let text =
        std::fs::read_to_string(data_file(name)).expect("the example data is in the repository");
    let cells = text.lines().skip(1).take(steps).flat_map(|line| line.split(',').skip(1));
    let width = text.lines().next().map_or(0, |header| header.matches(',').count());
    Series::from_rows(width, cells.filter_map(|cell| cell.parse().ok()).collect::<Vec<_>>())
        .expect("the rows are whole")
}

/// The yearly flow of the Nile, 1871 to 1970.
pub fn nile() -> Series {
    Series::new(second_column("nile.csv"))
}

/// The 750 daily log-returns of the pound, in percent.
pub fn pound_returns() -> Series {
    Series::new(
        second_column("gbp_usd.csv")
            .windows(2)
            .map(|pair| 100.0 * (pair[1].ln() - pair[0].ln()))
            .collect::<Vec<_>>(),
    )
}

/// Named columns of numbers.
pub type Predictors = Vec<(String, Vec<f64>)>;

/// The predictors `npreg`, `glu`, `bmi` and `age` of the first `rows` Pima women, and who has
/// diabetes.
pub fn pima(rows: usize) -> (Predictors, Vec<bool>) {
    let text = std::fs::read_to_string(data_file("pima.csv"))
        .expect("the example data is in the repository");
    let cells = |column: usize| {
        text.lines().skip(1).take(rows).filter_map(move |line| line.split(',').nth(column))
    };
    let predictor = |(name, column): (&str, usize)| {
        (name.into(), cells(column).filter_map(|cell| cell.parse().ok()).collect())
    };
    let predictors = [("npreg", 0), ("glu", 1), ("bmi", 4), ("age", 6)].map(predictor);
    (predictors.into(), cells(7).map(|cell| cell == "Yes").collect())
}

/// The log evidence of their probit regression on all 532 rows with N(0, 10²) priors, by
/// Gauss–Hermite quadrature about the mode (7⁵ and 9⁵ nodes agree to these digits). Then each
/// coefficient's mean and standard deviation, from two independent long importance runs.
pub const PIMA: (f64, [(f64, f64); 5]) = (
    -273.573_148,
    [(-5.550, 0.474), (0.0688, 0.0242), (0.02091, 0.00232), (0.0518, 0.0102), (0.0155, 0.0075)],
);

/// The numbers of an example file that has one column.
pub fn only_column(name: &str) -> Vec<f64> {
    let text =
        std::fs::read_to_string(data_file(name)).expect("the example data is in the repository");
    text.lines().skip(1).filter_map(|line| line.parse().ok()).collect()
}
