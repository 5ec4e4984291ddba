//! Bad input gets status 2, its cause and a remedy.

use crate::Desk;

#[test]
fn bad_flags_are_refused_before_the_run() {
    let desk = Desk::new();
    for (flags, words) in [
        ("-p rh=0.5", ["parameter `rh`", "mean `rho`"]),
        ("-p rho=1.2", ["rho = 1.2", "between -1 and 1"]),
        ("-p rho=nan", ["rho = NaN", "between -1 and 1"]),
        ("-p rho=high", ["rho=high", "give a number"]),
        ("-p rho=[0.1,0.2]", ["`rho`", "one number"]),
        ("--particles 0", ["particles is 0", "at least 1"]),
        ("--particles -5", ["-5", "whole number"]),
        ("--particles 1e13", ["memory", "fewer particles"]),
        ("--particles 1e300", ["memory", "fewer particles"]),
        ("--ess-threshold 50", ["threshold is 50", "from 0"]),
        ("--threads 0", ["--threads", "1..=1024"]),
        ("--resample sistematic", ["sistematic", "mean `systematic`"]),
        ("--proposal bootstrp", ["bootstrp", "mean `bootstrap`"]),
        ("--method kalman", ["depends on the state", "--method particle"]),
        ("-o speed=9", ["option", "`speed`"]),
        ("--column rat", ["`rat`", "rate"]),
        ("--out nile.csv/results", ["cannot write", "another folder"]),
    ] {
        let line =
            format!("filter stochastic-volatility gbp_usd.csv --transform log-returns {flags}");
        desk.fails(2, &line, &words);
    }
}

#[test]
fn bad_names_files_and_sizes_are_refused() {
    let desk = Desk::new();
    desk.write("text.csv", "year,flow\n2001,5\n2002,6\n2003,dry\n2004,7\n");
    desk.fails(2, "filter locallevel nile.csv", &["mean `local-level`"]);
    desk.fails(2, "describe stochastic", &["mean `stochastic-volatility`"]);
    desk.fails(2, "filter local-level nil.csv", &["nil.csv", "check the path"]);
    desk.fails(2, "filter local-level text.csv", &["line 4", "dry", "--missing"]);
    desk.fails(2, "forecast local-level nile.csv --horizon 0", &["--horizon"]);
    desk.fails(2, "simulate local-level --steps 1e15", &["memory", "--steps"]);
    desk.fails(2, "filter local-level nile.csv --method kalman --proposal bootstrap", &["leave"]);
}

#[test]
fn a_failed_inference_gets_status_1_and_its_line() {
    let desk = Desk::new();
    desk.write("wild.csv", "year,y\n2001,0\n2002,1e200\n");
    let words = ["step 2 (2002, line 3)", "zero weight"];
    desk.fails(1, "filter stochastic-volatility wild.csv --seed 1", &words);
}

#[test]
fn a_simulator_is_told_what_it_lacks_and_what_works() {
    let desk = Desk::new();
    desk.write("flu.csv", "day,cases\n1,3\n2,8\n3,26\n");
    desk.fails(2, "filter sir flu.csv --proposal laplace", &["no density", "--proposal bootstrap"]);
    desk.fails(
        2,
        "smooth sir flu.csv --method backward",
        &["no density", "--method genealogy", "fixed-lag"],
    );
    desk.fails(
        2,
        "smooth sir flu.csv --method fixed-lag -o lag=soon",
        &["lag = \"soon\"", "describe"],
    );
    desk.fails(2, "smooth sir flu.csv --method fixed-lag -o lagg=3", &["mean `lag`"]);
}
