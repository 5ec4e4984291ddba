//! Factor graphs against enumeration, transfer matrices and closed forms.

mod files;
mod lattices;
mod random_graphs;

use smc_core::plugin::Options;

fn sized(seed: u64, particles: usize) -> Options<'static> {
    let mut options = Options::new(seed);
    options.particles = Some(particles);
    options
}
