//! Futures in which parameters change.

use serde_json::Value;
use smc_testkit::assert_close;

use crate::{assert_has, autoregression, number};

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
