//! Models of sites, and their long tables.

use smc_testkit::{assert_close, assert_log_evidence, data_file};

use crate::{Desk, assert_has, number};

const SMALL: &str = "--particles 20 -o inner_particles=10 --seed 1";
const LONG: &str = "year,row,col,carbon\n2001,3,1,1.5\n2001,3,2,0.75\n2001,4,1,1.25\n2001,4,2,2\n\
                    2002,3,1,1\n2002,4,1,0.5\n2002,4,2,NA\n2003,3,2,3\n2003,4,2,2.5\n";

#[test]
fn a_long_table_in_any_order_and_with_gaps_is_its_wide_table() {
    let desk = Desk::new();
    let mut lines = Vec::from_iter(LONG.lines());
    lines[1..].sort_by_key(|line| line.rsplit(',').next());
    desk.write("long.csv", LONG);
    desk.write("mixed.csv", lines.join("\n"));
    desk.write("wide.csv", "year,a,b,c,d\n2001,1.5,0.75,1.25,2\n2002,1,,0.5,\n2003,,3,,2.5\n");
    for transform in ["", "--transform log", "--transform diff"] {
        let [long, mixed, wide] = ["long.csv", "mixed.csv", "wide.csv -p rows=2 -p columns=2"].map(|data| {
            number(&desk.json(&format!("filter spatial-mixture {data} {transform} {SMALL}"))["log_evidence"])
        });
        assert_eq!([long, mixed], [wide; 2], "{transform}");
    }
    desk.ok(&format!("filter soil-carbon long.csv {SMALL} --out found"));
    let states = desk.read("found/states.csv");
    let cells =
        |line: Option<&str>| line.unwrap().split(',').skip(7).take(2).collect::<Vec<_>>().join(" ");
    assert_eq!([cells(states.lines().next()), cells(states.lines().last())], ["row col", "4 2"]);
}

#[test]
fn a_faulty_long_table_is_refused_with_its_line() {
    let desk = Desk::new();
    let line = "filter soil-carbon long.csv";
    desk.write("long.csv", format!("{LONG}2001,3,2,9\n"));
    desk.fails(2, line, &["line 11", "line 3", "keep one"]);
    desk.write("long.csv", format!("{LONG}2004,,2,9\n"));
    desk.fails(2, line, &["the site's", "row", "is missing"]);
    desk.write("long.csv", format!("{LONG}2004,3.5,2,9\n"));
    desk.fails(2, line, &["line 11", "3.5 is not whole"]);
    desk.write("long.csv", LONG);
    desk.fails(2, &format!("{line} --stream"), &["cannot be streamed"]);
    desk.fails(2, "filter gaussian-field long.csv", &["a chain", "2 × 2"]);
    desk.fails(2, "filter drought long.csv --method particle", &["random field", "nested"]);
}

#[test]
fn the_nested_filter_and_its_forecast_match_the_kalman_filter() {
    let desk = Desk::new();
    desk.write("made.csv", desk.ok("simulate gaussian-field -p sites=30 --steps 4 --seed 1"));
    for command in ["filter", "forecast --horizon 2"] {
        let line = format!("{command} gaussian-field made.csv --seed 1");
        let nested = desk.json(&line);
        let exact = desk.json(&format!("{line} --method kalman"));
        assert_log_evidence(
            "log Z",
            number(&nested["log_evidence"]),
            number(&nested["log_evidence_se"]),
            number(&exact["log_evidence"]),
        );
    }
    assert_has(
        &desk.ok("filter gaussian-field made.csv --seed 1"),
        &["nested", "average of 30 sites", "and 23 more"],
    );
    let plain = desk.json("filter gaussian-field made.csv --method particle --seed 1");
    assert_has(&plain["warnings"].to_string(), &["weight-collapse", "nested"]);
}

#[test]
fn a_run_resumes_from_its_checkpoint() {
    let desk = Desk::new();
    desk.write("long.csv", LONG);
    for method in ["nested", "space-time"] {
        let line = format!("filter soil-carbon long.csv --method {method} {SMALL}");
        let saving = format!("{line} --checkpoint {method}.ck --checkpoint-every 0");
        let [plain, first, again] =
            [&line, &saving, &saving].map(|line| number(&desk.json(line)["log_evidence"]));
        assert_close(first, plain, 1e-12);
        assert_close(again, plain, 1e-12);
    }
}

#[test]
fn the_report_maps_the_droughts_of_colorado() {
    let desk = Desk::new();
    std::fs::copy(data_file("precipitation_colorado.csv"), desk.path("rain.csv")).unwrap();
    desk.ok("filter drought rain.csv --particles 30 --seed 1 --out found");
    let report = desk.read("found/report.html");
    let states = desk.read("found/states.csv");
    assert_has(&report, &["the mean at each site", "1956"]);
    let share = |year: &str| {
        let rows = states.lines().filter(|line| line.starts_with(year));
        rows.map(|line| line.split(',').nth(2).unwrap().parse::<f64>().unwrap()).sum::<f64>() / 40.0
    };
    // The 1930s and 1956 were dry, and the 1980s wet.
    let dry = (share("193") / 10.0).min(share("1956"));
    let wet = share("198") / 10.0;
    assert!(dry > 3.0 * wet, "{dry} against {wet}");
}

#[test]
fn a_report_cuts_a_long_list_of_unknowns() {
    let desk = Desk::new();
    desk.ok("sample ising -p size=6 --particles 100 --seed 1 --out found");
    assert_has(&desk.read("found/report.html"), &["and 28 more, in parameters.csv"]);
}
