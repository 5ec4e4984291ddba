//! Models, chains and folders that must not go wrong in silence.

use crate::{Desk, NILE, assert_has, number};

#[test]
fn an_epidemic_has_its_final_size_in_any_unit_of_time() {
    let desk = Desk::new();
    for days in [0.01, 1.0, 7.0, 365.0] {
        desk.write("quiet.csv", format!("t,cases\n0,0\n{},0\n", 200.0 / days));
        let run = desk.json(&format!(
            "filter sir quiet.csv -p infection_rate={days} -p recovery_rate={} -p population=1e6 \
             -p initial_infected=100 -p reporting=0 --particles 200 --seed 1",
            days / 2.0
        ));
        // The root of s = 0.9999 exp(−2(1 − s)).
        let share = number(&run["states"][0]["mean"][1]) / 1e6;
        assert!((share - 0.20315).abs() < 5e-4, "{share} in units of {days} days");
    }
}

#[test]
fn a_huge_dispersion_gives_poisson_counts() {
    let desk = Desk::new();
    desk.write("fives.csv", format!("cases\n{}", "5\n".repeat(20)));
    let run = desk
        .json("filter sir fives.csv -p reporting=0 -p background=5 -p dispersion=1e15 --seed 1");
    let exact = 20.0 * (5.0 * 5f64.ln() - 5.0 - 120f64.ln());
    assert!((number(&run["log_evidence"]) - exact).abs() < 1e-9);
}

#[test]
fn stuck_chains_say_so_in_a_fit_and_in_a_merge() {
    let desk = Desk::new();
    desk.write("level.csv", "y\n576\n547\n468\n522\n555\n526\n479\n505\n421\n473\n465\n406\n499\n445\n369\n350\n527\n476\n414\n471\n442\n410\n429\n484\n326\n252\n262\n370\n308\n399\n400\n382\n470\n332\n556\n510\n584\n475\n473\n429\n398\n452\n479\n445\n517\n430\n513\n606\n443\n478\n");
    let fit = "fit local-level level.csv --iterations 300 --particles 20 -p observation_sd=0.5 \
               -p initial_mean=500 -p initial_sd=100 --prior level_sd=uniform(0,300)";
    let first = desk.json(&format!("{fit} --seed 1 --out a"));
    desk.ok(&format!("{fit} --seed 2 --out b"));
    for run in [&first, &desk.json("merge a b")] {
        assert_has(&run["warnings"].to_string(), &["not-converged", "never moved in `level_sd`"]);
    }
    assert!(
        ["mean_se", "ess", "tail_ess", "rhat"]
            .iter()
            .all(|key| first["parameters"][0][key].is_null())
    );
}

#[test]
fn a_stuck_chain_of_paths_says_so() {
    let run = Desk::new().json(&format!(
        "smooth {NILE} --method particle-gibbs --particles 2 --iterations 50 -o chains=1 --seed 1"
    ));
    assert_has(&run["warnings"].to_string(), &["never moved the state"]);
    assert!(run["facts"]["highest_rhat"].is_null());
}

const FIT: &str = "fit local-level nile.csv --iterations 20 --particles 50 --seed 1 --quiet";

#[test]
fn a_reused_folder_holds_one_run_and_the_users_files() {
    for has_record in [true, false] {
        let desk = Desk::new();
        desk.ok(&format!("{FIT} --out run"));
        if !has_record {
            std::fs::remove_file(desk.path("run/.smc-files")).unwrap();
        }
        desk.write("run/paths.csv", "mine");
        desk.ok(&format!("{FIT} -o chains=2 --out run"));
        assert!(desk.path("run/chain_2.csv").exists() && !desk.path("run/chain_3.csv").exists());
        desk.ok(&format!("filter {NILE} --out run"));
        assert!(!desk.path("run/draws.csv").exists());
        desk.fails(2, &format!("smooth {NILE} --out run"), &["paths.csv", "another --out"]);
        assert_eq!(desk.read("run/paths.csv"), "mine");
    }
}

#[test]
fn a_clash_is_refused_before_any_work() {
    let desk = Desk::new();
    desk.ok("simulate local-level --steps 20 --out made");
    desk.write("made/data.csv", "mine");
    desk.fails(2, "simulate local-level --steps 20 --out made", &["data.csv"]);
    assert_eq!(desk.read("made/data.csv"), "mine");
    desk.write("observations.csv", desk.read("nile.csv"));
    desk.fails(2, "fit local-level observations.csv --out .", &["the data itself"]);
    desk.fails(2, "filter local-level nile.csv --checkpoint same --out same", &["--checkpoint"]);
    desk.ok(&format!("{FIT} --out fit"));
    desk.fails(
        2,
        "forecast local-level nile.csv --posterior fit --horizon 3 --out fit",
        &["holds the fit"],
    );
}
