//! The bootstrap, guided and auxiliary filters, against the Kalman filter's evidence.

use smc_core::Model;
use smc_core::outcome::{Axis, Figure};
use smc_core::proposal::ProposalPlugin;
use smc_filter::{KalmanFilter, ParticleFilter, settings};
use smc_proposals::Optimal;

use super::{LinearGaussian, PAPER, simulate};
use crate::{Estimate, Result, Run, Test};

experiment!(
    "three-filters",
    PAPER,
    "Propositions 6.1 and 6.2: bootstrap, guided and auxiliary filters",
    run
);

const PARTICLES: usize = 100;
const STEPS: usize = 25;
const GAINS: [f64; 4] = [1.0 / 3.0, 1.0, 3.0, 10.0];
const FILTERS: [&str; 3] = ["bootstrap", "guided", "auxiliary"];

/// The error of one filter's log evidence, on fresh data.
fn error(model: &Model, name: &str, seed: u64) -> Result<f64> {
    let data = simulate(model, STEPS, seed)?;
    let mut filter = ParticleFilter::new(model, settings(PARTICLES).seed(seed).ess_threshold(1.0))?;
    if name != "bootstrap" {
        filter = filter
            .with_proposal(Optimal::default().build(model, None, seed)?)
            .auxiliary(name == "auxiliary");
    }
    Ok(filter.run(&data)? - KalmanFilter::new(model)?.run(&data)?)
}

fn run(run: &mut Run) -> Result<()> {
    let count = 4_000;
    // The filters are closest at β = 1, so most of the time goes there.
    let fewer = count / 8;
    run.note(format!(
        "The propositions concern one step and give no figures. This measures the RMSE of log Z over {count} simulated series \
         of {STEPS} steps from equation (6) at β = 1 and {fewer} at other β, with {PARTICLES} particles resampled at every step, and the optimal proposal and look-ahead."
    ));
    let mut figure = Figure::new(
        "Error of the log evidence",
        Axis::Log("observation gain β".into()),
        Axis::Log("RMSE".into()),
    )
    .caption("Sharper observations hurt the bootstrap filter and help the other two.");
    let mut errors = Vec::new();
    for name in FILTERS {
        let mut by_gain = Vec::new();
        for gain in GAINS {
            let model = Model::from(LinearGaussian { gain });
            let count = if gain == 1.0 { count } else { fewer };
            let draws =
                run.replicates(&format!("{name} {gain}"), count, |seed| error(&model, name, seed))?;
            if gain == 1.0 {
                let ratio = Estimate::mean(draws.iter().map(|error| error.exp()));
                run.extension(
                    format!("Mean of Ẑ / Z, {name} filter, β = 1"),
                    ratio,
                    Test::UNBIASED,
                );
            }
            by_gain.push(Estimate::root_mean_square(draws));
        }
        figure = figure.line(name, GAINS.into_iter().zip(by_gain.iter().map(|error| error.value)));
        run.numbers(format!("RMSE by gain, {name}"), by_gain.clone());
        errors.push(by_gain);
    }
    run.numbers("gains", GAINS);
    run.figure("errors", figure);
    for (better, index) in [(1, 1), (1, 2), (2, 1)] {
        let statement = format!(
            "RMSE of the {} filter over the {} filter's, β = {}",
            FILTERS[better],
            FILTERS[better - 1],
            GAINS[index]
        );
        run.claim(
            statement,
            "smaller",
            errors[better][index].over(errors[better - 1][index]),
            Test::Below(1.0),
        );
    }
    Ok(())
}
