//! Data that does not go with its fit, or with its model's steps, and that would still give an answer.

use crate::{AUTOREGRESSION, Desk, assert_has, autoregression, column, head};

fn codes(desk: &Desk, line: &str) -> Vec<String> {
    let answer = desk.json(&format!("{line} --seed 1"));
    let codes = answer["warnings"].as_array().unwrap().iter().map(|own| own["code"].as_str());
    codes.flatten().map(String::from).collect()
}

#[test]
fn a_fit_notices_rows_that_are_left_out_or_revised() {
    let desk = autoregression();
    head(&desk, "ar.csv", 98, "early.csv");
    desk.ok("fit ar.smc early.csv -p rho=0.8 -p tau=0.7 --seed 1 --out fit");
    let all = desk.read("ar.csv");
    let mut lines: Vec<&str> = all.lines().collect();
    for (name, from) in [("new.csv", 99), ("window.csv", 50)] {
        desk.write(name, [&lines[..1], &lines[from..]].concat().join("\n"));
    }
    lines[7] = "7,0.123";
    desk.write("revised.csv", lines.join("\n"));
    let cases: [(_, &[&str]); 5] = [
        ("early.csv", &[]),
        ("ar.csv", &[]),
        ("new.csv", &["late-start"]),
        ("window.csv", &["late-start"]),
        ("revised.csv", &["data-changed"]),
    ];
    for (data, expected) in cases {
        let line = format!("forecast ar.smc {data} --horizon 1 --posterior fit --method kalman");
        assert_eq!(codes(&desk, &line), expected, "{line}");
    }
}

#[test]
fn a_back_test_notices_parameters_that_saw_its_rows() {
    let desk = autoregression();
    for (rows, expected) in [(79, &[][..]), (80, &["seen-rows"]), (100, &["seen-rows"])] {
        head(&desk, "ar.csv", rows, "some.csv");
        desk.ok("maximise ar.smc some.csv -p tau=0.7 --seed 1 --out best");
        let line = "backtest ar.smc ar.csv --from 81 --horizon 2 --parameters best";
        assert_eq!(codes(&desk, line), expected, "{rows} rows");
    }
    desk.fails(2, "backtest ar.smc ar.csv --from June", &["write it as the data's times are"]);
}

#[test]
fn a_gap_before_a_forecast_is_noticed() {
    let desk = autoregression();
    desk.ok("filter ar.smc ar.csv --stream --checkpoint saved");
    for (times, expected) in [("101\n102", &[][..]), ("111\n112", &["uneven-times"])] {
        desk.write("future.csv", format!("time\n{times}\n"));
        for past in ["ar.csv", "--checkpoint saved"] {
            let answer = desk.json(&format!("forecast ar.smc {past} --inputs future.csv"));
            let found = answer["warnings"].as_array().unwrap().iter().map(|own| &own["code"]);
            assert_eq!(found.collect::<Vec<_>>(), expected, "{past} {times}");
        }
    }
}

#[test]
fn a_stream_names_each_gap_that_is_longer_than_before() {
    let desk = autoregression();
    desk.write("timed.smc", AUTOREGRESSION.replace("x, sigma)", "x, sigma * sqrt(dt))"));
    desk.write(
        "lagged.smc",
        AUTOREGRESSION.replace("drift +", "drift + 0.1 * previous(y, otherwise = 0) +"),
    );
    let rows = "time,y\n1,0\n2,0\n3,oops\n4,0\n5,0\n7,0\n8,0\n900,0\n";
    let gaps = |model| {
        let run = desk.pipe(&format!("filter {model} - --stream --bad-rows skip --seed 1"), rows);
        assert_eq!(run.status, 0, "{}", run.stderr);
        let parts = run.stderr.split("the most before ").skip(1);
        parts.map(|rest| rest.split(',').next().unwrap().to_owned()).collect::<Vec<_>>()
    };
    assert_eq!(gaps("ar.smc"), ["4", "900"]);
    assert_eq!(gaps("lagged.smc"), ["4", "900"]);
    assert!(gaps("timed.smc").is_empty());
}

#[test]
fn bounds_show_in_the_summary_and_the_tables() {
    let desk = autoregression();
    desk.write("limits.csv", "time,y\n1,0.5\n2,<-1\n3,0.1\n4,>2\n");
    let summary = desk.ok("filter ar.smc limits.csv --seed 1 --out all");
    assert_has(&summary, &["0 missing, 2 known only by a bound"]);
    for table in ["all/observations.csv", "all/predictions.csv"] {
        assert_eq!(column(&desk.read(table), "side"), [0.0, -1.0, 0.0, 1.0]);
    }
    desk.ok("backtest ar.smc limits.csv --from 3 -p rho=0.8 -p sigma=1 -p tau=1 --out back");
    assert_eq!(column(&desk.read("back/forecasts.csv"), "side"), [0.0, 1.0]);
    desk.write("unnamed.csv", "time,y\n1,0.5\n2,<LOD\n3,0.1\n");
    desk.fails(2, "filter ar.smc unnamed.csv", &["write the limit itself"]);
}

#[test]
fn a_scenario_for_a_covariate_is_shown_a_way() {
    let desk = Desk::new();
    let model = AUTOREGRESSION.replace("drift +", "drift + effort +");
    desk.write("fished.smc", format!("covariate effort\n{model}"));
    desk.write("past.csv", "time,y,effort\n1,0.5,1\n2,0.1,1\n");
    desk.write("future.csv", "time,effort\n3,1\n");
    let line = "forecast fished.smc past.csv --inputs future.csv --scenario ban:effort=0";
    desk.fails(2, line, &["`effort` is a covariate", "--inputs"]);
}
