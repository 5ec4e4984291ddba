//! `--stream`.

use std::io::{BufRead, BufReader, Write};

use crate::{Desk, NILE, number};

#[test]
fn each_row_is_answered_before_the_next_is_sent_and_as_in_a_whole_run() {
    let desk = Desk::new();
    let whole = desk.json(&format!("filter {NILE} --seed 3"));
    let line = format!("filter {} --seed 3 --stream", NILE.replace("nile.csv", "-"));
    let mut child = desk.command(&line).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines().skip(1);
    writeln!(input, "year,flow").unwrap();
    for (step, row) in desk.read("nile.csv").lines().skip(1).enumerate() {
        writeln!(input, "{row}").unwrap();
        let expected = format!("{},{},", 1871 + step, number(&whole["states"][0]["mean"][step]));
        let answer = answers.next().unwrap().unwrap();
        assert!(answer.starts_with(&expected), "{answer}, not {expected}");
    }
    drop(input);
    assert!(child.wait().unwrap().success());
}

#[test]
fn a_reader_that_leaves_early_is_no_failure() {
    let desk = Desk::new();
    let mut child = desk.command("simulate local-level --steps 1e5").spawn().unwrap();
    drop(child.stdout.take());
    assert!(child.wait().unwrap().success());
}

/// The lines of a stream after its header.
fn rows(output: &str) -> Vec<&str> {
    output.lines().skip(1).collect()
}

#[cfg(unix)]
#[test]
fn a_restarted_stream_gives_the_bytes_of_an_unbroken_one() {
    let desk = Desk::new();
    let text = desk.read("gbp_usd.csv");
    let lines: Vec<String> = text.lines().take(200).map(|line| format!("{line}\n")).collect();
    let line =
        "filter stochastic-volatility - --transform log-returns --particles 300 --seed 1 --stream";
    let whole = desk.pipe(line, &lines.concat()).stdout;
    let whole = rows(&whole);
    let rng = &mut smc_core::Stream::new(1);
    for signal in ["-TERM", "-KILL"] {
        let mut answers = std::collections::BTreeSet::new();
        let mut sent = 1;
        while sent < lines.len() {
            let end = (sent + 2 + rng.index(60)).min(lines.len());
            let mut child = desk
                .command(&format!("{line} --checkpoint saved{signal} --checkpoint-every 0.002"))
                .spawn()
                .unwrap();
            let input = [&lines[..1], &lines[if signal == "-KILL" { 1 } else { sent }..end]]
                .concat()
                .concat();
            child.stdin.as_mut().unwrap().write_all(input.as_bytes()).unwrap();
            for answer in
                BufReader::new(child.stdout.as_mut().unwrap()).lines().skip(1).map(Result::unwrap)
            {
                let is_last = answer[..10] == lines[end - 1][..10];
                answers.insert(answer);
                if is_last {
                    break;
                }
            }
            let _open = child.stdin.take();
            std::process::Command::new("sh")
                .args(["-c", &format!("kill {signal} {}", child.id())])
                .status()
                .unwrap();
            assert_eq!(child.wait().unwrap().code(), (signal == "-TERM").then_some(143));
            sent = end;
        }
        assert!(answers.iter().eq(&whole), "{signal}");
    }
}

#[test]
fn a_waiting_stream_saves_and_a_forecast_starts_from_there() {
    let desk = Desk::new();
    let model = NILE.replace("nile.csv", "");
    let mut child = desk
        .command(&format!(
            "filter {model} - --method kalman --stream --checkpoint saved --checkpoint-every 0.5"
        ))
        .spawn()
        .unwrap();
    child.stdin.as_mut().unwrap().write_all(desk.read("nile.csv").as_bytes()).unwrap();
    let whole = desk.json(&format!("forecast {NILE} --method kalman --horizon 3"));
    let is_saved = |_| {
        std::thread::sleep(std::time::Duration::from_millis(100));
        let run = desk.pipe("forecast local-level --horizon 3 --checkpoint saved --json", "");
        let answer: serde_json::Value = serde_json::from_str(&run.stdout).unwrap_or_default();
        ["times", "observations", "totals", "log_evidence"]
            .iter()
            .all(|key| answer[key] == whole[key])
    };
    let is_saved = (0..300).any(is_saved);
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(is_saved);
    desk.fails(
        2,
        "forecast local-level -p level_sd=1 --horizon 3 --checkpoint saved",
        &["level_sd"],
    );
}

#[test]
fn a_bad_row_stops_a_stream_with_its_state_saved_or_is_skipped() {
    let desk = Desk::new();
    desk.write("counts.smc", "initial { x ~ normal(1, 1) }\ntransition { x ~ normal(x, 0.2) }\nobservation { y ~ poisson(exp(x)) }");
    let line = "filter counts.smc - --particles 200 --seed 1 --stream";
    let clean = desk.pipe(line, "time,y\n1,3\n2,4\n4,2\n").stdout;
    for (index, bad) in
        ["3,oops", "1,5", "3,2.5", "sensor reset", "3,\"4", "3,1,1", "3,\0"].into_iter().enumerate()
    {
        let input = format!("time,y\n1,3\n2,4\n{bad}\n4,2\n");
        let skipped = desk.pipe(&format!("{line} --bad-rows skip"), &input);
        assert_eq!((skipped.status, &skipped.stdout), (0, &clean), "{bad}: {}", skipped.stderr);
        crate::assert_has(&skipped.stderr, &["skipped", "line 4"]);
        let saving = format!("{line} --checkpoint saved{index}");
        assert_eq!(desk.pipe(&saving, &input).status, 2, "{bad}");
        let mended = desk.pipe(&saving, "time,y\n1,3\n2,4\n4,2\n");
        assert_eq!(rows(&mended.stdout), rows(&clean)[2..], "{bad}");
        crate::assert_has(&mended.stderr, &["passed over 2 rows"]);
    }
}

#[test]
fn a_streams_lines_have_the_predictions_and_the_sums_of_a_whole_run() {
    let desk = Desk::new();
    let whole = desk.json(&format!("filter {NILE} --seed 3"));
    let lines = desk.ok(&format!("filter {NILE} --seed 3 --stream"));
    assert_eq!(crate::column(&lines, "y_pit"), crate::numbers(&whole["predictions"][0]["pit"]));
    let total: f64 = crate::column(&lines, "log_likelihood").iter().sum();
    smc_testkit::assert_close(total, number(&whole["log_evidence"]), 1e-9);
    let line = format!("smooth {NILE} --method paris --particles 200 --seed 1");
    let sums = crate::column(&desk.ok(&format!("{line} --stream")), "sum_level_mean");
    assert_eq!(sums, crate::numbers(&desk.json(&line)["totals"][0]["mean"]));
}
