//! The same job under `mpirun`, on shared memory and loopback only.

use std::process::{Child, Command, Stdio};

use crate::{Desk, NILE, POUND, Run, assert_has};

const LAUNCH: &str = "--allow-run-as-root --oversubscribe --bind-to none --quiet --timeout 120 --mca pml ob1 \
                      --mca btl self,vader --mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1";

fn finish(job: Child) -> Run {
    let output = job.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Run {
        status: output.status.code().unwrap(),
        stdout: text(output.stdout),
        stderr: text(output.stderr),
    }
}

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
        finish(self.launch(ranks, line).spawn().unwrap())
    }

    /// Runs on three ranks until the first save, and then sends the last of them a signal.
    fn interrupt(&self, line: &str, signal: &str) -> Run {
        let saving = format!("{line} --checkpoint saved --checkpoint-every 0");
        let job = self.launch(3, &saving).spawn().unwrap();
        let appeared = (0..60_000).any(|_| {
            std::thread::sleep(std::time::Duration::from_millis(1));
            self.path("saved").exists()
        });
        let newest = Command::new("pgrep").args(["-nP", &job.id().to_string()]).output().unwrap();
        let rank = String::from_utf8(newest.stdout).unwrap();
        assert!(Command::new("kill").args([signal, rank.trim()]).status().unwrap().success());
        assert!(appeared, "smc {line} never saved");
        finish(job)
    }

    /// Asserts that two ranks take the checkpoint to the result of one unbroken process.
    #[track_caller]
    fn assert_resumes(&self, line: &str) {
        let resumed = self.on_ranks(2, &format!("{line} --checkpoint saved"));
        assert_has(&resumed.stderr, &["resuming from"]);
        assert!(resumed.stdout == self.ok(line), "the resumed run differs: smc {line}");
        std::fs::remove_file(self.path("saved")).unwrap();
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
    let desk = Desk::new();
    let line = "filter local-level nile.csv -p observation_sd=0.001 --particles 4001";
    assert_has(&desk.ok(&format!("{line} --seed 1 --json")), &["was 1.0 of 4001"]);
    desk.assert_same_on_any_ranks(line, &[]);
}

