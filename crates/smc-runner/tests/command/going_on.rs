//! Fits that take more iterations or more rows, or begin from another.

use smc_core::math::log_mean_exp;
use smc_testkit::{assert_close, assert_precise};

use crate::{
    Desk, LEVEL_PRIOR, OPEN_NILE, assert_has, column, head, nile_grid, number, posterior_mean,
};

fn assert_exact(answer: &serde_json::Value) {
    let own = &answer["parameters"][0];
    let exact = posterior_mean(&nile_grid(100), |point| point.level_sd);
    assert_precise("level_sd", number(&own["mean"]), number(&own["mean_se"]), exact, 1.0);
}

#[test]
fn a_longer_fit_keeps_its_first_draws() {
    let desk = Desk::new();
    let line = format!("fit {OPEN_NILE} {LEVEL_PRIOR} --seed 1 --checkpoint saved");
    desk.ok(&format!("{line} --iterations 200 --out short"));
    assert_exact(&desk.json(&format!("{line} --iterations 2000 --out long")));
    let long = desk.read("long/chain_3.csv");
    assert!(long.starts_with(&desk.read("short/chain_3.csv")) && long.lines().count() == 2_001);
    desk.fails(2, &format!("{line} --iterations 500"), &["2000 iterations"]);
    desk.ok(&format!("fit {OPEN_NILE} {LEVEL_PRIOR} --seed 2 --iterations 700 --out other"));
    assert_exact(&desk.json("merge long other --out both"));
    assert_eq!(column(&desk.read("both/draws.csv"), "level_sd").len(), 4 * 2_700);
}

#[test]
fn smc2_takes_appended_rows() {
    let desk = Desk::new();
    let exact =
        log_mean_exp(&nile_grid(100).iter().map(|point| point.log_likelihood).collect::<Vec<_>>());
    for (name, flags) in [("exact", ""), ("noisy", "--particles 100 -o parameter_particles=2000")] {
        let line = format!(
            "fit {} {LEVEL_PRIOR} --method smc2 {flags} --seed 1 --checkpoint {name}",
            OPEN_NILE.replace("nile", "rows")
        );
        head(&desk, "nile.csv", 90, "rows.csv");
        desk.ok(&format!("{line} --out first"));
        head(&desk, "nile.csv", 100, "rows.csv");
        let answer = desk.json(&format!("{line} --out second"));
        assert_precise(
            name,
            number(&answer["log_evidence"]),
            number(&answer["log_evidence_se"]),
            exact,
            0.1,
        );
        assert!(desk.read("second/steps.csv").starts_with(&desk.read("first/steps.csv")));
    }
}

#[test]
fn the_sequential_sampler_takes_appended_rows_unless_its_priors_follow_them() {
    let desk = Desk::new();
    desk.write(
        "mean.smc",
        "parameter mu ~ normal(900, 100)\nobservation { flow ~ normal(mu, 170) }",
    );
    let line = "sample mean.smc rows.csv --method sequential --seed 1";
    let mixture = "sample gaussian-mixture rows.csv --column flow -p components=1 --method sequential --particles 200 --checkpoint other";
    head(&desk, "nile.csv", 30, "rows.csv");
    desk.ok(&format!("{line} --checkpoint saved"));
    desk.ok(mixture);
    head(&desk, "nile.csv", 100, "rows.csv");
    let own = &desk.json(&format!("{line} --checkpoint saved"))["parameters"][0];
    let exact = (900.0 / 1e4 + 91_935.0 / 28_900.0) / (1e-4 + 100.0 / 28_900.0);
    assert_precise("mu", number(&own["mean"]), number(&own["mean_se"]), exact, 1.0);
    desk.fails(2, mixture, &["priors"]);
}

#[test]
fn a_fit_begins_from_an_earlier_one_or_from_a_maximum() {
    let desk = Desk::new();
    head(&desk, "nile.csv", 90, "early.csv");
    desk.ok(&format!(
        "fit {} {LEVEL_PRIOR} --seed 1 --out early",
        OPEN_NILE.replace("nile", "early")
    ));
    let answer =
        desk.json(&format!("fit {OPEN_NILE} {LEVEL_PRIOR} --start early --seed 2 --out later"));
    assert_exact(&answer);
    assert_has(&answer["settings"].to_string(), &["after 150 of warm-up"]);
    assert_eq!(desk.json("run later"), answer);
    let best = desk.json(&format!("maximise {OPEN_NILE} --start early --seed 1 --out best"));
    let highest = nile_grid(100).iter().map(|point| point.log_likelihood).fold(f64::MIN, f64::max);
    assert_close(number(&best["log_evidence"]), highest, 1e-3);
    assert_exact(&desk.json(&format!("fit {OPEN_NILE} {LEVEL_PRIOR} --start best --seed 1")));
}

#[test]
fn sorted_filters_give_a_fit_the_exact_posterior() {
    let desk = Desk::new();
    for flags in ["--likelihood sqmc", "-o correlation=0.9"] {
        assert_exact(
            &desk
                .json(&format!("fit {OPEN_NILE} {LEVEL_PRIOR} {flags} --iterations 1500 --seed 1")),
        );
    }
}

#[test]
fn smc2_survives_the_volatility_models_own_priors() {
    let desk = Desk::new();
    head(&desk, "gbp_usd.csv", 30, "short.csv");
    for seed in 1..=3 {
        let answer = desk.json(&format!(
            "fit stochastic-volatility short.csv --transform log-returns --method smc2 \
             --particles 20 -o parameter_particles=5000 --seed {seed}"
        ));
        assert!(number(&answer["log_evidence"]).is_finite());
    }
}
