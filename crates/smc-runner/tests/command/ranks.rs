//! The same job under `mpirun`, on shared memory and loopback only.

use std::process::{Command, Stdio};

use crate::{Desk, NILE, POUND, Run, assert_has};

const LAUNCH: &str = "--allow-run-as-root --oversubscribe --bind-to none --quiet --timeout 120 --mca pml ob1 \
                      --mca btl self,vader --mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1";

impl Desk {
    fn launch(&self, ranks: usize, line: &str) -> Command {
        let mut command = Command::new("mpirun");
        command.args(LAUNCH.split_whitespace()).args([
            "-np",
            &ranks.to_string(),
            env!("CARGO_BIN_EXE_smc"),
        ]);
        command.args(line.split_whitespace()).current_dir(self.0.path());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    fn on_ranks(&self, ranks: usize, line: &str) -> Run {
        let output = self.launch(ranks, line).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Run {
            status: output.status.code().unwrap(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    /// Asserts that 1 to 4 ranks print what one process prints, and write the same `tables`.
    #[track_caller]
    fn assert_same_on_any_ranks(&self, line: &str, tables: &[&str]) {
        let line = format!(
            "{line} --seed 1 --json{}",
            if tables.is_empty() { "" } else { " --out results" }
        );
        let written = || {
            tables.iter().map(|name| self.read(&format!("results/{name}.csv"))).collect::<Vec<_>>()
        };
        let alone = (self.ok(&line), written());
        for ranks in 1..=4 {
            let _ = std::fs::remove_dir_all(self.path("results"));
            let run = self.on_ranks(ranks, &format!("{line} --threads {}", 1 + ranks % 2));
            assert_eq!(run.status, 0, "{ranks} ranks: smc {line}\n{}", run.stderr);
            assert!((run.stdout, written()) == alone, "{ranks} ranks differ: smc {line}");
        }
    }
}

#[test]
fn filters_print_the_same_bytes() {
    let desk = Desk::new();
    desk.assert_same_on_any_ranks(
        &format!("filter {NILE} --particles 5003"),
        &["states", "observations"],
    );
    for scheme in ["multinomial", "residual"] {
        desk.assert_same_on_any_ranks(
            &format!("filter {NILE} --particles 2700 --resample {scheme}"),
            &[],
        );
    }
    // Fewer blocks than ranks, and a look-ahead that travels with its parent.
    desk.assert_same_on_any_ranks(
        &format!(
            "forecast {NILE} --horizon 2 --particles 1100 --method auxiliary --proposal laplace"
        ),
        &[],
    );
    desk.write("radar.csv", desk.ok("simulate radar-tracking --steps 20 --seed 1"));
    desk.assert_same_on_any_ranks("filter radar-tracking radar.csv --particles 3000", &["states"]);
}

#[test]
fn one_particle_may_hold_all_the_weight() {
    let (desk, line) =
        (Desk::new(), "filter local-level nile.csv -p observation_sd=0.001 --particles 4001");
    assert_has(&desk.ok(&format!("{line} --seed 1 --json")), &["was 1.0 of 4001"]);
    desk.assert_same_on_any_ranks(line, &[]);
}

#[test]
fn nested_smc_and_tempering_print_the_same_bytes() {
    let desk = Desk::new();
    desk.write("field.csv", desk.ok("simulate gaussian-field --steps 6 --seed 1"));
    desk.assert_same_on_any_ranks("filter gaussian-field field.csv --particles 53", &["states"]);
    desk.assert_same_on_any_ranks(
        "sample probit-regression pima.csv --response type --column glu,bmi --particles 1500",
        &["parameters"],
    );
}

#[test]
fn chains_nodes_and_parameter_particles_print_the_same_bytes() {
    let desk = Desk::new();
    desk.write("short.csv", desk.read("nile.csv").lines().take(21).collect::<Vec<_>>().join("\n"));
    desk.assert_same_on_any_ranks(
        "fit local-level short.csv --iterations 150 -o chains=3",
        &["chain_3"],
    );
    desk.assert_same_on_any_ranks(
        "fit local-level short.csv --method smc2 --particles 30 -o parameter_particles=210",
        &[],
    );
    desk.assert_same_on_any_ranks(
        "smooth local-level short.csv --method ipmcmc --iterations 30 -o nodes=7",
        &[],
    );
}

#[test]
fn an_error_on_any_rank_ends_the_job_with_one_message() {
    let desk = Desk::new();
    desk.write("counts.csv", "cases\n3\n2.5\n");
    let cases = [
        ("filter local-level absent.csv", "absent.csv"),
        ("filter local-level nile.csv --particles many", "--particles"),
        ("filter local-level nile.csv --out nile.csv/below", "nile.csv/below"),
        ("filter sir counts.csv --particles 300", "line 3"),
        ("filter local-level nile.csv --method kalman", "not distributed"),
        ("filter local-level nile.csv --proposal experts", "not distributed"),
        ("simulate local-level --steps 5", "not distributed"),
    ];
    for (line, cause) in cases {
        let run = desk.on_ranks(3, line);
        assert_eq!(
            (run.status, run.stdout.as_str(), run.stderr.matches("error: ").count()),
            (2, "", 1),
            "{line}\n{}",
            run.stderr
        );
        assert_has(&run.stderr, &[cause]);
    }
}

#[test]
fn a_killed_rank_ends_the_job_and_its_checkpoint_resumes_on_other_ranks() {
    let (desk, line) =
        (Desk::new(), format!("filter {POUND} --particles 20000 --seed 1 --json --threads 1"));
    let saving = format!("{line} --checkpoint saved");
    let job = desk.launch(3, &format!("{saving} --checkpoint-every 0")).spawn().unwrap();
    let appeared = (0..60_000).any(|_| {
        std::thread::sleep(std::time::Duration::from_millis(1));
        desk.path("saved").exists()
    });
    let children =
        Command::new("pgrep").args(["-P", &job.id().to_string()]).output().unwrap().stdout;
    let last = String::from_utf8(children).unwrap().lines().last().unwrap().to_owned();
    assert!(Command::new("kill").args(["-KILL", &last]).status().unwrap().success() && appeared);
    let output = job.wait_with_output().unwrap();
    assert!(!output.status.success() && output.stdout.is_empty());
    let resumed = desk.on_ranks(2, &saving);
    assert_has(&resumed.stderr, &["resuming from"]);
    assert!(resumed.stdout == desk.ok(&line), "the resumed run differs");
}
