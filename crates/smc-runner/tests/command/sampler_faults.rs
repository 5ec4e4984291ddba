//! Static targets on which a sampler could be wrong with no warning.

use serde_json::Value;
use smc_testkit::{TOLERANCE, assert_close};

use crate::{Desk, NILE, assert_has, number};

const VALUES: &str = "y 5.02 5.19 4.82 5.14 5.37 5.16 5.62 4.65 5.03 4.72 4.69 4.93 5.09 5.17 5.2 5.89 5.35 4.36 \
    5.08 4.75";
const YEARS: &str = "dose,year,cured 0.5,4,1 -1.8,0,0 -0.8,2,0 0.1,1,0 1.5,4,1 0.0,3,1 -1.7,2,1 0.3,2,0 \
    -1.2,4,1 1.2,0,0 -0.3,0,0 1.8,4,1 -0.1,4,0 -1.0,1,0 -1.5,0,0 -0.4,4,1 0.4,2,1 1.2,2,1 \
    0.3,1,0 -0.7,3,1 0.5,3,1 -1.4,1,0 0.5,1,0 -0.8,4,1 1.5,1,0 1.0,4,1 0.4,0,0 -1.0,1,0 \
    0.6,1,1 0.4,0,0 -0.5,2,1 -0.6,4,1 1.3,4,1 -0.4,4,1 0.4,2,1 1.4,2,1 -1.5,3,1 1.8,4,1 \
    1.0,3,1 -0.6,2,1";
const ARMS: &str = "dose,arm,cured 0.5,control,0 -1.8,treated,1 -0.8,control,0 0.1,control,0 1.5,treated,1 \
    0.0,treated,1 -1.7,control,0 0.3,treated,1 -1.2,control,1 1.2,control,0 -0.3,treated,1 \
    1.8,treated,1 -0.1,treated,1 -1.0,control,0 -1.5,treated,1 -0.4,treated,0 0.4,treated,1 \
    1.2,treated,1 0.3,control,1 -0.7,control,0 0.5,treated,1 -1.4,treated,1 0.5,treated,0 \
    -0.8,control,0 1.5,control,0 1.0,control,0 0.4,control,0 -1.0,treated,1 0.6,treated,1 \
    0.4,control,0 -0.5,treated,1 -0.6,treated,1 1.3,treated,1 -0.4,treated,1 0.4,treated,1 \
    1.4,treated,1 -1.5,treated,1 1.8,treated,1 1.0,treated,1 -0.6,treated,1";
const ONE: &str = "-p components=1 --seed 1";
const CURED: &str = "--response cured -p prior_sd=2 --seed 1";

/// A desk with these files, whose lines are given with spaces between them.
fn desk_with(files: &[(&str, &str)]) -> Desk {
    let desk = Desk::new();
    files.iter().for_each(|(name, lines)| desk.write(name, lines.replace(' ', "\n")));
    desk
}

fn codes(summary: &Value) -> Vec<&str> {
    let warnings = summary["warnings"].as_array().unwrap();
    warnings.iter().map(|warning| warning["code"].as_str().unwrap()).collect()
}

/// Asserts that a run is right, precise and free of warnings.
#[track_caller]
fn assert_sound(summary: &Value, exact: f64, rounding: f64) {
    let error = number(&summary["log_evidence_se"]);
    assert!(error < 0.1 && codes(summary).is_empty(), "{summary}");
    assert_close(number(&summary["log_evidence"]), exact, TOLERANCE * error + rounding);
}

#[test]
fn the_prior_of_a_lone_weight_changes_nothing() {
    let desk = desk_with(&[("values.csv", VALUES)]);
    std::fs::copy(smc_testkit::data_file("galaxies.csv"), desk.path("galaxies.csv")).unwrap();
    for (file, prior, exact) in [
        ("values.csv", "beta(0.01,0.01)", -12.864),
        ("values.csv", "gamma(0.001,0.001)", -12.864),
        ("galaxies.csv", "gamma(0.001,0.001)", -814.067),
    ] {
        for method in ["tempering", "mixture-pmc"] {
            let line = format!("sample gaussian-mixture {file} {ONE} --method {method}");
            assert_sound(&desk.json(&format!("{line} --prior weight1={prior}")), exact, 5e-4);
        }
    }
}

#[test]
fn a_vague_inverse_gamma_prior_serves_a_sampler_and_a_fit() {
    let desk = desk_with(&[("values.csv", VALUES)]);
    let vague = "inverse-gamma(0.001,0.001)";
    let priors = format!("--prior mean1=normal(5,2) --prior sd1={vague}");
    let summary = desk.json(&format!("sample gaussian-mixture values.csv {ONE} {priors}"));
    assert_sound(&summary, -17.952, 5e-4);

    // The posterior by a grid of Kalman filters, on which this prior is all but flat.
    let model = NILE.replace("-p observation_sd=122.88", "");
    let grid: Vec<f64> = (0..25).map(|index| 75.0 * 1.04f64.powi(index)).collect();
    let likelihood = |sd: &f64| {
        let line = format!("filter {model} -p observation_sd={sd} --method kalman");
        number(&desk.json(&line)["log_evidence"]).exp() * sd.powf(-0.001)
    };
    let weights: Vec<f64> = grid.iter().map(likelihood).collect();
    let exact = smc_core::math::dot(&grid, &weights) / weights.iter().sum::<f64>();
    for method in ["pmmh --iterations 1000", "smc2"] {
        let line = format!(
            "fit {model} --prior observation_sd={vague} --likelihood particle --method {method} --seed 1"
        );
        let estimate = &desk.json(&line)["parameters"][0];
        let error = number(&estimate["mean_se"]);
        assert!(error < 1.5, "{estimate}");
        assert_close(number(&estimate["mean"]), exact, TOLERANCE * error);
    }
}

