//! Paths, totals, quantiles and back-tests, against the Kalman filter.

use serde_json::Value;
use smc_core::math::{normal_cdf, normal_quantile};
use smc_testkit::{assert_close, assert_precise, mean_and_error};

use crate::{
    Desk, LEVEL_PRIOR, NILE, OPEN_NILE, assert_has, column, head, nile_grid, number, numbers,
    posterior_mean,
};

const NOISE: f64 = 122.88;

/// The variance of the next ten observations' sum, given that of the last level.
fn total_variance(last: f64, level_sd: f64) -> f64 {
    100.0 * last + 385.0 * level_sd.powi(2) + 10.0 * NOISE.powi(2)
}

fn assert_mean(desk: &Desk, line: &str, pointer: &str, exact: f64, largest_error: f64) {
    let run = |seed| number(desk.json(&format!("{line} --seed {seed}")).pointer(pointer).unwrap());
    let (mean, error) = mean_and_error((1..=10).map(run));
    assert_precise(pointer, mean, error, exact, largest_error);
}

#[test]
fn the_tails_of_a_total_are_the_exact_ones() {
    let desk = Desk::new();
    let last = &desk.json(&format!("filter {NILE} --method kalman"))["states"][0];
    let sd = total_variance(number(&last["sd"][99]).powi(2), 38.33).sqrt();
    let line = format!("forecast {NILE} --horizon 10 --quantiles 0.01,0.99");
    let exact = desk.json(&format!("{line} --method kalman"));
    for level in [0.01, 0.99] {
        let quantile = 10.0 * number(&last["mean"][99]) + sd * normal_quantile(level);
        let pointer = format!("/totals/0/quantiles/{level}/9");
        assert_close(number(exact.pointer(&pointer).unwrap()), quantile, 1e-6);
        assert_mean(&desk, &line, &pointer, quantile, 15.0);
    }
}

/// The covariance of a column between two steps of some paths, with its standard error.
fn covariance(paths: &str, name: &str, length: usize, steps: [usize; 2]) -> (f64, f64) {
    let values = column(paths, name);
    let means = steps.map(|step| mean_and_error(values.chunks(length).map(|path| path[step])).0);
    mean_and_error(
        values.chunks(length).map(|path| (path[steps[0]] - means[0]) * (path[steps[1]] - means[1])),
    )
}

#[test]
fn paths_have_the_exact_covariance_between_steps() {
    let desk = Desk::new();
    let filtered =
        numbers(&desk.json(&format!("filter {NILE} --method kalman"))["states"][0]["sd"]);
    let smoothed =
        numbers(&desk.json(&format!("smooth {NILE} --method kalman"))["states"][0]["sd"]);
    let step = 38.33f64.powi(2);
    for method in ["kalman", "particle"] {
        desk.ok(&format!(
            "forecast {NILE} --horizon 10 --paths 20000 --method {method} --seed 1 --out f"
        ));
        let (found, error) = covariance(&desk.read("f/paths.csv"), "y", 10, [2, 9]);
        assert_precise(method, found, error, filtered[99].powi(2) + 3.0 * step, 300.0);
    }
    let exact = filtered[50].powi(2) / (filtered[50].powi(2) + step) * smoothed[51].powi(2);
    for method in ["kalman", "backward", "fixed-lag"] {
        desk.ok(&format!("smooth {NILE} --paths 2000 --method {method} --seed 1 --out s"));
        let (found, error) = covariance(&desk.read("s/paths.csv"), "level", 100, [50, 51]);
        assert_precise(method, found, error, exact, 90.0);
    }
}

#[test]
fn further_quantiles_are_in_every_table() {
    let desk = Desk::new();
    for (command, tables) in
        [("filter", "states observations predictions"), ("smooth", "states observations")]
    {
        desk.ok(&format!("{command} {NILE} --quantiles 0.025 --method kalman --out exact"));
        for seed in [1, 2] {
            desk.ok(&format!("{command} {NILE} --quantiles 0.025 --seed {seed} --out run{seed}"));
        }
        desk.ok("merge run1 run2 --out both");
        for (folder, table) in ["run1", "both"]
            .into_iter()
            .flat_map(|own| tables.split(' ').map(move |table| (own, table)))
        {
            let [exact, found] =
                ["exact", folder].map(|own| desk.read(&format!("{own}/{table}.csv")));
            let gaps = column(&found, "q02.5")
                .into_iter()
                .zip(column(&exact, "q02.5"))
                .zip(column(&exact, "sd"));
            let (gap, _) =
                mean_and_error(gaps.map(|((found, exact), sd)| ((found - exact) / sd).abs()));
            // A 2.5% quantile of 2,000 draws has an error of 0.06 sd, and the 5% one lies 0.3 sd away.
            assert!(gap < 0.1, "{command} {folder} {table}: {gap}");
        }
    }
    desk.fails(2, &format!("filter {NILE} --quantiles 5"), &["between 0 and 1"]);
}

