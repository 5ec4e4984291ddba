//! One update of a model whose transition is a mixture of two linear Gaussian laws.

use smc_core::{Law, Model, StateSpaceModel, Step};
use smc_laws::{Mixture, Normal};

use super::{PAPER, Update, plot, published};
use crate::{Result, Run, Test};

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
    run.note("Two normal experts, 200 draws a round and a step size of 0.3; the paper states none of these. Its percentages are read from a figure, and are taken to ± 5 points.");
    let updates =
        Update::by_rounds(run, "experts", &Model::from(TwoDrifts), &[1.0, 0.0], published(2, 200))?;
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
    run.claim("Share with 80%, after one round", "40%", once.carrying(0.8), Test::Above(0.35));
    run.claim("Share with 99%, after one round", "55%", once.carrying(0.99), Test::Above(0.5));
    // The optimal kernel leaves the parents' own term: in each coordinate, the divergence from
    // a normal law of variance 2/3 to one of variance 1.
    let optimal = 2.0 / 3.0 - 1.0 - (2.0f64 / 3.0).ln();
    run.numbers("divergence of the optimal kernel", [optimal]);
    let gain = before
        .divergence()
        .minus(updates[4].divergence())
        .over(before.divergence().minus(optimal.into()));
    run.claim(
        "Part of the optimal kernel's gain in divergence, after 10 rounds",
        "close to all",
        gain,
        Test::Above(0.9),
    );
    Ok(())
}
