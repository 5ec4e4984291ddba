//! Simulations from priors and fits, and a static target's rows.

use smc_testkit::{assert_close, assert_precise, mean_and_error};

use crate::{Desk, LEVEL_PRIOR, OPEN_NILE, assert_has, column, nile_grid, posterior_mean};

/// Each `y` has the variance 1 + 4 + 1 under the priors.
const NESTED: &str = "parameter centre ~ normal(0, 1)
    parameter mu ~ normal(centre, 2)
    covariate shift
    observation { y ~ normal(mu + shift, 1) }";

#[test]
fn each_path_has_its_own_parameters() {
    let desk = Desk::new();
    let steps = |text: &str| -> Vec<f64> {
        column(text, "level").chunks(2).map(|path| (path[1] - path[0]).powi(2)).collect()
    };
    let fixed = OPEN_NILE.replace(" nile.csv", "");
    let drawn = desk.ok(&format!(
        "simulate {fixed} {LEVEL_PRIOR} --from-prior --steps 2 --paths 20000 --states --seed 1"
    ));
    let (mean, error) = mean_and_error(steps(&drawn));
    assert_precise("a squared step", mean, error, 150.0f64.powi(2) / 3.0, 150.0);
    desk.ok(&format!("fit {OPEN_NILE} {LEVEL_PRIOR} --iterations 20000 --seed 1 --out fit"));
    desk.ok("simulate local-level --posterior fit --steps 2 --paths 20000 --seed 1 --out again");
    let (mean, error) = mean_and_error(steps(&desk.read("again/paths.csv")));
    assert_precise(
        "a squared step",
        mean,
        error,
        posterior_mean(&nile_grid(100), |own| own.level_sd.powi(2)),
        40.0,
    );
    assert_eq!(column(&desk.ok("simulate local-level --posterior fit"), "time")[99], 1970.0);
}

#[test]
fn a_static_target_is_simulated_and_scored_row_by_row() {
    let desk = Desk::new();
    desk.write("nested.smc", NESTED);
    desk.write("rows.csv", "shift,y\n0,1.5\n10,12.5\n5,NA\n");
    let squares = |line: &str, centre: f64| {
        let drawn =
            column(&desk.ok(&format!("simulate nested.smc {line} --paths 10000 --seed 1")), "y");
        mean_and_error(drawn.chunks(3).map(|path| (path[1] - 10.0 - centre).powi(2)))
    };
    let (mean, error) = squares("--inputs rows.csv --from-prior", 0.0);
    assert_precise("the prior's variance", mean, error, 6.0, 0.1);
    desk.ok("sample nested.smc rows.csv --seed 1 --out fit");
    let variance = 1.0 / 2.2;
    let (mean, error) = squares("--posterior fit", 4.0 * variance);
    assert_precise("the posterior's variance", mean, error, 1.0 + variance, 0.03);
    let rows = desk.read("fit/log_likelihood.csv");
    assert!(rows.starts_with("draw,row_1,row_2\n"));
    let mu = column(&desk.read("fit/draws_equal_weight.csv"), "mu");
    for (draw, found) in column(&rows, "draw").into_iter().zip(column(&rows, "row_2")) {
        assert_close(found, -0.5 * (2.5 - mu[draw as usize - 1]).powi(2) - 0.918_938_533, 1e-5);
    }
}

#[test]
fn a_regression_predicts_as_many_cases_as_it_saw() {
    let desk = Desk::new();
    desk.ok("sample logistic-regression pima.csv --response type --column glu,bmi --particles 1000 --seed 1 --out fit");
    let drawn = column(
        &desk.ok("simulate logistic-regression --posterior fit --paths 200 --seed 1"),
        "type",
    );
    let (mean, error) = mean_and_error(drawn.chunks(532).map(|path| path.iter().sum::<f64>()));
    assert_precise("the cases", mean, error, 177.0, 1.2);
    desk.fails(2, "simulate logistic-regression --inputs pima.csv --column glu", &["--from-prior"]);
}

#[test]
fn a_check_takes_real_covariates() {
    let desk = Desk::new();
    desk.write("m.smc", "covariate error\ninitial { x ~ normal(0, 1) }\ntransition { x ~ normal(x, 1) }\nobservation { y ~ normal(x, error - 5) }");
    desk.write("errors.csv", "time,error\n1,6\n2,7\n3,5.5\n");
    desk.fails(2, "check m.smc", &["--inputs"]);
    assert_has(
        &desk.ok("check m.smc --inputs errors.csv --proposal bootstrap --seed 1"),
        &["passed"],
    );
}
