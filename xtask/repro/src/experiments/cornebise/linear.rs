//! One update of a model whose transition is a mixture of two linear Gaussian laws.

use smc_core::{Law, Model, StateSpaceModel, Step};
use smc_laws::{Mixture, Normal};

use super::{Case, PAPER, Update, plot, published};
use crate::{Estimate, Result, Run, Test};

experiment!("experts-linear", PAPER, "§6.1: a mixture of linear Gaussian laws", run);

struct TwoDrifts;

fn around(a: f64, b: f64) -> [Normal; 2] {
    [a, b].map(|mean| Normal::new(mean, 0.1f64.sqrt()))
}

impl StateSpaceModel for TwoDrifts {
    type State = [f64; 2];
    type Observation = [f64; 2];

    fn initial(&self) -> impl Law<[f64; 2]> {
        Mixture::new([0.5, 0.5], [around(0.0, 1.0), around(0.0, -1.0)])
    }

    fn transition(&self, _: &Step, &[a, b]: &[f64; 2]) -> impl Law<[f64; 2]> {
        Mixture::new([0.5, 0.5], [around(a + 1.0, b + 1.0), around(a + 1.0, b - 1.0)])
    }

    fn observation(&self, _: &Step, &[a, b]: &[f64; 2]) -> impl Law<[f64; 2]> {
        around(a, b)
    }
}

fn run(run: &mut Run) -> Result<()> {
    run.note("Two normal experts and 200 draws a round, in 30 runs of 20,000 particles. The first experts come from k-means, since the paper does not give its own. The paper's percentages are read from a figure, and are taken to ± 5 points.");
    let model = Model::from(TwoDrifts);
    let case = Case { model: &model, row: &[1.0, 0.0], runs: 30, particles: 20_000 };
    let mut options = case.tuned(run, published(2, 200))?;
    let updates = case.by_rounds(run, "experts", options)?;
    plot(run, &[("normal experts", &updates)]);
    let before = &updates[0];
    let once = &updates[1];
    run.claim(
        "Share of particles with 80% of the weight, transition",
        "25%",
        before.carrying(0.8),
        Test::Between(0.2, 0.3),
    );
    run.claim(
        "Share with 99%, transition",
        "40%",
        before.carrying(0.99),
        Test::Between(0.35, 0.45),
    );
    run.claim(
        "Share with 80%, after one round",
        "40%",
        once.carrying(0.8),
        Test::Between(0.35, 0.45),
    );
    run.claim(
        "Share with 99%, after one round",
        "55%",
        once.carrying(0.99),
        Test::Between(0.5, 0.6),
    );
    // The optimal kernel leaves the parents' own term: in each coordinate, the divergence from
    // a normal law of variance 2/3 to one of variance 1.
    let optimal = 2.0 / 3.0 - 1.0 - (2.0f64 / 3.0).ln();
    run.numbers("divergence of the optimal kernel", [optimal]);
    let gain = |after: &Update| {
        let before = before.divergence();
        before.minus(after.divergence()).over(before.minus(optimal.into()))
    };
    let statement = "Part of the optimal kernel's gain in divergence, after 10 rounds";
    run.claim(statement, "close to all", gain(&updates[4]), Test::Above(0.9));
    options.safeguards = true;
    let mut options = case.tuned(run, options)?;
    options.rounds = 10;
    let ours = case.update(run, "safeguarded", options)?;
    run.extension("The same with our safeguards", gain(&ours), Test::Above(0.9));
    // Half of the prior is centred on the observation and a quarter 2 away on each side, with variance 0.3.
    let exact = (1.0 + (-2.0 / 0.3f64).exp()) / (2.0 * std::f64::consts::TAU * 0.3);
    let ratio = Estimate::mean(updates[4].1.iter().map(|log| log.exp() / exact));
    run.extension("Mean of Ẑ / Z after 10 rounds", ratio, Test::UNBIASED);
    Ok(())
}
