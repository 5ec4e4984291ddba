//! What the commands print and write.

use smc_testkit::{assert_close, assert_log_evidence};

use crate::{Desk, NILE, POUND, assert_has, number};

#[test]
fn the_likelihoods_match_the_kalman_filter_and_quadrature() {
    let desk = Desk::new();
    for (case, steps, exact) in [(NILE, 100, -639.711716), (POUND, 750, -492.45424)] {
        let answer = desk.json(&format!("filter {case} --seed 1 --particles 2e4"));
        let error = number(&answer["log_evidence_se"]);
        assert_log_evidence(case, number(&answer["log_evidence"]), error, exact);
        assert_eq!((&answer["steps"], &answer["particles"]), (&steps.into(), &20_000.into()));
        assert_eq!(answer["states"][0]["sd"].as_array().unwrap().len(), steps);
        assert_eq!(answer["warnings"].to_string(), "[]");
    }
    let exact = desk.json(&format!("smooth {NILE} --method kalman"));
    assert_close(number(&exact["states"][0]["mean"][27]), 999.585, 1e-3);
}

#[test]
fn one_seed_gives_the_same_bytes_on_any_threads_and_with_or_without_files() {
    let desk = Desk::new();
    for particles in [1, 513, 20_011] {
        let line = format!("filter {NILE} --seed 7 --particles {particles} --json");
        let first = desk.ok(&format!("{line} --threads 1"));
        for rest in ["--threads 2", "--threads 7", "--out results"] {
            assert_eq!(desk.ok(&format!("{line} {rest}")), first, "{particles}, {rest}");
        }
    }
}

#[test]
fn a_drawn_seed_is_reported_and_repeats_the_run() {
    let desk = Desk::new();
    let first = desk.json(&format!("filter {NILE}"));
    assert_eq!(desk.json(&format!("filter {NILE} --seed {}", first["seed"])), first);
}

#[test]
fn the_summary_says_what_was_read_and_which_values_are_defaults() {
    let summary = Desk::new()
        .ok("filter stochastic-volatility gbp_usd.csv --transform log-returns -p rho=0.9");
    assert_has(&summary, &["mu = -1 (default), rho = 0.9, sigma = 0.18 (default)", " ± "]);
    assert_has(&summary, &["column rate: 751 rows, 0 missing, date 1997-01-02 to 1999-12-31"]);
}

#[test]
fn the_summary_names_a_column_without_a_header_by_its_position() {
    let desk = Desk::new();
    desk.write("bare.csv", "1,3.5\n2,4.5\n3,4.25\n");
    assert_has(&desk.ok("filter local-level bare.csv --column 2"), &["bare.csv, column 2: 3 rows"]);
}

#[test]
fn a_collapse_is_named_by_its_time_in_every_output() {
    let desk = Desk::new();
    desk.write("spike.csv", "year,y\n2001,0\n2002,0.1\n2003,60\n2004,0\n");
    let line = "filter linear-gaussian spike.csv --seed 1 --out results --json";
    let run = desk.pipe(line, "");
    for text in [&run.stdout, &run.stderr, &desk.read("results/report.html")] {
        assert_has(text, &["collapsed at step 3 (2003, line 4)", "kalman"]);
    }
}

#[test]
fn the_tables_carry_the_users_times_and_the_weights() {
    let desk = Desk::new();
    let answer = desk.json(&format!("filter {NILE} --seed 1 --out results"));
    assert!(
        desk.read("results/states.csv")
            .starts_with("time,state,mean,sd,q05,q50,q95,ess,log_likelihood\n1871,level,")
    );
    let particles = desk.read("results/particles.csv");
    assert!(particles.starts_with("level,.log_weight\n"));
    let term = |line: &str| {
        let (level, log_weight) = line.split_once(',').unwrap();
        level.parse::<f64>().unwrap() * log_weight.parse::<f64>().unwrap().exp()
    };
    let mean = particles.lines().skip(1).map(term).sum();
    assert_close(mean, number(&answer["states"][0]["mean"][99]), 1e-8);
}