#[test]
fn a_prior_that_numbers_cannot_hold_is_named() {
    let desk = desk_with(&[("values.csv", VALUES)]);
    let line = "sample gaussian-mixture values.csv -p components=2 --particles 2000 --seed 1";
    // Only the ratio of the weights counts, and it is lost when both are tiny.
    let priors = "--prior weight1=gamma(0.001,1) --prior weight2=gamma(0.001,1)";
    let warnings = desk.json(&format!("{line} {priors}"))["warnings"].to_string();
    assert_has(&warnings, &["extreme-prior", "gamma(0.001, 1)", "`weight"]);
    desk.fails(2, &format!("{line} --prior mean1=student-t(0.001,0,1)"), &["student-t", "`mean1`"]);
}

#[test]
fn a_fit_names_a_vague_prior_that_the_data_do_not_rein_in() {
    // One row says nothing of the level's steps, and four fifths of this prior lie above 10¹⁰⁰.
    let desk = desk_with(&[("one.csv", "y 0.5")]);
    let model = "local-level one.csv -p initial_mean=0 -p initial_sd=1 -p observation_sd=1";
    for method in ["pmmh --iterations 500", "smc2"] {
        for (shape, warns) in [(0.001, true), (0.5, false)] {
            let prior = format!("--prior level_sd=inverse-gamma({shape},1)");
            let summary = desk.json(&format!("fit {model} {prior} --method {method} --seed 1"));
            assert_eq!(codes(&summary).contains(&"extreme-prior"), warns, "{summary}");
        }
    }
}

#[test]
fn a_regression_keeps_a_predictor_that_is_named_like_a_time() {
    for name in ["year", "t", "day"] {
        let desk = desk_with(&[("trial.csv", &YEARS.replace("year", name))]);
        let summary = desk.json(&format!("sample logistic-regression trial.csv {CURED}"));
        assert_sound(&summary, -19.02, 5e-3);
    }
}

#[test]
fn a_regression_takes_categories_and_names_what_it_cannot_take() {
    let flags = ARMS.replace("treated", "yes").replace("control", "no");
    let rows = ARMS.split(' ').zip(0..).map(|(row, index)| format!("{row},name{index}"));
    let named = rows.collect::<Vec<_>>().join(" ").replace("name0", "patient");
    let desk = desk_with(&[("arms.csv", ARMS), ("flags.csv", &flags), ("named.csv", &named)]);
    let run = |file: &str| desk.json(&format!("sample logistic-regression {file} {CURED}"));
    for file in ["arms.csv", "flags.csv", "named.csv --column dose,arm"] {
        assert_sound(&run(file), -18.68, 5e-3);
    }
    let summary = run("named.csv");
    assert_eq!(summary["parameters"][2]["name"], "arm_treated");
    assert_has(&summary["warnings"].to_string(), &["columns-left-out", "`patient`"]);
}

#[test]
fn mixture_pmc_keeps_two_distant_modes() {
    let desk = Desk::new();
    let line = "sample bimodal-gaussian -p dimension=2 -p shift=20 --method mixture-pmc";
    for seed in 1..=5 {
        assert_sound(&desk.json(&format!("{line} --seed {seed}")), 0.0, 0.0);
    }
    let published = desk.json(&format!("{line} -o update=rao-blackwellised --seed 1"));
    assert!(codes(&published).contains(&"missed-mode"), "{published}");
}

#[test]
fn a_torus_whose_first_row_has_few_lines_left_says_so() {
    let desk = Desk::new();
    let large = desk.json("sample xy-lattice -p size=40 -p beta=1.4 -o twist=false --seed 1");
    assert_eq!(codes(&large), ["few-lineages"]);
    assert!(codes(&desk.json("sample xy-lattice -p size=8 -p beta=1.4 --seed 1")).is_empty());
}

#[test]
fn too_few_particles_for_the_dimension_warn() {
    let desk = Desk::new();
    let summary = desk.json("sample bimodal-gaussian -p dimension=60 --particles 500 --seed 1");
    assert!(codes(&summary).contains(&"few-particles"), "{summary}");
    let line = "sample bimodal-gaussian -p dimension=15 --method mixture-pmc --particles 600";
    assert!(codes(&desk.json(&format!("{line} --seed 1"))).contains(&"few-particles"));
    assert_sound(&desk.json("sample bimodal-gaussian --seed 1"), 0.0, 0.0);
}

#[test]
fn a_target_refuses_its_data_for_the_true_reason() {
    let desk = desk_with(&[
        ("empty.csv", "t,y 1,NA 2,NA 4,NA"),
        ("words.csv", "t,y 1,low 2,low 3,high"),
        ("fives.csv", "y 5 5 5 5"),
    ]);
    let line = |file: &str| format!("sample gaussian-mixture {file} {ONE}");
    desk.fails(2, &line("empty.csv"), &["`y`", "no values"]);
    desk.fails(2, &line("words.csv"), &["`y`"]);
    desk.fails(2, &line("fives.csv"), &["mixture needs at least two different values"]);
}
