//! Mistakes in the text and at run time, limits, and mangled files.

use smc_core::plugin::Layout;
use smc_core::{Result, Series, Stream};
use smc_filter::ParticleFilter;
use smc_language::ModelFile;

use crate::{build, target};

const OUTBREAK: &str = "# An outbreak.
constant N[2] = [763, 50]
covariate holiday held
parameter beta = 1.8 in (0, inf) ~ log_normal(0.5, 1)
parameter gamma = 0.5
initial {
    S = N[1] - 5
    I = 5
}
transition every 0.1 {
    infections: S -> I at beta * I / N[1] * (if holiday > 0 then 0.5 else 1)
    I -> at gamma
}
observation {
    cases ~ poisson(infections + 0.1)
}
derived R0 = beta / gamma
";

fn filter(text: &str) -> Result<f64> {
    let data = Series::new([1.0, 8.0, 20.0]).with_covariates([0.0; 3])?;
    ParticleFilter::new(build(text, &Layout::of(&data))?, smc_filter::settings(50))?.run(&data)
}

#[track_caller]
fn assert_says(text: &str, words: &[&str]) {
    let message = filter(text).expect_err(text).to_string();
    for word in words {
        assert!(message.contains(word), "no `{word}` in\n{message}");
    }
}

#[test]
fn a_mistake_in_the_text_shows_its_line_and_a_fix() {
    assert!(filter(OUTBREAK).unwrap().is_finite());
    for (right, wrong, words) in [
        ("at gamma", "at gama", &["test.smc:12", "^^^^", "`gamma`"][..]),
        ("N[1] - 5", "N[3] - 5", &["test.smc:7", "^", "2"]),
        ("S = N[1] - 5", "S = N[1] - I", &["test.smc:7", "`I`", "before"]),
        ("poisson(", "poison(", &["test.smc:15", "poisson"]),
        ("poisson(", "normal(", &["test.smc:15", "sd"]),
        ("    I -> at", "    I += 1\n    I -> at", &["test.smc:12", "between two flows"]),
        ("holiday held", "holiday", &["holiday", "held"]),
        ("I = 5\n}", "I = 5\n", &["test.smc:", "}"]),
        ("I = 5", "I = 5\n    beta = 2", &["test.smc:9", "parameter"]),
    ] {
        assert_says(&OUTBREAK.replace(right, wrong), words);
    }
}

#[test]
fn an_impossible_value_names_its_line_time_and_inputs() {
    for (right, wrong, words) in [
        ("at gamma", "at gamma - t / 4", &["line 12", "2.1", "gamma = 0.5"][..]),
        ("I = 5", "I = 5.5", &["line 12", "5.5"]),
        ("infections + 0.1", "infections - 0.1", &["line 15", "-0.1", "infections = 0"]),
        ("infections + 0.1", "sqrt(gamma - I)", &["line 15", "sqrt", "I = 5"]),
        ("every 0.1", "every 1e-9", &["sub-steps"]),
        ("initial {", "initial at first - 1 {", &["holiday"]),
    ] {
        assert_says(&OUTBREAK.replace(right, wrong), words);
    }
}

#[test]
fn a_rate_that_counts_its_own_source_gets_a_warning() {
    let warnings = |text: &str| ModelFile::parse("test.smc", text).unwrap().warnings(&[]).unwrap();
    assert_eq!(warnings(OUTBREAK), []);
    let found = warnings(&OUTBREAK.replace("at gamma", "at gamma * I"));
    assert!(found.len() == 1 && found[0].message.contains("line 12"), "{found:?}");
}

#[test]
fn a_blank_covariate_of_a_static_model_names_its_row() {
    let text = "covariate x\nparameter b ~ normal(0, 1)\nobservation { y ~ normal(b * x, 1) }";
    let data = |seen| Series::new([1.0, seen]).with_partial_covariates([1.0, f64::NAN]).unwrap();
    assert!(target(text, &data(f64::NAN)).unwrap().log_likelihood(&[1.0], 0..2).is_finite());
    let message = target(text, &data(2.0)).err().unwrap().to_string();
    assert!(message.contains("line 3 of the data"), "{message}");
}

#[test]
fn huge_and_deep_files_are_refused() {
    let with = |expression: String| OUTBREAK.replace("at gamma", &format!("at {expression}"));
    for text in [
        with("(".repeat(100_000)),
        with("-".repeat(100_000) + "1"),
        with("2^".repeat(100_000) + "1"),
        with("if 1 then 1 else ".repeat(50_000) + "1"),
        with("sum(sum(I * a * b for a in 1..1e6) for b in 1..1e6)".into()),
        with("sum(1 for a in 1..1e300)".into()),
        OUTBREAK.replace("I = 5", &"if 1 {".repeat(100_000)),
        OUTBREAK.replace("I = 5", "I = 5\n for a in 1..1e6 { for b in 1..1e6 { } }"),
        OUTBREAK.replace("I = 5", "I = 5\n x[1e15] = 1"),
        OUTBREAK.replace("N[2] = [763, 50]", "N[1e9, 1e9] = 1"),
        OUTBREAK.replace("+ 0.1", "+ previous(I, 1e9, otherwise = 0)"),
        "#".repeat(3 << 20),
    ] {
        let error = filter(&text).unwrap_err();
        assert!(error.is_usage() && error.to_string().len() < 2_000, "{error}");
    }
    assert!(filter(&with(vec!["gamma / 2e4"; 20_000].join(" + "))).is_ok());
}

#[test]
fn mangled_files_never_panic() {
    let pieces: Vec<&str> = OUTBREAK.split_inclusive([' ', '\n', '(', '[', ')']).collect();
    let others = "{ } ( ) [ ] , .. ~ = += -> : ^ - \" é \u{0} 1e999 0 -1 inf t dt first let for in if else at every \
        simplex ordered fixed truncated censored below previous( sum( mixture( multi_normal( dirichlet( \
        categorical( factor counter observed derived N S cases \n";
    let others: Vec<&str> = others.split(' ').collect();
    let rng = &mut Stream::new(1);
    let mut below = |count: usize| (rng.uniform() * count as f64) as usize;
    let mut ran = 0;
    for _ in 0..20_000 {
        let mut mangled = pieces.clone();
        for _ in 0..=below(3) {
            let at = below(mangled.len());
            match below(4) {
                0 => mangled[at] = "",
                1 => mangled[at] = pieces[below(pieces.len())],
                2 => mangled[at] = others[below(others.len())],
                _ => drop(mangled.splice(at..at, [others[below(others.len())], " "])),
            }
        }
        let text = mangled.concat();
        if let Ok(log_likelihood) = filter(&text) {
            assert!(log_likelihood.is_finite(), "{text}");
            ran += 1;
        }
        drop(target(&text, &Series::new([1.0])));
    }
    assert!(ran > 200, "only {ran} of the files ran");
}
