//! `cargo xtask bench`: ratios of speed and memory, each against its target.
//!
//! A comparison is one module with a `compare` function, and one line in [`COMPARISONS`].

mod command;
mod coverage;
mod filter;
mod fit;
mod large;
mod memory;
mod model_files;
mod models;
mod nested;
mod peers;
mod pmc;
mod pmmh;
mod program;
mod proposals;
mod python;
mod ranks;
mod registry;
mod report;
mod resample;
mod searches;
mod sparse_gamma;
mod sqmc;
mod tempering;
mod threads;

use std::num::NonZeroUsize;

use clap::builder::PossibleValuesParser;

use self::report::{Machine, Row};
use crate::Result;

/// Measures the rows of one table, in the given number of rounds.
type Comparison = fn(NonZeroUsize) -> Result<Vec<Row>>;

const COMPARISONS: &[(&str, Comparison)] = &[
    ("filter", filter::compare),
    ("models", models::compare),
    ("proposals", proposals::compare),
    ("sqmc", sqmc::compare),
    ("model-files", model_files::compare),
    ("searches", searches::compare),
    ("threads", threads::compare),
    ("registry", registry::compare),
    ("command", command::compare),
    ("resample", resample::compare),
    ("memory", memory::compare),
    ("large", large::compare),
    ("pmc", pmc::compare),
    ("tempering", tempering::compare),
    ("dimension", tempering::compare_dimensions),
    ("coverage", coverage::compare),
    ("fit", fit::compare),
    ("python", python::compare),
    ("evidence", python::compare_evidence),
    ("pmmh", pmmh::compare),
    ("nested", nested::compare),
    ("ranks", ranks::compare),
    ("sparse-gamma", sparse_gamma::compare),
];

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The comparisons to run; all of them if none is named.
    #[arg(value_name = "NAME", value_parser = PossibleValuesParser::new(COMPARISONS.iter().map(|entry| entry.0)))]
    names: Vec<String>,
    /// How many turns each side takes. Its best one counts.
    #[arg(long, default_value = "5")]
    rounds: NonZeroUsize,
}

pub(crate) fn run(Arguments { names, rounds }: &Arguments) -> Result<()> {
    let machine = Machine::detect()?;
    println!("{machine}; best of {rounds} rounds");
    for &(name, compare) in COMPARISONS {
        if names.is_empty() || names.iter().any(|chosen| chosen == name) {
            let rows = compare(*rounds)?;
            if rows.is_empty() {
                continue;
            }
            println!("\n{}", report::table(name, &rows));
            report::save(name, &machine, *rounds, &rows)?;
        }
    }
    println!("\nThe measurements are in {}/", report::FOLDER);
    Ok(())
}
