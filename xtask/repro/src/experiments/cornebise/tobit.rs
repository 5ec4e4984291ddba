//! One censored observation, where the best kernel is not enough.

use smc_core::{Law, Model, StateSpaceModel, Step};
use smc_laws::Normal;
use smc_models::Tobit;

use super::{Case, PAPER, plot, published};
use crate::{Result, Run, Test};

experiment!("experts-tobit", PAPER, "§6.3: a tobit model, and learned multipliers", run);

/// The divergence of the optimal kernel with equal multipliers, by quadrature over the predicted
/// sum of the coordinates. Its weights are each parent's chance of a censored observation.
fn optimal_divergence(model: Tobit) -> f64 {
    let observation_sd = (2.0 * model.state_sd.powi(2) + model.observation_sd.powi(2)).sqrt();
    let ahead = Tobit { observation_sd, ..model };
    let sums = Normal::new(
        2.0 * model.phi * model.initial_mean,
        2f64.sqrt() * model.phi * model.initial_sd,
    );
    let mut mass = 0.0;
    let mut entropy = 0.0;
    for sum in (-4_000..4_000).map(|index| f64::from(index) / 100.0) {
        let log_chance = ahead.observation(&Step::new(1), &[sum, 0.0]).log_density(&0.0);
        let term = (sums.log_density(&sum) + log_chance).exp() / 100.0;
        (mass, entropy) = (mass + term, entropy + term * log_chance);
    }
    entropy / mass - mass.ln()
}

fn run(run: &mut Run) -> Result<()> {
    let (runs, particles, rounds) = run.size((5, 2_000, 5), (100, 20_000, 5_000));
    run.note(format!("Three experts and 1,000 draws a round; Student-t experts have 4 degrees of freedom. The table is after {rounds} rounds, in a fifth of the figure's {runs} runs."));
    let tobit = Tobit {
        initial_mean: 1.0,
        initial_sd: 10f64.sqrt(),
        phi: 0.8,
        state_sd: 2f64.sqrt(),
        observation_sd: 0.1f64.sqrt(),
    };
    let model = Model::from(tobit);
    let case = Case { model: &model, row: &[0.0], runs, particles };
    let [normal, mut student, mut adjusted] = [case.tuned(run, published(3, 1_000))?; 3];
    (student.student, student.freedom, adjusted.multipliers) = (true, 4.0, true);
    let curve = |label, options| case.by_rounds(run, label, options);
    let curves =
        [curve("normal", normal)?, curve("student", student)?, curve("multipliers", adjusted)?];
    plot(
        run,
        &[
            ("normal", &curves[0]),
            ("Student-t", &curves[1]),
            ("normal, with multipliers", &curves[2]),
        ],
    );

    let optimal = optimal_divergence(tobit);
    let transition = curves[0][0].divergence();
    let settled = |label, mut options: smc_adapt::Experts| {
        options.rounds = rounds;
        Case { runs: (runs / 5).max(2), ..case }
            .update(run, label, options)
            .map(|own| own.divergence())
    };
    let normal = settled("normal", normal)?;
    let student = settled("student", student)?;
    let adjusted = curves[2][5].divergence();
    run.numbers("divergence of the optimal kernel", [optimal]);
    run.claim(
        "Divergence of the transition, over the optimal kernel's",
        "about 2",
        transition.over(optimal.into()),
        Test::Between(1.5, 2.5),
    );
    run.claim(
        "Divergence of normal experts, over the optimal kernel's",
        "close to 1",
        normal.over(optimal.into()),
        Test::within(1.0, 0.1),
    );
    run.claim(
        "Divergence of Student-t experts, less that of normal ones",
        "higher",
        student.minus(normal),
        Test::Above(0.0),
    );
    run.extension(
        "Divergence with learned multipliers after 30 rounds, against the optimal kernel without",
        adjusted,
        Test::Below(optimal),
    );
    Ok(())
}
