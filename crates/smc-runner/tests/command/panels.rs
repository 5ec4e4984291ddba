//! Several series in one file.

use serde_json::Value;
use smc_testkit::{assert_close, assert_log_evidence, assert_within};

use crate::{Desk, assert_has, autoregression, number};

/// Three towns of different lengths, each also in a file of its own, with a `tau` of its own.
fn towns() -> Desk {
    let desk = autoregression();
    let rows = |(town, count): (&'static str, usize)| {
        (1..=count).map(move |time| format!("{town},{time}\n"))
    };
    let design: String =
        [("Leeds", 60), ("Bath", 40), ("7", 50)].into_iter().flat_map(rows).collect();
    desk.write("design.csv", format!("town,time\n{design}"));
    desk.write("taus.csv", "town,tau\nBath,0.5\nLeeds,1\n7,2\n");
    let panel =
        desk.ok("simulate ar.smc --inputs design.csv --unit town --parameters taus.csv --seed 1");
    for town in ["Leeds", "Bath", "7"] {
        let own = panel.lines().filter_map(|line| line.strip_prefix(town)?.strip_prefix(','));
        desk.write(
            &format!("{town}.csv"),
            format!("time,y\n{}", own.collect::<Vec<_>>().join("\n")),
        );
    }
    desk.write("panel.csv", panel);
    desk
}

fn named<'a>(list: &'a Value, name: &str) -> &'a Value {
    list.as_array().unwrap().iter().find(|own| own["name"] == name).expect(name)
}

#[test]
fn a_panel_s_likelihood_is_the_product_of_its_units() {
    let desk = towns();
    let line = "filter ar.smc panel.csv --unit town --parameters taus.csv --seed 1";
    let exact = desk.json(&format!("{line} --method kalman --out exact"));
    let mut total = 0.0;
    for (town, tau) in [("Bath", 0.5), ("Leeds", 1.0), ("7", 2.0)] {
        let alone = desk.json(&format!("filter ar.smc {town}.csv -p tau={tau} --method kalman"));
        assert_eq!(named(&exact["units"], town)["states"], alone["states"]);
        total += number(&alone["log_evidence"]);
    }
    assert_close(number(&exact["log_evidence"]), total, 1e-9);
    let noisy = desk.json(line);
    assert_log_evidence(
        "the panel",
        number(&noisy["log_evidence"]),
        number(&noisy["log_evidence_se"]),
        total,
    );
    assert_has(&desk.read("exact/states.csv"), &["unit,time,state", "\nBath,40,x"]);
    assert_eq!(desk.json("run exact")["units"], exact["units"]);
}

#[test]
fn a_unit_depends_neither_on_the_order_nor_on_the_others() {
    let desk = towns();
    let panel = desk.read("panel.csv");
    let mut rows: Vec<&str> =
        panel.lines().skip(1).filter(|line| !line.starts_with("Bath")).collect();
    rows.sort_by_key(|row| row.split(',').nth(1).unwrap().parse::<u32>().unwrap());
    desk.write("mixed.csv", format!("town,time,y\n{}", rows.join("\n")));
    for command in ["filter", "smooth", "forecast --horizon 2"] {
        let run = |file: &str| {
            desk.json(&format!("{command} ar.smc {file} --unit town --particles 500 --seed 1"))
        };
        assert_eq!(
            named(&run("panel.csv")["units"], "Leeds")["states"],
            named(&run("mixed.csv")["units"], "Leeds")["states"]
        );
    }
}

#[test]
fn a_panel_s_search_and_fit_find_shared_and_own_parameters() {
    let desk = towns();
    let model = "ar.smc panel.csv --unit town --per-unit tau --seed 1";
    let top = desk.json(&format!("maximise {model}"));
    assert_eq!(top["facts"]["free_parameters"], 5.0);
    let estimate = |name: &str| number(&named(&top["parameters"], name)["estimate"]);
    let shared = format!("-p rho={} -p sigma={}", estimate("rho"), estimate("sigma"));
    let alone = desk.json(&format!("maximise ar.smc Leeds.csv {shared} --seed 1"));
    assert_close(estimate("tau[Leeds]"), number(&alone["parameters"][0]["estimate"]), 1e-3);

    desk.ok(&format!("maximise {model} --likelihood particle -o searches=4 --out best"));
    let exact = desk.json("filter ar.smc panel.csv --unit town --parameters best --method kalman");
    assert!(
        number(&exact["log_evidence"]) > number(&top["log_evidence"]) - 0.3,
        "{}",
        exact["log_evidence"]
    );

    // With the shared parameters fixed, each unit's posterior is that of its own series.
    let fit = desk.json(&format!("fit {model} {shared}"));
    let alone = desk.json(&format!("fit ar.smc Leeds.csv {shared} --seed 1"));
    let [own, other] = [named(&fit["parameters"], "tau[Leeds]"), &alone["parameters"][0]];
    let error = number(&own["mean_se"]).hypot(number(&other["mean_se"]));
    assert_within("tau", number(&own["mean"]), error, number(&other["mean"]));
}

