//! Follows a temperature through a glitchy sensor, one reading a line, in constant memory. A line
//! that is not a number counts as a lost reading.
//!
//! `printf '20.1\n20.3\n85\nlost\n20.4\n' | cargo run --release -p live`

use std::io::{Write, stdin, stdout};

use smc_core::{Law, StateSpaceModel, Step};
use smc_filter::{ParticleFilter, settings};
use smc_laws::{Normal, StudentT};

struct Thermometer;

impl StateSpaceModel for Thermometer {
    type State = f64;
    type Observation = f64;

    fn initial(&self) -> impl Law<f64> {
        Normal::new(20.0, 5.0)
    }

    fn transition(&self, _: &Step, degrees: &f64) -> impl Law<f64> {
        Normal::new(*degrees, 0.1)
    }

    fn observation(&self, _: &Step, degrees: &f64) -> impl Law<f64> {
        // Heavy tails let the filter shrug off a wild reading.
        StudentT::new(3.0, *degrees, 0.2)
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut filter = ParticleFilter::new(Thermometer, settings(5_000).seed(1))?;
    for line in stdin().lines() {
        filter.step(&line?.trim().parse().unwrap_or(f64::NAN))?;
        let degrees = filter.marginals()?[0];
        writeln!(stdout(), "{:.2} ± {:.2}", degrees.mean, degrees.sd)?;
    }
    filter.warnings().iter().for_each(|warning| eprintln!("warning: {}", warning.message));
    Ok(())
}
