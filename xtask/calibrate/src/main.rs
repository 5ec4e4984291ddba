//! The program behind `cargo xtask calibrate`: methods against exact answers, on random problems.
//!
//! A family of cases is a file under `cases` with a function that lists them.

mod case;
mod cases;
mod tally;

use std::process::ExitCode;
use std::time::Instant;

use clap::Parser;
use rayon::prelude::*;

use tally::{Tally, Verdict};

/// Counts the runs that are wrong in silence, and the sound runs that warn.
#[derive(Parser)]
#[command(bin_name = "cargo xtask calibrate")]
struct Arguments {
    /// Only the cases whose METHOD/MODEL contains one of these.
    names: Vec<String>,
    /// The runs of each case; every second one is spoiled.
    #[arg(long, default_value_t = 60)]
    runs: usize,
    /// Only the run with this number.
    #[arg(long)]
    only: Option<usize>,
    /// Another seed gives other problems.
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Lists every run, and not only the faulty ones.
    #[arg(long)]
    verbose: bool,
}

fn main() -> ExitCode {
    let Arguments { names, runs, only, seed, verbose } = Arguments::parse();
    let mut cases = cases::all();
    cases.retain(|case| names.is_empty() || names.iter().any(|name| case.name.contains(name)));
    if cases.is_empty() {
        eprintln!("error: no case has such a name; leave it out to run them all");
        return ExitCode::from(2);
    }
    let numbers = only.map_or(0..runs, |number| number..number + 1);
    let mut total = Tally::default();
    let mut listed = Vec::new();
    println!("{}", Tally::HEADER);
    for case in &cases {
        let started = Instant::now();
        let trials: Vec<_> =
            numbers.clone().into_par_iter().map(|number| case.run(seed, number)).collect();
        let mut tally = Tally::default();
        for (number, trial) in numbers.clone().zip(trials) {
            let verdict = Verdict::of(&trial);
            tally.add(verdict, trial.spoiled);
            total.add(verdict, trial.spoiled);
            if verbose || only.is_some() || verdict.is_fault(trial.spoiled) {
                let name = &case.name;
                listed
                    .push(format!("{verdict}: {name} --seed {seed} --only {number}\n    {trial}"));
            }
        }
        println!("{}", tally.row(&case.name, started.elapsed().as_secs_f64()));
    }
    println!("\n{}\n\n{total}", listed.join("\n"));
    if total.passes() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