#[test]
fn new_rows_reweigh_a_fit_to_the_exact_mixture() {
    let desk = Desk::new();
    head(&desk, "nile.csv", 70, "early.csv");
    let grid = nile_grid(100);
    let answers = |seed: u32| {
        desk.ok(&format!(
            "fit {} {LEVEL_PRIOR} --seed {seed} --out fit",
            OPEN_NILE.replace("nile", "early")
        ));
        let method = if seed.is_multiple_of(2) { "kalman" } else { "particle" };
        let rest = format!("local-level nile.csv --posterior fit --method {method} --seed {seed}");
        [format!("filter {rest}"), format!("forecast {rest} --horizon 10 --quantiles 0.01,0.99")]
            .map(|line| desk.json(&line))
    };
    let runs: Vec<[Value; 2]> = (1..=8).map(answers).collect();
    assert_eq!(runs[0][0]["facts"]["new_rows"], 30.0);
    let (mean, error) =
        mean_and_error(runs.iter().map(|run| number(&run[0]["states"][0]["mean"][99])));
    assert_precise("the last level", mean, error, posterior_mean(&grid, |point| point.mean), 1.0);
    for level in [0.01, 0.99] {
        let share = |run: &[Value; 2]| {
            let quantile = number(&run[1]["totals"][0]["quantiles"][level.to_string()][9]);
            posterior_mean(&grid, |own| {
                normal_cdf(
                    (quantile - 10.0 * own.mean)
                        / total_variance(own.variance, own.level_sd).sqrt(),
                )
            })
        };
        let (mean, error) = mean_and_error(runs.iter().map(share));
        assert_precise("the share below a quantile", mean, error, level, 0.001);
    }
    desk.ok("smooth local-level early.csv --posterior fit --method kalman --paths 7 --quantiles 0.01 --out s");
    assert_eq!(column(&desk.read("s/paths.csv"), "path").last(), Some(&7.0));
    desk.write("wild.csv", desk.read("nile.csv") + "1971,4000\n1972,-2000\n1973,5000\n");
    assert_has(
        &desk.json("filter local-level wild.csv --posterior fit --method kalman")["warnings"]
            .to_string(),
        &["few-draws"],
    );
}

#[test]
fn a_back_tests_scores_are_the_kalman_filters() {
    let desk = Desk::new();
    let last = desk.json(&format!("filter {NILE} --method kalman"))["states"][0].clone();
    let flows = column(&desk.read("nile.csv"), "flow");
    let score = |row: usize| {
        let variance =
            number(&last["sd"][row - 3]).powi(2) + 3.0 * 38.33f64.powi(2) + NOISE.powi(2);
        -0.5 * ((flows[row] - number(&last["mean"][row - 3])).powi(2) / variance
            + (std::f64::consts::TAU * variance).ln())
    };
    let line = format!("backtest {NILE} --from 1931 --horizon 3");
    let exact = desk.json(&format!("{line} --method kalman --out exact"))["scores"][2].clone();
    assert_eq!((&exact["horizon"], &exact["forecasts"]), (&3.into(), &40.into()));
    assert_close(number(&exact["log_score"]), mean_and_error((60..100).map(score)).0, 1e-9);
    assert_mean(&desk, &line, "/scores/2/log_score", number(&exact["log_score"]), 0.002);
    assert_mean(&desk, &line, "/scores/2/crps", number(&exact["crps"]), 0.3);
    desk.ok(&format!("{} --method kalman --out wide", line.replace("122.88", "400")));
    let table = desk.json("compare wide exact");
    assert_eq!(
        (&table["criterion"], &table["runs"][0]["folder"]),
        (&"log_score".into(), &"exact".into())
    );
    desk.ok(&format!("{} --method kalman --out later", line.replace("1931", "1941")));
    desk.fails(2, "compare later exact", &["--from"]);
}

#[test]
fn no_forecast_depends_on_a_row_after_its_origin() {
    let desk = Desk::new();
    desk.write(
        "lag.smc",
        "parameter pull = 0.3 ~ uniform(0, 1)
        initial { x ~ normal(1000, 500) }
        transition { x ~ normal(x + pull * (previous(flow) - x), 40) }
        observation { flow ~ normal(x, 120) }",
    );
    let original = desk.read("nile.csv");
    for (model, origin) in [("local-level", 1938), ("local-level", 1950), ("lag.smc", 1950)] {
        let changed = |line: &str| match line[..4].parse::<u32>() {
            Ok(year) if year > origin => format!("{year},{}\n", year % 7 * 40 + 800),
            _ => format!("{line}\n"),
        };
        let [one, other] = [original.clone(), original.lines().map(changed).collect()].map(|text| {
            desk.write("rows.csv", text);
            desk.ok(&format!("backtest {model} rows.csv --from 1941 --horizon 3 --particles 100 --iterations 200 --seed 1 --out b"));
            let text = desk.read("b/forecasts.csv");
            let laws = text.lines().skip(1).map(|line| line.split(',').take(9).collect::<Vec<_>>().join(","));
            laws.partition::<Vec<_>, _>(|line| line[..4].parse::<u32>().unwrap() <= origin)
        });
        assert!(!one.0.is_empty() && one.0 == other.0 && one.1 != other.1, "{model} {origin}");
    }
}

#[test]
fn uneven_times_are_named_unless_the_model_heeds_them() {
    let desk = Desk::new();
    desk.write("gaps.csv", "time,y\n1,0.2\n1.3,0.1\n6.7,0.5\n7,0.4\n");
    assert_has(
        &desk.pipe("filter local-level gaps.csv", "").stderr,
        &["0.300 to 5.40 apart", "6.7"],
    );
    desk.write("dt.smc", "initial { x ~ normal(0, 1) }\ntransition { x ~ normal(x, sqrt(dt)) }\nobservation { y ~ normal(x, 1) }");
    assert_eq!(desk.json("filter dt.smc gaps.csv --seed 1")["warnings"], serde_json::json!([]));
}
