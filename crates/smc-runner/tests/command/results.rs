//! No work is lost, and no file of the user's is replaced.

use std::io::{BufRead, BufReader, Write};

use crate::{Desk, NILE, assert_has};

#[test]
fn clashes_are_refused_before_any_work() {
    let desk = Desk::new();
    let nile = desk.read("nile.csv");
    std::fs::create_dir(desk.path("own")).unwrap();
    for name in ["own/data.csv", "own/observations.csv"] {
        desk.write(name, &nile);
    }
    desk.fails(2, "simulate local-level --steps 20 --out own", &["data.csv"]);
    assert_eq!(desk.pipe("filter local-level - --out own", &nile).status, 2);
    desk.fails(2, "fit local-level own/observations.csv --out own", &["the data itself"]);
    assert_eq!(desk.path("own").read_dir().unwrap().count(), 2);
    desk.fails(2, "filter local-level nile.csv --checkpoint same --out same", &["--checkpoint"]);
    desk.ok("fit local-level nile.csv --iterations 100 --out fit");
    desk.fails(
        2,
        "forecast local-level nile.csv --posterior fit --horizon 3 --out fit",
        &["another --out"],
    );
}

#[cfg(unix)]
#[test]
fn whichever_write_fails_the_answer_is_printed_and_the_folder_is_not_whole() {
    let desk = Desk::new();
    for line in [
        format!("filter {NILE} --particles 100"),
        "fit local-level nile.csv --iterations 20 -o chains=1".into(),
    ] {
        let line = format!("{line} --seed 1 --json --out run");
        let answer = desk.ok(&line);
        let names = || {
            desk.path("run")
                .read_dir()
                .unwrap()
                .map(|own| own.unwrap().file_name().into_string().unwrap())
        };
        let files: Vec<_> = names().filter(|name| !name.starts_with('.')).collect();
        for name in &files {
            // A folder stands where the file's temporary copy would go.
            let script = format!("mkdir run/.{name}.$$.partial && exec \"$0\" {line}");
            let mut shell = std::process::Command::new("sh");
            let output = shell
                .args(["-c", &script, env!("CARGO_BIN_EXE_smc")])
                .current_dir(desk.path(""))
                .output()
                .unwrap();
            assert_eq!(
                (output.status.code(), &output.stdout[..]),
                (Some(1), answer.as_bytes()),
                "{name}"
            );
            assert_has(&String::from_utf8_lossy(&output.stderr), &[name]);
            assert!(
                files.iter().all(|own| desk.path("run").join(own).exists()
                    != [name.as_str(), "summary.json"].contains(&own.as_str())),
                "{name}"
            );
            desk.fails(2, "compare run run", &["finished run"]);
        }
        assert_eq!(desk.ok(&line), answer);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_failed_side_output_does_not_take_the_answer() {
    let desk = Desk::new();
    let shell = |script: String| {
        let mut shell = std::process::Command::new("sh");
        let output = shell
            .args(["-c", &script, env!("CARGO_BIN_EXE_smc")])
            .current_dir(desk.path(""))
            .output()
            .unwrap();
        assert_has(&String::from_utf8_lossy(&output.stdout), &["log-likelihood"]);
        (output.status.code(), String::from_utf8_lossy(&output.stderr).into_owned())
    };
    let (status, errors) =
        shell(format!("trap '' XFSZ; ulimit -f 100; exec \"$0\" filter {NILE} --checkpoint saved"));
    assert!(status == Some(1) && errors.contains("cannot write ./saved"), "{errors}");
    assert_eq!(shell(format!("exec \"$0\" filter {NILE} -v --out x 2>/dev/full")).0, Some(0));
    assert!(desk.path("x/summary.json").exists());
}

#[test]
fn a_living_job_keeps_others_out_and_a_killed_one_does_not() {
    let desk = Desk::new();
    let stream = "filter local-level - --stream --checkpoint saved";
    let mut first = desk.command(stream).spawn().unwrap();
    first.stdin.as_mut().unwrap().write_all(b"time,y\n1,0.5\n2,0.7\n").unwrap();
    BufReader::new(first.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();
    desk.fails(2, stream, &["another job", "--checkpoint"]);
    first.kill().and_then(|()| first.wait()).unwrap();
    assert_eq!(desk.pipe(stream, "time,y\n1,0.5\n").status, 0);

    let mut long = desk
        .command(
            "fit local-level nile.csv --particles 1000 --iterations 1e5 --threads 1 -v --out run",
        )
        .spawn()
        .unwrap();
    BufReader::new(long.stderr.as_mut().unwrap()).lines().next().unwrap().unwrap();
    let second = desk.pipe(&format!("filter {NILE} --out run"), "");
    long.kill().and_then(|()| long.wait()).unwrap();
    assert!(second.status == 2 && second.stderr.contains("another job"), "{}", second.stderr);
    desk.ok(&format!("filter {NILE} --out run"));
}

#[test]
fn the_advice_on_a_simulations_inputs_can_be_followed() {
    let desk = Desk::new();
    desk.write("times.csv", "time\n1\n2\n2\n");
    desk.fails(2, "simulate local-level --inputs times.csv", &["--repeats"]);
    assert_eq!(
        desk.ok("simulate local-level --inputs times.csv --repeats keep").lines().count(),
        4
    );
}

#[test]
fn a_long_simulation_is_printed_as_it_is_made_and_is_the_same() {
    let desk = Desk::new();
    let short = desk.ok("simulate local-level --steps 50 --states --seed 1");
    let mut long =
        desk.command("simulate local-level --steps 1e11 --states --seed 1").spawn().unwrap();
    let lines = BufReader::new(long.stdout.take().unwrap()).lines().take(51);
    assert_eq!(lines.map(|line| line.unwrap() + "\n").collect::<String>(), short);
    assert!(long.wait().unwrap().success());
}
