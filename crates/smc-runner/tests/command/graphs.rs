//! `smc sample` on graphical models.

use smc_testkit::{assert_close, data_file};

use crate::{Desk, assert_has, number};

fn with_network() -> Desk {
    let desk = Desk::new();
    for name in ["sprinkler.uai", "sprinkler.uai.evid"] {
        std::fs::copy(data_file(name), desk.path(name)).unwrap();
    }
    desk
}

#[test]
fn a_network_gives_the_chance_of_its_evidence_and_the_marginals() {
    // The chance of wet grass and each state of the rain, for one state of the cloud.
    let wet = |sprinkler: f64, rain: f64| {
        [(1.0 - rain) * sprinkler * 0.8, rain * (0.9 + 0.08 * sprinkler)]
    };
    let [dry, rainy] = [0, 1].map(|rain| 0.6 * wet(0.55, 0.15)[rain] + 0.4 * wet(0.1, 0.75)[rain]);
    let desk = with_network();
    let answer = desk.json("sample factor-graph sprinkler.uai --seed 1 --out found");
    assert_close(number(&answer["log_evidence"]), (dry + rainy).ln(), 1e-9);
    assert_eq!(number(&answer["facts"]["observed"]), 1.0);
    let rain = &answer["parameters"][2];
    assert_close(
        number(&rain["mean"]),
        rainy / (dry + rainy),
        smc_testkit::TOLERANCE * number(&rain["mean_se"]),
    );
    assert_has(&desk.read("found/marginals.csv"), &["variable,value,probability", "3,1,1"]);
}

#[test]
fn impossible_evidence_and_a_malformed_file_are_told_apart() {
    let desk = with_network();
    let line = "sample factor-graph sprinkler.uai";
    desk.write("sprinkler.uai.evid", "3 1 0 2 0 3 1");
    desk.fails(1, line, &["the evidence is impossible"]);
    desk.write("sprinkler.uai", desk.read("sprinkler.uai").replace("0.45", "-0.45"));
    desk.fails(2, line, &["sprinkler.uai", "line 14", "-0.45"]);
}

#[test]
fn the_summary_of_a_channel_has_its_capacity() {
    assert_has(
        &Desk::new().ok("sample hard-square -p size=3 --seed 1").to_lowercase(),
        &["capacity", "0.664"],
    );
}

#[test]
fn a_channel_is_annealed_on_request_and_angles_are_refused() {
    let desk = Desk::new();
    let answer = desk.json("sample hard-square -p size=4 -o anneal=true --seed 1");
    assert!(number(&answer["facts"]["annealing_sweeps"]) > 0.0);
    assert_close(
        number(&answer["log_evidence"]),
        1234f64.ln(),
        smc_testkit::TOLERANCE * number(&answer["log_evidence_se"]),
    );
    desk.fails(2, "sample xy-lattice -p size=4 -o anneal=true", &["leave out -o anneal"]);
}

#[test]
fn a_coarse_look_ahead_warns() {
    let line = "sample ising -p size=24 -p beta=0.6 -o twist_budget=0 -o ordering=random-neighbour --particles 100 --seed 1";
    assert_has(&Desk::new().json(line)["warnings"].to_string(), &["coarse-look-ahead"]);
}

#[test]
fn documents_are_scored_against_the_topics_beside_them() {
    let desk = Desk::new();
    desk.write("news.ldac", "1 0:1\n1 2:1\n");
    desk.fails(2, "sample lda news.ldac", &["news.ldac.topics"]);
    desk.write("news.ldac.topics", "2 1 1\n0 1 3\n");
    assert_close(
        number(&desk.json("sample lda news.ldac")["log_evidence"]),
        (0.25f64 * 0.5).ln(),
        1e-9,
    );
}
