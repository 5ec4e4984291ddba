//! Doucet's lecture on SMC samplers. It states its findings in words, and prints no figures.

mod coal;
mod modes;
mod optimum;
mod rare_event;
mod resampling;

use smc_core::Error;
use smc_core::outcome::{Cells, Outcome};
use smc_core::plugin::Options;

use crate::Result;

const PAPER: &str = "Doucet, lecture on SMC samplers (Stat 535 C, lecture 23)";

fn sized(seed: u64, particles: usize) -> Options<'static> {
    let mut options = Options::new(seed);
    options.particles = Some(particles);
    options
}

fn log_evidence(outcome: &Outcome) -> f64 {
    outcome.log_evidence.unwrap_or(f64::NAN)
}

/// A column of numbers in one of a detailed outcome's tables.
fn column<'a>(outcome: &'a Outcome, table: &str, name: &str) -> Result<&'a [f64]> {
    let tables = outcome.tables.iter().filter(|found| found.name == table);
    match tables.flat_map(|table| &table.columns).find(|column| column.0 == name) {
        Some((_, Cells::Numbers(values))) => Ok(values),
        _ => Err(Error::Failed(format!("the table `{table}` has no column `{name}`"))),
    }
}