#[test]
fn a_warning_counts_the_fallbacks_of_all_ranks() {
    let desk = Desk::new();
    desk.write("cubic.csv", desk.ok("simulate cubic --steps 20 --seed 1"));
    let line =
        "filter cubic cubic.csv -p observation_variance=1e-30 --proposal laplace --particles 3100";
    assert_has(&desk.ok(&format!("{line} --seed 1 --json")), &["proposal-fallback"]);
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
        "fit local-level short.csv --iterations 150 -o chains=3 --likelihood particle",
        &["chain_3"],
    );
    desk.write("ar.smc", crate::AUTOREGRESSION);
    desk.write("ar.csv", desk.ok("simulate ar.smc --steps 20 --seed 1"));
    desk.assert_same_on_any_ranks("filter ar.smc ar.csv --particles 3000", &["states"]);
    desk.assert_same_on_any_ranks(
        "profile ar.smc ar.csv -p rho --particles 50 --iterations 10 -o searches=3",
        &["searches", "profile"],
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
fn panels_and_searches_print_the_same_bytes_and_resume_on_other_ranks() {
    let desk = Desk::new();
    desk.write("ar.smc", crate::AUTOREGRESSION);
    let rows = (1..=20).flat_map(|time| ["a", "b", "c"].map(|town| format!("{town},{time}\n")));
    desk.write("design.csv", format!("town,time\n{}", rows.collect::<String>()));
    desk.write("panel.csv", desk.ok("simulate ar.smc --inputs design.csv --unit town --seed 1"));
    let panel = "ar.smc panel.csv --unit town --column y";
    desk.assert_same_on_any_ranks(&format!("filter {panel} --particles 3000"), &["units"]);
    let search = format!("maximise {panel} --per-unit tau --particles 50 -o searches=3");
    desk.assert_same_on_any_ranks(&format!("{search} --iterations 10"), &["searches"]);
    for line in [format!("filter {panel} --particles 200000"), format!("{search} --iterations 300")]
    {
        let line = format!("{line} --seed 1 --json --threads 1");
        let run = desk.interrupt(&line, "-TERM");
        assert_eq!((run.status, run.stdout.as_str()), (143, ""), "smc {line}\n{}", run.stderr);
        desk.assert_resumes(&line);
    }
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
fn an_error_on_a_later_rank_alone_ends_the_job_with_its_message() {
    let desk = Desk::new();
    let line = format!("filter {POUND} --particles 3000 --seed 1 --threads 1");
    // The last rank alone gets these flags. It fails before the run, or in the middle of it.
    for (flags, cause) in [("--resample absent", "absent"), ("-p sigma=1e308", "log-weight is NaN")]
    {
        let mut command = desk.launch(2, &line);
        command.args([":", "-np", "1", env!("CARGO_BIN_EXE_smc")]);
        command.args(line.split_whitespace().chain(flags.split_whitespace()));
        let run = finish(command.spawn().unwrap());
        assert!(run.status != 0 && run.stdout.is_empty(), "{}", run.stderr);
        assert_eq!(run.stderr.matches("error: ").count(), 1, "{}", run.stderr);
        assert_has(&run.stderr, &[cause]);
    }
}

#[test]
fn the_first_rank_reads_and_draws_the_seed_for_all() {
    let desk = Desk::new();
    let mut piped = desk.launch(3, "filter local-level - --particles 3000 --json --out results");
    piped.stdin(std::fs::File::open(desk.path("nile.csv")).unwrap());
    let run = finish(piped.spawn().unwrap());
    assert!(run.stdout == desk.ok("run results --json"), "{}", run.stderr);
    assert!(run.stdout == desk.on_ranks(2, "run results --json").stdout);

    assert!(Command::new("gzip").arg(desk.path("nile.csv")).status().unwrap().success());
    let line = "filter local-level nile.csv.gz --particles 3000 --seed 1 --replicate 2";
    assert_eq!(desk.on_ranks(2, line).stdout, desk.ok(line));
}

#[test]
fn a_killed_rank_ends_the_job_and_its_checkpoint_resumes_on_other_ranks() {
    let desk = Desk::new();
    let line = format!("filter {POUND} --particles 20000 --seed 1 --json --threads 1");
    let run = desk.interrupt(&line, "-KILL");
    assert!(run.status != 0 && run.stdout.is_empty());
    desk.assert_resumes(&line);
}

#[test]
fn a_signal_to_one_rank_saves_each_method_for_other_ranks() {
    let desk = Desk::new();
    desk.write("field.csv", desk.ok("simulate gaussian-field --steps 60 --seed 1"));
    for line in [
        "filter gaussian-field field.csv --particles 53",
        "sample probit-regression pima.csv --response type --column glu,bmi --particles 1500",
        "fit local-level nile.csv --iterations 300 --particles 50 -o chains=3",
        "fit local-level nile.csv --method smc2 --particles 30 -o parameter_particles=210",
    ] {
        let line = format!("{line} --seed 1 --json --threads 1");
        let run = desk.interrupt(&line, "-TERM");
        assert_eq!((run.status, run.stdout.as_str()), (143, ""), "smc {line}\n{}", run.stderr);
        assert_has(&run.stderr, &["interrupted"]);
        desk.assert_resumes(&line);
    }
}

#[test]
fn a_checkpoint_that_travels_in_many_pieces_is_the_same_file_on_any_ranks() {
    let desk = Desk::new();
    let rows = |count| desk.read("nile.csv").lines().take(count).collect::<Vec<_>>().join("\n");
    let line = format!("filter {NILE} --particles 500003 --seed 1 --json --threads 1")
        .replace("nile.csv", "short.csv");
    desk.write("short.csv", rows(5));
    desk.ok(&format!("{line} --checkpoint alone"));
    assert_eq!(desk.on_ranks(3, &format!("{line} --checkpoint saved")).status, 0);
    let [alone, saved] = ["alone", "saved"].map(|name| std::fs::read(desk.path(name)).unwrap());
    assert!(alone == saved && saved.len() > 8_000_000);
    desk.write("short.csv", rows(8));
    desk.assert_resumes(&line);
}

#[test]
fn a_launcher_and_a_library_that_count_differently_are_refused() {
    let desk = Desk::new();
    // A library that does not know the launcher sees one process where it says three.
    let mut command = Command::new("mpirun");
    command.args(LAUNCH.split_whitespace()).args(["-np", "1", "env", "OMPI_COMM_WORLD_SIZE=3"]);
    command.args([env!("CARGO_BIN_EXE_smc"), "filter"]).args(NILE.split_whitespace());
    command.current_dir(desk.0.path()).stdin(Stdio::null());
    let run = finish(command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap());
    assert_eq!((run.status, run.stdout.as_str()), (2, ""));
    assert_has(&run.stderr, &["started 3 processes, and MPI counts 1"]);
}