#[test]
fn an_error_names_the_unit() {
    let desk = towns();
    desk.write("bad.csv", desk.read("panel.csv") + "Bath,41,oops\n");
    desk.fails(2, "filter ar.smc bad.csv --unit town", &["Bath", "line 152"]);
    desk.fails(2, "filter ar.smc panel.csv --unit town --per-unit tau -p tau[Bth]=1", &["Bath"]);
    desk.fails(
        2,
        "filter ar.smc panel.csv --unit town --per-unit tau -p tau[Bath]=-1",
        &["unit `Bath`"],
    );
    desk.fails(2, "filter ar.smc panel.csv --per-unit tau", &["--unit"]);
    desk.fails(2, "fit ar.smc panel.csv --unit town --method smc2", &["pmmh"]);
}

#[test]
fn a_panel_s_runs_are_merged_unit_by_unit() {
    let desk = towns();
    let line = "filter ar.smc panel.csv --unit town --parameters taus.csv --particles 300 --seed 1";
    let runs = [1, 2].map(|run| desk.json(&format!("{line} --replicate {run} --out run{run}")));
    let merged = desk.json("merge run1 run2 --out both");
    let mut total = 0.0;
    for town in ["Bath", "Leeds", "7"] {
        let own = |answer: &Value| named(&answer["units"], town).clone();
        let [a, b] = runs.each_ref().map(|run| number(&own(run)["log_evidence"]).exp());
        assert_close(number(&own(&merged)["log_evidence"]), a.midpoint(b).ln(), 1e-9);
        let last = |answer: &Value| {
            number(own(answer)["states"][0]["mean"].as_array().unwrap().last().unwrap())
        };
        assert_close(last(&merged), (a * last(&runs[0]) + b * last(&runs[1])) / (a + b), 1e-9);
        total += a.midpoint(b).ln();
    }
    assert_close(number(&merged["log_evidence"]), total, 1e-9);
    assert_has(&desk.read("both/states.csv"), &["\nBath,40,x"]);
}

#[test]
fn a_panel_s_filter_resumes_after_a_kill() {
    let desk = towns();
    let line = "filter ar.smc panel.csv --unit town --parameters taus.csv --seed 1 --json";
    let whole = desk.ok(line);
    desk.kill_once_saved(line, "cut");
    assert_eq!(desk.ok(&format!("{line} --checkpoint cut")), whole);
    assert_eq!(desk.ok(&format!("{line} --checkpoint cut")), whole);
    desk.fails(
        2,
        &format!("{line} --checkpoint cut -p tau[Leeds]=3"),
        &["another job", "tau[Leeds]"],
    );
}

#[test]
fn each_unit_takes_its_own_draws_from_a_fit() {
    let desk = towns();
    let panel = "ar.smc panel.csv --unit town --seed 1";
    desk.ok(&format!("fit {panel} --per-unit tau -p rho=0 -p sigma=1 --out fitted"));
    let answer =
        desk.json(&format!("forecast {panel} --posterior fitted --horizon 1 --method kalman"));
    let draws = desk.read("fitted/draws_equal_weight.csv");
    let rows: Vec<Vec<&str>> = draws.lines().map(|line| line.split(',').collect()).collect();
    for town in ["Bath", "7"] {
        let place = rows[0].iter().position(|name| *name == format!("tau[{town}]")).unwrap();
        let variances =
            rows[1..].iter().map(|row| 1.0 + row[place].parse::<f64>().unwrap().powi(2));
        let (mean, error) = smc_testkit::mean_and_error(variances);
        let found = number(&named(&answer["units"], town)["observations"][0]["sd"][0]).powi(2);
        // The forecast takes 200 of the draws.
        assert_within(town, found, error * (rows.len() as f64 / 200.0).sqrt(), mean);
    }
    desk.write("more.csv", desk.read("panel.csv") + "York,1,0\n");
    let line = "forecast ar.smc more.csv --unit town --posterior fitted --horizon 1";
    desk.fails(2, line, &["unit `York`", "tau[York]"]);
}
