//! Maxima, profiles and comparisons, against exact likelihoods.

use serde_json::Value;
use smc_testkit::{assert_close, assert_log_evidence};

use crate::{AUTOREGRESSION, Desk, assert_has, autoregression, number};

fn codes(answer: &Value) -> Vec<&str> {
    answer["warnings"].as_array().unwrap().iter().map(|own| own["code"].as_str().unwrap()).collect()
}

fn height(desk: &Desk, line: &str) -> f64 {
    number(&desk.json(line)["log_evidence"])
}

#[test]
fn the_nile_s_maximum_is_the_published_one() {
    // Durbin and Koopman (2012) give the variances 1469.1 and 15099, for a diffuse start.
    let line = "maximise local-level nile.csv -p initial_mean=1000 -p initial_sd=1e5 --seed 1";
    let answer = Desk::new().json(line);
    assert_close(number(&answer["parameters"][0]["estimate"]).powi(2), 1469.1, 0.5);
    assert_close(number(&answer["parameters"][1]["estimate"]).powi(2), 15099.0, 1.0);
    assert_eq!(number(&answer["facts"]["aic"]), 4.0 - 2.0 * number(&answer["log_evidence"]));
    assert_eq!((&answer["likelihood"], codes(&answer)), (&"kalman".into(), vec![]));
}

#[test]
fn iterated_filtering_reaches_the_exact_maximum_from_wide_starts() {
    let desk = autoregression();
    let top = height(&desk, "maximise ar.smc ar.csv --seed 1");
    let starts =
        "--start rho=uniform(-0.9,0.9) --start sigma=uniform(0.1,9) --start tau=uniform(0.1,9)";
    let found = desk.json(&format!(
        "maximise ar.smc ar.csv --likelihood particle {starts} --seed 1 --out best"
    ));
    let exact = height(&desk, "filter ar.smc ar.csv --method kalman --parameters best");
    assert!(exact <= top && exact > top - 0.1, "{exact} against {top}");
    assert_log_evidence(
        "the fresh evaluation",
        number(&found["log_evidence"]),
        number(&found["log_evidence_se"]),
        exact,
    );
    assert_has(&desk.read("best/report.html"), &["The searches", "End points"]);
}

#[test]
fn a_rust_model_is_searched_one_particle_at_a_time() {
    let desk = Desk::new();
    let model = "local-level nile.csv -p initial_mean=1000 -p initial_sd=500";
    let top = height(&desk, &format!("maximise {model} --seed 1"));
    desk.ok(&format!(
        "maximise {model} --particles 300 --iterations 40 -o searches=2 --seed 1 --out best"
    ));
    assert!(
        height(&desk, "filter local-level nile.csv --method kalman --parameters best") > top - 0.3
    );
}

#[test]
fn a_profile_s_ends_are_where_the_likelihood_has_fallen_by_the_cut_off() {
    let desk = autoregression();
    let exact = desk.json("profile ar.smc ar.csv --parameter sigma --seed 1");
    let noisy = desk.json("profile ar.smc ar.csv --parameter sigma --particles 1000 --iterations 60 -o searches=4 --seed 1");
    let end = |answer: &Value, side: &str| number(&answer["profile"][side]);
    for side in ["lower", "upper"] {
        let held = height(
            &desk,
            &format!("maximise ar.smc ar.csv -p sigma={} --seed 1", end(&exact, side)),
        );
        assert_close(number(&exact["log_evidence"]) - held, 1.920_729, 0.01);
        assert_close(
            end(&noisy, side),
            end(&exact, side),
            0.1 * (end(&exact, "upper") - end(&exact, "lower")),
        );
    }
}

