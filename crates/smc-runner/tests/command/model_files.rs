//! A model file in place of a model's name.

use smc_core::plugin::Registry;
use smc_job::{Context, Data, Job, Verb};

use crate::{Desk, NILE, assert_has, number};

const LEVEL: &str = "# The Nile's level, by ‹method› of least squares.
# The size of a step.
parameter level_sd = 38.33 in (0, inf) ~ half_normal(100)
parameter observation_sd = 122.88 in (0, inf) fixed
initial { level ~ normal(1000, 500) }
transition { level ~ normal(level, level_sd) }
observation { y ~ normal(level, observation_sd) }
derived ratio = level_sd / observation_sd
derived twice = 2 * level
";

/// Its state is known, so that every likelihood is exact.
const RAIN: &str = "covariate rain linear
covariate sensor in [\"probe\", \"lab\"]
parameter bias[2] = [0, 1] ~ normal(0, 1)
initial { x = rain }
transition { x = rain }
observation { y ~ normal(x + bias[sensor], 1) }
";

const REGRESSION: &str = "covariate dose
parameter intercept ~ normal(0, 10)
parameter slope ~ normal(0, 10)
observation { dead ~ bernoulli(logistic(intercept + slope * dose)) }
derived odds = exp(slope)
";

const WET: &str = "rain.smc wet.csv --covariate-file rain.csv";

fn desk() -> Desk {
    let desk = Desk::new();
    desk.write("level.smc", LEVEL);
    desk.write("rain.smc", RAIN);
    desk.write("regression.smc", REGRESSION);
    desk.write("rain.csv", "day,rain\n0,0\n10,20\n");
    desk.write("wet.csv", "time,sensor,y\n1,probe,2\n2,lab,<5\n2,lab,6\n");
    desk.write("doses.csv", "dose,dead\n2,1\n-2,0\n-1,0\n-1,1\n0,0\n0,\n0,1\n1,0\n1,1\n2,1\n");
    desk
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not {expected} ± {tolerance}");
}

#[test]
fn a_local_level_file_is_the_built_in_model() {
    let desk = desk();
    for command in ["filter", "smooth"] {
        let own = desk.json(&format!("{command} level.smc nile.csv --method kalman"));
        let built_in = desk.json(&format!("{command} {NILE} --method kalman"));
        assert_near(number(&own["log_evidence"]), number(&built_in["log_evidence"]), 1e-9);
        for (key, step) in [("mean", 0), ("mean", 99), ("sd", 0), ("sd", 99)] {
            let [own, built_in] = [&own, &built_in].map(|run| number(&run["states"][0][key][step]));
            assert_near(own, built_in, 1e-9);
        }
        assert_near(number(&own["derived"]["ratio"]), 38.33 / 122.88, 1e-12);
    }
    assert_has(&desk.ok("filter level.smc nile.csv --method kalman"), &["ratio = 0.31193"]);
    assert_has(&desk.ok("check level.smc --seed 1 --proposal bootstrap"), &["passed"]);
}

#[test]
fn a_regression_file_has_the_built_in_evidence() {
    let desk = desk();
    let flags = "--particles 10000 --seed 1";
    let own = desk.json(&format!("sample regression.smc doses.csv {flags}"));
    let built_in =
        desk.json(&format!("sample logistic-regression doses.csv --response dead {flags}"));
    let error = number(&own["log_evidence_se"]).hypot(number(&built_in["log_evidence_se"]));
    assert!(error < 0.1, "{error}");
    assert_near(number(&own["log_evidence"]), number(&built_in["log_evidence"]), 4.0 * error);
    let held = desk.json("sample regression.smc doses.csv --prior slope=normal(3,0.001) --seed 1");
    assert_near(number(&held["parameters"][1]["mean"]), 3.0, 0.001);
}

#[test]
fn what_is_not_the_right_file_is_refused() {
    let desk = desk();
    std::fs::create_dir(desk.path("folder")).unwrap();
    desk.write("binary.smc", [0x7f, 0, 1, 2]);
    desk.write("latin.smc", b"parameter a = 1\n# caf\xe9 au lait\n");
    for (line, words) in [
        ("filter regression.smc doses.csv", "use `smc sample`"),
        ("sample level.smc nile.csv", "use `smc filter`"),
        ("filter absent.smc nile.csv", "cannot read the model file absent.smc"),
        ("filter folder nile.csv", "is a folder"),
        ("filter binary.smc nile.csv", "not plain text"),
        ("filter latin.smc nile.csv", "line 2 is not UTF-8"),
        ("filter nile.csv level.smc", "write `smc filter level.smc nile.csv`"),
        ("filter nile.csv local-level", "give the model first"),
        ("filter local-level nile.csv --covariate-file rain.csv", "only a model file"),
        ("filter level.smc nile.csv --covariate-file rain.csv", "has no covariates"),
        ("sample regression.smc doses.csv --covariate-file rain.csv", "have no times"),
        ("filter local-level wet.csv --column y --repeats keep --method kalman", "bound"),
    ] {
        desk.fails(2, line, &[words]);
    }
    desk.write("typo.smc", LEVEL.replace("(level, level_sd) }", "(levl, level_sd) } # ‹seed›"));
    desk.fails(2, "filter typo.smc nile.csv", &["\n6 | transition {", "# ‹seed›\n", "^^^^"]);
}

#[test]
fn the_text_may_come_in_any_form() {
    let desk = desk();
    let evidence = |model| {
        desk.json(&format!("filter {model} nile.csv --method kalman"))["log_evidence"].clone()
    };
    let expected = evidence("level.smc");
    let windows = format!("\u{feff}{}", LEVEL.replace('\n', "\r\n"));
    desk.write("wide.txt", windows.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    assert_eq!(evidence("wide.txt"), expected);

    // A file does not hide a registered name.
    desk.write("local-level", "nonsense");
    desk.ok("filter local-level nile.csv --method kalman");

    let mut job = Job::new(Verb::Filter, "mine").with_model_text(LEVEL);
    job.data = Some(Data::at(desk.path("nile.csv")));
    job.method = Some(smc_job::Choice::named("kalman"));
    Context::new(&Registry::linked()).run(&job).unwrap().save(&desk.path("saved")).unwrap();
    assert_eq!(desk.json("run saved")["log_evidence"], expected);
}

#[test]
fn covariates_levels_bounds_and_repeats_give_the_exact_likelihood() {
    let desk = desk();
    // The means are 2, 5 and 5: the first row is at its mean, and the bound is at the median.
    let exact = -(2.0 * std::f64::consts::PI).ln() + 0.5_f64.ln() - 0.5;
    let evidence = |flags| number(&desk.json(&format!("filter {WET} {flags}"))["log_evidence"]);
    assert_near(evidence(""), exact, 1e-9);
    assert_near(evidence("-p bias[1]=2"), exact - 2.0, 1e-9);
    assert_near(evidence("-p bias=[1,1]"), exact - 0.5, 1e-9);
    let stream = desk.ok(&format!("filter {WET} --stream"));
    assert_near(*crate::column(&stream, "log_evidence").last().unwrap(), exact, 1e-6);

    desk.write("both.csv", "time,sensor,rain,y\n1,lab,2,3\n");
    desk.write("dated.csv", "date,sensor,y\n2024-01-01,lab,3\n");
    desk.fails(2, "filter rain.smc both.csv --covariate-file rain.csv", &["`rain` is both"]);
    desk.fails(2, "filter rain.smc wet.csv", &["covariate `rain`", "--covariate-file"]);
    desk.fails(2, "filter rain.smc dated.csv --covariate-file rain.csv", &["numbers", "dates"]);
}

#[test]
fn a_forecast_reads_the_covariate_file_as_far_as_it_goes() {
    let desk = desk();
    desk.write("known.csv", "day,rain,sensor\n0,0,lab\n10,20,lab\n");
    desk.write("held.smc", RAIN.replace("\"lab\"]", "\"lab\"] held"));
    desk.write("y.csv", "time,y\n1,3\n2,5\n");
    let line = "forecast held.smc y.csv --covariate-file known.csv --horizon";
    assert_near(number(&desk.json(&format!("{line} 3"))["states"][0]["mean"][2]), 10.0, 1e-9);
    let run = desk.pipe(&format!("{line} 9"), "");
    assert_ne!(run.status, 0);
    assert_has(&run.stderr, &["11", "10"]);
}

#[test]
fn a_simulation_reads_back() {
    let desk = desk();
    desk.write("dates.csv", "date,rain\n2024-01-01,0\n2024-01-08,7\n2024-01-15,0\n");
    for (design, table) in [
        ("--steps 6", ""),
        ("--steps 6", "--covariate-file rain.csv"),
        ("--steps 2", "--covariate-file dates.csv"),
        ("--inputs wet.csv", "--covariate-file rain.csv"),
    ] {
        desk.write("made.csv", desk.ok(&format!("simulate rain.smc {design} {table} --states")));
        let run = desk.json(&format!("filter rain.smc made.csv {table}"));
        let made = desk.read("made.csv");
        for (step, line) in made.lines().skip(1).enumerate() {
            let state = line.rsplit(',').next().unwrap().parse().unwrap();
            assert_near(number(&run["states"][0]["mean"][step]), state, 1e-9);
        }
    }
    let made = desk.ok("simulate level.smc --steps 1 --states");
    let row = made.strip_prefix("time,y,level,twice\n").unwrap().trim_end();
    let row: Vec<f64> = row.split(',').map(|cell| cell.parse().unwrap()).collect();
    assert_eq!(row[3], 2.0 * row[2]);
}

#[test]
fn a_saved_job_outlives_its_model_file() {
    let desk = desk();
    desk.ok("filter level.smc nile.csv --particles 5000 --seed 1 --threads 1 --out first");
    desk.ok("filter level.smc nile.csv --particles 5000 --seed 1 --out .");
    assert_eq!(desk.read("level.smc"), LEVEL);
    std::fs::remove_file(desk.path("level.smc")).unwrap();
    desk.ok("run first --threads 2 --out second");
    desk.ok("run second --out second");
    for name in ["level.smc", "job.toml", "summary.json", "states.csv"] {
        assert_eq!(desk.read(&format!("first/{name}")), desk.read(&format!("second/{name}")));
    }
    assert_eq!(desk.json("run job.toml")["log_evidence"], desk.json("run first")["log_evidence"]);

    desk.write("second/level.smc", LEVEL.replace("500", "400"));
    assert_has(&desk.json("run second")["warnings"].to_string(), &["model-changed"]);
    desk.fails(2, "run first --out second", &["level.smc", "not as smc wrote it"]);
}

#[test]
fn a_checkpoint_belongs_to_the_text_the_covariates_and_the_bounds() {
    let desk = desk();
    let flags = "--seed 1 --particles 500 --checkpoint level.ck";
    let unbroken = desk.ok("filter level.smc nile.csv --seed 1 --particles 500 --json");
    let whole = desk.read("nile.csv");
    desk.write("nile.csv", whole.split_inclusive('\n').take(40).collect::<String>());
    desk.ok(&format!("filter level.smc nile.csv {flags}"));
    desk.write("nile.csv", whole);
    std::fs::create_dir(desk.path("moved")).unwrap();
    desk.write("moved/level.smc", format!("{LEVEL}\n# A remark.\n"));
    assert_eq!(desk.ok(&format!("filter moved/level.smc nile.csv {flags} --json")), unbroken);
    desk.write("level.smc", LEVEL.replace("500", "400"));
    desk.fails(2, &format!("filter level.smc nile.csv {flags}"), &["model file", "edited"]);

    let line = format!("filter {WET} --checkpoint wet.ck");
    desk.ok(&line);
    desk.write("wet.csv", desk.read("wet.csv").replace('<', ">"));
    desk.fails(2, &line, &["other data"]);
    desk.write("rain.csv", "day,rain\n0,0\n10,21\n");
    desk.fails(2, &line, &["covariate file", "edited"]);
}

#[test]
fn only_runs_of_one_text_merge() {
    let desk = desk();
    let run = |replicate| {
        let flags =
            format!("--seed 1 --particles 200 --replicate {replicate} --out run{replicate}");
        desk.ok(&format!("filter level.smc nile.csv {flags}"))
    };
    run(1);
    run(2);
    desk.write("level.smc", LEVEL.replace("500", "400"));
    run(3);
    desk.ok("merge run1 run2 --out pooled");
    assert_eq!(desk.read("pooled/level.smc"), LEVEL);
    desk.fails(2, "merge run1 run3", &["different model files"]);
}

#[test]
fn a_posterior_has_entries_of_matrices_and_derived_columns() {
    let desk = desk();
    let extra =
        "parameter shift[1, 2] ~ normal(0, 1)\nderived gap = shift[1, 2] - shift[1, 1]\ninitial";
    desk.write("level.smc", LEVEL.replace("initial", extra));
    desk.ok("fit level.smc nile.csv --prior shift[1,2]=normal(5,1) --iterations 200 --seed 1 --out fitted");
    assert_has(&desk.read("fitted/draws_equal_weight.csv"), &["\"shift[1,2]\"", "gap"]);
    let line = "smooth level.smc nile.csv --method kalman --posterior fitted";
    let used = desk.json(line)["settings"]["posterior"].to_string();
    assert!(used.contains("shift[1,2]") && !used.contains("gap"), "{used}");
    desk.write("level.smc", desk.read("level.smc").replace("500", "400"));
    assert_has(&desk.json(line)["warnings"].to_string(), &["model-changed"]);
}

#[test]
fn a_censored_law_does_not_fail_its_check() {
    let desk = desk();
    let laws =
        "transition { x ~ normal(x, 0.1) }\nobservation { y ~ normal(x, 1) censored below 0.5 }";
    desk.write("censored.smc", format!("initial {{ x ~ normal(0, 0.1) }}\n{laws}"));
    assert_has(&desk.ok("check censored.smc --proposal bootstrap --seed 1"), &["at a bound"]);
}

#[test]
fn an_undefined_derived_quantity_is_blank_with_a_warning_and_merges() {
    let desk = desk();
    desk.write("odd.smc", format!("{}\nderived root = sqrt(x)", crate::AUTOREGRESSION));
    desk.write("odd.csv", "time,y\n1,0\n2,0\n");
    for run in 1..=2 {
        desk.ok(&format!("filter odd.smc odd.csv --seed 1 --replicate {run} --out run{run}"));
    }
    let merged = desk.json("merge run1 run2");
    assert!(merged["states"][1]["mean"][0].is_null() && merged["states"][0]["mean"][0].is_number());
    assert_has(&merged["warnings"].to_string(), &["undefined-quantity", "`root`"]);
}

#[test]
fn a_description_shows_the_text_and_what_follows_from_it() {
    let desk = desk();
    desk.write("level.smc", LEVEL.replacen('\n', "\n\nconstant N[50] = 7\n", 1));
    let text = desk.ok("describe level.smc");
    assert_has(&text, &["by ‹method› of", "The size of a step.", "half_normal(100)", "kalman"]);
    assert_has(&text, &["[7, 7, …, 7] (50 entries)"]);
    assert_has(&desk.ok("filter level.smc nile.csv"), &["N = [7, 7, …, 7] (50 entries)"]);
    desk.write(
        "bent.smc",
        "initial { x = 1 }\ntransition { x ~ normal(sin(x), 1) }\nobservation { y ~ normal(x, 1) }",
    );
    assert_has(
        &desk.ok("describe bent.smc"),
        &["line 2", "rules out", "Ruled out", "--method kalman"],
    );
    assert_has(&desk.ok("describe regression.smc"), &["static target", "tempering"]);
}
