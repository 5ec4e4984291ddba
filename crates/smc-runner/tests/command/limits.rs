//! Real processes under the limits, signals and launchers of a cluster.

use std::process::Command;

use crate::{Desk, NILE, assert_has};

const SMC: &str = env!("CARGO_BIN_EXE_smc");

impl Desk {
    /// The exit status and the messages of a shell's script, in which `$0` is the command.
    fn script(&self, script: &str) -> (Option<i32>, String) {
        let output = Command::new("bash")
            .args(["-c", script, SMC])
            .current_dir(self.0.path())
            .output()
            .unwrap();
        (output.status.code(), String::from_utf8(output.stderr).unwrap())
    }
}

/// The number of particles that a refusal advises.
fn advised(message: &str) -> &str {
    message.split_once("about ").unwrap().1.split_once(" particles would fit").unwrap().0
}

#[test]
fn a_job_past_ulimit_is_refused_with_a_size_that_runs() {
    let desk = Desk::new();
    desk.write("short.csv", "y\n1\n5\n2\n");
    for flags in ["", "--out found"] {
        let run = |particles: &str| {
            desk.script(&format!(
                "ulimit -v 700000; $0 filter local-level short.csv --threads 2 --particles {particles} {flags}"
            ))
        };
        let (status, message) = run("5e7");
        assert_eq!(status, Some(2), "{message}");
        assert_has(&message, &["ulimit -v"]);
        let (status, message) = run(advised(&message));
        assert_eq!(status, Some(0), "{message}");
    }
}

#[test]
fn the_smallest_limit_along_the_control_group_s_path_counts() {
    for (line, mount, limit, usage, none) in [
        ("0::/slurm/job/step", "", "memory.max", "memory.current", "max"),
        (
            "4:cpu:/\n3:memory:/slurm/job/step",
            "memory/",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            "9223372036854771712",
        ),
    ] {
        let desk = Desk::new();
        let groups = format!("root/sys/fs/cgroup/{mount}slurm");
        for folder in ["root/proc/self", &format!("{groups}/job/step"), &format!("{groups}/other")]
        {
            std::fs::create_dir_all(desk.path(folder)).unwrap();
        }
        desk.write("root/proc/self/cgroup", line);
        for (group, bytes) in
            [("", "900000000"), ("job", "200000000"), ("job/step", none), ("other", "1")]
        {
            desk.write(&format!("{groups}/{group}/{limit}"), bytes);
        }
        desk.write(&format!("{groups}/job/{usage}"), "90000000");
        desk.write(
            &format!("{groups}/job/memory.stat"),
            "inactive_file 40000000\ntotal_inactive_file 40000000",
        );
        let (status, message) =
            desk.script(&format!("SMC_TEST_ROOT=root $0 filter {NILE} --particles 1e7"));
        assert_eq!(status, Some(2), "{message}");
        assert_has(&message, &["150 MB is free under the limit"]);
        assert!(advised(&message).parse::<u32>().unwrap() < 150_000_000 / 44);
    }
}

#[test]
fn signals_that_arrive_together_are_one_stop() {
    let desk = Desk::new();
    let job = format!("$0 filter {NILE} --particles 2e6 --threads 1 -v --checkpoint-every 999");
    // `timeout` passes a signal on to the process and then to its group.
    for (start, stop) in [("timeout 600", "kill $!"), ("", "kill $!; sleep 0.01; kill $!")] {
        let (status, message) = desk.script(&format!(
            "rm -f saved log; {start} {job} --checkpoint saved 2>log &
            until grep -qs done= log || ! kill -0 $!; do sleep 0.01; done; {stop}; wait $!"
        ));
        assert_eq!(status, Some(143), "{message}");
        assert!(desk.path("saved").exists(), "{}", desk.read("log"));
    }
}

#[cfg(not(feature = "mpi"))]
#[test]
fn a_build_without_mpi_runs_independent_jobs_and_refuses_copies() {
    let desk = Desk::new();
    // A shell under the launcher's name is the parent that the command sees.
    let launched = |parent: &str, line: &str| {
        desk.script(&format!(
            "ln -sf $(command -v bash) {parent}; OMPI_COMM_WORLD_SIZE=4 ./{parent} -c '{line}; exit $?' $0"
        ))
    };
    let job = format!("$0 filter {NILE} --method kalman");
    let (status, message) = launched("mpirun", &job);
    assert_eq!(status, Some(2));
    assert_has(&message, &["built without MPI", "SMC_MPI=off"]);
    for line in [
        "$0 --version",
        "$0 list",
        &format!("{job} --seed 1 --replicate 2"),
        &format!("SMC_MPI=off {job}"),
    ] {
        let (status, message) = launched("mpirun", line);
        assert!(status == Some(0) && !message.contains("MPI"), "{line}: {message}");
    }
    let (status, message) = launched("farm", &job);
    assert_eq!(status, Some(0));
    assert_has(&message, &["works alone"]);
}

#[test]
fn a_fit_whose_smoothing_would_not_fit_keeps_its_draws() {
    let desk = Desk::new();
    desk.write("long.csv", desk.ok("simulate local-level --steps 3000 --seed 1"));
    let (status, message) = desk.script(
        "ulimit -v 700000; $0 fit local-level long.csv --method smc2 --particles 15000 \
         -o parameter_particles=1 --threads 2 --seed 1 --out fit",
    );
    assert_eq!(status, Some(0), "{message}");
    assert!(desk.path("fit/draws.csv").exists() && desk.path("fit/states.csv").exists());
}