#[test]
fn the_points_of_several_profiles_make_one_curve() {
    let desk = autoregression();
    let line = "profile ar.smc ar.csv -p tau=0.7 --parameter sigma --seed 1";
    let exact = desk.json(line);
    let noisy = format!("{line} --particles 500 --iterations 30 -o searches=2");
    let runs = [1, 2].map(|run| desk.json(&format!("{noisy} --replicate {run} --out run{run}")));
    let merged = desk.json("merge run1 run2 --out both");
    let count = |answer: &Value| answer["profile"]["values"].as_array().unwrap().len();
    assert_eq!(count(&merged), count(&runs[0]) + count(&runs[1]));
    let ends = |answer: &Value| ["lower", "upper"].map(|side| number(&answer["profile"][side]));
    let [low, high] = ends(&exact);
    for (found, exact) in ends(&merged).into_iter().zip([low, high]) {
        assert_close(found, exact, 0.1 * (high - low));
    }
    assert_has(&desk.read("both/report.html"), &["Profile likelihood of sigma"]);
}

#[test]
fn the_gradient_finishes_a_search_that_is_too_short() {
    let desk = autoregression();
    let top = height(&desk, "maximise ar.smc ar.csv --seed 1");
    let starts = "--start rho=-0.5 --start sigma=3 --start tau=3";
    let line = format!("maximise ar.smc ar.csv --particles 1000 {starts} -o searches=1 --seed 1");
    let slow = r#"-o walk={"rho":1e-6,"sigma":1e-6,"tau":1e-6}"#;
    // With so slow a walk IF2 gets nowhere, and only one of the two finishes runs.
    let reached = |flag: &str, finish: &str| {
        assert_has(&desk.ok(&format!("{line} {slow} {flag} --out best")), &[finish]);
        height(&desk, "filter ar.smc ar.csv --method kalman --parameters best")
    };
    assert!(reached("-o gradient=false", "a simplex") > top - 1.0);
    assert!(reached("", "up the gradient") > top - 0.1);
    let line = "maximise local-level nile.csv --particles 10 -o gradient=true";
    desk.fails(2, line, &["only a model file", "gradient"]);
}

#[test]
fn the_gradient_turns_back_from_a_cliff() {
    let desk = Desk::new();
    // The data draw `mu` towards 3. Past 2 the likelihood is far lower, and flat.
    let text = "parameter mu = 1.8\ninitial { x = 0 }\ntransition { x ~ normal(0, 0.01) }
        observation { y ~ normal(x + (if mu > 2 then 50 else mu), 1) }";
    desk.write("cliff.smc", text);
    desk.write("cliff.csv", format!("y\n{}", "2\n4\n".repeat(10)));
    let line = r#"maximise cliff.smc cliff.csv --start mu=1.8 -o searches=1 -o walk={"mu":1e-6}"#;
    let line = format!("{line} --particles 100 --seed 1");
    assert_has(&desk.ok(&line), &["up the gradient"]);
    let estimate = number(&desk.json(&line)["parameters"][0]["estimate"]);
    assert!(estimate > 1.98 && estimate <= 2.0, "{estimate}");
}

#[test]
fn ridges_bounds_and_open_intervals_are_reported() {
    let desk = autoregression();
    let with = |name: &str, line: &str, law: &str| {
        desk.write(name, format!("{line}\n{}", AUTOREGRESSION.replace("normal(x, tau)", law)));
    };
    with("ridge.smc", "parameter gain = 1 ~ log_normal(0, 1)", "normal(x, gain * tau)");
    let ridge = desk.json("maximise ridge.smc ar.csv --seed 1");
    assert_has(&ridge["warnings"].to_string(), &["ridge", "`gain`", "`tau`"]);
    with("bound.smc", "parameter extra = 1 ~ half_normal(1)", "normal(x, tau + extra)");
    let line = "bound.smc ar.csv -p tau=3 -p sigma=1 --seed 1";
    assert!(codes(&desk.json(&format!("maximise {line}"))).contains(&"at-bound"));
    let profile = desk.json(&format!("profile {line} --parameter extra"));
    assert!(profile["profile"]["lower"].is_null() && number(&profile["profile"]["upper"]) > 0.0);
    assert!(codes(&profile).contains(&"open-interval"));
}

#[test]
fn a_search_has_the_same_bytes_on_any_threads_and_from_a_checkpoint() {
    let desk = autoregression();
    let line = "profile ar.smc ar.csv -p rho --particles 100 --iterations 10 -o searches=3 --seed 1 --json";
    let whole = desk.ok(&format!("{line} --threads 1"));
    assert_eq!(desk.ok(&format!("{line} --threads 2 --checkpoint saved")), whole);
    assert_eq!(desk.ok(&format!("{line} --checkpoint saved")), whole);
    desk.kill_once_saved(line, "cut");
    assert_eq!(desk.ok(&format!("{line} --checkpoint cut")), whole);
}

