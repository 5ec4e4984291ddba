//! Futures in which parameters change.

use serde_json::Value;
use smc_testkit::{assert_close, assert_within};

use crate::{Desk, assert_has, autoregression, number};

fn column(track: &Value, key: &str) -> Vec<f64> {
    track[key].as_array().unwrap().iter().map(number).collect()
}

#[test]
fn futures_share_their_random_numbers() {
    let desk = autoregression();
    desk.ok("fit ar.smc ar.csv -p rho=0.8 --seed 1 --out fitted");
    let scenarios = "--scenario same:rho=1*rho --scenario pushed:drift=drift+2*(rho+0.2)";
    for how in ["", "--method kalman", "--posterior fitted --particles 200"] {
        let answer =
            desk.json(&format!("forecast ar.smc ar.csv --horizon 3 {scenarios} {how} --seed 1"));
        let unchanged = column(&answer["states"][0], "mean");
        for (place, shifts) in [(0, [0.0; 3]), (1, [2.0, 3.6, 4.88])] {
            let future = &answer["scenarios"][place];
            for (step, shift) in shifts.into_iter().enumerate() {
                assert_close(
                    column(&future["states"][0], "mean")[step] - unchanged[step],
                    shift,
                    1e-9,
                );
                for key in ["mean", "q05", "q95"] {
                    assert_close(column(&future["differences"][1], key)[step], shift, 1e-9);
                }
            }
        }
    }
}

#[test]
fn a_scenario_may_start_later() {
    let desk = autoregression();
    let job = |time: &str| {
        let text = format!(
            "command = 'forecast'\nmodel = 'ar.smc'\nhorizon = 3\nscenarios = ['late: drift = 1, tau = 2 * tau from {time}']\n[data]\npath = 'ar.csv'"
        );
        desk.write("job.toml", text);
    };
    job("101");
    let answer = desk.json("run job.toml --out later");
    for (found, exact) in
        column(&answer["scenarios"][0]["differences"][0], "mean").into_iter().zip([0.0, 1.0, 1.8])
    {
        assert_close(found, exact, 1e-9);
    }
    assert_has(&desk.read("later/differences.csv"), &["scenario,time,quantity,mean", "late,103,y"]);
    assert_has(&desk.read("later/report.html"), &["Scenarios: y"]);
    job("50");
    desk.fails(2, "run job.toml", &["100", "103"]);
    desk.fails(2, "forecast ar.smc ar.csv --horizon 3 --scenario a:rh=1", &["`rho`"]);
    desk.fails(
        2,
        "forecast ar.smc ar.csv --horizon 3 --scenario a:rho=2*rho",
        &["scenario `a`", "rho"],
    );
}

#[test]
fn large_counts_share_their_random_numbers_too() {
    let desk = Desk::new();
    desk.write(
        "counts.smc",
        "parameter rate = 1000
        initial { x = 0 }
        transition { let noise ~ gamma(400, 400); let born ~ poisson(rate * noise); x ~ binomial(born, 0.5) }
        observation { y ~ poisson(x + 1) }",
    );
    desk.write("counts.csv", "y\n1\n");
    let answer =
        desk.json("forecast counts.smc counts.csv --horizon 2 --scenario more:rate=1010 --seed 1");
    // Alone, x has the variance 500 + 625, and two independent futures would differ by 47.
    let sd = column(&answer["states"][0], "sd")[1];
    assert_within("the sd", sd, sd / 20_000f64.sqrt(), 1125f64.sqrt());
    let change = &answer["scenarios"][0]["differences"][0];
    let spread = column(change, "sd")[1];
    // The change is 5 times the noise, and each count is rounded. The sd is no measure of this, since
    // a few futures in a hundred part where only one's proposal is rejected.
    assert!(column(change, "q05")[1] >= 3.0 && column(change, "q95")[1] <= 7.0, "{change}");
    assert_within("the change", column(change, "mean")[1], spread / 100.0, 5.0);
}

#[test]
fn a_forecast_returns_to_the_data_s_own_scale() {
    let desk = Desk::new();
    desk.write(
        "noise.smc",
        "parameter size = 1
        initial { x ~ normal(size, 0.6 * size) }
        transition { x ~ normal(size, 0.6 * size) }
        observation { y ~ normal(x, 0.8 * size) }",
    );
    desk.write("sales.csv", "y\n90\n110\n100\n");
    let log_normal = |mean: f64, variance: f64| (mean + variance / 2.0).exp();
    for (flags, exact) in [
        ("log -p size=0.5", log_normal(0.5, 0.25)),
        ("diff -p size=5", 115.0),
        ("log-returns -p size=10", 100.0 * log_normal(0.3, 0.03)),
    ] {
        for method in ["kalman", "particle"] {
            let line =
                format!("noise.smc sales.csv --transform {flags} --method {method} --seed 1");
            let answer = desk.json(&format!("forecast {line} --horizon 3 --out ahead"));
            let own = &answer["untransformed"][0];
            assert_within(flags, column(own, "mean")[2], column(own, "sd")[2] / 100.0, exact);
        }
    }
    assert_has(&desk.read("ahead/untransformed.csv"), &["time,column,mean", "6,y,"]);
    assert_has(&desk.read("ahead/report.html"), &["Forecast: y"]);

    desk.write("sales.csv", "y\n90\n110\nNA\n");
    let answer = desk.json("forecast noise.smc sales.csv --transform diff --horizon 1");
    assert!(answer["untransformed"][0]["mean"][0].is_null());
    assert_has(&answer["warnings"].to_string(), &["last row has a missing value"]);
}
