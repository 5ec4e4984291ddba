//! The default experts on real data, against the Kalman filter's evidence.

use std::time::Instant;

use smc_adapt::Experts;
use smc_core::Model;
use smc_filter::KalmanFilter;
use smc_models::LocalLevel;
use smc_testkit::nile;

use super::{PAPER, filter};
use crate::{Estimate, Result, Run, Test};

experiment!("experts-nile", PAPER, "Beyond the paper: the Nile with sharp observations", run);

fn run(run: &mut Run) -> Result<()> {
    run.note("The local-level model with level_sd = 150 and observation_sd = 5, the proposal's default options, and resampling at every step. Times are those of this machine.");
    let model = Model::from(LocalLevel {
        initial_mean: 1000.0,
        initial_sd: 500.0,
        level_sd: 150.0,
        observation_sd: 5.0,
    });
    let data = nile();
    let exact = KalmanFilter::new(&model)?.run(&data)?;
    run.data("nile.csv");
    let (runs, sizes) = run.size((4, vec![200]), (100, vec![1_000, 10_000]));
    for particles in sizes {
        let mut errors = Vec::new();
        for (name, options) in [("bootstrap", None), ("experts", Some(Experts::default()))] {
            let label = format!("{name}, N = {particles}");
            let runs = run.replicates(&label, runs, |seed| {
                // A pool of its own keeps other runs out of this one's time.
                smc_testkit::on_threads(1, || {
                    let start = Instant::now();
                    let error = filter(&model, options, particles, seed)?.run(&data)? - exact;
                    Ok((error, start.elapsed().as_secs_f64()))
                })
            })?;
            let (misses, seconds): (Vec<f64>, Vec<f64>) = runs.into_iter().unzip();
            let rmse = Estimate::root_mean_square(misses.clone());
            let variance = Estimate::variance(misses);
            let least = seconds.into_iter().fold(f64::INFINITY, f64::min);
            run.numbers(
                format!("RMSE, variance and least seconds, {label}"),
                [rmse, variance, least.into()],
            );
            errors.push(rmse);
        }
        let statement = format!("RMSE of log Z over the bootstrap filter's, N = {particles}");
        run.extension(statement, errors[1].over(errors[0]), Test::Below(0.2));
    }
    Ok(())
}
