//! The families of cases, a file for each.

mod graphs;
mod posteriors;
mod series;

use smc_core::plugin::Options;

use crate::case::{Case, Draw};

pub fn all() -> Vec<Case> {
    [posteriors::cases(), graphs::cases(), series::cases()].into_iter().flatten().collect()
}

/// Options with so many particles or, in a spoiled run, with as few as a twentieth of them.
fn sized(draw: &mut Draw, particles: usize) -> Options<'static> {
    let mut options = Options::new(draw.seed());
    let fewest = if draw.spoiled { particles / 20 } else { particles };
    options.particles = Some(draw.count("particles", fewest, particles));
    options
}
