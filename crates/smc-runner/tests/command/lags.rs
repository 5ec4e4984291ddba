//! Model files with lags, limits and regimes, against sums over a grid of states.

use smc_core::math::normal_cdf;
use smc_testkit::{assert_precise, mean_and_error};

use crate::{Desk, column, number, numbers};

const CENSORED: &str = "initial { x ~ normal(0, 1) }
    transition { x ~ normal(0.7 * x, 1) }
    observation { y ~ normal(x, 0.8) censored below 0.2 }";

const LAGGED: &str = "initial { x ~ normal(0, 1) }
    transition { x ~ normal(0.3 * x + 0.5 * previous(y), 1) }
    observation { y ~ normal(x, 0.8) }";

const REGIMES: &str = "parameter P[2, 2] = [[0.9, 0.1], [0.3, 0.7]] in simplex
    parameter level[2] = [0, 2] ordered
    initial { regime ~ categorical([0.6, 0.4]) }
    transition { regime ~ categorical(P[regime]) }
    observation { y ~ normal(level[regime], 0.8) }";

fn normal(value: f64, mean: f64, sd: f64) -> f64 {
    (-0.5 * ((value - mean) / sd).powi(2)).exp() / (sd * std::f64::consts::TAU.sqrt())
}

/// The forward recursion. `transition` takes the last observation, the old state and the new.
fn log_likelihood(
    data: &[f64],
    states: &[f64],
    initial: impl Fn(f64) -> f64,
    transition: impl Fn(f64, f64, f64) -> f64,
    observation: impl Fn(f64, f64) -> f64,
) -> f64 {
    let mut masses: Vec<f64> =
        states.iter().map(|&state| initial(state) * observation(data[0], state)).collect();
    for pair in data.windows(2) {
        let reached = |&new: &f64| {
            let ways = states.iter().zip(&masses);
            let mass: f64 = ways.map(|(&old, mass)| mass * transition(pair[0], old, new)).sum();
            mass * observation(pair[1], new)
        };
        masses = states.iter().map(reached).collect();
    }
    masses.iter().sum::<f64>().ln()
}

#[test]
fn their_likelihoods_are_the_exact_ones() {
    const WIDTH: f64 = 0.1;
    let grid: Vec<f64> = (-120..=120).map(|index| WIDTH * f64::from(index)).collect();
    let start = |state| WIDTH * normal(state, 0.0, 1.0);
    let seen = |value, state| normal(value, state, 0.8);
    let censored = |data: &[f64]| {
        let step = |_, old, new| WIDTH * normal(new, 0.7 * old, 1.0);
        let floored = |value, state: f64| {
            if value <= 0.2 { normal_cdf((0.2 - state) / 0.8) } else { seen(value, state) }
        };
        log_likelihood(data, &grid, start, step, floored)
    };
    let lagged = |data: &[f64]| {
        let step = |last, old, new| WIDTH * normal(new, 0.3 * old + 0.5 * last, 1.0);
        log_likelihood(data, &grid, start, step, seen)
    };
    let regimes = |data: &[f64]| {
        let index = |level: f64| usize::from(level > 1.0);
        let step = |_, old, new| [[0.9, 0.1], [0.3, 0.7]][index(old)][index(new)];
        log_likelihood(data, &[0.0, 2.0], |level| [0.6, 0.4][index(level)], step, seen)
    };
    let desk = Desk::new();
    let check = |model: &str, exact: &dyn Fn(&[f64]) -> f64| {
        desk.write("m.smc", model);
        desk.write("m.csv", desk.ok("simulate m.smc --steps 20 --seed 1"));
        let line = "filter m.smc m.csv --method particle --particles 1e5 --seed 1";
        let answer = desk.json(line);
        let [found, error] = ["log_evidence", "log_evidence_se"].map(|key| number(&answer[key]));
        assert_precise(model, found, error, exact(&column(&desk.read("m.csv"), "y")), 0.04);
    };
    check(CENSORED, &censored);
    check(LAGGED, &lagged);
    check(REGIMES, &regimes);
}

#[test]
fn their_own_simulations_have_uniform_transforms() {
    let desk = Desk::new();
    for model in [CENSORED, LAGGED, REGIMES] {
        desk.write("m.smc", model);
        desk.write("m.csv", desk.ok("simulate m.smc --steps 5000 --seed 1"));
        let answer = desk.json("filter m.smc m.csv --particles 1000 --seed 2");
        let transforms = numbers(&answer["predictions"][0]["pit"]);
        for level in [0.1, 0.5, 0.9] {
            let (share, error) =
                mean_and_error(transforms.iter().map(|&pit| f64::from(pit < level)));
            assert_precise(model, share, error, level, 0.008);
        }
    }
}