#[test]
fn runs_are_compared_only_on_the_same_data() {
    let desk = autoregression();
    let full = desk.json("maximise ar.smc ar.csv --seed 1 --out full");
    let plain = desk.json("maximise ar.smc ar.csv -p rho=0 -p tau=0.1 --seed 1 --out plain");
    let table = desk.json("compare plain full");
    assert_eq!(table["runs"][0]["folder"], "full");
    let gap = number(&plain["facts"]["aic"]) - number(&full["facts"]["aic"]);
    assert_close(number(&table["runs"][1]["difference"]), gap, 1e-9);
    desk.ok("maximise ar.smc ar.csv --transform diff --seed 1 --out changes");
    desk.fails(2, "compare full changes", &["transforms", "diff"]);
    desk.ok("maximise local-level nile.csv --seed 1 --out nile");
    desk.fails(2, "compare full nile", &["different data", "nile.csv"]);
    desk.ok("filter ar.smc ar.csv --out filtered");
    desk.fails(2, "compare full filtered", &["smc filter"]);
    desk.ok("maximise ar.smc ar.csv --seed 2 --out again");
    let merged = desk.json("merge full again");
    assert_close(number(&merged["log_evidence"]), number(&full["log_evidence"]), 1e-6);
}

#[test]
fn regressions_on_different_predictors_are_compared_by_evidence() {
    let desk = Desk::new();
    for columns in ["glu", "bmi"] {
        let line = "sample probit-regression pima.csv --response type --particles 500 --seed 1";
        desk.ok(&format!("{line} --column {columns} --out {columns}"));
    }
    let table = desk.json("compare bmi glu");
    assert_eq!([&table["criterion"], &table["runs"][0]["folder"]], ["log_evidence", "glu"]);
}

#[test]
fn bad_requests_name_their_remedy() {
    let desk = autoregression();
    desk.fails(2, "profile ar.smc ar.csv", &["-p sigma"]);
    desk.fails(2, "profile ar.smc ar.csv --parameter sigm", &["sigma"]);
    desk.fails(2, "profile ar.smc ar.csv --parameter drift", &["not estimated", "--prior"]);
    desk.fails(2, "maximise ar.smc ar.csv --start rho=2", &["--start", "between -1 and 1"]);
    desk.fails(2, "maximise ar.smc ar.csv -p rho=0 -p sigma=1 -p tau=1", &["fixed"]);
}

/// Its size both fills the compartments and scales the rate, and it has little noise of its own.
const OUTBREAK: &str = "time in weeks
    parameter growth = 1.2 ~ uniform(1, 2)
    parameter size = 500000 ~ uniform(100000, 600000)
    initial at first - 1 { S = round(size); I ~ poisson(400) }
    transition every 0.5 { onsets: S -> I at 0.5 * growth * I / size; I -> at 0.5 }
    observation { cases ~ negative_binomial(mean = 0.5 * onsets, size = 30) }";

#[test]
fn an_outbreak_of_unknown_size_is_climbed_to_the_top_of_a_grid() {
    let desk = Desk::new();
    desk.write("m.smc", OUTBREAK);
    std::fs::copy(smc_testkit::data_file("london_1961.csv"), desk.path("m.csv")).unwrap();
    let at = |index: i32| {
        let growth = 1.3 + 0.02 * f64::from(index % 6);
        let size = 200_000 + 50_000 * (index / 6);
        height(&desk, &format!("filter m.smc m.csv -p growth={growth} -p size={size} --seed 1"))
    };
    let top = (0..30).map(at).fold(f64::NEG_INFINITY, f64::max);
    // With no parameter held still in a pass, the simplex must do it alone.
    for flags in ["", "-o initial=[]"] {
        let line = format!("maximise m.smc m.csv --particles 1000 -o searches=4 {flags} --seed 1");
        assert!(height(&desk, &line) > top - 0.2, "{flags}");
    }
}