#[test]
fn every_model_filters_its_own_simulation_with_no_flag() {
    let desk = Desk::new();
    let list = desk.json("list");
    for model in list["models"].as_array().unwrap() {
        let name = model["name"].as_str().unwrap();
        desk.write("made.csv", desk.ok(&format!("simulate {name} --steps 12 --seed 1")));
        let answer = desk.json(&format!("filter {name} made.csv --seed 2"));
        assert!(answer["steps"] == 12 && number(&answer["log_evidence"]).is_finite(), "{name}");
        assert_has(&desk.ok(&format!("describe {name}")), &["Parameters", "Works with"]);
    }
}

#[test]
fn a_forecast_goes_on_from_the_last_time() {
    let answer = Desk::new().json(&format!("forecast {NILE} --method kalman --horizon 2"));
    assert_eq!(answer["times"].to_string(), r#"["1971","1972"]"#);
    let variance = number(&answer["states"][0]["sd"][1]).powi(2);
    assert_close(variance, 4032.34 + 2.0 * 38.33 * 38.33, 0.01);
}

#[test]
fn the_binary_has_every_shipped_plugin_and_each_command_has_an_example() {
    let desk = Desk::new();
    assert_has(&desk.ok("list"), &["local-level", "kalman", "bootstrap", "residual"]);
    let help = desk.ok("--help");
    let commands = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands =
        commands.take_while(|line| !line.is_empty()).filter(|line| !line.starts_with("   "));
    for command in commands.filter_map(|line| line.split_whitespace().next()) {
        if command != "help" {
            assert_has(
                &desk.ok(&format!("{command} --help")),
                &["Example", &format!("  smc {command}")],
            );
        }
    }
    assert_has(&desk.ok("completions bash"), &["--ess-threshold"]);
    assert_has(&desk.pipe(&format!("filter {NILE} -v"), "").stderr, &["run{", "step{number=100}"]);
}

#[test]
fn every_registered_model_passes_its_check() {
    let desk = Desk::new();
    for model in desk.json("list")["models"].as_array().unwrap() {
        let name = model["name"].as_str().unwrap();
        let is_lattice = desk.ok(&format!("describe {name}")).contains("`row` and `col`");
        let small = if is_lattice { " -p rows=2 -p columns=2" } else { "" };
        // This random field has no density to test; smc-nested checks it against enumeration.
        let verdict = if name == "drought" { "skipped" } else { "passed" };
        assert_has(&desk.ok(&format!("check {name} --seed 1{small}")), &[verdict]);
    }
}

#[test]
fn a_target_error_is_reached_with_about_the_particles_that_it_needs() {
    let desk = Desk::new();
    let [loose, tight] = [0.2, 0.05].map(|target| {
        let answer = desk.json(&format!("filter {NILE} --target-se {target} --seed 1"));
        let error = number(&answer["log_evidence_se"]);
        assert!((0.6 * target..=target).contains(&error), "{error} for {target}");
        assert_log_evidence("log Z", number(&answer["log_evidence"]), error, -639.711716);
        number(&answer["particles"])
    });
    assert!(tight > 8.0 * loose);
    desk.fails(1, &format!("filter {NILE} --target-se 1e-9"), &["out of reach"]);
}

#[test]
fn a_smoother_writes_its_paths() {
    let desk = Desk::new();
    desk.ok(&format!("smooth {NILE} --particles 500 -o paths=3 --out results"));
    let paths = desk.read("results/paths.csv");
    assert!(paths.starts_with("path,time,level\n1,1871,") && paths.lines().count() == 301);
}

#[test]
fn a_forecast_takes_its_controls_from_a_file() {
    let desk = Desk::new();
    desk.write("room.csv", "time,reading,heater\n1,15,0\n2,15,0\n");
    desk.write("plan.csv", "time,heater\n500,2\n1000,1\n");
    desk.fails(2, "forecast heated-room room.csv --horizon 2", &["heater", "--inputs"]);
    let answer = desk.json("forecast heated-room room.csv --inputs plan.csv --method kalman");
    assert_close(number(&answer["states"][0]["mean"][0]), 25.0, 1e-9);
    assert_close(number(&answer["states"][0]["mean"][1]), 20.0, 1e-9);
}
